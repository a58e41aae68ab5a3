"""Noise levels and switching rates read off a finished run, so that its model can decode new data.

Algorithm 1 estimates none of these. They are moment estimates, and play no part in the fit.
"""

from dataclasses import replace

import numpy as np

from switchid.core.metrics import bfr
from switchid.core.model import Model
from switchid.core.results import Fit
from switchid.dynamics.markov import counted_rates
from switchid.dynamics.running.simulate import outputs_of
from switchid.methods.paper.problem import Objective, Unknowns

# Moment estimates can come out at zero, and a filter would then ignore the model or the data.
_LEAST_SHARE = 0.05


def with_statistics(model: Model, problem: Objective, unknowns: Unknowns) -> Model:
    """The states follow the noisy outputs. So in their one-step residuals, measurement noise
    is the part that reverses at the next step, and process noise is the part that stays."""
    n, modes, dt = model.order, unknowns.modes, problem.dt
    x, u = unknowns.xu[:n].T, unknowns.xu[n:].T
    change = np.diff(x, axis=0, append=x[-1:]) * (dt > 0)[:, None]
    areas = dt[:, None] * np.hstack([x + problem.end_share * change, u])
    areas = unknowns.areas.T if len(unknowns.areas) else areas
    noise_variance = np.zeros(len(problem.y))
    for mode in range(model.n_modes):
        change[modes == mode] -= areas[modes == mode] @ unknowns.AB[mode].T
    spread, reversed_part = change.T @ change, -(change[1:].T @ change[:-1]) / len(dt)
    for mode, C in enumerate(model.C):
        variance = np.maximum(
            np.diag(C @ reversed_part @ C.T), _LEAST_SHARE * np.diag(C @ spread @ C.T) / len(dt)
        )
        noise_variance += np.mean(modes == mode) * variance
    residuals = problem.seen * (problem.y - outputs_of(model, x, u, modes).T)
    noise_variance += (residuals**2).sum(axis=1) / problem.seen.sum(axis=1)
    sizes, directions = np.linalg.eigh(spread - len(dt) * (reversed_part + reversed_part.T))
    lasting = (directions * np.maximum(sizes, 0)) @ directions.T + _LEAST_SHARE * spread
    return replace(
        model,
        noise_std=np.sqrt(noise_variance),
        process_noise=(lasting + lasting.T) / (2 * dt.sum()),
        transition_rates=counted_rates(modes, dt, model.n_modes),
        state_mean=x.mean(axis=0),
        state_covariance=np.atleast_2d(np.cov(x.T)),
    )


def state_bfr(fit: Fit) -> float:
    """The paper's own BFR: that of the outputs along the estimated states."""
    records = [each.record for each in fit.estimates]
    u, y = (np.concatenate([getattr(each, name) for each in records]) for name in "uy")
    return bfr(y, outputs_of(fit.model, fit.states, u, fit.modes))
