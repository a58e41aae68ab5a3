"""Levenberg-Marquardt on any cost that comes with its gradient and its Gauss-Newton curvature.

A step solves (H + λ diag H) δ = -g (Marquardt, "An algorithm for least-squares estimation of
nonlinear parameters", 1963). The damping λ follows the ratio of the actual reduction of the cost to
the predicted one, -δ'(g + H δ / 2), as in Madsen, Nielsen and Tingleff, "Methods for non-linear
least squares problems", 2004.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.linalg.lapack import dposv

from switchid.core.arrays import Floats, Ints
from switchid.core.status import Status
from switchid.dynamics.numerics import Diverged
from switchid.fitting.workers import stop_if_called_off

# Below the first, the damping is lost in rounding. At the second, a step is too short to matter.
_LEAST_DAMPING, _MOST_DAMPING = 1e-14, 1e8
# Above the first ratio the damping is divided by the first factor, and below the second multiplied
# by the second. The source has 0.75, 0.25, 3 and 2. Ours relax sooner, since a Jacobian costs many
# times what a rejected step does.
_GOOD_RATIO, _POOR_RATIO = 0.6, 0.2
_RELAXING, _TIGHTENING = 8, 3
# The damping's factor after a rejected step. It doubles with each further one, by Nielsen's rule.
_FIRST_GROWTH = 4.0
# A search has stalled if no step gains, although even a cautious one should gain this much.
_STALL_DAMPING, _STALL_GAIN = 1e-3, 1.0
# From so many spans on, eliminating their first states is quicker than one dense solve.
MANY_SPANS = 64


class Quadratic(Protocol):
    """The cost near one point. It is infinite if the point cannot be evaluated."""

    @property
    def cost(self) -> float: ...
    @property
    def gradient(self) -> Floats: ...
    @property
    def information(self) -> Floats: ...


class LocalCost(NamedTuple):
    cost: float
    gradient: Floats
    information: Floats


Local = TypeVar("Local", bound=Quadratic)


class Minimum(NamedTuple, Generic[Local]):
    theta: Floats
    at: Local
    status: Status


def levenberg_marquardt(
    evaluate: Callable[[Floats, bool], Local],
    theta: Floats,
    steps: int,
    tolerance: float,
    damping: float,
    advance: Callable[[Floats, Floats], Floats] = np.add,
    local: Ints | None = None,
) -> Minimum[Local]:
    """Take at most ``steps`` steps; stop when one gains less than ``tolerance``.

    ``evaluate(theta, derivatives)`` need give only the cost if ``derivatives`` is false.
    ``advance(theta, change)`` makes the trial point, and may hold it within bounds. ``local`` has
    a row of places for each span's own unknowns, which no other span's cost depends on, or -1.
    """
    here = evaluate(theta, steps > 0)
    if not np.isfinite(here.cost):
        raise Diverged("the trial model's predictions overflowed")
    if not len(theta):
        return Minimum(theta, here, Status.CONVERGED)
    for step in range(steps):
        stop_if_called_off()
        if step:
            linearised = evaluate(theta, True)
            if not np.isfinite(linearised.cost):
                return Minimum(theta, here, Status.STALLED)
            here = linearised
        growth, reduction, predicted = _FIRST_GROWTH, 0.0, 0.0
        while damping < _MOST_DAMPING:
            change, predicted = newton_step(here, damping, local)
            there = evaluate(trial := advance(theta, change), False)
            if there.cost < here.cost:
                reduction, theta, here = here.cost - there.cost, trial, there
                break
            if predicted < tolerance / 100:
                break
            damping, growth = damping * growth, growth * 2
        if reduction == 0 or (reduction < tolerance and predicted < 2 * tolerance):
            stalled = reduction == 0 and newton_step(here, _STALL_DAMPING, local)[1] > max(
                _STALL_GAIN, tolerance
            )
            return Minimum(theta, here, Status.STALLED if stalled else Status.CONVERGED)
        if reduction > _GOOD_RATIO * predicted:
            damping = max(damping / _RELAXING, _LEAST_DAMPING)
        elif reduction < _POOR_RATIO * predicted:
            damping *= _TIGHTENING
    return Minimum(theta, here, Status.BUDGET_SPENT)


def newton_step(at: Quadratic, damping: float, local: Ints | None = None) -> tuple[Floats, float]:
    """The damped step, and the reduction that the quadratic model predicts for it."""
    # The added 1 holds back entries that the data do not see, such as an unused mode's.
    added = damping * (at.information.diagonal() + 1)
    if local is None or len(local) < MANY_SPANS:
        _, change, failed = dposv(at.information + np.diag(added), -at.gradient)
    else:
        change, failed = _by_elimination(at.information, added, -at.gradient, local)
    if failed:
        return np.zeros_like(change), np.inf
    return change, float(-change @ (at.gradient - added * change) / 2)


def _by_elimination(H: Floats, added: Floats, right: Floats, local: Ints) -> tuple[Floats, bool]:
    """Solve for the shared unknowns by the Schur complement, and then for each span's own."""
    used, shared = local >= 0, np.setdiff1d(np.arange(len(right)), local)
    own = H[local[:, :, None], local[:, None]] * (used[:, :, None] & used[:, None])
    own += np.where(used, added[local], 1.0)[:, None] * np.eye(local.shape[1])
    cross = np.dstack([H[local[:, :, None], shared], right[local]]) * used[:, :, None]
    change = np.zeros(len(right))
    try:
        solved = np.linalg.solve(own, cross)
        taken = np.einsum("rni,rnj->ij", cross[..., :-1], solved)
        complement = H[np.ix_(shared, shared)] + np.diag(added[shared]) - taken[:, :-1]
        change[shared] = np.linalg.solve(complement, right[shared] - taken[:, -1])
    except np.linalg.LinAlgError:
        return change, True
    change[local[used]] = (solved[..., -1] - solved[..., :-1] @ change[shared])[used]
    return change, not change @ right >= 0
