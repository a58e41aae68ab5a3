"""Warnings about a record that was made in a closed loop."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from switchid.core.arrays import Floats, Ints
from switchid.core.results import Fit
from switchid.core.status import BarsAnyUse, BarsSimulation
from switchid.fitting.residuals import SOME_SHARE, Residuals, added_share, clipped, lagged

# The share of an input's innovation that the outputs explain in a controller; the lags used.
_NEARLY_ALL, _LAGS = 0.8, 8
# A loop with this gain removes an error in one step. Controllers are not tuned beyond it.
_HIGHEST_LOOP_GAIN = 1.0
# A relay has at most so many values. It is tested from so many stays on, and on at most so many.
_RELAY_LEVELS, _FEWEST_RELAY_STAYS, _MOST_STAYS = 3, 5, 200
_LOOP_ADVICE = "Record again with a test signal added to the set point or to that input."
# Sampling scatters a clock's ticks over one row, and the fitted line adds a little.
_CLOCK_SCATTER = 1.2
# A controller's output is partly predictable: its past leaves less than this share of its variance.
_MOST_INNOVATION = 0.9
# A plant goes on responding. Its second sample is at least this share of its first.
_LEAST_AFTER_EFFECT = 0.01
# The bias grows with the disturbance, of which a free run with this BFR leaves little.
_HARDLY_DISTURBED = 90


def feedback(fit: Fit, residuals: Residuals) -> Iterator[str]:
    """Warn of an input that follows the outputs' noise, as none does in an open loop."""
    u = np.concatenate([each.record.u for each in fit.estimates])
    for j, channel in enumerate(fit.model.inputs):
        own_past = lagged(u, range(1, _LAGS + 1))
        if _is_a_controllers_output(u[:, j], residuals.y, own_past):
            yield BarsAnyUse(
                f"Input {channel.name!r} follows the outputs at once, as under feedback, and has "
                f"no source of its own. The model may be the controller's inverse. {_LOOP_ADVICE}"
            )
        elif (output := _switching_output(fit, j)) is not None:
            yield BarsSimulation(
                f"Input {channel.name!r} is switched by {fit.model.outputs[output].name!r}, as "
                "under on/off feedback, so the record hardly shows where the plant settles. Hold "
                "the input for longer, or write the plant and its switches in a structure file."
            )
        elif not residuals.white:
            errors = np.nan_to_num(clipped(residuals.innovations))
            share = added_share(u[:, j], own_past, lagged(errors, range(1, 4)))
            if share > SOME_SHARE and _loop_gain(fit, j, u, errors, share) < _HIGHEST_LOOP_GAIN:
                # Held-out rows of the same loop share the bias, so they cannot dispel this.
                yield (str if fit.bfr > _HARDLY_DISTURBED else BarsSimulation)(
                    f"Input {channel.name!r} reacts to the outputs, as under feedback, which can "
                    f"bias the model and its standard errors. {_LOOP_ADVICE}"
                )


def _loop_gain(fit: Fit, j: int, u: Floats, errors: Floats, share: float) -> float:
    """Return the loop gain of a controller that explains this share of the input's changes.

    Logged means tie small errors to the next input too, but only by a gain that no loop has.
    """
    model, n, dt = fit.model, fit.model.order, fit.estimates[0].record.dt
    mode = int(np.bincount(fit.modes).argmax())
    discrete = expm(
        dt * np.vstack([np.column_stack([model.A[mode], model.B[mode, :, j]]), np.zeros(n + 1)])
    )
    response = np.abs(model.C[mode] @ discrete[:n, n] + model.D[mode, :, j])
    moved = np.sqrt(share) * min(np.diff(u[:, j]).std(), u[:, j].std())
    return float(np.min(moved * response / (errors.std(axis=0) + 1e-300)))


def _switching_output(fit: Fit, j: int) -> int | None:
    """The output whose passing of a level ends the stays of an input with few values."""
    records = [each.record for each in fit.estimates]
    u, y = np.concatenate([r.u[:, j] for r in records]), np.concatenate([r.y for r in records])
    if len(np.unique(u)) > _RELAY_LEVELS:
        return None
    edges = np.flatnonzero(np.diff(u)) + 1
    inner = np.searchsorted(np.cumsum([len(r) for r in records]), edges, side="right")
    stays = np.column_stack([edges[:-1], edges[1:]])[np.diff(inner) == 0]
    kinds = [stays[side * (u[stays[:, 1]] - u[stays[:, 0]]) > 0] for side in (1, -1)]
    kinds = [own for own in kinds if len(own) >= 2]
    if sum(map(len, kinds)) < _FEWEST_RELAY_STAYS or all(map(_keeps_time, kinds)):
        return None
    lengths = [np.diff(own).ravel() for own in kinds]
    by_clock = np.mean([np.abs(own - own.mean()).mean() for own in lengths])
    for output, values in enumerate(y.T):
        late = [min(_lateness(sign * values, own) for sign in (1, -1)) for own in kinds]
        if np.mean(late) < by_clock / 3:
            return output
    return None


def _keeps_time(stays: Ints) -> bool:
    """Whether they end by a clock, to a row. That explains them as well as any threshold does."""
    turns = np.arange(len(stays))
    return bool(
        np.ptp(stays[:, 1] - np.polyval(np.polyfit(turns, stays[:, 1], 1), turns)) < _CLOCK_SCATTER
    )


def _lateness(y: Floats, stays: Ints) -> float:
    """Return the rows by which the stays miss the moment that y rises past the best level."""
    ends = y[stays[:, 1]]
    if not np.isfinite(ends).any():
        return np.inf
    means = []
    for level in np.nanquantile(ends, [0, 0.2, 0.5], method="lower"):
        late = []
        for start, stop in stays[:_MOST_STAYS]:
            # It may still be above the level from the stay before.
            lowest = start + int(np.argmin(np.nan_to_num(y[start : stop + 1], nan=np.inf)))
            passed = np.flatnonzero(y[lowest : 2 * stop - start] >= level)
            crosses = len(passed) and passed[0]
            late.append(abs(stop - lowest - passed[0]) if crosses else stop - start)
        # A few stays may have been ended by hand.
        means.append(np.sort(late)[: len(late) - len(late) // 5].mean())
    return float(min(means))


def _is_a_controllers_output(u: Floats, y: Floats, own_past: Floats) -> bool:
    """Whether u's innovation, the part that the past does not predict, is a reaction to y's.

    A plant with feedthrough ties the two as closely, but then goes on in the same direction.
    """
    past = np.hstack([own_past, lagged(y, range(1, _LAGS + 1))])
    if np.mean(np.diff(u) != 0) < 0.5 or added_share(u, past, y) < _NEARLY_ALL:
        return False
    rows = np.isfinite(np.column_stack([past, y])).all(axis=1)
    columns = np.column_stack([u, own_past, np.ones(len(u))])[rows]
    innovation = u[rows] - columns[:, 1:] @ np.linalg.lstsq(columns[:, 1:], u[rows], rcond=1e-9)[0]
    at_once, later = np.linalg.lstsq(columns, y[rows], rcond=1e-9)[0][:2]
    strongest = np.abs(at_once / np.nanstd(y, axis=0)).argmax()
    is_predictable = innovation.var() < _MOST_INNOVATION * u.var()
    return bool(is_predictable and later[strongest] / at_once[strongest] < _LEAST_AFTER_EFFECT)
