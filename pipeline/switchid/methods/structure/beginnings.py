"""Each span's first state and mode, within what the structure and the known modes allow."""

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.record import UNKNOWN_MODE
from switchid.fitting.joint.beginnings import from_best_modes
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Point, Problem
from switchid.methods.structure.setting import Setting


def first_point(setting: Setting, values: Floats, memory: float) -> Point:
    problem = setting.problem
    noise, undisturbed = np.log(np.nanstd(problem.y, axis=0) / 10), np.full(problem.order, -np.inf)
    theta = np.concatenate([values, noise, undisturbed, np.zeros(problem.starts.size)])
    point = with_memory(problem, Point(theta, (0,) * len(problem.spans)), memory)
    return restarted(setting, problem, point, fresh=True)


def restarted(setting: Setting, problem: Problem, point: Point, *, fresh: bool = False) -> Point:
    """Try each span from every mode that it may begin in. With ``fresh`` it has no start yet."""
    required = setting.known[[rows.start for rows in problem.rows]]
    if (first_mode := setting.structure.first_mode) is not None:
        required[[span.begins_record for span in problem.spans]] = first_mode
    allowed = (required == UNKNOWN_MODE) | (required == setting.expansion.groups[:, None])
    return from_best_modes(problem, point, setting.sizes(point), allowed, fresh=fresh)
