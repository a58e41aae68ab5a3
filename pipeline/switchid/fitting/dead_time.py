"""Each input's delay: what was asked for, the data as it acts, and a search on a method's cost.

Delays are in median steps here. The costs are in nats.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats, Ints
from switchid.core.delay import MOST_BLIND_SHARE, blinding_delays, mean_inputs, split_inputs
from switchid.core.errors import InputError
from switchid.core.gaps import consecutive
from switchid.core.record import Record
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData, Steps
from switchid.fitting.excitation import has_frequencies
from switchid.fitting.options import SharedOptions

# The pattern search's first and finest steps, as shares of the time in which the outputs change.
_FIRST_TRY, _FINEST = 0.3, 0.01

Trial = TypeVar("Trial")


class Delays(NamedTuple):
    """The delays to begin from, and which inputs' delays are ``open`` to the data."""

    start: Floats
    open: NDArray[np.bool_]


def asked_delays(
    options: SharedOptions, records: Sequence[Record], order: int, step: float
) -> Delays:
    m = len(records[0].inputs)
    given = options.delay if isinstance(options.delay, list | tuple) else [options.delay] * m
    if len(given) != m or (options.delay and not m):
        raise InputError(f"delay={options.delay!r} does not suit the {m} input(s) of the data")
    values = np.array(given, dtype=float)
    longest = max(float(np.ptp(record.t)) for record in records)
    if (values > longest / 2).any():
        raise InputError(
            f"delay={options.delay!r} is over half of the longest record, {longest:.6g}"
        )
    # With no frequency to spare, a delay cannot be told from the dynamics.
    rich = np.array([has_frequencies(records, j, order + 1) for j in range(m)], dtype=bool)
    start = np.zeros(m) if options.initial is None else options.initial.delay
    return Delays(np.where(np.isnan(values), start, values) / step, np.isnan(values) & rich)


def delayed(
    data: ScaledData, delay: Floats, blind: float | None = None, *, exact: bool = False
) -> tuple[ScaledData, Ints | slice]:
    """Shift the inputs. Blank the outputs until those are known, or for ``blind`` steps.

    ``exact`` adds a row wherever an input changes. Each row's last original one comes second.
    """
    if not delay.any() and not blind:
        return data, slice(None)
    pieces = []
    for span in data.spans:
        dt, u = data.dt[span], data.plain_drive[span]
        t = np.cumsum(dt) - dt
        unknown = delay if blind is None else np.full(len(delay), blind)
        hidden = t < blinding_delays(u, unknown).max(initial=0) * (1 - 1e-9)
        y = np.where((hidden & (hidden.mean() < MOST_BLIND_SHARE))[:, None], np.nan, data.y[span])
        if exact:
            split = split_inputs(t, u, delay, data.hold)
            dt = np.append(np.diff(split.t), dt[-1]) if len(split.t) > len(t) else dt
            pieces.append((dt, split.u, split.outputs(y), span.start + split.source))
        else:
            acting = mean_inputs(t, u, delay, data.hold) if len(t) > 1 else u
            pieces.append((dt, acting, y, np.arange(span.start, span.stop)))
    dt, u, y, source = map(np.concatenate, zip(*pieces, strict=True))
    drive = np.column_stack([u, np.ones(len(u))])
    steps, spans = Steps(dt) if exact else data.steps, consecutive([len(p[0]) for p in pieces])
    return ScaledData(drive, y, data.known[source], steps, spans, data.units, data.hold), source


def searched_delays(
    refit: Callable[[Trial, Floats, float], tuple[Trial, float]],
    model: Trial,
    delays: Delays,
    scale: float,
    worth: float,
) -> tuple[Floats, Trial] | None:
    """Better delays than those that ``model`` has, with a model for them. None if there are none.

    ``refit(model, delay, blind)`` gives a model for a delay, and its cost. Each goes on from the
    model that was last fitted nearest to that delay.
    """
    fitted = [(delays.start, model)]

    def nearest(delay: Floats) -> Trial:
        return min(reversed(fitted), key=lambda each: np.abs(each[0] - delay).sum())[1]

    def cost(delay: Floats, blind: float) -> float:
        try:
            found, value = refit(nearest(delay), delay, blind)
        except NUMERICAL_FAILURES:
            return np.inf
        fitted.append((delay, found))
        return value

    delay = _pattern_search(cost, delays, scale, worth)
    return None if np.array_equal(delay, delays.start) else (delay, nearest(delay))


def _pattern_search(
    cost: Callable[[Floats, float], float], delays: Delays, scale: float, worth: float
) -> Floats:
    """Move each open delay while ``cost(delay, blind)`` falls. One that gains little becomes zero.

    ``scale`` is the number of steps over which the outputs change visibly.
    """
    delay = delays.start.copy()
    for j in np.tile(
        np.flatnonzero(delays.open), 1 if not delay.any() else min(2, delays.open.sum())
    ):
        blind = float(delay.max() + 2 * scale) if delay.any() else 0.0
        tried: dict[float, float] = {}

        def at(
            value: float, j: int = j, blind: float = blind, tried: dict[float, float] = tried
        ) -> float:
            if (value := round(value, 9)) not in tried:
                tried[value] = cost(np.where(np.arange(len(delay)) == j, value, delay), blind)
            return tried[value]

        here, step = float(delay[j]), _FIRST_TRY * scale
        # Each fit goes on from an earlier one, so zero comes second, and has that advantage.
        if here == 0 and at(step) + min(worth * _FIRST_TRY / 4, 3) > at(0.0):
            continue
        for _ in range(40):
            sides = (side for side in (here + step, max(here - step, 0.0)) if at(side) < at(here))
            better = next(sides, None)
            here, step = (here, step / 3) if better is None else (better, 1.5 * step)
            if step < _FINEST * scale:
                break
        tried.pop(0.0, None)
        delay[j] = 0.0 if here < 4 * scale and at(0.0) < at(here) + worth else here
    return delay
