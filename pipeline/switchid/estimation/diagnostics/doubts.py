"""Every check, and those on the model as a whole."""

from collections.abc import Iterator

import numpy as np

from switchid.estimation.diagnostics import experiment, modes
from switchid.estimation.diagnostics.residuals import Residuals
from switchid.metrics import bfr_per_output
from switchid.results import Fit
from switchid.status import BarsAnyUse, BarsSimulation, Status

# A free run that explains less than this percentage of an output is of no use.
_POOR_FREE_RUN = 30.0
# Short of this one, it is doubted if its error is so many times the noise.
_GOOD_FREE_RUN, _OVER_THE_NOISE = 96.0, 1.3
_FREE_RUN_ADVICE = {
    "refined": "Try process_noise=False, which fits the free run itself.",
    "piecewise": "Try another order, or the refined method if the switches have outside causes.",
    "paper": "Try more starts, a lower order, or the refined method.",
}


def doubts(fit: Fit) -> list[str]:
    checks = [
        _poor_runs,
        _unstable_modes,
        experiment.too_few_samples,
        experiment.poor_excitation,
    ]
    # Algorithm 1's noise levels are too rough for tests on its innovations.
    if fit.method != "paper":
        checks += [experiment.feedback, experiment.tied_to_the_input]
    # Regions share their parameters, and the starts their models.
    if fit.method != "piecewise":
        checks += [modes.idle, modes.duplicates, _lone_start]
    if fit.method == "refined":
        checks += [modes.no_gain, _unfinished, _inexact_free_run]
    residuals = Residuals(fit)
    return [message for check in checks for message in check(fit, residuals)]


def _poor_runs(fit: Fit, residuals: Residuals) -> Iterator[str]:
    scores = bfr_per_output(residuals.y, fit.y_sim)
    # With no input and no rule, nothing keeps a free run in step with the record.
    if np.nanmin(scores, initial=100) < _POOR_FREE_RUN and (
        fit.model.inputs or fit.method != "paper"
    ):
        name, score = fit.model.outputs[int(np.nanargmin(scores))].name, np.nanmin(scores)
        how = "worse than the mean" if score < 0 else "hardly better than the mean"
        shown = f"BFR {score:.0f} %" if score > -1e4 else "it diverges"
        yield BarsSimulation(
            f"The free run of {name!r} is {how} ({shown}). {_FREE_RUN_ADVICE[fit.method]}"
        )
        if fit.method != "paper" and not fit.prediction_bfr > 10:
            yield BarsAnyUse(
                "Even one step ahead the model explains almost nothing. Check the columns, and "
                "sample faster or drive the inputs harder."
            )


def _inexact_free_run(fit: Fit, residuals: Residuals) -> Iterator[str]:
    """The likelihood cannot tell a disturbed plant from a wrong model, so the user must."""
    if residuals.white or not _POOR_FREE_RUN <= fit.bfr < _GOOD_FREE_RUN:
        return
    errors = [own[np.isfinite(own)] for own in (residuals.y - fit.y_sim).T]
    # White noise changes from one sample to the next by √2 times its size.
    ratio = max(
        np.sqrt(2 * np.sum(own**2) / (np.sum(np.diff(own) ** 2) + 1e-300)) for own in errors
    )
    if ratio > _OVER_THE_NOISE:
        noisy = fit.model.process_noise.any()
        advice = _FREE_RUN_ADVICE["refined"] if noisy else "Try more starts, or a higher order."
        yield (
            f"The free run's error is {ratio:.3g} times the noise, so the plant is disturbed or "
            f"the model inexact. {advice}"
        )


def _unstable_modes(fit: Fit, _: Residuals) -> Iterator[str]:
    """Growth counts if it would show within the length of the data."""
    duration = sum(float(np.ptp(each.record.t)) for each in fit.estimates)
    growth = fit.model.poles().real.max(axis=1)
    if unstable := [mode for mode in np.unique(fit.modes).tolist() if growth[mode] * duration > 1]:
        advice = "the refined method with " * (fit.method == "paper") + "stable=True"
        named = " and ".join(map(str, unstable))
        subject = f"Modes {named} are" if len(unstable) > 1 else f"Mode {named} is"
        text = (
            f"{subject} unstable, with a pole at "
            f"{growth[unstable].max():+.3g}, so a run on other inputs may diverge. If the plant is "
            f"stable, try {advice}."
        )
        # Guards can lead out of an unstable region again, and the free run has tested that.
        yield text if fit.method == "piecewise" else BarsSimulation(text)


def _lone_start(fit: Fit, residuals: Residuals) -> Iterator[str]:
    if len(fit.starts) > 1 and fit.agreeing_starts < 2 and not residuals.white:
        yield (
            f"The starts disagree: {fit.agreeing_starts} of {len(fit.starts)} found these modes, "
            "so a better fit may exist. Try more starts."
        )


def _unfinished(fit: Fit, residuals: Residuals) -> Iterator[str]:
    if fit.status in (Status.BUDGET_SPENT, Status.STALLED) and not residuals.white:
        yield f"The search did not converge ({fit.stop_reason}). Pass its model as initial."
