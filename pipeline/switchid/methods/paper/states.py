"""Step 3 for a state on the samples, by one Riccati sweep. ``elements.py`` is general, and slower.

It is a linear-quadratic problem with x as the control. Let v be z without the share of x[k] in it:

    z[k] - x[k] = v[k] - E x[k]
    v[k + 1] = v[k] + G x[k] + b

The cost to go is v'P v - 2 q'v, and the best x is L v + l. The vectors q and l are kept as column n
of P and L.
"""

import numpy as np

from switchid.compiled import helper, stack_matrix
from switchid.core.arrays import Floats
from switchid.methods.paper.problem import Objective, Unknowns

# The relative weight that ties x[0] to its old value.
_ANCHOR = 1e-15


@helper
def find_gains(problem: Objective, unknowns: Unknowns, gains: Floats, n: int) -> None:
    """The sweep backwards, which leaves each sample's L in ``gains``."""
    AB, CD, modes, xu, _ = unknowns
    dt, share, N = problem.dt, problem.end_share, len(modes)
    P, L, W, S = stack_matrix(), stack_matrix(), stack_matrix(), stack_matrix()
    E, G, work = stack_matrix(), stack_matrix(), stack_matrix()
    for back in range(N):
        k, before = np.uint64(N - 1 - back), np.uint64(max(N - 2 - back, 0))
        mode, earlier = np.uint64(modes[k]), np.uint64(modes[before])
        weight = problem.alpha * problem.weights[k]
        begins = weight == 0
        past, future = 0.0 if begins else share * dt[before], (1 - share) * dt[k]
        for i in range(n):
            for j in range(n):
                E[i, j] = (i == j) - past * AB[earlier, i, j]
                G[i, j] = past * AB[earlier, i, j] + future * AB[mode, i, j] + (begins & (i == j))
        if dt[k] == 0:
            for i in range(n):
                for j in range(n + 1):
                    P[i, j] = 0.0
        for column in range(n, len(xu)):
            for i in range(n):
                b = dt[k] * AB[mode, i, column] * xu[column, k]
                for j in range(n):
                    P[j, n] -= P[j, i] * b

        # Without the outputs, x solves S x = W [v; 1].
        for i in range(n):
            for j in range(n + 1):
                W[i, j] = _column_product(G, i, P, j, n)
            for j in range(n):
                total = weight * _column_product(E, i, E, j, n)
                for h in range(n):
                    total += W[i, h] * G[h, j]
                S[i, j] = total
            for j in range(n):
                W[i, j] = weight * E[j, i] - W[i, j]
        if begins:
            # A part of x[0] that no output reveals stays where it is.
            size = problem.alpha * dt[k]
            for i in range(n):
                size += S[i, i]
            for i in range(n):
                S[i, i] += _ANCHOR * size
                W[i, n] += _ANCHOR * size * xu[i, k]
        _invert(S, n)
        for j in range(n + 1):
            for i in range(n):
                L[i, j] = _column_product(S, i, W, j, n)
            for i in range(n):
                total = _column_product(W, i, L, j, n)
                P[i, j] += weight * (i == j) - total if j < n else total

        # Outputs enter one by one, as in a Kalman filter: added to S, C'C would swamp it.
        for output in range(len(problem.y)):
            error = problem.y[output, k]
            for j in range(n, len(xu) if problem.feedthrough else n):
                error -= CD[mode, output, j] * xu[j, k]
            for i in range(n):
                work[i, 0] = CD[mode, output, i]
            _observe(P, L, S, work, error, problem.seen[output, k], n)
        for i in range(n):
            for j in range(i):  # rounding would grow in the skew part
                P[i, j] = P[j, i]
            for j in range(n + 1):
                gains[k, i, j] = L[i, j]


@helper
def apply_gains(problem: Objective, unknowns: Unknowns, gains: Floats, n: int) -> None:
    """The sweep forwards, which sets the states."""
    AB, _, modes, xu, _ = unknowns
    dt, share, v, x = problem.dt, problem.end_share, stack_matrix(), stack_matrix()
    earlier, past = np.uint64(0), 0.0
    for k in range(len(modes)):
        mode, begins = np.uint64(modes[k]), problem.weights[k] == 0
        for i in range(n):
            v[0, i] = 0.0 if begins else v[0, i]
        for i in range(n):
            total = gains[k, i, n]
            for j in range(n):
                total += gains[k, i, j] * v[0, j]
            xu[i, k] = x[0, i] = total
        for column in range(n, len(xu)):
            for i in range(n):
                v[0, i] += dt[k] * AB[mode, i, column] * xu[column, k]
        for i in range(n):
            for j in range(n):
                G = past * AB[earlier, i, j] + (1 - share) * dt[k] * AB[mode, i, j]
                v[0, i] += (G + (begins & (i == j))) * x[0, j]
        earlier, past = mode, share * dt[k]


@helper
def _observe(P: Floats, L: Floats, S: Floats, work: Floats, y: float, seen: bool, n: int) -> None:
    """Add (c'x - y)² to the cost, by a rank-one update. Column 0 of ``work`` holds c."""
    error, variance = y - _column_product(L, n, work, 0, n), 1.0
    for i in range(n):
        work[i, 1] = _column_product(S, i, work, 0, n)
        work[i, 2] = _column_product(L, i, work, 0, n)
        variance += work[i, 0] * work[i, 1]
    precision = seen / variance
    for i in range(n):
        gain, slope = precision * work[i, 1], precision * work[i, 2]
        for j in range(n):
            P[i, j] += slope * work[j, 2]
            L[i, j] -= gain * work[j, 2]
            S[i, j] -= gain * work[j, 1]
        P[i, n] += slope * error
        L[i, n] += gain * error


@helper
def _invert(S: Floats, n: int) -> None:
    """Gauss-Jordan in place. S is positive definite, so it needs no row exchanges."""
    for pivot in range(n):
        inverse, S[pivot, pivot] = 1 / S[pivot, pivot], 1.0
        for j in range(n):
            S[pivot, j] *= inverse
        for i in range(n):
            if i != pivot:
                factor, S[i, pivot] = S[i, pivot], 0.0
                for j in range(n):
                    S[i, j] -= factor * S[pivot, j]


@helper
def _column_product(left: Floats, i: int, right: Floats, j: int, n: int) -> float:
    total = 0.0
    for h in range(n):
        total += left[h, i] * right[h, j]
    return total
