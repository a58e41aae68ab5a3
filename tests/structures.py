"""Small structures for the tests, as a user would write them."""

import warnings

import numpy as np
import yaml

import switchid

LAG = """
states: [x]
inputs: [u]
outputs: {y: x}
parameters: {tau: {guess: 3, min: 0, unit: s}, gain: {guess: 1}}
flow: {x: (gain * u - x) / tau}
"""
TIMED_THERMOSTAT = """
states: [T, clock]
inputs: [room]
outputs: {temperature: T}
parameters:
  tau: {guess: 3, min: 0}
  power: {guess: 2, min: 0}
  low: {guess: 2}
  high: {guess: 3}
  least: {guess: 0.83, min: 0}
flow: {T: (room - T) / tau, clock: 1}
modes: {off: {}, on: {T: (room - T) / tau + power}}
switches:
  - {from: off, to: on, when: T < low, reset: {clock: 0}}
  - {from: on, to: off, when: T > high and clock > least}
"""
NEURON = """
states: [v, w]
inputs: [i]
outputs: [v]
parameters:
  tau: {guess: 2, min: 0}
  slow: {guess: 10, min: 0}
  peak: {guess: 0.5}
  rest: {guess: -0.2}
  step: {guess: 0.15, min: 0}
flow: {v: (1.2 + 0.3 * i - v - w) / tau, w: -w / slow}
switches: [{when: v > peak, reset: {v: rest, w: w + step}}]
"""


def written(text, **guesses):
    """As ``yaml.safe_load`` leaves it, with booleans for on and off."""
    document = yaml.safe_load(text)
    for name, guess in guesses.items():
        document["parameters"][name]["guess"] = guess
    return document


def steps(rng, samples, inputs=1, hold=10):
    return np.repeat(rng.normal(size=(-(-samples // hold), inputs)), hold, axis=0)[:samples]


def lag_run(t, u, tau=2.0, gain=1.5, x0=0.0, kicks=None):
    """By the textbook's formula for a held input."""
    x = [x0]
    for k, decay in enumerate(np.exp(-np.diff(t) / tau)):
        x.append(decay * x[-1] + (1 - decay) * gain * u[k, 0] + (0 if kicks is None else kicks[k]))
    return np.array(x)


def fitted(t, u, y, structure, holdout=False, **options):
    """The held-out test repeats the search, so only a test of the verdict asks for it."""
    with warnings.catch_warnings(action="ignore", category=switchid.IdentificationWarning):
        return switchid.identify(t, u, y, structure=structure, holdout=holdout, **options)


def assert_within_errors(fit, errors=4, **true):
    for name, value in true.items():
        found, error = fit.parameters.loc[name, ["value", "error"]]
        assert abs(found - value) < errors * error < 0.25 * max(abs(value), 0.1), fit.parameters
