"""A first state-space model for a given mode sequence.

The states are the combinations of recent samples that best predict the coming outputs (canonical
variates). They ignore the modes, so every mode's regression on them shares one basis. The model is
biased, but its process noise says by how much, and the likelihood takes it from there.
"""

from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.dynamics.inference.discrete_model import discrete_modes
from switchid.dynamics.inference.parameters import Parameters, Terms
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.subspace import regress, stable_logarithm
from switchid.methods.refined.alternation.rates import estimate_rates


def realise(data: ScaledData, states: Floats, modes: Ints, K: int, terms: Terms) -> Parameters:
    n, y = states.shape[1], data.filled_y
    if not terms.offset:
        # Without offsets the state itself must carry the outputs' mean.
        states = (
            states + np.linalg.lstsq(regress(states, y - y.mean(0)).T, y.mean(0), rcond=1e-3)[0]
        )
    drive = data.centred_drive if terms.offset else data.plain_drive
    rows = np.flatnonzero(data.continues)
    # A long gap says little about the slope at its start.
    dt = data.dt[rows, None]
    weight = np.minimum(dt, 1 / dt)
    regressors = np.hstack([states, drive])[rows] * weight
    rates = (states[rows + 1] - states[rows]) / dt * weight
    pooled = regress(regressors, rates)
    residuals = rates - regressors @ pooled
    steps = np.empty((K, *pooled.T.shape))
    for mode in range(K):
        own = modes[rows] == mode
        # A mode with few samples stays near the pooled fit.
        change = regress(regressors[own], residuals[own], 1e-2 / (1 + own.sum()))
        steps[mode] = (pooled + change).T
        residuals[own] -= regressors[own] @ change

    free = np.append(np.full(data.drive.shape[1] - 1, terms.feedthrough), terms.offset)
    seen = np.hstack([states, data.centred_drive[:, free] if terms.offset else data.drive[:, free]])
    output = regress(seen, y).T
    A = np.array([stable_logarithm(np.eye(n) + step[:, :n]) for step in steps])
    D = np.zeros((K, y.shape[1], len(free)))
    D[..., free] = output[:, n:]
    error = np.sqrt(np.mean((residuals @ output[:, :n].T) ** 2, axis=0))
    model = Parameters(
        A=A,
        B=np.tile(np.eye(n), (K, 1, 1)),
        C=np.tile(output[:, :n], (K, 1, 1)),
        D=D,
        sigma=np.maximum(np.hypot((y - seen @ output.T).std(axis=0), error / 2), 1e-4),
        noise_scale=np.ones(K),
        Q=residuals.T @ residuals / len(rows) * 0.5 + 1e-8 * np.eye(n),
        rates=estimate_rates(data, modes, K),
        x0=states[[span.start for span in data.spans]],
        state_mean=states.mean(axis=0),
        state_covariance=np.eye(n),
        terms=terms._replace(process_noise=True),
    )
    B = np.zeros((K, n, len(free)))
    held = discrete_modes(model, np.ones(1))[0, :, :, n:-n]
    B[..., : drive.shape[1]] = np.linalg.solve(held, steps[..., n:])
    if terms.offset:
        B[..., -1] -= B @ data.centre
        D[..., -1] -= D @ data.centre
    return replace(model, B=B, D=D)
