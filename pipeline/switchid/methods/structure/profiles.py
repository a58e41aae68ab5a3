"""Profile likelihoods: hold one unknown at other values, and fit all the rest again.

They show an interval that is lopsided or has no end, which a standard error cannot (Raue et al.,
"Structural and practical identifiability analysis of partially observed dynamical models by
exploiting the profile likelihood", 2009).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.parameter import Parameter
from switchid.fitting.covariance import Covariance
from switchid.fitting.joint.descent import descend
from switchid.fitting.joint.problem import Point
from switchid.methods.structure.search import Solution

# Each step aims to raise the deviance's root by this much: three or four points reach 95 %.
_AIMED_RISE = 0.6
# The most that a stride grows by from one step to the next.
_MOST_GROWTH = 2.5
# The steps each way. On a flat profile they reach 25,000 times the unknown's size.
_MOST_STEPS = 14
# A step that raises the root by three times the aim has leapt, and is taken again in halves.
_LEAP = 3 * _AIMED_RISE
# So many halvings place a true leap, as at a level of a stepped input, within 2 % of the stride.
_MOST_HALVINGS = 6
# A refit starts near its optimum, so it needs few steps.
_REFIT_STEPS = 30
# A refit stops at this gain in nats, which is 0.5 % of the deviance at an interval's end.
_REFIT_TOLERANCE = 1e-2


class _Refit(NamedTuple):
    """The best point at which the profiled unknown has this value."""

    value: float
    deviance: float
    point: Point

    @property
    def height(self) -> float:
        return float(np.sqrt(max(self.deviance, 0)))


def profile_of(
    best: Solution, place: int, covariance: Covariance, sizes: Floats, outlier: float
) -> Floats:
    """Return rows of a value and its deviance, 2 (least cost at that value - least cost).

    Where the errors were widened, the deviance is shrunk by the same factor.
    """
    problem, held = best.problem, np.array([place])
    error, plain = (
        float(np.linalg.norm(r[place])) for r in (covariance.root, covariance.plain_root)
    )
    if not covariance.determines(np.eye(len(covariance.root))[place]):
        error = plain = sizes[place] / 10
    highest = covariance.quantile + _AIMED_RISE

    def refit(start: _Refit, value: float) -> _Refit:
        found = descend(
            problem,
            start.point.replacing(held, value),
            sizes,
            steps=_REFIT_STEPS,
            tolerance=_REFIT_TOLERANCE,
            noise="levels",
            outlier=outlier,
            held=held,
        )
        return _Refit(value, 2 * (found.cost - best.found.cost) * (plain / error) ** 2, found.point)

    def step_to(start: _Refit, value: float, halvings: int) -> list[_Refit]:
        """Return the refits on the way to a value. The last is not finite if the way is barred.

        A leap may only mean that the refit began too far away. One that remains on a bound is the
        bound's own, as where a factor of zero leaves the other factor nothing to make up for.
        """
        end = refit(start, value)
        if end.height <= start.height + _LEAP:
            return [end]
        if not halvings:
            on_bound = value in problem.family.bounds[:, place]
            return [end._replace(deviance=np.inf) if on_bound else end]
        half = step_to(start, (start.value + value) / 2, halvings - 1)
        return half if half[-1].height > highest else half + step_to(half[-1], value, halvings - 1)

    centre = _Refit(best.found.point.theta[place], 0.0, best.found.point)
    refits = [centre]
    for way, bound in zip((-1, 1), problem.family.bounds[:, place], strict=True):
        last, stride = centre, min(_AIMED_RISE * error, sizes[place] / 2)
        for _ in range(_MOST_STEPS):
            if last.value == bound or last.height > highest:
                break
            value = bound if stride >= abs(bound - last.value) else last.value + way * stride
            refits += step_to(last, value, _MOST_HALVINGS)
            rise, last = refits[-1].height - last.height, refits[-1]
            stride *= max(_AIMED_RISE / max(rise, _AIMED_RISE / _MOST_GROWTH), 0.5)
    return np.array(sorted(each[:2] for each in refits if np.isfinite(each.deviance)))


def with_profile(
    parameter: Parameter, profile: Floats, quantile: float, bounds: Floats
) -> Parameter:
    """The interval ends where the deviance's root passes ``quantile``, or else at the bound."""
    values, heights = profile[:, 0], np.sqrt(profile[:, 1].clip(0))
    centre, ends = int(np.abs(values - parameter.value).argmin()), []
    for side, bound in zip((slice(centre, None, -1), slice(centre, None)), bounds, strict=True):
        past = np.flatnonzero(heights[side] > quantile)
        pair = slice(past[0] - 1, past[0] + 1) if len(past) else None
        ends.append(
            float(np.interp(quantile, heights[side][pair], values[side][pair]) if pair else bound)
        )
    note = "; ".join(filter(None, [parameter.note, "interval from the profile"]))
    return replace(parameter, low=ends[0], high=ends[1], note=note)
