"""From the starts' ends to one fit: by the free run, or by the likelihood of a disturbed plant."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.metrics import bfr_per_output
from switchid.core.status import Status
from switchid.dynamics.inference.innovation import OUTLIER_THRESHOLD
from switchid.fitting.joint.descent import descend, rescaled
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Evaluation, Point, Problem
from switchid.fitting.joint.stages import longest_span
from switchid.fitting.whiteness import is_white, spikes
from switchid.methods.structure.search import (
    Solution,
    cheapest,
    is_rival,
    moved_to,
    settled,
    solution,
)
from switchid.methods.structure.setting import Setting

# The last fit discounts only errors of so many standard deviations, as at a reset that is mistimed.
GROSS = 12.0
# A free run is worth keeping from this BFR. It is kept if its error grows by less than this factor.
GOOD_FREE_RUN, _KEPT = 75.0, 1.1
# The last fit's most steps, and the gain in nats at which it stops.
_STEPS, _TOLERANCE = 100, 1e-3


class FinalSolution(NamedTuple):
    """The search's end. ``best`` gave the values, with errors past ``outlier`` discounted.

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


def finished(
    setting: Setting,
    free_run: Solution,
    filtered: Solution,
    first: Point,
    *,
    may_repeat: bool = True,
) -> FinalSolution:
    """Real errors are seldom white, whether the plant is disturbed or the structure is simplified.

    The likelihood suits the first, and in the second gives up the free run to gain one step ahead.
    So without ``disturbed`` it is used only if it keeps the free run, or if there is none to keep.
    """
    y, named = setting.problem.y, setting.structure.disturbed
    if not _is_final(free_run, y):
        on_all_rows = free_run._replace(problem=replace(free_run.problem, y=y))
        free_run = by_least_squares(setting, on_all_rows)
    score = _free_run_bfr(free_run.problem, free_run.found.at)
    white = bool(np.isfinite(free_run.cost)) and is_white(free_run.found.at, y)
    if np.isfinite(free_run.cost) and (named == () or (named is None and white)):
        return FinalSolution(free_run, np.inf, free_run, white, score)
    head = setting.first_rows(free_run.problem)
    if named is None and score >= GOOD_FREE_RUN and head is not free_run.problem:
        starts = (moved_to(setting, head, each) for each in (free_run, filtered))
        if not is_white(
            with_disturbances(setting, next(starts), next(starts), first).found.at, head.y
        ):
            sizes = setting.sizes(free_run.found.point)
            return FinalSolution(
                free_run, np.inf, _predictor(setting, free_run, sizes), False, score
            )
    disturbed = with_disturbances(setting, free_run, filtered, first)
    (problem, found, _), sizes = disturbed, setting.sizes(disturbed.found.point)
    explained = is_white(found.at, y)
    if named is None or not explained:
        undisturbed = with_memory(problem, found.point, np.inf)
        its_run = descend(problem, undisturbed, sizes, steps=10, tolerance=0.1, held=problem.values)
        its_score = _free_run_bfr(problem, its_run.at)
        if may_repeat and 100 - score > _KEPT * (100 - its_score):
            # The filter has found a basin that every free run missed.
            better = settled(setting, replace(problem, y=y), its_run.point)
            return finished(
                setting, by_least_squares(setting, better), disturbed, first, may_repeat=False
            )
        is_kept = explained and 100 - its_score < _KEPT * (100 - score)
        if named is None and score >= GOOD_FREE_RUN and not is_kept:
            rival = found.point.theta[problem.parameters] if explained else None
            return FinalSolution(
                free_run, np.inf, _predictor(setting, free_run, sizes), False, score, rival
            )
    return FinalSolution(disturbed, GROSS, _with_sensor_noise(disturbed), explained, score)


def _is_final(free_run: Solution, y: Floats) -> bool:
    """Say whether least squares have converged on just these readings, and left no spike."""
    problem, found, _ = free_run
    is_whole = np.array_equal(problem.y, y, equal_nan=True)
    return is_whole and found.status == Status.CONVERGED and not spikes(found.at).any()


def _predictor(setting: Setting, free_run: Solution, sizes: Floats) -> Solution:
    """Keep the free run's values, and fit the noise that suits a filter."""
    head = setting.first_rows(free_run.problem)
    found = descend(
        head,
        likeliest_gain(setting, head, free_run.found.point),
        sizes,
        steps=30,
        tolerance=0.5,
        noise="levels",
        outlier=OUTLIER_THRESHOLD,
        held=np.append(head.values, head.starts),
    )
    return _with_sensor_noise(moved_to(setting, free_run.problem, solution(setting, head, found)))


def _with_sensor_noise(noisy: Solution) -> Solution:
    """Raise a sensor's noise that has collapsed, because process noise has taken its place.

    Its variance R shows as a correlation of about -R/S between neighbouring innovations, whose own
    variance is S. So N readings cannot tell an R under S/√N from none, and that is the least that
    is stated. It is capped by the variance of white noise with the outputs' third differences.
    """
    problem, found, _ = noisy
    if not np.isfinite(found.cost):
        return noisy
    levels = found.point.theta[problem.noise]
    for output, (y, variances) in enumerate(zip(problem.y.T, found.at.variances.T, strict=True)):
        read = np.isfinite(y)
        if len(differences := np.diff(y[read], 3)):
            resolved = np.median(variances[read]) / np.sqrt(read.sum())
            roughness = np.mean(differences**2) / math.comb(6, 3)
            levels[output] = max(levels[output], np.log(min(resolved, roughness)) / 2)
    return noisy._replace(found=found._replace(point=found.point.replacing(problem.noise, levels)))


def _free_run_bfr(problem: Problem, at: Evaluation) -> float:
    """Return the free run's BFR for the output that fares worst."""
    scores = bfr_per_output(problem.y, problem.y - at.errors)
    return float(np.nanmin(scores)) if np.isfinite(at.cost) else -np.inf


def by_least_squares(
    setting: Setting, start: Solution, steps: int = _STEPS, held: Ints | None = None
) -> Solution:
    """The search discounts every large error. Now only lone spikes are left out."""
    if not np.isfinite(start.cost):
        return start
    problem, point = start.problem, start.found.point
    spiked = spikes(problem.evaluate(point))
    problem = replace(problem, y=np.where(spiked, np.nan, problem.y))
    found = descend(
        problem, point, setting.sizes(point), steps=steps, tolerance=_TOLERANCE, held=held
    )
    # Each spike costs what a reading at the threshold would, so that fits can be compared.
    each = found.point.theta[problem.noise] + OUTLIER_THRESHOLD**2 / 2
    own = solution(setting, problem, found._replace(costs=(*start.found.costs, *found.costs)))
    return own._replace(cost=own.cost + float(spiked.sum(axis=0) @ each))


def with_disturbances(
    setting: Setting, free_run: Solution, filtered: Solution, first: Point
) -> Solution:
    """Maximise the likelihood, with a level of process noise for each disturbed state.

    The ``first`` point, which has the guesses, is a third start if it is a rival.
    """
    found = []
    for start in (free_run, filtered):
        problem = replace(start.problem, y=free_run.problem.y)
        point = likeliest_gain(setting, problem, start.found.point)
        found.append(settled(setting, problem, point, "levels", GROSS))
    problem = (best := cheapest(found)).problem
    noise = np.append(problem.noise, problem.disturbance)
    guessed = rescaled(problem, first.replacing(noise, best.found.point.theta[noise]))
    if is_rival(guessed, best):
        found.append(settled(setting, problem, guessed.point, "levels", GROSS))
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
