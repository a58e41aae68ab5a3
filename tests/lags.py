"""A switched first-order lag and an oscillator, stepped exactly and without switchid."""

import numpy as np
from scipy.linalg import expm


def lag(u, modes, dt=0.1, poles=(-0.6, -2.2), gains=(1.5, 0.7)):
    y = np.zeros(len(u))
    for k, mode in enumerate(modes[:-1]):
        decay = np.exp(poles[mode] * dt)
        y[k + 1] = decay * y[k] + (1 - decay) * gains[mode] * u[k]
    return y


def oscillator(u, modes, dt=0.1):
    steps = [
        expm(dt * np.array([[0, 1, 0], row, [0, 0, 0]]))[:2] for row in ([-5, -1, 5], [-11, -3, 16])
    ]
    x, y = np.zeros(2), np.zeros(len(u))
    for k, mode in enumerate(modes):
        y[k], x = x[0], steps[mode] @ [*x, u[k]]
    return y


def logged(plant=lag, seed=0, samples=800, hold=4, stay=55, noise=0.01):
    """Time, input, noisy output and modes."""
    rng = np.random.default_rng(seed)
    u, modes = np.repeat(rng.normal(size=samples), hold)[:samples], np.arange(samples) // stay % 2
    return np.arange(samples) / 10, u, rng.normal(plant(u, modes), noise), modes


def poles_of(fit):
    return np.sort(fit.model.poles().real.ravel())
