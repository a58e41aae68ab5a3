"""Doubts about the data: too few, too poor, recorded in a loop, or left unexplained."""

from collections.abc import Iterator

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.results import Fit
from switchid.core.status import BarsAnyUse, BarsSimulation
from switchid.fitting.excitation import EXCITATION_FLOOR, has_frequencies
from switchid.fitting.residuals import Residuals, added_share, lagged

_SAMPLES_PER_PARAMETER = 10
# Shares of a variance that count as an effect.
_SOME, _NEARLY_ALL = 0.05, 0.8
_LAGS = 8
_LOOP_ADVICE = "Record again with a test signal added to the set point or to that input."


def parameters_per_mode(fit: Fit) -> int:
    return fit.model.order * (len(fit.model.inputs) + len(fit.model.outputs))


def too_few_samples(fit: Fit, residuals: Residuals) -> Iterator[str]:
    seen = int(np.isfinite(residuals.y).sum())
    parameters = (1 if residuals.regions else fit.model.n_modes) * parameters_per_mode(fit)
    if seen < _SAMPLES_PER_PARAMETER * parameters:
        yield (
            f"Too few samples: {seen} output values for at least {parameters} parameters. "
            "Record more data, or lower the order or the number of modes."
        )


def poor_excitation(fit: Fit, _: Residuals) -> Iterator[str]:
    """A model of order n has 2n parameters for each path, and a frequency determines two."""
    order, records, poor = fit.model.order, [each.record for each in fit.estimates], False
    u = np.concatenate([record.u for record in records])
    for j, channel in enumerate(fit.model.inputs):
        if np.ptp(u[:, j]) == 0:
            poor = True
            yield (
                f"Input {channel.name!r} is poorly exciting: it is constant, so its gain cannot be "
                "told from an offset. If the record begins with a step, add some rows of rest "
                "before it. Otherwise leave the input out."
            )
        elif not has_frequencies(records, j, order):
            poor = True
            yield BarsSimulation(
                f"Input {channel.name!r} is poorly exciting: it has too few frequencies to "
                f"determine a model of order {order}. Use a richer signal, such as random steps."
            )
    if not poor and u.shape[1] > 1 and np.linalg.eigvalsh(np.corrcoef(u.T))[0] < EXCITATION_FLOOR:
        yield BarsSimulation(
            "The inputs are poorly exciting: they move together, so their effects cannot be "
            "told apart. Leave one out."
        )


def feedback(fit: Fit, residuals: Residuals) -> Iterator[str]:
    """In an open loop, no input follows the outputs' noise."""
    u = np.concatenate([each.record.u for each in fit.estimates])
    for j, channel in enumerate(fit.model.inputs):
        own_past = lagged(u, range(1, _LAGS + 1))
        if _is_a_controllers_output(u[:, j], residuals.y, own_past):
            yield BarsAnyUse(
                f"Input {channel.name!r} follows the outputs at once, as under feedback, and has "
                f"no source of its own. The model may be the controller's inverse. {_LOOP_ADVICE}"
            )
        elif not residuals.white:
            noise = lagged(np.nan_to_num(_clipped(residuals.innovations)), range(1, 4))
            if added_share(u[:, j], own_past, noise) > _SOME:
                yield (
                    f"Input {channel.name!r} reacts to the outputs, as under feedback, which can "
                    f"bias the model and its standard errors. {_LOOP_ADVICE}"
                )


def _is_a_controllers_output(u: Floats, y: Floats, own_past: Floats) -> bool:
    """Whether the news in u is that in y, turned over.

    A plant with feedthrough ties the two as closely, but then goes on in the same direction.
    """
    past = np.hstack([own_past, lagged(y, range(1, _LAGS + 1))])
    if np.mean(np.diff(u) != 0) < 0.5 or added_share(u, past, y) < _NEARLY_ALL:
        return False
    rows = np.isfinite(np.column_stack([past, y])).all(axis=1)
    columns = np.column_stack([u, own_past, np.ones(len(u))])[rows]
    news = u[rows] - columns[:, 1:] @ np.linalg.lstsq(columns[:, 1:], u[rows], rcond=1e-9)[0]
    at_once, later = np.linalg.lstsq(columns, y[rows], rcond=1e-9)[0][:2]
    strongest = np.abs(at_once / np.nanstd(y, axis=0)).argmax()
    return bool(news.var() < 0.9 * u.var() and later[strongest] / at_once[strongest] < 0.01)


def tied_to_the_input(fit: Fit, residuals: Residuals) -> Iterator[str]:
    """Errors that the inputs' past explains, in any mode, are dynamics that the model lacks."""
    if residuals.white or not fit.model.inputs:
        return
    errors, u = _clipped(residuals.innovations), residuals.acting_inputs
    u = (u - u.mean(axis=0)) / (u.std(axis=0) + 1e-300)
    past = lagged(u, [0, 1, 2, 3, 4, 6, 9, 14, 20, 30])
    visited = np.flatnonzero(np.bincount(fit.modes) > len(u) / 20)
    recent = lagged(u, [1, 2, 3])
    by_mode = np.hstack([past, *(recent * (fit.modes == mode)[:, None] for mode in visited[1:])])
    shares = [added_share(own, np.empty((len(u), 0)), by_mode) for own in errors.T]
    if max(shares) > _SOME:
        yield (
            f"The errors in {fit.model.outputs[int(np.argmax(shares))].name!r} are tied to the "
            f"inputs, which explain {100 * max(shares):.0f} % of them. The model lacks some "
            "dynamics: try a higher order."
        )


def _clipped(errors: Floats) -> Floats:
    """A few outliers must not decide a test."""
    limit = 4 * np.array(
        [
            np.quantile(np.abs(own[np.isfinite(own)]), 0.9) if np.isfinite(own).any() else 0
            for own in errors.T
        ]
    )
    clipped: Floats = np.clip(errors, -limit, limit)
    return clipped
