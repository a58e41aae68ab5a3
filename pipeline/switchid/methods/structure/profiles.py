"""Profile likelihoods: hold one unknown at other values, and fit all the rest again.

They show an interval that is lopsided or has no end, which a standard error cannot (Raue et al.,
"Structural and practical identifiability analysis of partially observed dynamical models by
exploiting the profile likelihood", 2009).
"""

from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.parameter import Parameter
from switchid.fitting.joint.covariance import Covariance
from switchid.fitting.joint.descent import descend
from switchid.methods.structure.search import Solution

# Each way, the steps aim at this rise of the deviance's root.
_RISE, _MOST_POINTS, _MOST_GROWTH = 0.6, 14, 2.5


def profile_of(
    best: Solution, place: int, covariance: Covariance, sizes: Floats, outlier: float
) -> Floats:
    """Rows of a value and its deviance, which is twice the loss of log-likelihood.

    Where the errors were widened, the deviance is shrunk by the same factor.
    """
    problem, centre = best.problem, best.found.point.theta[place]
    error, plain = (
        float(np.linalg.norm(r[place])) for r in (covariance.root, covariance.plain_root)
    )
    if not covariance.determines(np.eye(len(problem.values))[place]):
        error = plain = sizes[place] / 10
    rows, held = [(centre, 0.0)], np.array([place])
    for way, bound in zip((-1, 1), problem.family.bounds[:, place], strict=True):
        point, stride, height = best.found.point, min(_RISE * error, sizes[place] / 2), 0.0
        for _ in range(_MOST_POINTS):
            to_bound = abs(bound - point.theta[place])
            if to_bound == 0 or height > covariance.quantile + _RISE:
                break
            value = bound if stride >= to_bound else point.theta[place] + way * stride
            found = descend(
                problem,
                point.replacing(held, value),
                sizes,
                steps=30,
                tolerance=1e-2,
                noise="levels",
                outlier=outlier,
                held=held,
            )
            deviance = 2 * (found.cost - best.found.cost) * (plain / error) ** 2
            if not np.isfinite(deviance):
                stride = min(stride, to_bound) / 2
                continue
            rows.append((value, deviance))
            rise, height = np.sqrt(max(deviance, 0)) - height, np.sqrt(max(deviance, 0))
            point = found.point
            stride = stride * np.clip(_RISE / max(rise, 1e-9), 0.5, _MOST_GROWTH)
    return np.array(sorted(rows))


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
