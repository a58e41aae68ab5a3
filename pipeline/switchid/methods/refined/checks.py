"""Reasons to doubt a refined fit, beyond those that every method is checked for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from switchid.core.errors import IdentificationError
from switchid.core.metrics import bfr, scored_outputs
from switchid.core.results import Fit
from switchid.core.status import BarsSimulation, Status
from switchid.fitting.residuals import POOR_FREE_RUN, Residuals
from switchid.methods.refined.fit import survey_of, with_chain
from switchid.methods.refined.options import FREE_RUN_ADVICE, RefinedOptions
from switchid.methods.refined.search.survey import Run

_FAR = 10
# Times the error of a linear model's free run.
_CLEARLY_WORSE = 1.5
# Short of this BFR, a free run is doubted if its error is so many times the noise.
_GOOD_FREE_RUN, _OVER_THE_NOISE = 96.0, 1.3


def no_gain(fit: Fit, residuals: Residuals) -> Iterator[str]:
    model, main = fit.model, int(np.bincount(fit.modes).argmax())
    others = [mode for mode in np.unique(fit.modes).tolist() if mode != main]
    # A free run that is right, and that needs its modes, has answered the question.
    if not others or (residuals.white and residuals.regions):
        return
    if residuals.white and not all(residuals.runs_alike(k, main) for k in others):
        return
    records = [replace(each.record, known_modes=None) for each in fit.estimates]
    try:
        options = RefinedOptions(delay=model.delay, hold=model.hold)
        # One mode that is right needs no long polish.
        one = with_chain(survey_of(records, 1, model.order, options, Run(2, 0, 1)), records, 1)
    except IdentificationError:
        return

    def far(rival: Fit) -> float:
        predicted = [rival.model.predict(record, steps=_FAR) for record in records]
        return bfr(scored_outputs(model, records, _FAR), np.concatenate(predicted))

    blind = all(each.record.known_modes is None for each in fit.estimates)
    if (blind and (one.bic or 0) < (fit.bic or 0)) or (
        one.prediction_bfr >= fit.prediction_bfr and far(one) >= far(fit)
    ):
        yield (
            "One mode explains the training data at least as well, so the switching may not be "
            "real. Try modes=1."
        )
    if 100 - fit.bfr > _CLEARLY_WORSE * (100 - one.bfr):
        yield BarsSimulation(
            f"One mode gives a far better free run, with a BFR of {one.bfr:.0f} %. "
            "Try process_noise=False, or the piecewise method."
        )


def inexact_free_run(fit: Fit, residuals: Residuals) -> Iterator[str]:
    """The likelihood cannot tell a disturbed plant from a wrong model, so the user must."""
    if residuals.white or not POOR_FREE_RUN <= fit.bfr < _GOOD_FREE_RUN:
        return
    errors = [own[np.isfinite(own)] for own in (residuals.y - fit.y_sim).T]
    # White noise changes from one sample to the next by √2 times its size.
    ratio = max(
        np.sqrt(2 * np.sum(own**2) / (np.sum(np.diff(own) ** 2) + 1e-300)) for own in errors
    )
    if ratio > _OVER_THE_NOISE:
        noisy = fit.model.process_noise.any() and not residuals.regions
        advice = FREE_RUN_ADVICE if noisy else "Try more starts, or a higher order."
        yield (
            f"The free run's error is {ratio:.3g} times the noise, so the plant is disturbed or "
            f"the model inexact. {advice}"
        )


def unfinished(fit: Fit, residuals: Residuals) -> Iterator[str]:
    if fit.status in (Status.BUDGET_SPENT, Status.STALLED) and not residuals.white:
        yield f"The search did not converge ({fit.stop_reason}). Pass its model as initial."
