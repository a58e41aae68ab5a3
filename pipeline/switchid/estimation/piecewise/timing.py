"""The piecewise method's delays: first by a linear model, then with the planes in place."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from switchid.arrays import Floats
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.estimation.dead_time import Delays, refined_delays
from switchid.estimation.piecewise.holdout import Part, fitting_part
from switchid.estimation.piecewise.output_error import NEARLY_SHARP, OutputError
from switchid.estimation.piecewise.planes import PlaneModel
from switchid.estimation.piecewise.search import Found
from switchid.estimation.piecewise.signals import Signals

# A delay must lower the log of the mean square error by this much.
_WORTH = 0.3


def best_timing(
    search_at: Callable[[Floats, bool], Found],
    excerpt_at: Callable[[Floats, float | None], Part],
    delays: Delays,
    guess: Floats,
    every: int,
) -> tuple[Found, Floats]:
    """``search_at(delay, linear)`` is costly unless ``linear``, so it is seldom called twice."""

    def signals_at(delay: Floats, blind: float | None) -> Signals:
        return excerpt_at(delay, blind).signals

    def score(pair: tuple[Found, Floats]) -> float:
        return pair[0].finalists[0].score + _WORTH * int(np.count_nonzero(pair[1][delays.open]))

    delay = delays.start
    if not np.array_equal(guess, delay):
        delay = min(((search_at(each, True), each) for each in (delay, guess)), key=score)[1]
    first = search_at(delay, False), delay
    model = fitting_part(signals_at(delay, None)).on_whole(first[0].finalists[0].model)
    moved = retimed(signals_at, model, delays._replace(start=delay), every)[0]
    # Planes that were grown at a wrong delay have partly made up for it.
    if np.abs(moved - delay).max(initial=0) > 0.1 * every:
        return min(first, (search_at(moved, False), moved), key=score)
    return first


def retimed(
    signals_at: Callable[..., Signals], model: PlaneModel, delays: Delays, scale: int
) -> tuple[Floats, PlaneModel]:
    fitted = [(delays.start, model)]

    def nearest(delay: Floats) -> PlaneModel:
        return min(reversed(fitted), key=lambda each: np.abs(each[0] - delay).sum())[1]

    def cost(delay: Floats, blind: float) -> float:
        error = OutputError(signals_at(delay, blind=blind), NEARLY_SHARP)
        try:
            fitted.append((delay, error.fitted(nearest(delay), 6)))
        except NUMERICAL_FAILURES:
            return np.inf
        return error.run(fitted[-1][1]).cost

    if not delays.open.any():
        return fitted[0]
    # Otherwise a later delay would get the credit for the fit's own progress.
    with suppress(*NUMERICAL_FAILURES):
        fitted.append(
            (
                delays.start,
                OutputError(signals_at(delays.start, blind=None), NEARLY_SHARP).fitted(model, 30),
            )
        )
    worth = _WORTH / 2 * float(signals_at(delays.start, blind=None).counts.sum())
    delay = refined_delays(cost, delays, float(scale), worth)
    return (delay, nearest(delay)) if not np.array_equal(delay, delays.start) else fitted[0]
