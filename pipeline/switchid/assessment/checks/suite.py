"""The checks that a method's fit gets, and those on the model as a whole."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from switchid.assessment.checks import experiment, modes, settling
from switchid.assessment.checks.feedback import feedback
from switchid.core.metrics import bfr_in_words, bfr_per_output
from switchid.core.results import Fit
from switchid.core.status import BarsAnyUse, BarsSimulation, Status
from switchid.dynamics.running.automaton import switches_by_guards_alone
from switchid.fitting.residuals import POOR_FREE_RUN, Residuals
from switchid.methods.estimator import BaseEstimator

Check = Callable[[Fit, Residuals], Iterator[str]]

# One step ahead, even the last reading usually scores far more than this BFR.
_USELESS_PREDICTION = 10


def fit_warnings(fit: Fit, estimator: BaseEstimator) -> list[str]:
    regions = estimator.finds_regions or switches_by_guards_alone(fit.model)
    checks: list[Check] = [partial(_poor_runs, estimator), partial(_unstable_modes, estimator)]
    checks += [experiment.hardly_any_samples]
    # The others guess at what a written structure's own errors and residuals show.
    black_box = not estimator.takes_structure
    if black_box:
        checks += [experiment.too_few_samples, experiment.poor_excitation]
        checks += [settling.long_run]
    if black_box and estimator.fits_noise:
        checks += [feedback, experiment.tied_to_the_input, _unfinished]
    # Regions share their parameters, and the starts their models.
    if black_box and not regions:
        checks += [modes.idle, modes.duplicates, _lone_start, settling.unstable_switching]
    residuals = Residuals(fit, regions)
    return [message for check in checks for message in check(fit, residuals)]


def _poor_runs(estimator: BaseEstimator, fit: Fit, residuals: Residuals) -> Iterator[str]:
    scores = bfr_per_output(residuals.y, fit.y_sim)
    # With no input and no rule, nothing keeps a free run in step with the record.
    if np.nanmin(scores, initial=100) < POOR_FREE_RUN and (
        fit.model.inputs or estimator.fits_noise
    ):
        name, score = fit.model.outputs[int(np.nanargmin(scores))].name, np.nanmin(scores)
        how = "worse than the mean" if score < 0 else "hardly better than the mean"
        shown = bfr_in_words(score)
        yield BarsSimulation(
            f"The free run of {name!r} is {how} ({shown}). {estimator.free_run_advice}"
        )
        if estimator.fits_noise and not fit.prediction_bfr > _USELESS_PREDICTION:
            yield BarsAnyUse(
                "Even one step ahead the model explains almost nothing. Check the columns, and "
                "sample faster or drive the inputs harder."
            )


def _unstable_modes(estimator: BaseEstimator, fit: Fit, residuals: Residuals) -> Iterator[str]:
    """Growth counts if it would show within the length of the data."""
    if fit.model.nonlinear:
        # Its poles hold at one point, such as the hump between two wells. Its free run is the test.
        return
    duration = sum(float(np.ptp(each.record.t)) for each in fit.estimates)
    growth = fit.model.poles().real.max(axis=1)
    if unstable := [mode for mode in np.unique(fit.modes).tolist() if growth[mode] * duration > 1]:
        named = " and ".join(map(str, unstable))
        subject = f"Modes {named} are" if len(unstable) > 1 else f"Mode {named} is"
        text = (
            f"{subject} unstable, with a pole at "
            f"{growth[unstable].max():+.3g}, so a run on other inputs may diverge. If the plant is "
            f"stable, try {estimator.stability_advice}."
        )
        # Guards can lead out of an unstable region again, and the free run has tested that.
        yield text if residuals.regions else BarsSimulation(text)


def _lone_start(fit: Fit, residuals: Residuals) -> Iterator[str]:
    if len(fit.starts) > 1 and fit.agreeing_starts < 2 and not residuals.white:
        yield (
            f"The starts disagree: {fit.agreeing_starts} of {len(fit.starts)} found these modes, "
            "so a better fit may exist. Try more starts."
        )


def _unfinished(fit: Fit, residuals: Residuals) -> Iterator[str]:
    if fit.status in (Status.BUDGET_SPENT, Status.STALLED) and not residuals.white:
        yield f"The search did not converge ({fit.stop_reason}). Pass its model as initial."
