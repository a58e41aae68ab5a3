"""Systems, records and a plain Kalman filter that shares no code with the estimator."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import multivariate_normal

from switchid import Model, Record
from switchid.dynamics.inference.parameters import Parameters, Terms
from switchid.dynamics.scaled_data import Units, scaled_data

PAPER = Model(
    A=[[[0, -120], [1, -4]], [[0, -50], [1, -1.8]]],
    B=[[[120], [-12]], [[53], [25]]],
    C=[[[0, 1]], [[0, 1]]],
)
EVERY_TERM = Terms(True, True, True, True, True)


def markov_modes(rng, samples, count, chance):
    steps = (rng.random(samples) < chance) * rng.integers(1, max(count, 2), samples)
    return np.cumsum(steps) % count


def measured(system, seed, samples=400, chance=0.1, snr_db=30, jitter=0.0, u=None):
    """A noisy record of ``system``, and its true modes."""
    rng = np.random.default_rng(seed)
    t = np.cumsum(0.01 * (1 + jitter * rng.uniform(-1, 1, samples)))
    u = rng.normal(size=(samples, len(system.inputs))) if u is None else u
    modes = markov_modes(rng, samples, system.n_modes, chance)
    y = system.simulate(t, u, modes)
    return Record(t, u, rng.normal(y, y.std(axis=0) * 10 ** (-snr_db / 20))), modes


def small_case(seed, samples, terms=EVERY_TERM, count=2, order=3, uneven=True):
    """Random parameters in the estimator's units, data that they could have made, and the modes."""
    rng = np.random.default_rng(seed)
    root, rates = 0.1 * rng.normal(size=(order, order)), rng.uniform(0.1, 0.4, (count, count))
    parameters = Parameters(
        A=0.2 * rng.normal(size=(count, order, order)) - 0.4 * np.eye(order),
        B=0.3 * rng.normal(size=(count, order, 3)),
        C=rng.normal(size=(count, 2, order)),
        D=0.3 * rng.normal(size=(count, 2, 3)),
        sigma=np.array([0.6, 0.8]),
        noise_scale=np.linspace(1, 1.5, count),
        Q=root @ root.T + 1e-3 * np.eye(order),
        rates=rates - np.diag(rates.sum(axis=1)),
        x0=rng.normal(size=(1, order)),
        state_mean=np.zeros(order),
        state_covariance=np.eye(order),
        terms=EVERY_TERM,
    ).with_terms(terms)
    t = np.cumsum(rng.uniform(0.4, 1.6, samples)) if uneven else np.arange(samples, dtype=float)
    u, modes = rng.normal(0.5, 1, (samples, 2)), markov_modes(rng, samples, count, 0.2)
    A, B, C, D = parameters.A, parameters.B, parameters.C, parameters.D
    system = Model(A, B[..., :2], C, D[..., :2], state_offset=B[..., 2], output_offset=D[..., 2])
    y = rng.normal(system.simulate(t, u, modes, parameters.x0[0]), 0.4)
    y[2, 0] = y[4] = np.nan
    return scaled_data([Record(t, u, y)], Units(1.0, np.ones(2), np.ones(2))), parameters, modes


def plain_filter(data, parameters, modes):
    """The log-likelihood of y given the modes, by Van Loan's exponential and joint updates."""
    n, total = parameters.order, 0.0
    x, P = parameters.x0[0], np.zeros((n, n))
    for mode, u, y, dt in zip(modes, data.drive, data.y, data.dt, strict=True):
        seen, power = np.isfinite(y), parameters.noise_scale[mode] ** 2
        if seen.any():
            C = parameters.C[mode][seen]
            S = C @ P @ C.T + np.diag(power * parameters.sigma[seen] ** 2)
            error = y[seen] - C @ x - parameters.D[mode][seen] @ u
            total += multivariate_normal.logpdf(error, cov=S)
            gain = P @ C.T @ np.linalg.inv(S)
            x, P = x + gain @ error, P - gain @ C @ P
        A, push = parameters.A[mode], parameters.B[mode] @ u
        x = (expm(dt * np.block([[A, push[:, None]], [np.zeros(n + 1)]])) @ np.append(x, 1))[:n]
        blocks = expm(dt * np.block([[-A, power * parameters.Q], [np.zeros((n, n)), A.T]]))
        F = blocks[n:, n:].T
        P = F @ P @ F.T + F @ blocks[:n, n:]
    return total
