"""The state and the mode in which each span begins. No gradient leads from one mode to another."""

from itertools import product

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.record import UNKNOWN_MODE
from switchid.fitting.joint.descent import descend
from switchid.fitting.joint.observability import first_state_in, with_memory
from switchid.fitting.joint.problem import Point, Problem
from switchid.methods.structure.setting import Setting

# A start is worked out from the first rows, and judged on the head.
_FIRST_ROWS, _HEAD_ROWS = 12, 60


def first_point(setting: Setting, values: Floats, memory: float) -> Point:
    problem = setting.problem
    noise, calm = np.log(np.nanstd(problem.y, axis=0) / 10), np.full(problem.order, -np.inf)
    theta = np.concatenate([values, noise, calm, np.zeros(problem.starts.size)])
    point = with_memory(problem, Point(theta, (0,) * len(problem.spans)), memory)
    return restarted(setting, problem, point, fresh=True)


def restarted(setting: Setting, problem: Problem, point: Point, *, fresh: bool = False) -> Point:
    """Try each span from every mode that it may begin in. With ``fresh`` it has no start yet."""
    sizes, first_mode = setting.sizes(point), setting.structure.first_mode
    head = problem.head(_HEAD_ROWS + int(np.isfinite(problem.y).any(axis=1).argmax()))
    required = setting.known[[rows.start for rows in problem.rows]]
    if first_mode is not None:
        required[[span.begins_record for span in problem.spans]] = first_mode
    x0, modes = point.theta[problem.starts], np.array(point.modes)
    least = np.full(len(modes), np.inf) if fresh else head.evaluate(point).costs
    # A free run forgives nothing, so its rivals are fitted too. A switch may follow at once.
    free_run = np.isinf(point.theta[problem.disturbance]).all()
    lengths = [max(_FIRST_ROWS, 3 * problem.order)] + ([problem.order + 1] if free_run else [])
    for (mode, group), length in product(enumerate(setting.expansion.groups), lengths):
        own = [
            first_state_in(problem, point, number, mode, length, sizes[problem.starts[0]])
            for number in range(len(modes))
        ]
        trial = Point(point.replacing(problem.starts, np.array(own)).theta, (mode,) * len(modes))
        if free_run:
            held = np.append(problem.values, problem.noise)
            fitted = descend(head, trial, sizes, steps=6, tolerance=0.5, held=held).point
            trial = trial.replacing(problem.starts, fitted.theta[problem.starts])
        costs = np.minimum(head.evaluate(trial).costs, 1e300)
        better = (costs < least) & np.isin(required, (UNKNOWN_MODE, group))
        x0[better], modes[better] = trial.theta[problem.starts][better], mode
        least[better] = costs[better]
    return Point(point.replacing(problem.starts, x0).theta, tuple(modes.tolist()))
