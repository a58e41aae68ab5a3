"""Keep the state basis well conditioned: uncorrelated states of size 1, the most visible first."""

from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.dynamics.inference.decoding import discrete_modes, observability_root
from switchid.dynamics.inference.parameters import Parameters


def rebalanced(parameters: Parameters, states: Floats, order: int | None = None) -> Parameters:
    """The same model in a balanced basis, or its ``order`` most important states."""
    mean = states.mean(axis=0)
    covariance = (states - mean).T @ (states - mean) / len(states)
    parameters = replace(parameters, state_mean=mean, state_covariance=covariance)
    if parameters.terms.offset:
        parameters, size = parameters.shifted(mean), covariance
    else:
        size = covariance + np.outer(mean, mean)
    values, vectors = np.linalg.eigh(size)
    # A state that nothing excites keeps its scale, instead of being blown up.
    spread = np.sqrt(np.where(values > 1e-10 * values[-1], values, max(values[-1], 1e-30)))
    white = parameters.projected((vectors / spread).T, vectors * spread)
    free_run = replace(white, Q=np.zeros_like(white.Q))
    seen = observability_root(free_run, discrete_modes(free_run, np.ones(1))[0])
    rotation = np.linalg.svd(seen)[2][:order]
    # Signs are fixed too, so that a change of units cannot flip them.
    rotation *= np.where(rotation @ white.C.sum(axis=(0, 1)) < 0, -1, 1)[:, None]
    return white.projected(rotation, rotation.T)
