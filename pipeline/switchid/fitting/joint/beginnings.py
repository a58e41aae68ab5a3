"""The state and the mode in which each span begins. No gradient leads from one mode to another."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats
from switchid.fitting.joint.descent import descend
from switchid.fitting.joint.observability import equations_at, first_state_in
from switchid.fitting.joint.problem import Point, Problem

# A start is worked out from the first rows, and judged on the head.
_FIRST_ROWS, _HEAD_ROWS = 12, 60


def from_best_modes(
    problem: Problem, point: Point, sizes: Floats, allowed: NDArray[np.bool_], *, fresh: bool
) -> Point:
    """Try each span from each mode that is ``allowed`` (modes, spans).

    With ``fresh`` it has no start yet.
    """
    head = problem.head(_HEAD_ROWS + int(np.isfinite(problem.y).any(axis=1).argmax()))
    x0, modes = point.theta[problem.starts], np.array(point.modes)
    least = np.full(len(modes), np.inf) if fresh else head.evaluate(point).costs
    # A free run forgives nothing, so its rivals are fitted too. A switch may follow at once.
    free_run = np.isinf(point.theta[problem.disturbance]).all()
    lengths = [max(_FIRST_ROWS, 3 * problem.order)]
    if free_run:
        lengths.append(problem.order + 1)
    if problem.usual is not None:
        lengths.append(0)
    equations = equations_at(problem, point)
    for mode, length in product(range(len(allowed)), lengths):
        own = [
            first_state_in(
                problem, point, equations, number, mode, length, sizes[problem.starts[0]]
            )
            for number in range(len(modes))
        ]
        trial = Point(point.replacing(problem.starts, np.array(own)).theta, (mode,) * len(modes))
        if free_run:
            held = np.append(problem.values, problem.noise)
            fitted = descend(head, trial, sizes, steps=6, tolerance=0.5, held=held).point
            trial = trial.replacing(problem.starts, fitted.theta[problem.starts])
        costs = np.minimum(head.evaluate(trial).costs, 1e300)
        better = (costs < least) & allowed[mode]
        x0[better], modes[better] = trial.theta[problem.starts][better], mode
        least[better] = costs[better]
    return Point(point.replacing(problem.starts, x0).theta, tuple(modes.tolist()))
