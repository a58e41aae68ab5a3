"""The piecewise method's delays: first by a linear model, then with the planes in place."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from switchid.core.arrays import Floats
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.dead_time import Delays, searched_delays
from switchid.methods.piecewise.holdout import RowSubset, fitting_part
from switchid.methods.piecewise.output_error import NEARLY_SHARP, OutputError
from switchid.methods.piecewise.planes import PlaneModel
from switchid.methods.piecewise.search import PlaneSearchResult

# A delay must lower the log of the mean square error by this much.
_WORTH = 0.3


def best_timing(
    search_at: Callable[[Floats, bool], PlaneSearchResult],
    excerpt_at: Callable[[Floats, float | None], RowSubset],
    delays: Delays,
    guess: Floats,
    every: int,
) -> tuple[PlaneSearchResult, Floats]:
    """Search for the delays and the model together.

    ``search_at(delay, linear)`` is costly unless ``linear``, so it is seldom called twice.
    """

    def signals_at(delay: Floats, blind: float | None) -> ScaledData:
        return excerpt_at(delay, blind).signals

    def score(pair: tuple[PlaneSearchResult, Floats]) -> float:
        return pair[0].finalists[0].score + _WORTH * int(np.count_nonzero(pair[1][delays.open]))

    delay = delays.start
    if not np.array_equal(guess, delay):
        delay = min(((search_at(each, True), each) for each in (delay, guess)), key=score)[1]
    first = search_at(delay, False), delay
    if first[0].is_late:
        return first
    model = fitting_part(signals_at(delay, None)).on_whole(first[0].finalists[0].model)
    moved = retimed(signals_at, model, delays._replace(start=delay), every)[0]
    # Planes that were grown at a wrong delay have partly made up for it.
    if np.abs(moved - delay).max(initial=0) > 0.1 * every:
        return min(first, (search_at(moved, False), moved), key=score)
    return first


def retimed(
    signals_at: Callable[[Floats, float | None], ScaledData],
    model: PlaneModel,
    delays: Delays,
    scale: int,
) -> tuple[Floats, PlaneModel]:
    if not delays.open.any():
        return delays.start, model

    def refit(near: PlaneModel, delay: Floats, blind: float) -> tuple[PlaneModel, float]:
        error = OutputError(signals_at(delay, blind), NEARLY_SHARP)
        fitted = error.fitted(near, 6)
        return fitted, error.run(fitted).cost

    signals, settled = signals_at(delays.start, None), model
    # Otherwise a later delay would get the credit for the fit's own progress.
    with suppress(*NUMERICAL_FAILURES):
        settled = OutputError(signals, NEARLY_SHARP).fitted(model, 30)
    worth = _WORTH / 2 * signals.observations
    return searched_delays(refit, settled, delays, float(scale), worth) or (delays.start, model)
