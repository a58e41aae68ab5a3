"""Step 3 with the ℓ1 term, smoothness * sum |x[k + 1] - x[k]|, solved to optimality.

The term is the largest value of mu'(x[k + 1] - x[k]) over |mu| <= smoothness. An interior-point
method finds mu, and each of its Newton steps is one banded solve, linear in the samples.
"""

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from switchid.arrays import Floats
from switchid.estimation.paper.problem import Problem, Unknowns

_NEWTON_STEPS = 60
_GAP = 1e-14
_TO_BOUNDARY = 0.995


def variation(problem: Problem, unknowns: Unknowns) -> float:
    states = unknowns.xu[: unknowns.AB.shape[1]]
    return float(np.abs(np.diff(states))[:, problem.dt[:-1] > 0].sum())


def choose_smooth_states(problem: Problem, unknowns: Unknowns, smoothness: float) -> None:
    n = unknowns.AB.shape[1]
    with np.errstate(all="ignore"):
        conditions = _Conditions(problem, unknowns, smoothness)
        size = np.abs(unknowns.xu[:n]).max() or 1.0
        unknowns.xu[:n] = _interior_point(conditions, (len(problem.dt), n), size).T


class _Conditions:
    """The optimality conditions as a banded matrix, with a block of unknowns for each sample.

    A block holds the output error, x, the multiplier of the step's dynamics, and
    mu / smoothness. Its last rows read x[k + 1] - x[k] - softness * mu = target.
    """

    def __init__(self, problem: Problem, unknowns: Unknowns, smoothness: float) -> None:
        (N,), p, n = problem.dt.shape, len(problem.y), unknowns.AB.shape[1]
        self.width = width = p + 3 * n
        error, x, costate, mu = (
            slice(a, b) for a, b in ((0, p), (p, p + n), (p + n, p + 2 * n), (p + 2 * n, width))
        )
        self.x, self.mu = x, mu
        AB, CD, u = unknowns.AB[unknowns.modes], unknowns.CD[unknowns.modes], unknowns.xu[n:].T
        seen, dt, eye = problem.seen.T, problem.dt[:, None, None], np.eye(n)
        C, goes_on = CD[..., :n] * seen[..., None], dt > 0
        # Multipliers are in units of the weight of J_x, which keeps the entries near 1.
        unit = problem.alpha * problem.weights.max()
        slack = np.where(problem.weights > 0, unit / (problem.alpha * problem.weights), 0.0)
        slack, next_slack = slack[:, None, None], np.roll(slack, -1)[:, None, None]
        leaving = -(eye + (1 - problem.end_share) * dt * AB[..., :n]) * goes_on
        arriving = (eye - problem.end_share * dt * AB[..., :n]) * goes_on
        pull = smoothness / (2 * unit)

        self.band = np.zeros((N * width, 3 * width + 1))
        self._put(error, x, 0, C)
        self._put(error, error, 0, -unit * np.eye(p))
        self._put(x, error, 0, C.mT)
        self._put(x, costate, 0, leaving.mT)
        self._put(x, costate, -1, arriving.mT[:-1])
        self._put(x, mu, 0, -pull * eye * goes_on)
        self._put(x, mu, -1, (pull * eye * goes_on)[:-1])
        self._put(costate, x, 0, leaving)
        self._put(costate, x, 1, arriving[:-1])
        self._put(costate, costate, 0, -(slack + next_slack) * eye)
        for shift in (-1, 1):
            self._put(
                costate, costate, shift, (next_slack * eye * (next_slack > 0))[:-1] * goes_on[1:]
            )
        self._put(mu, x, 0, -eye * goes_on)
        self._put(mu, x, 1, (eye * goes_on)[:-1])
        self.right = np.zeros((N, width))
        self.right[:, error] = seen * (problem.y.T - np.einsum("kij,kj->ki", CD[..., n:], u))
        self.right[:, costate] = np.einsum("kij,kj->ki", dt * AB[..., n:], u)

    def factorise(self, softness: Floats) -> None:
        band = self.band.copy()
        band.reshape(len(softness), self.width, -1)[:, self.mu, 2 * self.width] = -softness
        self.factors, self.pivots, _ = dgbtrf(band.T, self.width, self.width, overwrite_ab=True)

    def solve(self, target: Floats) -> tuple[Floats, Floats]:
        """The states and mu."""
        self.right[:, self.mu] = target
        found, _ = dgbtrs(self.factors, self.width, self.width, self.right.ravel(), self.pivots)
        blocks = found.reshape(self.right.shape)
        return blocks[:, self.x], blocks[:, self.mu]

    def _put(self, rows: slice, columns: slice, shift: int, blocks: Floats) -> None:
        """Set the entries that tie ``rows`` of a sample to ``columns`` of ``shift`` samples on."""
        band = self.band.reshape(-1, self.width, self.band.shape[1])
        band = band[max(shift, 0) : len(band) + min(shift, 0)]
        for i, row in enumerate(range(rows.start, rows.stop)):
            for j, column in enumerate(range(columns.start, columns.stop)):
                below = row - column - shift * self.width
                if abs(below) <= self.width:
                    band[:, column, 2 * self.width + below] = blocks[..., i, j]


def _interior_point(conditions: _Conditions, shape: tuple[int, int], size: float) -> Floats:
    """Mehrotra's method. ``parts`` are the rise and the fall of x; ``room`` is 1 -+ mu."""
    signs = np.array([1.0, -1.0])[:, None, None]
    parts, room = np.full((2, *shape), size), np.ones((2, *shape))

    def newton(products: Floats) -> tuple[Floats, Floats, Floats, float]:
        mu = (room[1] - room[0]) / 2
        states, new_mu = conditions.solve((signs * products / room).sum(axis=0) - softness * mu)
        room_change = signs * (mu - new_mu)
        parts_change = (products - parts * room_change) / room - parts
        shrink = max(np.max(-room_change / room), np.max(-parts_change / parts), _TO_BOUNDARY)
        return states, parts_change, room_change, _TO_BOUNDARY / shrink

    for _ in range(_NEWTON_STEPS):
        softness, gap = (parts / room).sum(axis=0), np.mean(parts * room)
        conditions.factorise(softness)
        states, parts_change, room_change, length = newton(np.zeros_like(parts))
        if not gap > _GAP * size:
            break
        reached = np.mean((parts + length * parts_change) * (room + length * room_change))
        aim = gap * (reached / gap) ** 3 - parts_change * room_change
        _, parts_change, room_change, length = newton(aim)
        parts += length * parts_change
        room += length * room_change
    return states
