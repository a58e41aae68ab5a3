"""The numbers of the online filter in C. It is the one of the two that ``Model.filter`` takes."""

from typing import Any, NamedTuple

import numpy as np

from switchid.core import gaps
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.start import first_shares
from switchid.dynamics.inference import beam, guarded_filter, hazard, innovation, routes
from switchid.dynamics.inference.decoding import SWITCH_QUOTA, THOROUGH
from switchid.dynamics.inference.discrete_model import HORIZON_DOUBLINGS
from switchid.dynamics.inference.estimates import needs_own_run
from switchid.dynamics.inference.online import check_can_follow
from switchid.dynamics.markov import long_run_shares
from switchid.dynamics.running.automaton import GUARD, Automaton
from switchid.dynamics.running.first_state import START_SPREAD

_SHARED = {
    "NEIGHBOURS": gaps.NEIGHBOURS,
    "GAP_RATIO": gaps.RATIO,
    "OUTLIER_THRESHOLD": innovation.OUTLIER_THRESHOLD,
    "TAIL_POWER": innovation.TAIL_POWER,
}
_INTERACTING = {"SHIFT": guarded_filter.SHIFT, "NEGLIGIBLE": guarded_filter.NEGLIGIBLE}
_BEAM = {
    "LEAST_TRIED": beam.LEAST_TRIED,
    "CURVATURE": routes.CURVATURE,
    "CELL": THOROUGH.cell,
    "NEGLIGIBLE": THOROUGH.negligible,
    "HORIZON_DOUBLINGS": HORIZON_DOUBLINGS,
    "LOGISTIC_STD": hazard.LOGISTIC_STD,
    "CREEP": hazard.CREEP,
    "STRAY": hazard.STRAY,
    "UNFORESEEN": hazard.UNFORESEEN,
}


class FilterListing(NamedTuple):
    """A filter's template values. ``values["filter"]`` names the template, or is empty if none."""

    values: dict[str, Any]
    limits: dict[str, float]


def filter_listing(model: Model, tables: Automaton) -> FilterListing:
    try:
        check_can_follow(model)
    except InputError as error:
        return FilterListing({"filter": "", "why_no_filter": str(error)}, {})
    noise = guarded_filter.noise_of(model, 1.0)
    values: dict[str, Any] = {"noise_variances": noise.variance, "process_noise": noise.process}
    if needs_own_run(model):
        values |= {"filter": "interacting", "prior": noise.restart}
        values |= {"first_shares": first_shares(model), "usual_variances": np.diag(noise.prior)}
        return FilterListing(values, _SHARED | _INTERACTING)
    seen = model.C / model.noise_std[:, None]
    guards = [model.guards[index] for index in tables.rules[:-1, GUARD]]
    values |= {
        "filter": "beam",
        "hypotheses": THOROUGH.quota,
        "switch_quota": SWITCH_QUOTA,
        "anytime": (anytime := model.switching == "anytime" and model.n_modes > 1),
        "routes": (routes.at_any_moment if anytime else routes.at_samples)(model.n_modes),
        "prior": START_SPREAD**2 * model.state_covariance,
        "usual_shares": (shares := long_run_shares(model.transition_rates)),
        "first_shares": first_shares(model, shares),
        "evidence": seen.mT @ seen,
        "scatter": [[each.spread, 1e-12 * np.abs(each.weights).max()] for each in guards],
        "pieces": 1 + np.count_nonzero(model.delay),
    }
    return FilterListing(values, _SHARED | _BEAM)
