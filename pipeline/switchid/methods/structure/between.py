"""What a structure leaves open between the samples: the inputs' shapes, and when chance acts."""

from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import Hold, shapes_of
from switchid.fitting.input_shapes import Shaped, Shapes, likeliest_shapes
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Point
from switchid.fitting.whiteness import independent_stride
from switchid.methods.structure.search import (
    SHORT_MEMORY,
    Ending,
    Solution,
    at_noise_floor,
    by_filters,
    cheapest,
    moved_to,
    revised,
    settled,
)
from switchid.methods.structure.setting import Setting


def with_moments(setting: Setting, ending: Ending) -> Ending:
    """Go on with switches by chance at any moment, and keep that if it is asked for or likelier."""
    asked, problem = setting.structure.switching, setting.problem
    start = cheapest([ending.free_run, ending.filtered])
    if asked == "samples" or not setting.labels(problem).any() or np.isinf(start.cost):
        return ending
    problem, point = revised(setting, replace(start.problem, anytime=True), start.found.point)
    free_run = filtered = settled(setting, problem, with_memory(problem, point, np.inf))
    if not (at_noise_floor(setting, free_run) or at_noise_floor(setting, ending.free_run)):
        filtered, run = by_filters(setting, problem, point, SHORT_MEMORY)
        free_run = cheapest([free_run, settled(setting, run.problem, run.found.point)])
    best = cheapest([free_run, filtered])
    if not (asked or best.cost < start.cost):
        return ending
    if not asked:
        # Free moments may only have led out of a local optimum.
        back = settled(
            setting, *revised(setting, replace(best.problem, anytime=False), best.found.point)
        )
        if back.cost < best.cost:
            run = settled(
                setting, back.problem, with_memory(back.problem, back.found.point, np.inf)
            )
            free_run, filtered = cheapest([run, ending.free_run]), back
    return replace(ending, free_run=free_run, filtered=filtered)


def with_hold(setting: Setting, hold: Hold) -> Setting:
    shapes = tuple(shapes_of(hold, len(setting.structure.inputs)))
    structure = replace(setting.structure, shapes=shapes)
    return replace(setting, expansion=replace(setting.expansion, structure=structure))


def carried_over(setting: Setting, start: Solution, point: Point) -> Solution:
    """Fit the problem of ``start`` under another setting's shapes, from ``point``."""
    problem = replace(start.problem, family=setting.expansion)
    if np.isinf(point.theta[problem.disturbance]).all():
        return settled(setting, problem, point)
    return moved_to(setting, problem, settled(setting, setting.first_rows(problem), point))


def best_shapes(
    setting: Setting, start: Solution, shapes: Shapes
) -> tuple[Shaped[Solution], dict[int, Floats]]:
    """The likeliest shapes, and by input how far a shape that is not ruled out moves the values."""
    start = carried_over(setting, start, start.found.point)
    rows, values = independent_stride(start.found.at, start.problem.y), start.problem.parameters

    def refit(near: Shaped[Solution], hold: Hold, _: int) -> tuple[Solution, float]:
        found = carried_over(with_hold(setting, hold), near.trial, near.trial.found.point)
        return found, found.cost / rows

    first = Shaped(shapes.hold, start, start.cost / rows)
    best, rivals = likeliest_shapes(first, shapes, len(setting.structure.inputs), refit)
    own = best.trial.found.point.theta[values]
    return best, {j: rival.found.point.theta[values] - own for j, rival in rivals.items()}
