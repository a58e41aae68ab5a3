"""Step 2: the modes, by dynamic programming on the one-step residuals and the mode loss.

Viterbi, "Error bounds for convolutional codes and an asymptotically optimum decoding algorithm",
1967.
"""

import numpy as np
from numpy.typing import NDArray

from switchid.compiled import helper
from switchid.core.arrays import Floats
from switchid.methods.paper.problem import BLOCK, Objective, Unknowns, integrate_steps


@helper
def choose_modes(
    problem: Objective,
    unknowns: Unknowns,
    areas: Floats,
    losses: Floats,
    came_from: NDArray[np.uint8],
) -> None:
    """Step 2: the Viterbi path through the one-step residuals and the mode loss."""
    K, N, modes = len(losses), len(problem.dt), unknowns.modes
    totals = np.zeros((2, K))
    for first in range(0, N, BLOCK):
        size = min(BLOCK, N - first)
        _residual_losses(problem, unknowns, areas, first, size, losses)
        for offset in range(size):
            k = np.uint64(first + offset)
            now, begins, known = offset & 1, problem.weights[k] == 0, problem.known_modes[k]
            beta = 0.0 if begins else problem.beta
            for new in range(K):
                best, origin = np.inf, 0
                for old in range(K):
                    total = totals[1 - now, old] + beta * problem.transition_cost[old, new]
                    if total < best:
                        best, origin = total, old
                own = problem.initial_cost[new] if begins else problem.mode_cost[new]
                loss = losses[new, offset] + problem.beta * own
                totals[now, new] = best + (loss if known < 0 or known == new else np.inf)
                came_from[k, new] = origin
    mode = 0
    for other in range(K):
        if totals[(N - 1) & 1, other] < totals[(N - 1) & 1, mode]:
            mode = other
    for sample in range(N - 1, -1, -1):
        modes[sample] = mode
        mode = came_from[sample, mode]


@helper
def _residual_losses(
    problem: Objective, unknowns: Unknowns, areas: Floats, first: int, size: int, losses: Floats
) -> None:
    AB, CD, _, xu, _ = unknowns
    dt, weights, error = problem.dt[first:], problem.weights[first:], np.zeros(BLOCK)
    integrate_steps(problem, unknowns, first, areas)
    for mode in range(len(AB)):
        for k in range(size):
            losses[mode, k] = 0.0
        for i in range(AB.shape[1]):
            x = xu[i, first:]
            for k in range(min(size, len(x) - 1)):
                error[k] = x[k + 1] - x[k]
            _subtract(error, size, AB[mode, i], areas, 0)
            for k in range(size):
                losses[mode, k] += error[k] * error[k] if dt[k] > 0 else 0.0
        # A common output equation costs the same in every mode.
        if problem.per_mode_output:
            for output in range(len(problem.y)):
                y, seen = problem.y[output, first:], problem.seen[output, first:]
                for k in range(size):
                    error[k] = y[k]
                _subtract(error, size, CD[mode, output], xu, first)
                for k in range(size):
                    span = dt[k] if dt[k] > 0 else weights[k] / (1 - problem.end_share)
                    losses[mode, k] += seen[k] * error[k] * error[k] / (problem.alpha * span)


@helper
def _subtract(error: Floats, size: int, factors: Floats, signals: Floats, first: int) -> None:
    for j in range(len(factors)):
        factor, signal = factors[j], signals[j, first:]
        for k in range(size):
            error[k] -= factor * signal[k]
