"""The guesses themselves: their own free run, and those that are too small to have an effect."""

from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.fitting.joint.descent import rescaled
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Point, Problem
from switchid.fitting.least_squares import LocalCost, newton_step
from switchid.fitting.span_sums import places_in
from switchid.methods.structure.finish import by_least_squares
from switchid.methods.structure.search import Solution, is_rival, revised, solution
from switchid.methods.structure.setting import Setting

# Guesses are promising up to this factor on the best RMS error. The margin is wide, since the
# forecast for them is linear, and a first state can also move the switches.
_PROMISING = 4.0
# Two descents that end within so many nats have found the same optimum, to their tolerance.
_SAME_OPTIMUM = 0.01
# The run is linear in its first state but for the switches, so that needs only a few steps.
_FIRST_STATE_STEPS = 3
# An unknown is faint if its standard error is so many times its size. A descent sticks from about
# 15 on: its damping then outweighs the unknown's information.
_FAINT = 10.0
# A move has the effect that its derivative foretells if the two agree within this factor.
_AS_FORETOLD = 2.0
# A faint unknown is brought nearer to its bound only if the data ask by so many standard errors.
_SIGNIFICANT = 3.0


def descended_straight(setting: Setting, first: Point, best: Solution) -> Solution | None:
    """Return the end of a plain descent from the first point, if that beats the best free run.

    A start's easier problems can lead away from guesses that were good already. The descent is
    made only if the guesses' own run, with its first state fitted, is a rival.
    """
    problem, point = setting.problem, first
    if setting.labels(problem).any():
        problem, point = revised(setting, problem, rescaled(problem, point).point)
    point = with_memory(problem, point, np.inf)
    if _least_error(problem, point) > _PROMISING * _best_error(best, problem):
        return None
    run = solution(setting, problem, rescaled(problem, point))
    guessed = by_least_squares(setting, run, _FIRST_STATE_STEPS, held=problem.values)
    if not is_rival(guessed.found, best):
        return None
    run = by_least_squares(setting, guessed._replace(problem=problem))
    return run if run.cost < best.cost - _SAME_OPTIMUM or guessed.cost < best.cost else None


def _least_error(problem: Problem, point: Point) -> float:
    """Foretell the RMS error that a run has left once its first states are fitted.

    With their gradient g and information H, the sum of squares falls by g'H⁻¹g.
    """
    spread = np.nanstd(problem.y, axis=0)
    at = problem.evaluate(point.replacing(problem.noise, np.log(spread)), problem.unknown_starts)
    if not np.isfinite(at.cost):
        return np.inf
    scale = np.sqrt(np.fmax(at.informations[0].diagonal(), np.finfo(float).tiny))
    scaled = LocalCost(0.0, at.gradients[0] / scale, at.informations[0] / np.outer(scale, scale))
    own = places_in(problem.unknown_starts, problem.own_starts)
    fall = (
        2 * newton_step(scaled, 1e-12, own)[1] / np.isfinite(problem.y).sum() if len(scale) else 0
    )
    return float(np.sqrt(max(_rms(at.errors, problem) ** 2 - fall, 0)))


def _best_error(best: Solution, problem: Problem) -> float:
    """Return the best run's RMS error with its spikes, since the guesses' error has them too."""
    if not np.isfinite(best.cost):
        return np.inf
    errors = best.found.at.errors
    if np.isnan(errors).sum() > np.isnan(problem.y).sum():
        errors = replace(best.problem, y=problem.y).evaluate(best.found.point).errors
    return _rms(errors, problem)


def _rms(errors: Floats, problem: Problem) -> float:
    return float(np.sqrt(np.nanmean((errors / np.nanstd(problem.y, axis=0)) ** 2)))


def on_their_scales(setting: Setting, best: Solution) -> dict[int, float]:
    """Return a new guess, by its place, for each unknown whose guess was too faint to move.

    A descent measures each unknown by its guess, so one of 1e-9 for 0.3 never gets going. With the
    gradient g and the information H, the data ask for the change -g/H, and can see one of 1/√H. The
    larger is tried on the unknown, and on its reciprocal, as for a time constant that is far too
    long. It is the new guess if it moves the outputs as H foretells.
    """
    problem, point = best.problem, best.found.point
    if (information := best.found.information) is None:
        return {}
    errors, sizes = information[problem.values] ** -0.5, setting.sizes(point)[problem.values]
    if not len(faint := np.flatnonzero((errors > _FAINT * sizes) & np.isfinite(errors))):
        return {}
    at, guesses = problem.evaluate(point, problem.values), {}
    for place in faint.tolist():
        (low, high), error = problem.family.bounds[:, place], errors[place]
        value, asked = point.theta[place], -at.gradients[0, place] * error**2
        change = np.copysign(max(abs(asked), error), asked)
        # Each guess, with the change that it amounts to. A later one is preferred.
        tried = [(value - np.copysign(error, asked), error), (value + change, change)]
        if abs(asked) > _SIGNIFICANT * error and change * value < 0:
            tried.append((value / (1 - change / value), change))
        for guess, amount in tried:
            if low < guess < high:
                moved = problem.evaluate(point.replacing(np.array([place]), guess))
                effect = np.sqrt(np.nansum((moved.errors - at.errors) ** 2 / at.variances))
                if 1 / _AS_FORETOLD < effect / abs(amount / error) < _AS_FORETOLD:
                    guesses[place] = float(guess)
    return guesses
