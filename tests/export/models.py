"""Models that between them take every path through the exported code."""

from dataclasses import replace

import numpy as np

from switchid import Channel, Guard, Model, load_model
from switchid.core.parameter import Parameter
from tests.automata import BAND, KICK, ball, jumping_lag, thermostat

NOISE = {"noise_std": [0.02], "state_covariance": 0.01 * np.eye(2)}


def friction(**more):
    """A mass on a spring, which sticks."""
    guards = [Guard(0, 1, [0, -1, 0, 0]), Guard(1, 0, [0, 1, 0, 0])]
    matrices = [[[0, 1], [-2, -0.3]]] * 2, [[[0], [1]]] * 2, [[[1, 0]]] * 2
    return Model(*matrices, state_offset=[[0, -0.8], [0, 0.8]], guards=guards, **more)


def three_modes(**more):
    """With two inputs, two outputs, and all that may differ between modes."""
    rng = np.random.default_rng(3)
    return Model(
        rng.normal(size=(3, 3, 3)) - 4 * np.eye(3),
        *(rng.normal(size=shape) for shape in [(3, 3, 2), (3, 2, 3), (3, 2, 2)]),
        state_offset=rng.normal(size=(3, 3)),
        output_offset=rng.normal(size=(3, 2)),
        transition_rates=rng.uniform(0.1, 0.4, (3, 3)),
        noise_std=[0.02, 0.03],
        noise_scale=[1, 1.5, 0.8],
        process_noise=1e-3 * np.eye(3),
        state_covariance=np.eye(3),
        **more,
    )


def written(flow, guesses=None, **more):
    """A nonlinear structure of two states, with noise so that it has a filter."""
    document = {"states": ["x", "v"], "inputs": ["u"], "outputs": {"y": "x + 0.2 * sin(v)"}}
    model = load_model(document | {"flow": flow, "parameters": guesses or {}} | more)
    return replace(model, noise_std=[0.02], state_covariance=0.01 * np.eye(model.order))


SWING = {"x": "v", "v": "u - 3 * sin(x) - 0.3 * v * abs(v) - (0.5 + x^2) * sign(v)"}
TANKS = {"x": "v - 1.5 * sqrt(x)", "v": "u - room * v^1.5 + where(t > 8, 0.5, 0)"}
WALL = [{"when": "sin(x) > 0.5", "reset": {"v": "-0.5 * v / (1 + abs(v))"}}]
NONLINEAR = {
    "sticking swing": written(SWING, delay={"u": 0.15}),
    "limited tanks": written(
        TANKS,
        {"room": {"guess": 1.1, "per_record": True}},
        limits={"x": [0, 0.8], "v": [0, 1.5]},
        start={"v": "room / 2"},
        hold="linear",
    ),
    "curved wall": written({"x": "v", "v": "u - 3 * sin(x)"}, switches=WALL),
    "stiff": written({"x": "v - x^3", "v": "2000 * (atan(u) - x - v - v^3)"}),
}
MODELS = NONLINEAR | {
    "chain": jumping_lag(),
    "two delays": three_modes(delay=[0.3, 0.73]),
    "linear hold": jumping_lag(delay=[0.33], hold="linear"),
    "any moment": three_modes(switching="anytime", hold=["linear", "zero"], delay=[0, 0.73]),
    "guards at any moment": jumping_lag(guards=BAND, switching="anytime"),
    "reset at any moment": jumping_lag(guards=KICK, switching="anytime", hold="linear"),
    "euler": jumping_lag(integrator="euler"),
    "trapezoid": three_modes(integrator="trapezoid", delay=[0, 0.25]),
    "guards and chain": jumping_lag(guards=BAND, delay=[0.23]),
    "reset and chain": jumping_lag(guards=KICK),
    "ball": ball(state_mean=[1, 0], **NOISE),
    "friction": friction(delay=[0.15], process_noise=1e-4 * np.eye(2), **NOISE),
    "thermostat": thermostat(noise_std=[0.02], state_covariance=[[0.3]], hold="linear"),
    "no input": Model(
        [[[-0.1]]] * 2,
        np.zeros((2, 1, 0)),
        np.ones((2, 1, 1)),
        state_offset=[[1.0], [3.0]],
        guards=[Guard(0, 1, [-1, 19]), Guard(1, 0, [1, -21])],
        state_mean=[20],
        noise_std=[0.02],
        state_covariance=[[0.3]],
    ),
}

AWKWARD = [
    *("a*/b", "1st", "int", "T <°C>", "level", "Level", "mode", "温度", "/*", "??/", "%{", "τ"),
    *('"]]>&\\', "x\nerror('run')\r\n#error\u202e\x00", "a+b", "a-b", "a_b_2", ""),
]


def awkward():
    """Every name is awkward, and so is every unit."""
    channels, count = [Channel(name, name) for name in AWKWARD], len(AWKWARD)
    plane = np.eye(count + 3)[0] - 0.5 * np.eye(count + 3)[-1]
    model = Model(
        [-np.eye(2), -2 * np.eye(2)],
        np.ones((2, 2, count)) / count,
        np.tile(np.arange(2.0 * count).reshape(count, 2), (2, 1, 1)),
        guards=[Guard(0, 1, plane), Guard(1, 0, -plane)],
        inputs=channels,
        outputs=channels,
        states=[channels[0], channels[-5]],
        mode_names=[AWKWARD[0], AWKWARD[-5]],
        noise_std=np.ones(count),
    )
    return replace(model, parameters=[Parameter(name, 1.5, name) for name in AWKWARD])


def inputs_for(model, samples=200, uneven=False):
    """Steps that last ten samples. Uneven times have a gap too."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(0, 3, (samples // 10, len(model.inputs))), 10, axis=0)
    steps = rng.uniform(0.05, 0.15, samples) if uneven else np.full(samples, 0.1)
    steps[samples // 2] *= 90 if uneven else 1
    return np.cumsum(steps), u


def miss(ours, expected):
    """As a share of the outputs' range."""
    return np.max(np.abs(ours - expected) / np.fmax(np.ptp(expected, axis=0), 1e-3))
