"""The compiled loop of Algorithm 1. Each step is linear in the samples, in time and memory."""

import numpy as np

from switchid.compiled import helper, kernel
from switchid.core.arrays import Floats, Ints
from switchid.methods.paper.matrices import fit_dynamics, fit_outputs
from switchid.methods.paper.modes import choose_modes
from switchid.methods.paper.problem import BLOCK, Objective, Unknowns, integrate_steps
from switchid.methods.paper.states import apply_gains, find_gains

DYNAMICS, OUTPUTS, MODES, STATES = 1, 2, 4, 8
MATRICES = DYNAMICS | OUTPUTS
ALL_STEPS = MATRICES | MODES | STATES


@kernel
def iterate(
    problem: Objective,
    unknowns: Unknowns,
    steps: int,
    tolerance: float,
    last: float,
    history: Floats,
) -> int:
    """Repeat ``steps``, writing J, J_y, J_x and the mode loss to each row of ``history``.

    Returns the rows written: fewer if J, ``last`` at first, settles or stops being finite.
    """
    K, n, _ = unknowns.AB.shape
    N = len(problem.dt)
    areas, gains = np.empty((len(unknowns.xu), BLOCK)), np.empty((N, n, n + 1))
    losses, came_from = np.empty((K, BLOCK)), np.empty((N, K), np.uint8)
    for row in range(len(history)):
        if steps & DYNAMICS:
            fit_dynamics(problem, unknowns, areas)
        if steps & OUTPUTS:
            fit_outputs(problem, unknowns)
        if steps & MODES:
            choose_modes(problem, unknowns, areas, losses, came_from)
        if steps & STATES:
            # A constant order lets the compiler keep the small matrices in registers, which is
            # five times faster. Each such copy adds two seconds to the first fit.
            if n == 2:
                find_gains(problem, unknowns, gains, 2)
                apply_gains(problem, unknowns, gains, 2)
            elif n == 3:
                find_gains(problem, unknowns, gains, 3)
                apply_gains(problem, unknowns, gains, 3)
            else:
                find_gains(problem, unknowns, gains, n)
                apply_gains(problem, unknowns, gains, n)
        _measure(problem, unknowns, areas, history[row])
        if not tolerance < abs(history[row, 0] - last) or not np.isfinite(history[row, 0]):
            return row + 1
        last = history[row, 0]
    return len(history)


@helper
def _measure(problem: Objective, unknowns: Unknowns, areas: Floats, row: Floats) -> None:
    AB, CD, modes, xu, _ = unknowns
    J_y = J_x = loss = 0.0
    z, along = np.zeros(AB.shape[1]), np.empty(BLOCK)
    for first in range(0, len(modes), BLOCK):
        active, weights = modes[first : first + BLOCK], problem.weights[first:]
        for output in range(len(problem.y)):
            y, seen = problem.y[output, first:], problem.seen[output, first:]
            _along_modes(CD, output, active, xu, first, along)
            for k in range(len(active)):
                J_y += seen[k] * (y[k] - along[k]) * (y[k] - along[k])
        integrate_steps(problem, unknowns, first, areas)
        for i in range(len(z)):
            x, integral = xu[i, first:], z[i]
            _along_modes(AB, i, active, areas, 0, along)
            for k in range(len(active)):
                integral = integral if weights[k] > 0 else x[k]
                J_x += weights[k] * (integral - x[k]) * (integral - x[k])
                integral += along[k]
            z[i] = integral
    earlier = np.uint64(0)
    for k in range(len(modes)):
        mode = np.uint64(modes[k])
        if problem.weights[k] > 0:
            loss += problem.mode_cost[mode] + problem.transition_cost[earlier, mode]
        else:
            loss += problem.initial_cost[mode]
        earlier = mode
    row[0], row[1], row[2], row[3] = J_y + problem.alpha * J_x + problem.beta * loss, J_y, J_x, loss


@helper
def _along_modes(
    matrices: Floats, row: int, active: Ints, signals: Floats, first: int, product: Floats
) -> None:
    """Multiply each sample's signals by one row of its active mode's matrix."""
    for k in range(len(active)):
        product[k] = 0.0
    for mode in range(len(matrices)):
        for j in range(len(signals)):
            factor, signal = matrices[mode, row, j], signals[j, first:]
            for k in range(len(active)):
                product[k] += factor * signal[k] if active[k] == mode else 0.0
