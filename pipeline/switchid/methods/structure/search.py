"""One start: from first values of the unknowns to the best free run and the likeliest filter."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from switchid.core.record import UNKNOWN_MODE
from switchid.dynamics.inference.innovation import OUTLIER_THRESHOLD
from switchid.fitting.joint.descent import DescentResult, Noise, descend, rescaled
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Point, Problem
from switchid.fitting.joint.stages import growing_horizon, lengthened_memory, stage
from switchid.fitting.whiteness import has_no_outlier, is_white
from switchid.methods.structure import thresholds
from switchid.methods.structure.jumps import with_jumps_imposed
from switchid.methods.structure.modes import cost_of_chance, relabelled
from switchid.methods.structure.setting import Setting, first_point, restarted

# In rows: the memory of the filter by which first states and modes are chosen.
SHORT_MEMORY = 8
# A descent's most steps and least gain in nats, and how often the modes may be revised after it.
_STEPS, _TOLERANCE, _REVISIONS = 60, 0.01, 12
# Moments always move a little. They have settled once that gains less than so many nats.
_SETTLED_MOMENTS = 1.0
# Later starts draw each unknown within this factor of its guess.
_UNSCATTERED, _SCATTER = 2, 2.0
# A point is a rival up to this factor on the best RMS error. The margin allows for a first state
# and noise levels that have been fitted only roughly.
_RIVAL_ERROR = 1.25


class Route(NamedTuple):
    """A way to start.

    ``memory`` is the first filter's, in rows; ``decodes`` finds switches first.
    """

    decodes: bool
    memory: float


# The starts take these in turn. A short memory forgives a poor guess, and a long one resists noise.
ROUTES = (Route(True, 8), Route(False, 32), Route(False, 4), Route(True, 64))
# A nonlinear flow that nothing switches is mostly reached with no filter, in a tenth of the time.
_ONE_FLOW_MEMORIES = (np.inf, 8, np.inf, 32, 4)


class Solution(NamedTuple):
    """A start's end. ``cost`` includes that of the changes of mode that are left to chance."""

    problem: Problem
    found: DescentResult
    cost: float


@dataclass(frozen=True, eq=False)
class Ending:
    kind: str
    free_run: Solution
    filtered: Solution


def solution(setting: Setting, problem: Problem, found: DescentResult) -> Solution:
    return Solution(problem, found, found.cost + cost_of_chance(setting, problem, found.at.modes))


def cheapest(solutions: Iterable[Solution]) -> Solution:
    return min(solutions, key=lambda each: each.cost)


def is_rival(start: DescentResult, best: Solution) -> bool:
    """Say whether a point is so nearly as good as the best that a descent from it may win."""
    readings = np.isfinite(best.problem.y).sum()
    return bool(start.cost < best.found.cost + readings * np.log(_RIVAL_ERROR))


def at_noise_floor(setting: Setting, free_run: Solution) -> bool:
    """Whether a free run leaves nothing but white noise, so that no other start can do better.

    A few large errors may be a wrong first mode, or one switch on the wrong side of a sample.
    """
    at, y = free_run.found.at, setting.problem.y
    if not np.isfinite(free_run.cost) or np.isnan(at.errors).sum() > np.isnan(y).sum():
        return False
    return is_white(at, y) and has_no_outlier(at, y)


def run_start(setting: Setting, point: Point, index: int, rng: np.random.Generator) -> Ending:
    route, problem, kind = ROUTES[index % len(ROUTES)], setting.problem, "guess"
    if index >= _UNSCATTERED:
        factors = _SCATTER ** rng.uniform(-1, 1, len(problem.values))
        scattered = np.clip(point.theta[problem.values] * factors, *problem.family.bounds)
        if problem.admits(scattered):
            point, kind = first_point(setting, scattered, SHORT_MEMORY), "scattered guess"
    if setting.is_one_flow:
        return _on_one_flow(
            setting, point, kind, _ONE_FLOW_MEMORIES[index % len(_ONE_FLOW_MEMORIES)]
        )
    decodes = route.decodes or (setting.known != UNKNOWN_MODE).any()
    decoded = _from_decoded_switches(setting, point, route.memory) if decodes else None
    if decoded:
        kind += ", decoded"
    point = decoded or thresholds.scanned(problem, point, route.memory)
    point = rescaled(problem, with_memory(problem, point, SHORT_MEMORY)).point
    problem, point = revised(setting, problem, point)

    ends = []
    if setting.structure.switches:
        # A filter that follows the outputs may turn back before a threshold, and never switch.
        ends.append(
            settled(setting, problem, growing_horizon(problem, point, setting.sizes(point)))
        )
        if at_noise_floor(setting, ends[0]):
            return Ending(kind, ends[0], ends[0])
        point = thresholds.scanned(problem, point, route.memory) if decoded else point
    filtered, run = by_filters(setting, problem, point, route.memory)
    ends.append(settled(setting, run.problem, run.found.point))
    return Ending(kind, cheapest(ends), filtered)


