"""Climb the beam's whole sum over the modes and their moments, and not only its likeliest term.

Where moments are in doubt, the likeliest ones bend to the parameters, and turns stop short of the
maximum. The sum has no exact derivatives here, so they are differences along the principal axes of
the parameters' errors. The curvature is the outer product of the rows' gradients (Berndt, Hall,
Hall and Hausman, "Estimation and inference in nonlinear structural models", 1974).
"""

from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.dynamics.inference.decoding import MEDIUM, THOROUGH, decode_modes
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.refined.alternation.turns import Candidate
from switchid.methods.refined.likelihood.covariance import principal_axes
from switchid.methods.refined.likelihood.evaluation import Likelihood

# The most passes of the beam, which is about what the average over the posterior takes.
_MOST_PASSES = 100
# The differences' step in standard errors. Merging makes the sum rough on a much finer scale.
_STEP = 0.2
# The multiples of Newton's step that are tried, and the gain in nats at which the climb stops.
_LENGTHS, _LEAST_GAIN = (1.0, 2.0, 0.4), 0.05


def climbed(data: ScaledData, start: Candidate) -> Candidate:
    """Return ``start`` itself if it has too many parameters for this, or cannot be bettered."""
    likelihood = Likelihood(data, start.parameters)
    layout, theta = likelihood.layout, likelihood.layout.vector(start.parameters)
    if layout.size > _MOST_PASSES:
        return start
    axes = principal_axes(layout, likelihood.at(start.parameters, start.path).information)

    def costs(at: Floats) -> Floats:
        try:
            return decode_modes(data, layout.parameters(at), MEDIUM, backwards=False).costs
        except NUMERICAL_FAILURES:
            return np.full(len(data.y), np.inf)

    here = costs(theta)
    for _ in range(_MOST_PASSES // (len(axes) + len(_LENGTHS))):
        scores = np.array([costs(theta + _STEP * axis) - here for axis in axes]) / _STEP
        if not np.isfinite(scores).all():
            break
        curvature = scores @ scores.T
        # A difference to one side holds half of the curvature too.
        gradient = scores.sum(axis=1) - _STEP * curvature.diagonal() / 2
        step = -np.linalg.lstsq(curvature, gradient)[0] @ axes
        there, length = min(
            ((costs(theta + x * step), x) for x in _LENGTHS), key=lambda each: each[0].sum()
        )
        if (gain := here.sum() - there.sum()) > 0:
            theta, here = theta + length * step, there
        if not gain > _LEAST_GAIN:
            break
    parameters = layout.parameters(theta)
    decoded = decode_modes(data, parameters, THOROUGH)
    if not decoded.cost < start.decoded.cost:
        return start
    return replace(
        start, parameters=parameters, decoded=decoded, history=(*start.history, decoded.cost)
    )
