"""Take a solution on to records that begin as its own do, and are longer or more."""

from dataclasses import replace

import numpy as np

from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Point, Problem
from switchid.methods.structure.search import SHORT_MEMORY, Solution, revised, settled
from switchid.methods.structure.setting import Setting, first_point


def _carried(setting: Setting, earlier: Problem, point: Point) -> Point:
    """The point for the setting's problem. A span that is new gets a first state of its own."""
    problem, shared = setting.problem, np.arange(earlier.starts[0, 0])
    ours, theirs = (_places(each) for each in (problem, earlier))
    if ours == theirs:
        return point
    fresh = first_point(setting, point.theta[earlier.values], SHORT_MEMORY)
    theta, modes = fresh.replacing(shared, point.theta[shared]).theta, list(fresh.modes)
    for key in ours.keys() & theirs.keys():
        theta[problem.starts[ours[key]]] = point.theta[earlier.starts[theirs[key]]]
        modes[ours[key]] = point.modes[theirs[key]]
    return Point(theta, tuple(modes))


def on_more_rows(setting: Setting, start: Solution) -> Solution:
    problem = replace(setting.problem, anytime=start.problem.anytime)
    point = _carried(setting, start.problem, start.found.point)
    if len(setting.structure.modes) > 1:
        problem = revised(setting, problem, with_memory(problem, point, SHORT_MEMORY))[0]
    return settled(setting, problem, point)


def _places(problem: Problem) -> dict[tuple[int, float], int]:
    """Each span's number, by its record's and by the time at which it begins."""
    records = np.cumsum([span.begins_record for span in problem.spans]).tolist()
    return {(records[k], span.elapsed): k for k, span in enumerate(problem.spans)}
