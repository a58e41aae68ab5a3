"""Steps 1 and 3 under any ``Scheme``. Both are linear in the pieces, in time and in memory.

Step 3 is dynamic programming in square-root form. What the elements from e on cost is a sum of
squares in (x[e], z[e]). A QR factorisation adds one element's rows to that, and eliminates its
rises.
"""

from typing import NamedTuple

import numpy as np

from switchid.compiled import helper, kernel
from switchid.core.arrays import Floats
from switchid.methods.paper.matrices import absorb
from switchid.methods.paper.problem import Objective, Unknowns
from switchid.methods.paper.scheme import Polynomials, Scheme

# The relative weight that ties x[0] to its old value, where no output reveals a part of it.
_ANCHOR = 1e-15
# The rows that are gathered for one factorisation, beside those of one more piece.
_ROWS = 64


class Pull(NamedTuple):
    """More rows for step 3: ``roots`` times each element's rise less ``targets``, both (E, n)."""

    roots: Floats
    targets: Floats


def sample(scheme: Scheme, state: Polynomials, unknowns: Unknowns) -> None:
    """Fill in what the other steps read: x at the samples, and its integral over each step."""
    n, samples = state.x.shape[1], np.flatnonzero(scheme.is_sample)
    x, rises = state.x[scheme.element], state.rises[scheme.element]
    unknowns.xu[:n] = (x + np.einsum("pc,pci->pi", scheme.start, rises))[samples].T
    unknowns.areas[:] = np.add.reduceat(_areas(scheme, x, rises, unknowns), samples).T


def dynamics_rows(scheme: Scheme, state: Polynomials, unknowns: Unknowns) -> tuple[Floats, Floats]:
    """Step 1 for A and B as a regression at the nodes, whose residuals square to J_x.

    The regressors are each mode's running integrals of x and u, and the targets x less x[0].
    """
    (K, n, width), u = unknowns.AB.shape, unknowns.xu[state.x.shape[1] :].T[scheme.row]
    x, rises = state.x[scheme.element], state.rises[scheme.element]
    active = np.eye(K)[unknowns.modes[scheme.row]][..., None]
    areas = active * _areas(scheme, x, rises, unknowns)[:, None]
    before, first = np.cumsum(areas, axis=0) - areas, scheme.begins[scheme.element]
    before -= before[scheme.first_piece[first]]
    within = scheme.elapsed[..., None] * np.hstack([x, u])[:, None]
    within[..., :n] += scheme.partial @ rises
    roots = np.sqrt(scheme.weights)[..., None]
    regressors = (before[:, None] + active[:, None] * within[:, :, None]).reshape(
        *roots.shape[:2], -1
    )
    targets = (x - state.x[first])[:, None] + scheme.basis @ rises
    return (roots * regressors).reshape(-1, K * width), (roots * targets).reshape(-1, n)


def state_errors(scheme: Scheme, state: Polynomials, unknowns: Unknowns) -> tuple[Floats, Floats]:
    """The regressors of ``dynamics_rows``, and what the present A and B leave of its targets."""
    regressors, targets = dynamics_rows(scheme, state, unknowns)
    return regressors, targets - regressors @ unknowns.AB.mT.reshape(-1, targets.shape[1])


def fit_dynamics(scheme: Scheme, state: Polynomials, unknowns: Unknowns) -> None:
    """Step 1 for A and B. Entries that the data leave open keep their values."""
    regressors, errors = state_errors(scheme, state, unknowns)
    sizes = np.linalg.norm(regressors, axis=0) + 1e-300
    if np.isfinite(sizes).all() and np.isfinite(errors).all():
        change = np.linalg.lstsq(regressors / sizes, errors, rcond=1e-13)[0] / sizes[:, None]
        unknowns.AB[:] += change.reshape(unknowns.AB.mT.shape).mT


def _areas(scheme: Scheme, x: Floats, rises: Floats, unknowns: Unknowns) -> Floats:
    """(P, n + m): the integrals of x and u over each piece."""
    areas = scheme.length[:, None] * np.hstack([x, unknowns.xu[x.shape[1] :].T[scheme.row]])
    areas[:, : x.shape[1]] += np.einsum("pc,pci->pi", scheme.area, rises)
    return np.asarray(areas)


