"""Average over the posterior, for short and noisy records.

There the likelihood has many maxima of nearly equal height, each with its own few wrong modes.
The highest is partly luck, and their average is nearer the truth. The sampler draws the modes
given the parameters, and the parameters given the modes. It is approximate: the modes come from a
beam, and the parameters from a Gaussian of fixed curvature, with no step of acceptance.
"""

from dataclasses import replace

import numpy as np

from switchid.dynamics.inference.decoding import MEDIUM, THOROUGH, decode_modes
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.refined.alternation.turns import Candidate, inflated
from switchid.methods.refined.likelihood.covariance import covariance_root
from switchid.methods.refined.likelihood.evaluation import Likelihood

# The Gibbs sweeps that are dropped, and those that are averaged. The mean of 100 independent draws
# errs by a tenth of a standard error.
_WARM_UP, _SWEEPS = 10, 100
# A trace of inflation lets the chain move between neighbouring local maxima.
_INFLATION = 5e-4


def averaged(data: ScaledData, best: Candidate, rng: np.random.Generator) -> Candidate | None:
    """The mean parameters and each sample's likeliest mode; None if the chain strayed.

    The likelihood stays that of ``best``, the maximum.
    """
    likelihood = Likelihood(data, best.parameters)
    layout, theta = likelihood.layout, likelihood.layout.vector(best.parameters)
    root = covariance_root(layout, likelihood.at(best.parameters, best.path).information)
    mean, probabilities = np.zeros_like(theta), np.zeros_like(best.decoded.probabilities)
    for sweep in range(_WARM_UP + _SWEEPS):
        model = inflated(layout.parameters(theta), _INFLATION)
        drawn = decode_modes(data, model, MEDIUM, draws=1, rng=rng)
        gradient = likelihood.evaluate(theta, drawn.draws[0], derivatives=True).gradient
        theta = theta - root.T @ (root @ gradient)
        if sweep >= _WARM_UP:
            mean += theta / _SWEEPS
            probabilities += drawn.probabilities / _SWEEPS
        theta = theta + rng.standard_normal(len(theta)) @ root
    parameters = layout.parameters(mean)
    decoded = decode_modes(data, parameters, THOROUGH)
    if not decoded.cost < best.decoded.cost + parameters.count():
        return None
    modes = probabilities.argmax(axis=1)
    decoded = decoded._replace(cost=best.decoded.cost, modes=modes, probabilities=probabilities)
    return replace(best, parameters=parameters, decoded=decoded)
