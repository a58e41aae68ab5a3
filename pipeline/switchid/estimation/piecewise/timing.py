"""The piecewise method's delays: search at each guess, then move them with the planes in place."""

from collections.abc import Callable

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
_WORTH = 0.1


def best_timing(
    search_at: Callable[[Floats], Found],
    excerpt_at: Callable[[Floats, float | None], Part],
    delays: Delays,
    guess: Floats,
    every: int,
) -> tuple[Found, Floats]:
    def signals_at(delay: Floats, blind: float | None) -> Signals:
        return excerpt_at(delay, blind).signals

    def score(pair: tuple[Found, Floats]) -> float:
        return pair[0].finalists[0].score + _WORTH * np.count_nonzero(pair[1][delays.open])

    tried = [(search_at(guess), guess)]
    if not np.array_equal(guess, delays.start) and not tried[0][0].finalists[0].white:
        tried.append((search_at(delays.start), delays.start))
    found, delay = min(tried, key=score)
    model = fitting_part(signals_at(delay, None)).on_whole(found.finalists[0].model)
    moved = retimed(signals_at, model, delays._replace(start=delay), every)[0]
    # Planes that were grown at a wrong delay have partly made up for it.
    if np.abs(moved - delay).max(initial=0) > 0.1 * every:
        tried.append((search_at(moved), moved))
    return min(tried, key=score)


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

    worth = _WORTH / 2 * float(signals_at(delays.start, blind=None).counts.sum())
    delay = refined_delays(cost, delays, float(scale), worth)
    return (delay, nearest(delay)) if not np.array_equal(delay, delays.start) else fitted[0]
