"""Leave an optimum at which a limit or a kink is never reached, so that nothing leads towards it.

A state that is not measured can often be rescaled, with the parameters that go with it. Until it
meets its limit, the fit hardly changes along that way, and the information is small. So steps
along its weakest directions are tried, and kept if a descent from there ends lower.
"""

from itertools import product

import numpy as np

from switchid.core.arrays import Floats
from switchid.fitting.covariance import covariance_of
from switchid.fitting.joint.problem import Point
from switchid.methods.structure.finish import by_least_squares
from switchid.methods.structure.search import Solution, cheapest, settled
from switchid.methods.structure.setting import Setting

# The factors by which the unknown that moves most is changed, each way; and the ways to try.
_FACTORS, _MOST_WAYS = (1.5, 2.5), 2
# A way is nearly flat if the information along it is below this share of that of its unknowns.
_FLAT = 0.03
# Costs that differ by less, in nats, are on one plateau.
_SAME_COST = 0.5


def off_plateau(setting: Setting, best: Solution) -> Solution | None:
    """Return a better free run, if one lies beyond the plateau that ``best`` is on."""
    problem, point = setting.problem, best.found.point
    free, tried = problem.free(point), [best]
    at = problem.evaluate(point, free)
    if not np.isfinite(at.cost):
        return None
    flat = covariance_of(at.informations[0], least_eigenvalue=_FLAT)
    ways = (flat.null * flat.units[:, None]).T[:_MOST_WAYS]
    for way, sign in product(ways, (1, -1)):
        for factor in _FACTORS:
            moved = _moved(setting, point, way, sign * np.log(factor))
            tried.append(by_least_squares(setting, settled(setting, problem, moved)))
            if abs(tried[-1].cost - best.cost) > _SAME_COST:
                break
    found = cheapest(tried)
    return found if found.cost < best.cost - _SAME_COST else None


def _moved(setting: Setting, point: Point, way: Floats, length: float) -> Point:
    """A rescaling multiplies each entry by a power, so it is straight in their logarithms."""
    free = setting.problem.free(point)
    values = point.theta[free]
    powers = np.divide(way, values, out=np.zeros(len(way)), where=values != 0)
    largest = np.abs(powers[np.isin(free, setting.problem.values)]).max(initial=0) or np.inf
    moved = values * np.exp(length * np.clip(powers / largest, -2, 2))
    return point.replacing(free, np.clip(moved, *setting.problem.bounds(point)[:, free]))
