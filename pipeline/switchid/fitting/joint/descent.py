"""Maximise a problem's likelihood from one point, within the unknowns' bounds.

The steps are Levenberg-Marquardt's, with Fisher's information as the curvature (Fisher scoring).
Each is clipped to the bounds. A positive unknown moves on a logarithmic scale.
"""

from typing import Literal, NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.status import Status
from switchid.dynamics.numerics import Diverged
from switchid.fitting.covariance import Covariance, block_count, covariance_of
from switchid.fitting.joint.problem import Evaluation, Point, Problem
from switchid.fitting.least_squares import MANY_SPANS, levenberg_marquardt
from switchid.fitting.span_sums import places_in

# No output is taken to be more exact than this share of its spread.
_LEAST_NOISE = 1e-9
# A positive unknown changes by factors, until it is this share of its size from its bound.
_NEAR_BOUND, _LARGEST_FACTOR = 0.02, 4.0
# A trial whose run takes far longer than the start's has begun to chatter, and is given up.
_EFFORT_GROWTH, _AMPLE_EFFORT = 2.0, 30.0

# What is fitted beside the noise levels of the outputs. "ratio" keeps the filter's gain.
Noise = Literal["ratio", "levels"]


class DescentResult(NamedTuple):
    """A descent's end. ``information`` has the diagonal of Fisher's, at its last step, by θ."""

    point: Point
    at: Evaluation
    status: Status = Status.CONVERGED
    costs: tuple[float, ...] = ()
    information: Floats | None = None

    @property
    def cost(self) -> float:
        return self.at.cost


class _Local(NamedTuple):
    cost: float
    gradient: Floats
    information: Floats
    at: Evaluation


def least_noise(problem: Problem) -> Floats:
    return np.asarray(np.log(_LEAST_NOISE * np.fmax(np.nanstd(problem.y, axis=0), 1e-290)))


def rescaled(problem: Problem, point: Point, effort: float = np.inf) -> DescentResult:
    """The point with all its noise levels scaled to suit its errors, which keeps the gain."""
    at = problem.evaluate(point, effort=effort)
    if not np.isfinite(at.cost):
        return DescentResult(point, at)
    seen = np.isfinite(at.errors)
    squares = np.where(seen, at.errors**2 / at.variances, 0.0).sum(axis=0)
    shift = 0.5 * np.log(np.fmax(squares / seen.sum(axis=0), 1e-300))
    if np.isfinite(point.theta[problem.disturbance]).any():
        shift[:] = 0.5 * np.log(max(squares.sum() / seen.sum(), 1e-300))
    shift = np.maximum(shift, least_noise(problem) - point.theta[problem.noise])
    theta, variances = point.theta.copy(), at.variances * np.exp(2 * shift)
    theta[problem.noise] += shift
    theta[problem.disturbance] += shift.mean()
    if problem.anytime:
        # The moments' share of the variances has not changed.
        point = Point(theta, point.modes)
        return DescentResult(point, problem.evaluate(point, effort=effort))
    each = 0.5 * np.nansum(np.log(variances) + at.errors**2 / variances, axis=1)
    costs = np.array([each[rows].sum() for rows in problem.rows])
    at = at._replace(cost=float(costs.sum()) + at.penalty, costs=costs, variances=variances)
    return DescentResult(Point(theta, point.modes), at)


