"""Small automata whose runs are known in closed form."""

import numpy as np

from switchid import Guard, Model

GRAVITY = 9.81
# Guards for the jumping lag.
BAND = [Guard(0, 1, [1, 0, -1.5], 0.05), Guard(1, 0, [-1, 0, 1.0], 0.05)]
KICK = [Guard(0, 0, [1, 0, -1.5], reset=[[0, 0, 0.5]])]


def ball(restitution=0.8, **more):
    """The input pushes it upwards."""
    bounce = Guard(0, 0, [-1, 0, 0, 0], reset=[[1, 0, 0, 0], [0, -restitution, 0, 0]])
    matrices = [[[0, 1], [0, 0]]], [[[0], [1]]], [[[1, 0]]]
    return Model(*matrices, state_offset=[[0, -GRAVITY]], guards=[bounce], **more)


def thermostat(**more):
    """It cools from 21 to 19, and heats back, in 10 log(11 / 9) each."""
    guards = [Guard(0, 1, [-1, 0, 19]), Guard(1, 0, [1, 0, -21])]
    matrices = [[[-0.1]]] * 2, np.ones((2, 1, 1)), np.ones((2, 1, 1))
    return Model(*matrices, state_offset=[[1.0], [3.0]], guards=guards, state_mean=[20], **more)


def jumping_lag(**more):
    """Two lags that switch by chance."""
    return Model(
        [[[-1.0]], [[-3.0]]],
        [[[2.0]], [[1.0]]],
        [[[1.0]]] * 2,
        transition_rates=[[-0.3, 0.3], [0.3, -0.3]],
        noise_std=[0.02],
        process_noise=[[1e-4]],
        state_covariance=[[1.0]],
        **more,
    )


def stairs(samples=300, seed=0):
    u = np.repeat(np.random.default_rng(seed).uniform(0, 3, samples // 10), 10)
    return 0.1 * np.arange(samples), u
