"""The linear models that a switched model has to beat."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from switchid.assessment.continuing import searched
from switchid.assessment.data_split import ample_to_search
from switchid.assessment.single_fit import Recipe
from switchid.core.errors import SwitchidError
from switchid.core.record import Record
from switchid.core.results import Estimate, Fit
from switchid.fitting.options import Effort
from switchid.fitting.progress import quiet
from switchid.methods.refined.linear import linear_models
from switchid.methods.registry import estimator_for


def one_mode_baselines(fit: Fit, effort: Effort) -> tuple[list[Fit], list[str]]:
    """Linear models of the same order and records, and a warning for each that is missing."""
    if not switches(fit.estimates):
        return [], []
    baselines, warnings = [], []
    # The best linear model for prediction is seldom the best for a free run.
    for method in ("refined", "piecewise"):
        try:
            baselines.append(_linear(fit.estimates, method, effort))
        except SwitchidError as error:
            warnings.append(
                f"The {method} one-mode baseline is missing, as its fit failed: {error}"
            )
    return baselines, warnings


def quick_baselines(estimates: Sequence[Estimate]) -> list[list[Estimate]]:
    """The same with no search, as their estimates of the first records."""
    records = _unlabelled(estimates)
    records, found = records[: ample_to_search(records)], []
    for model in linear_models(records, estimates[0].model):
        with suppress(SwitchidError):
            found.append(
                [replace(model, time_unit=estimates[0].model.time_unit).decode(r) for r in records]
            )
    return found


def _unlabelled(estimates: Sequence[Estimate]) -> list[Record]:
    return [replace(each.record, known_modes=None) for each in estimates]


def switches(estimates: Sequence[Estimate]) -> bool:
    return estimates[0].model.n_modes > 1 or bool(estimates[0].model.guards)


def _linear(estimates: Sequence[Estimate], method: str, effort: Effort) -> Fit:
    model = estimates[0].model
    options: dict[str, Any] = {"delay": model.delay, "hold": model.hold, "keep_artefacts": True}
    if method == "refined":
        options |= {"automaton": False}
    recipe = Recipe(estimator_for(method, options), 1, model.order, replace(effort, is_draft=True))
    with quiet():
        return searched(recipe.hasty(), _unlabelled(estimates)).fit