def _on_one_flow(setting: Setting, point: Point, kind: str, memory: float) -> Ending:
    """Search on the first rows, by filters unless their ``memory`` is endless, and go on to all."""
    problem = setting.problem
    head, is_direct = setting.first_rows(problem), np.isinf(memory)
    point = with_memory(head, point, memory)
    if not is_direct:
        filtered, run = by_filters(setting, head, thresholds.scanned(head, point, memory), memory)
        point = run.found.point
    elif head is not problem:
        point = settled(setting, head, point).found.point
    free_run = settled(setting, problem, point)
    if is_direct:
        return Ending(f"{kind}, directly", free_run, free_run)
    return Ending(kind, free_run, moved_to(setting, problem, filtered))


def moved_to(setting: Setting, problem: Problem, start: Solution) -> Solution:
    """The same point, on more rows or on fewer."""
    if problem is start.problem:
        return start
    found = rescaled(problem, start.found.point)
    return solution(setting, problem, found._replace(status=start.found.status))


def _from_decoded_switches(setting: Setting, point: Point, memory: float) -> Point | None:
    if len(setting.structure.modes) > 1:
        return along_decoded_modes(setting, point, memory)[1]
    if (jumping := with_jumps_imposed(setting, point)) is None:
        return None
    sizes = setting.sizes(point)
    for share in (0.25, 1, 4):
        point = stage(jumping, with_memory(jumping, point, share * memory), sizes).point
    return thresholds.from_switches(setting, jumping, point, 0.5)


def by_filters(
    setting: Setting, problem: Problem, point: Point, memory: float
) -> tuple[Solution, Solution]:
    """The likeliest of the stages, and the best free run from any of them."""
    filtered, runs = [], []
    sizes, revise = setting.sizes(point), partial(revised, setting)
    for imposing, found in lengthened_memory(problem, point, sizes, memory, revise):
        filtered.append(solution(setting, imposing, found))
        free = rescaled(imposing, with_memory(imposing, found.point, np.inf))
        runs.append(solution(setting, imposing, free))
        if runs[-1].cost < filtered[-1].cost:
            break
    return cheapest(filtered), cheapest(runs)


def settled(
    setting: Setting,
    problem: Problem,
    point: Point,
    noise: Noise = "ratio",
    outlier: float = OUTLIER_THRESHOLD,
) -> Solution:
    """Descend, and revise the modes, for as long as that gains."""

    def descended(problem: Problem, point: Point) -> Solution:
        found = descend(
            problem,
            point,
            sizes,
            steps=_STEPS,
            tolerance=_TOLERANCE,
            noise=noise,
            outlier=outlier,
        )
        return solution(setting, problem, found)

    sizes = setting.sizes(point)
    best = descended(problem, point)
    if len(setting.structure.modes) == 1:
        return best
    for _ in range(_REVISIONS):
        problem, point = revised(setting, best.problem, best.found.point)
        if not problem.anytime and np.array_equal(
            problem.evaluate(point).modes, best.found.at.modes
        ):
            break
        if not (again := descended(problem, point)).cost < best.cost - _TOLERANCE:
            break
        best, gain = again, best.cost - again.cost
        if problem.anytime and gain < _SETTLED_MOMENTS:
            break
    return best


def along_decoded_modes(setting: Setting, point: Point, memory: float) -> tuple[Problem, Point]:
    """Fit the flows with the switches left out, and then the guards to the changes of mode."""
    problem = setting.problem.unswitched()
    sizes = setting.sizes(point)
    for share in (1 / 8, 1 / 4, 1 / 2, 1, 2):
        point = rescaled(problem, with_memory(problem, point, share * memory)).point
        problem, point = relabelled(setting, problem, point)
        point = stage(problem, point, sizes).point
    return problem, thresholds.from_switches(setting, problem, point, 1.0)


def revised(setting: Setting, problem: Problem, point: Point) -> tuple[Problem, Point]:
    problem, point = relabelled(setting, problem, point)
    return problem, restarted(setting, problem, point) if setting.joins_modes else point
