"""What held-out rows say of a fit: the error to expect, and whether its switching pays."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from switchid.assessment.single_fit import with_warnings
from switchid.assessment.trial import RunResiduals, Trial
from switchid.core.arrays import Floats
from switchid.core.errors import IdentificationError
from switchid.core.limits import STARTING_OUTPUTS
from switchid.core.metrics import bfr, bfr_per_output, scored_outputs
from switchid.core.results import Fit
from switchid.core.status import BarsSimulation, Verdict
from switchid.core.validation import ErrorLevel, ExpectedError, Validation
from switchid.fitting.finish import annotated
from switchid.fitting.residuals import EXACT, POOR_FREE_RUN

# A run is of no use if what it misses, beyond the noise, is this share of what there is to explain.
_MOST_MISSED = 0.5
# A run is clearly worse than a linear model's if its error is so many times larger.
_CLEARLY_WORSE = 1.5
# The level of the expected error's limit, and the fewest independent rows that it assumes.
# With fewer, the limit would be over twice the error, and say little.
_CONFIDENCE, _FEWEST_ROWS = 0.9, 4
# A slow input has so many cycles in a record.
_SLOW_CYCLES = 4


def judged(
    fit: Fit, final: Trial, trial: Trial | None, linear: Sequence[Trial], advice: str
) -> Fit:
    """Add the verdict. ``final`` has all rows; ``trial`` and ``linear`` saw no held-out ones."""
    if trial is None:
        return with_warnings(
            fit, list(_poor_run(fit, final.fitted, final.fitted, "training", advice))
        )
    own, best = trial.held_out, min(linear, key=lambda each: each.held_out.size, default=None)
    validation = Validation(
        rows=len(own.y),
        bfr=bfr(own.y, own.run),
        rmse=tuple(own.rmse),
        expected_error=tuple(
            _with_slow_inputs(fit, expected_error(own, final.fitted), final.spread)
        ),
        one_mode_rmse=tuple(best.held_out.rmse) if best else None,
        along_given_modes=final.needs_modes,
    )
    warnings = list(_poor_run(fit, own, final.fitted, "held-out", advice))
    if best and own.size > _CLEARLY_WORSE * best.held_out.size and best.beats(trial):
        warnings.append(
            BarsSimulation(
                "One mode gives a far better free run on the held-out rows, with a BFR of "
                f"{bfr(own.y, best.held_out.run):.0f} %. {advice}"
            )
        )
    fit = annotated(fit, expected_error=_stated(fit, validation, own, final))
    return with_warnings(replace(fit, validation=validation), warnings)


def _stated(
    fit: Fit, test: Validation, held_out: RunResiduals, final: Trial
) -> ExpectedError | None:
    """What the model carries with it. None if it diverges."""
    records = [each.record for each in fit.estimates]
    y = scored_outputs(fit.model, records, 1)
    # A filter's first errors are those of its first state.
    settled = np.concatenate(
        [np.arange(len(r)) >= min(STARTING_OUTPUTS, len(r) // 4) for r in records]
    )
    try:
        one_step = RunResiduals(y[settled], fit.y_pred[settled], final.spread)
    except IdentificationError:
        return None
    if not np.isfinite([*test.expected_error, *one_step.rmse]).all():
        return None
    return ExpectedError(
        free_run=ErrorLevel(
            test.expected_error, max(held_out.correlated_rows, final.fitted.correlated_rows)
        ),
        one_step=ErrorLevel(tuple(expected_error(one_step, one_step)), one_step.correlated_rows),
        dt=float(np.median([each.dt for each in records])),
    )


def expected_error(held_out: RunResiduals, fitted: RunResiduals) -> Floats:
    """The upper χ² confidence limit of the larger RMS error: few independent rows may be lucky."""
    rows = max(min(held_out.independent_rows, fitted.independent_rows), _FEWEST_ROWS)
    margin = np.sqrt(rows / chdtri(rows, _CONFIDENCE))
    return np.asarray(np.fmax(held_out.rmse, fitted.rmse) * margin)


def _with_slow_inputs(fit: Fit, error: Floats, spread: Floats) -> Floats:
    """Add the doubt in a black box's gain for slow inputs, if that is above the ``error``.

    A loop or a narrow input hides that gain from the held-out rows too.
    """
    model, records = fit.model, [each.record for each in fit.estimates]
    if fit.uncertainty is None or model.guards or model.states or not model.inputs:
        return error
    omega = [2 * np.pi * _SLOW_CYCLES / max(float(np.ptp(each.t)) for each in records)]
    decibels, degrees = fit.uncertainty.bode(omega)
    share = np.hypot(np.log(10) / 20 * decibels, np.radians(degrees))
    sizes = np.concatenate([each.u for each in records]).std(axis=0)
    squares = np.nansum((share * np.abs(model.frequency_response(omega)) * sizes) ** 2, axis=(1, 3))
    doubt = np.sqrt(squares[fit.modes].mean(axis=0))
    added = np.where(doubt > error, np.fmin(doubt, _MOST_MISSED * spread), 0)
    return np.asarray(np.hypot(error, added))


def _poor_run(
    fit: Fit, residuals: RunResiduals, fitted: RunResiduals, rows: str, advice: str
) -> Iterator[str]:
    """Warn if a run misses much of what is not noise, or hardly beats these rows' own mean.

    The second catches a random walk, whose last level is close on the scale of the whole record.
    ``checks.suite`` judges the training rows more coarsely, by their BFR alone.
    """
    error, scores = np.fmax(residuals.rmse, fitted.rmse), bfr_per_output(residuals.y, residuals.run)
    # One that is poor on its own rows has been told so.
    if fit.verdict != Verdict.SIMULATE and fit.bfr < POOR_FREE_RUN:
        return
    for output, channel in enumerate(fit.model.outputs):
        errors = residuals.errors[np.isfinite(residuals.y[:, output]), output]
        if len(errors) < 2:
            continue
        # White noise changes from one sample to the next by √2 times its size. No model removes it.
        noise = min(np.mean(np.diff(errors) ** 2) / 2, np.mean(errors**2), 0.75)
        missed = (error[output] / residuals.spread[output]) ** 2
        is_flat = scores[output] < POOR_FREE_RUN and np.mean(errors**2) > 2 * noise + EXACT
        if not missed - noise <= _MOST_MISSED**2 * (1 - noise) or is_flat:
            spread = np.nanstd(residuals.y[:, output]) if is_flat else residuals.spread[output]
            size = f"by about {error[output]:.3g}, where it varies by {spread:.3g}"
            yield BarsSimulation(
                f"On the {rows} rows, the free run of {channel.name!r} "
                f"{f'errs {size}' if missed < 1e4 else 'diverges'}. Check that all of the plant's "
                f"inputs are given. {advice}"
            )
            return


def switching_pays(trial: Trial, linear: Sequence[Trial], by_likelihood: bool) -> bool:
    """Decoded modes can follow any disturbance, so they must also predict better."""
    predicts = not (by_likelihood and trial.needs_modes and trial.tests) or all(
        map(trial.predicts_better, linear)
    )
    return predicts and all(map(trial.beats, linear))


def no_gain(rows: str) -> str:
    return (
        f"One mode explains the {rows} about as well, so the switching may not be real. Try "
        "modes=1, or leave the choice to the data."
    )
