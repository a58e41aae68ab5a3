"""Doubts about the modes: unused, alike, or no better than one."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from switchid.errors import IdentificationError
from switchid.estimation.diagnostics.experiment import parameters_per_mode
from switchid.estimation.diagnostics.residuals import Residuals
from switchid.estimation.progress import quiet
from switchid.metrics import bfr, bfr_per_output, scored_outputs
from switchid.results import Fit
from switchid.status import BarsSimulation

# A mode can stand in for another if that adds less than this share to the squared error there.
_STAND_IN = 0.5
_FAR = 10
# Times the error of a linear model's free run.
_CLEARLY_WORSE = 1.5


def idle(fit: Fit, _: Residuals) -> Iterator[str]:
    for mode, count in enumerate(np.bincount(fit.modes, minlength=fit.model.n_modes)):
        if count <= parameters_per_mode(fit):
            yield (
                f"Mode {mode} is unused or nearly so ({count} samples), and its matrices mean "
                "little. Try fewer modes."
            )


def duplicates(fit: Fit, residuals: Residuals) -> Iterator[str]:
    """One mode can stand in for another, in the free run and one step ahead."""
    for first, second in combinations(np.unique(fit.modes).tolist(), 2):
        ways = ((first, second), (second, first))
        if any(
            _runs_alike(fit, residuals, *w) and _predicts_alike(fit, residuals, *w) for w in ways
        ):
            yield (
                f"Modes {first} and {second} are near duplicates: they differ by less than the "
                "noise. Try fewer modes."
            )


def no_gain(fit: Fit, residuals: Residuals) -> Iterator[str]:
    from switchid.estimation.refined.fit import fit_refined
    from switchid.estimation.refined.options import RefinedOptions

    model, main = fit.model, int(np.bincount(fit.modes).argmax())
    others = [mode for mode in np.unique(fit.modes).tolist() if mode != main]
    # A free run that is right, and that needs its modes, has answered the question.
    if not others or (
        residuals.white and not all(_runs_alike(fit, residuals, k, main) for k in others)
    ):
        return
    records = [replace(each.record, known_modes=None) for each in fit.estimates]
    try:
        with quiet():
            # One mode that is right needs no long polish.
            options = RefinedOptions(delay=model.delay)
            one = fit_refined(records, 1, model.order, options, 2, 0, 1, polishing_turns=1)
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


def _runs_alike(fit: Fit, residuals: Residuals, old: int, new: int) -> bool:
    error = 100 - bfr_per_output(residuals.y, fit.y_sim)
    runs = [
        fit.model.simulate(e.record.t, e.record.u, np.where(e.modes == old, new, e.modes), e.x0)
        for e in fit.estimates
    ]
    changed = 100 - bfr_per_output(residuals.y, np.concatenate(runs))
    # A free run that is poor anyway cannot show what a mode adds.
    return bool(
        np.all(
            (error < 50) & (changed < error * np.sqrt(1 + _STAND_IN * np.mean(fit.modes == old)))
        )
    )


def _predicts_alike(fit: Fit, residuals: Residuals, old: int, new: int) -> bool:
    rows = np.roll(fit.modes == old, 1)
    changed = residuals.along(np.where(fit.modes == old, new, fit.modes))
    before, after = (
        np.nansum(errors[rows] ** 2, axis=0) for errors in (residuals.innovations, changed)
    )
    return bool(np.all(after <= (1 + _STAND_IN) * before))