def descend(
    problem: Problem,
    point: Point,
    sizes: Floats,
    *,
    steps: int,
    tolerance: float,
    noise: Noise = "ratio",
    outlier: float = np.inf,
    held: Ints | None = None,
    most_factor: float = np.inf,
) -> DescentResult:
    """Minimise the cost from ``point``.

    ``sizes`` is a large change for each entry of θ. Those in ``held`` keep their values.

    A positive unknown stays within a factor of ``most_factor`` of where it began.
    """
    start = rescaled(problem, point)
    if not np.isfinite(start.cost):
        return start._replace(status=Status.STALLED)
    point, effort = start.point, max(_AMPLE_EFFORT, _EFFORT_GROWTH * start.at.effort)
    disturbed = problem.disturbance
    free = np.setdiff1d(problem.free(point), [] if held is None else held).astype(np.int64)
    low, high = problem.bounds(point)
    low[problem.noise] = least_noise(problem)
    low, high, sizes = low[free], high[free], sizes[free]
    is_level = np.isin(free, [*problem.noise, *disturbed])
    is_tied = np.isin(free, disturbed) & (noise == "ratio")
    by_factor, origin = (low >= 0) & np.isin(free, problem.parameters), low
    if np.isfinite(most_factor):
        above = point.theta[free] - low
        high = np.where(
            by_factor, np.minimum(high, low + np.maximum(above, sizes) * most_factor), high
        )
        low = np.where(by_factor, low + above / most_factor, low)
    # A tied process noise follows the mean of the outputs' levels, and has no step of its own.
    followed = np.isin(free, problem.noise) / len(problem.noise)
    levels = np.flatnonzero(is_level)
    ties = np.diag(1.0 * ~is_tied[levels]) + np.outer(is_tied[levels], followed[levels])
    costs, information = [], np.zeros(len(point.theta))

    def units(values: Floats) -> Floats:
        return np.where(
            is_level, 1.0, np.where(by_factor, values - origin + _NEAR_BOUND * sizes, sizes)
        )

    def evaluate(values: Floats, derivatives: bool) -> _Local:
        at = problem.evaluate(
            point.replacing(free, values),
            free if derivatives else None,
            outlier=outlier,
            effort=effort,
        )
        if not derivatives:
            return _Local(at.cost, values, values, at)
        costs.append(at.cost)
        information[free] = at.informations[0].diagonal()
        scale, (gradient,), (curvature,) = (
            units(values),
            at.gradients.copy(),
            at.informations.copy(),
        )
        gradient[levels] = gradient[levels] @ ties
        curvature[levels] = ties.T @ curvature[levels]
        curvature[:, levels] = curvature[:, levels] @ ties
        # An entry that is pressed against its bound sits this step out.
        scale *= ~(((values <= low) & (gradient > 0)) | ((values >= high) & (gradient < 0)))
        curvature *= scale
        curvature *= scale[:, None]
        return _Local(at.cost, gradient * scale, curvature, at)

    def advance(values: Floats, change: Floats) -> Floats:
        # Fisher's step for a level is linear in its variance.
        factors = np.expm1(np.clip(change, -np.log(_LARGEST_FACTOR), np.log(_LARGEST_FACTOR)))
        moves = np.where(by_factor, factors, change)
        moves[levels] = ties @ (0.5 * np.log(np.clip(1 + 2 * change[levels], 1e-2, 1e2)))
        return np.asarray(np.clip(values + units(values) * moves, low, high))

    try:
        values, local, status = levenberg_marquardt(
            evaluate,
            point.theta[free],
            steps,
            tolerance,
            1e-3,
            advance,
            places_in(free, problem.own_starts),
        )
    except Diverged:
        return start._replace(status=Status.STALLED)
    return DescentResult(
        point.replacing(free, values), local.at, status, (*costs, local.cost), information
    )


def covariance(
    problem: Problem, point: Point, at: Evaluation, sizes: Floats, outlier: float
) -> Covariance:
    """Return the covariance of the parameters, with noise levels and first states marginalised."""
    rows, blocks, free = len(problem.y), block_count(at, problem.y), problem.free(point)
    readings, is_many = int(np.isfinite(problem.y).sum()), len(problem.spans) >= MANY_SPANS
    if is_many:
        kept = np.setdiff1d(free, problem.own_starts)
        free, readings = kept, readings - (len(free) - len(kept))
    by_row = np.arange(rows) * blocks // rows
    at = problem.evaluate(point, free, outlier=outlier, blocks=by_row, marginal=is_many)
    return covariance_of(
        at.informations.sum(axis=0),
        readings,
        by_block=(at.gradients, at.informations) if blocks else None,
        sizes=sizes[free],
    ).among(np.searchsorted(free, problem.parameters))
