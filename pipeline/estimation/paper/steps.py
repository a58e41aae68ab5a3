"""The compiled loop of Algorithm 1. Each step is linear in the samples, in time and memory.

x is the free state and z its integral, z[k + 1] = z[k] + [A B] areas[k], where ``areas`` holds
the integral of x and u over each step. z equals x at the first sample of a record.
"""

import numpy as np

from switchid.arrays import Floats
from switchid.compiled import helper, kernel, stack_matrix
from switchid.estimation.paper.problem import Problem, Unknowns

MATRICES, MODES, STATES = 1, 2, 4
ALL_STEPS = MATRICES | MODES | STATES

# Least-squares rows are absorbed this many at a time, which keeps them in the cache.
_BLOCK = 408


@kernel
def iterate(
    problem: Problem, unknowns: Unknowns, steps: int, tolerance: float, last: float, history: Floats
) -> int:
    """Repeat ``steps``, writing J, J_y, J_x and the mode loss to each row of ``history``.

    Returns the rows written: fewer if J, ``last`` at first, settles or stops being finite.
    """
    K, n, _ = unknowns.AB.shape
    N = len(problem.dt)
    areas, gains = np.empty(unknowns.xu.shape), np.empty((N, n, n + 1))
    losses, came_from = np.empty((K, _BLOCK)), np.empty((N, K), np.uint8)
    _integrate(problem, unknowns.xu, n, areas)
    for row in range(len(history)):
        if steps & MATRICES:
            _fit_dynamics(problem, unknowns, areas)
            _fit_outputs(problem, unknowns)
        if steps & MODES:
            _choose_modes(problem, unknowns, areas, losses, came_from)
        if steps & STATES:
            # With the order a constant, the compiler keeps the small matrices in registers.
            if n == 2:
                _choose_states(problem, unknowns, gains, 2)
            else:
                _choose_states(problem, unknowns, gains, n)
            _integrate(problem, unknowns.xu, n, areas)
        _measure(problem, unknowns, areas, history[row])
        if not tolerance < abs(history[row, 0] - last) or not np.isfinite(history[row, 0]):
            return row + 1
        last = history[row, 0]
    return len(history)


@helper
def _integrate(problem: Problem, xu: Floats, n: int, areas: Floats) -> None:
    for j in range(len(xu)):
        share = problem.end_share if j < n else 0.0
        for k in range(xu.shape[1] - 1):
            areas[j, k] = problem.dt[k] * ((1 - share) * xu[j, k] + share * xu[j, k + 1])
        areas[j, -1] = 0.0


@helper
def _fit_dynamics(problem: Problem, unknowns: Unknowns, areas: Floats) -> None:
    """Step 1 for A and B: regress x[k] - x[0] on each mode's running sums of the areas."""
    AB, _, modes, xu = unknowns
    K, n, width = AB.shape
    columns, N = K * width, len(modes)
    R, block = np.zeros((columns, columns + n)), np.empty((columns + n, _BLOCK))
    carried, roots = np.zeros(columns + n), np.empty(_BLOCK)
    for first in range(0, N, _BLOCK):
        size = min(_BLOCK, N - first)
        weights, active = problem.weights[first:], modes[first:]
        for k in range(size):
            roots[k] = np.sqrt(weights[k])
        for column in range(columns):
            mode, area, total = column // width, areas[column % width, first:], carried[column]
            for k in range(size):
                if roots[k] == 0:
                    total = 0.0
                block[column, k] = roots[k] * total
                total += area[k] * (active[k] == mode)
            carried[column] = total
        for i in range(n):
            x, origin = xu[i, first:], carried[columns + i]
            for k in range(size):
                if roots[k] == 0:
                    origin = x[k]
                block[columns + i, k] = roots[k] * (x[k] - origin)
            carried[columns + i] = origin
        _absorb(R, block, size)
    for i in range(n):
        _back_substitute(R, columns + i, AB, i, width)


@helper
def _fit_outputs(problem: Problem, unknowns: Unknowns) -> None:
    """Step 1 for C and D: regress each output on x, and on u if there is a D."""
    AB, CD, modes, xu = unknowns
    groups = len(CD) if problem.per_mode_output else 1
    width = len(xu) if problem.feedthrough else AB.shape[1]
    columns, N = groups * width, len(modes)
    block = np.empty((columns + 1, _BLOCK))
    for output in range(len(problem.y)):
        R = np.zeros((columns, columns + 1))
        for first in range(0, N, _BLOCK):
            size = min(_BLOCK, N - first)
            y, seen, active = problem.y[output, first:], problem.seen[output, first:], modes[first:]
            for column in range(columns):
                mode, signal = column // width, xu[column % width, first:]
                for k in range(size):
                    block[column, k] = signal[k] * seen[k] * ((groups == 1) | (active[k] == mode))
            for k in range(size):
                block[columns, k] = y[k]
            _absorb(R, block, size)
        _back_substitute(R, columns, CD, output, width)
        for mode in range(groups, len(CD)):
            for j in range(width):
                CD[mode, output, j] = CD[0, output, j]


