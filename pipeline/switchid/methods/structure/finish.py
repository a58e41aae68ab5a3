"""From the starts' ends to one fit: by the free run, or by the likelihood of a disturbed plant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.metrics import bfr_per_output
from switchid.dynamics.inference.innovation import OUTLIER_THRESHOLD
from switchid.fitting.joint.descent import descend, rescaled
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Point, Problem
from switchid.fitting.joint.stages import longest_span
from switchid.fitting.joint.whiteness import is_white, spikes
from switchid.methods.structure.search import Solution, cheapest, settled, solution
from switchid.methods.structure.setting import Setting

# The last fit discounts only errors of so many standard deviations, as at a reset that is mistimed.
GROSS = 12.0
# A free run is worth keeping from this BFR. It is kept if its error grows by less than this factor.
GOOD_FREE_RUN, _KEPT = 75.0, 1.1
# The last fit's most steps, and the gain in nats at which it stops.
_STEPS, _TOLERANCE = 100, 1e-3


class Finished(NamedTuple):
    """``best`` gave the values, with errors past ``outlier`` discounted.

    ``noisy`` has the same values, with the noise that suits a predictor. ``free_run_bfr`` is the
    best that any values gave. ``rival`` has the values of a disturbed plant that would explain the
    data too.
    """

    best: Solution
    outlier: float
    noisy: Solution
    white: bool
    free_run_bfr: float
    rival: Floats | None = None

    @property
    def by_free_run(self) -> bool:
        return bool(np.isinf(self.outlier))


def finished(setting: Setting, free_run: Solution, filtered: Solution) -> Finished:
    """Real errors are seldom white, whether the plant is disturbed or the structure is simplified.

    The likelihood suits the first, and in the second gives up the free run to gain one step ahead.
    So without ``disturbed`` it is used only if it keeps the free run, or if there is none to keep.
    """
    y, named = setting.problem.y, setting.structure.disturbed
    free_run = by_least_squares(setting, free_run._replace(problem=replace(free_run.problem, y=y)))
    score = _free_run_bfr(free_run.problem, free_run.found.point)
    white = bool(np.isfinite(free_run.cost)) and is_white(free_run.found.at, y)
    if np.isfinite(free_run.cost) and (named == () or (named is None and white)):
        return Finished(free_run, np.inf, free_run, white, score)
    disturbed = with_disturbances(setting, free_run, filtered)
    (problem, found, _), sizes = disturbed, setting.sizes(disturbed.found.point)
    explained = is_white(found.at, y)
    if named is None and score >= GOOD_FREE_RUN:
        undisturbed = with_memory(problem, found.point, np.inf)
        restarted = descend(
            problem, undisturbed, sizes, steps=10, tolerance=0.1, held=problem.values
        ).point
        if not (explained and 100 - _free_run_bfr(problem, restarted) < _KEPT * (100 - score)):
            problem = free_run.problem
            point = likeliest_gain(setting, free_run.problem, free_run.found.point)
            held = np.append(problem.values, problem.starts)
            noisy = descend(
                problem,
                point,
                sizes,
                steps=30,
                tolerance=0.5,
                noise="levels",
                outlier=OUTLIER_THRESHOLD,
                held=held,
            )
            rival = found.point.theta[problem.values] if explained else None
            return Finished(
                free_run, np.inf, solution(setting, problem, noisy), False, score, rival
            )
    return Finished(disturbed, GROSS, disturbed, explained, score)


def _free_run_bfr(problem: Problem, point: Point) -> float:
    """Of the output that fares worst."""
    at = problem.evaluate(point)
    scores = bfr_per_output(problem.y, problem.y - at.errors)
    return float(np.nanmin(scores)) if np.isfinite(at.cost) else -np.inf


def by_least_squares(setting: Setting, start: Solution) -> Solution:
    """The search discounts every large error. Now only lone spikes are left out."""
    if not np.isfinite(start.cost):
        return start
    problem, point = start.problem, start.found.point
    spiked = spikes(problem.evaluate(point))
    problem = replace(problem, y=np.where(spiked, np.nan, problem.y))
    found = descend(problem, point, setting.sizes(point), steps=_STEPS, tolerance=_TOLERANCE)
    # Each spike costs what a reading at the threshold would, so that fits can be compared.
    each = found.point.theta[problem.noise] + OUTLIER_THRESHOLD**2 / 2
    own = solution(setting, problem, found._replace(costs=(*start.found.costs, *found.costs)))
    return own._replace(cost=own.cost + float(spiked.sum(axis=0) @ each))


def with_disturbances(setting: Setting, free_run: Solution, filtered: Solution) -> Solution:
    """The maximum of the likelihood, with a level of process noise for each disturbed state."""
    found = []
    for start in (free_run, filtered):
        problem = replace(start.problem, y=free_run.problem.y)
        point = likeliest_gain(setting, problem, start.found.point)
        found.append(settled(setting, problem, point, "levels", GROSS))
    return cheapest(found)


def likeliest_gain(setting: Setting, problem: Problem, point: Point) -> Point:
    """The point with the best process noise, among filter memories of 1, 4, 16... rows."""
    names = setting.structure.disturbed
    undisturbed = [
        names is not None and state.name not in names for state in setting.structure.states
    ]
    memories = 4.0 ** np.arange(1 + np.log(longest_span(problem)) // np.log(4))
    tried = (
        with_memory(problem, point, rows).replacing(problem.disturbance[undisturbed], -np.inf)
        for rows in memories
    )
    return min((rescaled(problem, each) for each in tried), key=lambda found: found.cost).point
