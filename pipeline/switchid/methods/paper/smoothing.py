"""Step 3 with the ℓ1 term, smoothness * sum |x[e + 1] - x[e]| over the knots, solved to optimality.

The term is the largest value of smoothness * mu'(x[e + 1] - x[e]) over |mu| <= 1. An interior-point
method finds mu. Each Newton step is a plain step 3, with a pull on each element's rise.
"""

import numpy as np

from switchid.core.arrays import Floats
from switchid.methods.paper.elements import Pull, choose_states
from switchid.methods.paper.problem import Objective, Unknowns
from switchid.methods.paper.scheme import Polynomials, Scheme

# A bound only: the steps stop once the duality gap is closed.
_NEWTON_STEPS = 60
# The duality gap at which to stop, over the size of the states.
_GAP = 1e-14
# A step goes at most this share of the way to a bound.
_TO_BOUNDARY = 0.995


def variation(state: Polynomials) -> float:
    return float(np.abs(state.rises[:, -1]).sum())


def choose_smooth_states(
    problem: Objective, scheme: Scheme, unknowns: Unknowns, smoothness: float, state: Polynomials
) -> None:
    """Mehrotra's predictor-corrector method, which drives ``parts`` * ``slacks`` to zero.

    ``parts`` are the rise and the fall of x, and ``slacks`` are 1 - mu and 1 + mu. All stay
    positive. Mehrotra, "On the implementation of a primal-dual interior point method", 1992.
    """
    signs, size = np.array([1.0, -1.0])[:, None, None], np.abs(state.x).max() or 1.0
    parts, slacks = np.full((2, *state.x.shape), size), np.ones((2, *state.x.shape))

    def newton(products: Floats) -> tuple[Floats, Floats, float]:
        # The step has rise = give * (the change of mu) + target.
        give, target = (parts / slacks).sum(axis=0), (signs * products / slacks).sum(axis=0)
        mu = (slacks[1] - slacks[0]) / 2
        pull = Pull(np.sqrt(smoothness / (2 * give)), target - give * mu)
        choose_states(problem, scheme, unknowns, pull, state)
        slacks_change = -signs * (state.rises[:, -1] - target) / give
        parts_change = (products - parts * slacks_change) / slacks - parts
        shrink = max(np.max(-slacks_change / slacks), np.max(-parts_change / parts), _TO_BOUNDARY)
        return parts_change, slacks_change, _TO_BOUNDARY / shrink

    for _ in range(_NEWTON_STEPS):
        gap = np.mean(parts * slacks)
        parts_change, slacks_change, length = newton(np.zeros_like(parts))
        if not gap > _GAP * size:
            break
        reached = np.mean((parts + length * parts_change) * (slacks + length * slacks_change))
        parts_change, slacks_change, length = newton(
            gap * (reached / gap) ** 3 - parts_change * slacks_change
        )
        parts += length * parts_change
        slacks += length * slacks_change