@helper
def _absorb(R: Floats, block: Floats, size: int) -> None:
    """Update the triangular factor by Householder reflections; running sums are too nearly
    dependent for normal equations. A column that adds only rounding leaves its row zero."""
    for j in range(len(R)):
        fresh, explained = 0.0, 0.0
        for k in range(size):
            fresh += block[j, k] * block[j, k]
        for i in range(j):
            explained += R[i, j] * R[i, j]
        if fresh <= 1e-26 * explained:
            continue
        pivot = -np.copysign(np.sqrt(R[j, j] * R[j, j] + fresh), R[j, j])
        head, R[j, j] = R[j, j] - pivot, pivot
        for other in range(j + 1, len(block)):
            overlap = head * R[j, other]
            for k in range(size):
                overlap += block[j, k] * block[other, k]
            overlap /= pivot * head
            R[j, other] += overlap * head
            for k in range(size):
                block[other, k] += overlap * block[j, k]


@helper
def _back_substitute(R: Floats, target: int, matrices: Floats, row: int, width: int) -> None:
    """Entries that the data leave open, such as an empty mode's, keep their values."""
    for j in range(len(R) - 1, -1, -1):
        if R[j, j] != 0:
            total = R[j, target]
            for later in range(j + 1, len(R)):
                total -= R[j, later] * matrices[later // width, row, later % width]
            matrices[j // width, row, j % width] = total / R[j, j]


@helper
def _choose_modes(
    problem: Problem, unknowns: Unknowns, areas: Floats, losses: Floats, came_from: Floats
) -> None:
    """Step 2: the Viterbi path through the one-step residuals and the mode loss."""
    K, N, modes = len(losses), len(problem.dt), unknowns.modes
    totals = np.zeros((2, K))
    for first in range(0, N, _BLOCK):
        size = min(_BLOCK, N - first)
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
    for k in range(N - 1, -1, -1):
        modes[k] = mode
        mode = came_from[k, mode]


@helper
def _residual_losses(
    problem: Problem, unknowns: Unknowns, areas: Floats, first: int, size: int, losses: Floats
) -> None:
    AB, CD, _, xu = unknowns
    dt, weights, error = problem.dt[first:], problem.weights[first:], np.zeros(_BLOCK)
    for mode in range(len(AB)):
        for k in range(size):
            losses[mode, k] = 0.0
        for i in range(AB.shape[1]):
            x = xu[i, first:]
            for k in range(min(size, len(x) - 1)):
                error[k] = x[k + 1] - x[k]
            _subtract(error, size, AB[mode, i], areas, first)
            for k in range(size):
                losses[mode, k] += error[k] * error[k] if dt[k] > 0 else 0.0
        # A common output equation costs the same in every mode.
        for output in range(len(problem.y) if problem.per_mode_output else 0):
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


@helper
def _choose_states(problem: Problem, unknowns: Unknowns, gains: Floats, n: int) -> None:
    """Step 3, as a linear-quadratic problem with x as the control: one Riccati sweep.

    v is z without the share of x[k] in it, so z - x = v - E x and v[k + 1] = v + G x + b.
    The cost to go is v'P v - 2 q'v, and the best x is L v + l; q and l are the last columns.
    """
    AB, CD, modes, xu = unknowns
    dt, share, N = problem.dt, problem.end_share, len(modes)
    P, L, W, S = stack_matrix(), stack_matrix(), stack_matrix(), stack_matrix()
    E, G, work = stack_matrix(), stack_matrix(), stack_matrix()
    for back in range(N):
        k = np.uint64(N - 1 - back)
        before = np.uint64(max(N - 2 - back, 0))
        mode, earlier = np.uint64(modes[k]), np.uint64(modes[before])
        weight = problem.alpha * problem.weights[k]
        begins = weight == 0
        past, future = 0.0 if begins else share * dt[before], (1 - share) * dt[k]
        for i in range(n):
            for j in range(n):
                E[i, j] = (i == j) - past * AB[earlier, i, j]
                G[i, j] = past * AB[earlier, i, j] + future * AB[mode, i, j] + (begins & (i == j))
            for j in range(n + 1):
                P[i, j] = P[i, j] if dt[k] > 0 else 0.0
        for i in range(n):
            b = 0.0
            for j in range(n, len(xu)):
                b += dt[k] * AB[mode, i, j] * xu[j, k]
            for j in range(n):
                P[j, n] -= P[j, i] * b
        # Without the outputs, x solves S x = W [v; 1].
        for i in range(n):
            for j in range(n + 1):
                total = 0.0
                for h in range(n):
                    total += G[h, i] * P[h, j]
                W[i, j] = total
            for j in range(n):
                total = 0.0
                for h in range(n):
                    total += W[i, h] * G[h, j] + weight * E[h, i] * E[h, j]
                S[i, j] = total
            for j in range(n):
                W[i, j] = weight * E[j, i] - W[i, j]
        if begins:
            # A part of x[0] that no output reveals stays where it is.
            anchor = problem.alpha * dt[k]
            for i in range(n):
                anchor += S[i, i]
            for i in range(n):
                S[i, i] += 1e-15 * anchor
                W[i, n] += 1e-15 * anchor * xu[i, k]
        for pivot in range(n):  # S becomes its inverse
            inverse, S[pivot, pivot] = 1 / S[pivot, pivot], 1.0
            for j in range(n):
                S[pivot, j] *= inverse
            for i in range(n):
                if i != pivot:
                    factor, S[i, pivot] = S[i, pivot], 0.0
                    for j in range(n):
                        S[i, j] -= factor * S[pivot, j]
        for j in range(n + 1):
            for i in range(n):
                total = 0.0
                for h in range(n):
                    total += S[i, h] * W[h, j]
                L[i, j] = total
            for i in range(n):
                total = 0.0
                for h in range(n):
                    total += W[h, i] * L[h, j]
                P[i, j] += weight * (i == j) - total if j < n else total
        # Outputs enter one by one, as in a Kalman filter: added to S, they would swamp it.
        for output in range(len(problem.y)):
            miss, spread = problem.y[output, k], 1.0
            for j in range(n, len(xu)):
                miss -= CD[mode, output, j] * xu[j, k]
            for i in range(n):
                gain, slope = 0.0, 0.0
                for j in range(n):
                    gain += S[i, j] * CD[mode, output, j]
                    slope += L[j, i] * CD[mode, output, j]
                work[0, i], work[1, i] = gain, slope
                spread += gain * CD[mode, output, i]
                miss -= L[i, n] * CD[mode, output, i]
            trust = problem.seen[output, k] / spread
            for i in range(n):
                for j in range(n):
                    P[i, j] += trust * work[1, i] * work[1, j]
                    L[i, j] -= trust * work[0, i] * work[1, j]
                    S[i, j] -= trust * work[0, i] * work[0, j]
                P[i, n] += trust * work[1, i] * miss
                L[i, n] += trust * work[0, i] * miss
        for i in range(n):
            for j in range(i):  # rounding would grow in the skew part
                P[i, j] = P[j, i]
            for j in range(n + 1):
                gains[k, i, j] = L[i, j]
    for k in range(N):
        begins, before = problem.weights[k] == 0, max(k - 1, 0)
        mode, earlier = np.uint64(modes[k]), np.uint64(modes[before])
        past, future = 0.0 if begins else share * dt[before], (1 - share) * dt[k]
        for i in range(n):
            work[0, i] = 0.0 if begins else work[0, i]
        for i in range(n):
            total = gains[k, i, n]
            for j in range(n):
                total += gains[k, i, j] * work[0, j]
            xu[i, k] = work[1, i] = total
        for i in range(n):
            total = work[1, i] if begins else work[0, i]
            for j in range(n):
                total += (past * AB[earlier, i, j] + future * AB[mode, i, j]) * work[1, j]
            for j in range(n, len(xu)):
                total += dt[k] * AB[mode, i, j] * xu[j, k]
            work[0, i] = total


@helper
def _measure(problem: Problem, unknowns: Unknowns, areas: Floats, row: Floats) -> None:
    AB, CD, modes, xu = unknowns
    J_y = J_x = loss = 0.0
    for output in range(len(problem.y)):
        for k in range(len(modes)):
            error, mode = problem.y[output, k], np.uint64(modes[k])
            for j in range(len(xu)):
                error -= CD[mode, output, j] * xu[j, k]
            J_y += problem.seen[output, k] * error * error
    for i in range(AB.shape[1]):
        z = 0.0
        for k in range(len(modes)):
            z, rise, mode = z if problem.weights[k] > 0 else xu[i, k], 0.0, np.uint64(modes[k])
            J_x += problem.weights[k] * (z - xu[i, k]) * (z - xu[i, k])
            for j in range(len(xu)):
                rise += AB[mode, i, j] * areas[j, k]
            z += rise
    for k in range(len(modes)):
        if problem.weights[k] > 0:
            loss += problem.mode_cost[modes[k]] + problem.transition_cost[modes[k - 1], modes[k]]
        else:
            loss += problem.initial_cost[modes[k]]
    row[0], row[1], row[2], row[3] = J_y + problem.alpha * J_x + problem.beta * loss, J_y, J_x, loss