@kernel
def choose_states(
    problem: Objective, scheme: Scheme, unknowns: Unknowns, pull: Pull, state: Polynomials
) -> None:
    """Step 3. An element's columns are its rises, x[e] and z[e], and then the right-hand side."""
    E, d, n = state.rises.shape
    free, columns = d * n, (d + 2) * n
    capacity = _ROWS + scheme.weights.shape[1] * n + len(problem.y) + 3 * n
    block, R = np.empty((columns + 1, capacity)), np.zeros((columns, columns + 1))
    eliminated, to_z = np.empty((E, free, columns + 1)), np.empty((E, n, columns + 1))
    later, values = np.zeros((2 * n, 2 * n + 1)), np.zeros(columns + 1)
    for e in range(E - 1, -1, -1):
        R[:] = 0.0
        Z, filled = to_z[e], 0
        Z[:] = 0.0
        for i in range(n):
            Z[i, free + n + i] = 1.0
        for piece in range(scheme.first_piece[e], scheme.first_piece[e + 1]):
            filled = _add_piece(problem, scheme, unknowns, piece, Z, block, filled)
            if filled >= _ROWS:
                absorb(R, block, filled)
                filled = 0
        if e + 1 < E and scheme.begins[e + 1] != e + 1:
            filled = _add_future(later, Z, pull, e, block, filled)
        absorb(R, block, filled)
        for i in range(columns):
            for j in range(columns + 1):
                if i < free:
                    eliminated[e, i, j] = R[i, j]
                elif j >= free:
                    later[i - free, j - free] = R[i, j]
        if scheme.begins[e] == e:
            _first_state(later, state.x[e])

    for e in range(E):
        for i in range(n):
            if scheme.begins[e] == e:
                values[free + n + i] = state.x[e, i]
            values[free + i] = state.x[e, i]
        for j in range(free):
            values[j] = state.rises[e, j // n, j % n]
        _back_substitute(eliminated[e], values)
        values[columns] = 1.0
        for j in range(free):
            state.rises[e, j // n, j % n] = values[j]
        if e + 1 < E and scheme.begins[e + 1] != e + 1:
            z = to_z[e] @ values
            for i in range(n):
                state.x[e + 1, i] = state.x[e, i] + state.rises[e, d - 1, i]
                values[free + n + i] = z[i]


@helper
def _add_piece(
    problem: Objective,
    scheme: Scheme,
    unknowns: Unknowns,
    piece: int,
    Z: Floats,
    block: Floats,
    filled: int,
) -> int:
    """Write a piece's rows of J into ``block``, and carry on z = Z [columns, 1] to its end."""
    k, n, d, right = scheme.row[piece], len(Z), scheme.start.shape[1], Z.shape[1] - 1
    AB, CD, xu = unknowns.AB[unknowns.modes[k]], unknowns.CD[unknowns.modes[k]], unknowns.xu
    for o in range(len(problem.y)):
        if scheme.is_sample[piece] and problem.seen[o, k]:
            block[right, filled] = problem.y[o, k]
            for j in range(n, len(xu)):
                block[right, filled] -= CD[o, j] * xu[j, k]
            for j in range(n):
                for c in range(d):
                    block[c * n + j, filled] = CD[o, j] * scheme.start[piece, c]
                block[d * n + j, filled], block[(d + 1) * n + j, filled] = CD[o, j], 0.0
            filled += 1
    for i in range(n):
        driven = 0.0
        for j in range(n, len(xu)):
            driven += AB[i, j] * xu[j, k]
        for q in range(scheme.weights.shape[1]):
            root, elapsed = (
                np.sqrt(problem.alpha * scheme.weights[piece, q]),
                scheme.elapsed[piece, q],
            )
            for j in range(n):
                for c in range(d):
                    value = (
                        AB[i, j] * scheme.partial[piece, q, c]
                        - (i == j) * scheme.basis[piece, q, c]
                    )
                    block[c * n + j, filled] = root * (Z[i, c * n + j] + value)
                block[d * n + j, filled] = root * (Z[i, d * n + j] + AB[i, j] * elapsed - (i == j))
                block[(d + 1) * n + j, filled] = root * (i == j)
            block[right, filled] = -root * (Z[i, right] + driven * elapsed)
            filled += 1
        for j in range(n):
            for c in range(d):
                Z[i, c * n + j] += AB[i, j] * scheme.area[piece, c]
            Z[i, d * n + j] += AB[i, j] * scheme.length[piece]
        Z[i, right] += driven * scheme.length[piece]
    return filled


@helper
def _add_future(later: Floats, Z: Floats, pull: Pull, e: int, block: Floats, filled: int) -> int:
    """Write the rows of the later elements, and those of the ``pull``, in this one's columns."""
    n, right = len(Z), Z.shape[1] - 1
    last_rise, x = right - 3 * n, right - 2 * n
    for row in range(2 * n):
        for column in range(right + 1):
            total = 0.0
            for i in range(n):
                total += later[row, n + i] * Z[i, column]
            block[column, filled] = later[row, 2 * n] - total if column == right else total
        for i in range(n):
            block[last_rise + i, filled] += later[row, i]
            block[x + i, filled] += later[row, i]
        filled += 1
    for i in range(pull.roots.shape[1]):
        block[:, filled] = 0.0
        block[last_rise + i, filled] = pull.roots[e, i]
        block[right, filled] = pull.roots[e, i] * pull.targets[e, i]
        filled += 1
    return filled


@helper
def _first_state(later: Floats, x: Floats) -> None:
    """The x that costs least, where z begins at x too."""
    n, size = len(x), 0.0
    block, R = np.zeros((n + 1, 3 * n)), np.zeros((n, n + 1))
    for row in range(2 * n):
        block[n, row] = later[row, 2 * n]
        for i in range(n):
            block[i, row] = later[row, i] + later[row, n + i]
            size += later[row, n + i] ** 2
    for i in range(n):
        block[i, 2 * n + i] = np.sqrt(_ANCHOR * size)
        block[n, 2 * n + i] = block[i, 2 * n + i] * x[i]
    absorb(R, block, 3 * n)
    _back_substitute(R, x)


@helper
def _back_substitute(R: Floats, values: Floats) -> None:
    """Solve for the first ``len(R)`` values, given the rest. One that R leaves open stays."""
    right = R.shape[1] - 1
    for i in range(len(R) - 1, -1, -1):
        if R[i, i] != 0:
            total = R[i, right]
            for j in range(i + 1, right):
                total -= R[i, j] * values[j]
            values[i] = total / R[i, i]
