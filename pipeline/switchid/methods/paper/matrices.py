"""Step 1: the matrices, by least squares on rows that are absorbed a block at a time."""

import numpy as np

from switchid.compiled import helper
from switchid.core.arrays import Floats
from switchid.methods.paper.problem import BLOCK, Objective, Unknowns, integrate_steps


@helper
def fit_dynamics(problem: Objective, unknowns: Unknowns, areas: Floats) -> None:
    """Step 1 for A and B: regress x[k] - x[0] on each mode's running sums of the areas."""
    AB, _, modes, xu, _ = unknowns
    K, n, width = AB.shape
    columns, N = K * width, len(modes)
    R, block = np.zeros((columns, columns + n)), np.empty((columns + n, BLOCK))
    carried, roots = np.zeros(columns + n), np.empty(BLOCK)
    for first in range(0, N, BLOCK):
        size = min(BLOCK, N - first)
        weights, active = problem.weights[first:], modes[first:]
        for k in range(size):
            roots[k] = np.sqrt(weights[k])
        integrate_steps(problem, unknowns, first, areas)
        for column in range(columns):
            mode, area, total = column // width, areas[column % width], carried[column]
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
        absorb(R, block, size)
    for i in range(n):
        _back_substitute(R, columns + i, AB, i, width)


@helper
def fit_outputs(problem: Objective, unknowns: Unknowns) -> None:
    """Step 1 for C and D: regress each output on x, and on u if there is a D."""
    AB, CD, modes, xu, _ = unknowns
    groups = len(CD) if problem.per_mode_output else 1
    width = len(xu) if problem.feedthrough else AB.shape[1]
    columns, N = groups * width, len(modes)
    block = np.empty((columns + 1, BLOCK))
    for output in range(len(problem.y)):
        R = np.zeros((columns, columns + 1))
        for first in range(0, N, BLOCK):
            size = min(BLOCK, N - first)
            y, seen, active = problem.y[output, first:], problem.seen[output, first:], modes[first:]
            for column in range(columns):
                mode, signal = column // width, xu[column % width, first:]
                for k in range(size):
                    block[column, k] = signal[k] * seen[k] * ((groups == 1) | (active[k] == mode))
            for k in range(size):
                block[columns, k] = y[k]
            absorb(R, block, size)
        _back_substitute(R, columns, CD, output, width)
        for mode in range(groups, len(CD)):
            for j in range(width):
                CD[mode, output, j] = CD[0, output, j]


@helper
def absorb(R: Floats, block: Floats, size: int) -> None:
    """Update the QR factorisation's R with a block of rows, by Householder reflections.

    Running sums are too nearly dependent for normal equations. A column that adds only rounding
    leaves its row zero. Golub and Van Loan, "Matrix Computations", 2013.
    """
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
