"""The parameter step: Levenberg-Marquardt on the likelihood, given the modes.

All entries of the matrices are free. The damping takes care of the directions that only change
the state basis, so no canonical form, with its bad conditioning, is needed.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from switchid.arrays import Floats, Ints
from switchid.dynamics.numerics import Diverged
from switchid.dynamics.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.estimation.refined.likelihood.evaluation import Evaluation, Likelihood

_LEAST_DAMPING, _MOST_DAMPING = 1e-14, 1e8
_SHARPEST_FALL = 0.2


class Optimum(NamedTuple):
    parameters: Parameters
    cost: float
    states: Floats
    costs: Floats
    converged: bool


def optimise(
    data: ScaledData,
    start: Parameters,
    modes: Ints,
    steps: int,
    tolerance: float,
    mode_errors: Floats | None = None,
) -> Optimum:
    """Take at most ``steps`` steps; stop when one gains less than ``tolerance`` nats."""
    likelihood = Likelihood(data, start, mode_errors)
    levels = slice(likelihood.noise_scale.start, likelihood.sigma.stop)
    floor = np.append(np.zeros(likelihood.sigma.start - levels.start), np.log(data.noise_floor))
    theta = likelihood.vector(start)
    theta[levels] = np.maximum(theta[levels], floor)
    here = likelihood.evaluate(theta, modes, derivatives=steps > 0)
    if np.isinf(here.cost):
        raise Diverged("the trial model's predictions overflowed")
    # The more precise the data, the wider the gap between the curvature's extremes.
    damping, converged = float(np.clip(1e-2 * start.sigma.min() ** 2, 1e-11, 1e-5)), False
    for step in range(steps):
        if step:
            slopes = likelihood.evaluate(theta, modes, derivatives=True)
            if np.isinf(slopes.cost):
                break
            here = slopes
        at_floor = (theta[levels] <= floor) & (here.gradient[levels] > 0)
        for held in levels.start + np.flatnonzero(at_floor):
            here.gradient[held] = here.information[held] = here.information[:, held] = 0
        growth, gain, foreseen = 4.0, 0.0, 0.0
        while damping < _MOST_DAMPING:
            change, foreseen = newton_step(here, damping)
            trial = theta + change
            # The step is right for the variance itself. A sudden fall is held back, or the
            # samples that are merely not fitted yet would all turn into outliers.
            ratio = np.maximum(1 + 2 * change[levels], _SHARPEST_FALL)
            trial[levels] = np.maximum(theta[levels] + np.log(ratio) / 2, floor)
            there = likelihood.evaluate(trial, modes, derivatives=False)
            if there.cost < here.cost:
                gain, theta, here = here.cost - there.cost, trial, there
                break
            if foreseen < tolerance / 100:
                break
            damping, growth = damping * growth, growth * 2
        if gain == 0 or (gain < tolerance and foreseen < 2 * tolerance):
            converged = True
            break
        if gain > 0.6 * foreseen:
            damping = max(damping / 8, _LEAST_DAMPING)
        elif gain < 0.2 * foreseen:
            damping *= 3
    return Optimum(likelihood.parameters(theta), here.cost, here.states, here.costs, converged)


def newton_step(at: Evaluation, damping: float) -> tuple[Floats, float]:
    """The damped step, and the gain that the quadratic model foresees for it."""
    diagonal = at.information.diagonal()
    # The added 1 holds back entries that the data do not see, such as an unused mode's.
    _, change, failed = dposv(at.information + np.diag(damping * (diagonal + 1)), -at.gradient)
    if failed:
        return np.zeros_like(change), np.inf
    return change, float(-change @ (at.gradient + 0.5 * at.information @ change))
