"""The chance that a guard fires in one step, if real switches scatter around its threshold.

Each stay draws its own threshold from a logistic distribution. The chance of a switch is then the
share of the thresholds not yet passed that the guard's sum g passes in this step:

    1 - S(g after) / S(g before),    S(g) = 1 / (1 + exp(g / scale))

A sum that stands still is taken to creep, so that a guard well past its threshold fires in the end.
"""

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.rows import dynamics_rows

# The standard deviation of the logistic distribution with a scale of 1.
LOGISTIC_STD = np.pi / np.sqrt(3)
# The least travel of a sum in one step, in units of the scale.
CREEP = 0.05
# This share of switches is put down to chance, and of stays to a guard that failed to fire.
STRAY = 0.02
# Added to the chain's chance of a switch in one step, so that none is ruled out.
UNFORESEEN = 1e-3


def firing_chance(
    value: Floats, travel: Floats, spread: float | Floats, by_chance: float | Floats
) -> Floats:
    """Return the chance that a guard fires within a step.

    ``value`` is the guard's sum after the step, and ``travel`` how far it moved.
    """
    scale = spread / LOGISTIC_STD
    after, moved = value / scale, np.maximum(travel / scale, CREEP)
    passed = -np.expm1(np.logaddexp(0, after - moved) - np.logaddexp(0, after))
    chance: Floats = (1 - STRAY) * passed + STRAY * by_chance
    return chance


def sum_and_travel(
    weights: Floats, z: Floats, state_steps: Floats, input_steps: Floats, ahead: float = 0.5
) -> tuple[Floats, Floats]:
    """A switch that is decoded at the nearest sample may lie half a step ``ahead`` of it.

    ``state_steps`` come from the model's slope, and so carry no output noise.
    """
    n = state_steps.shape[1]
    by_state = state_steps @ weights[:n]
    return z @ weights + ahead * by_state, np.abs(by_state) + np.abs(input_steps @ weights[n:-1])


def guarded_chains(model: Model, t: Floats, u: Floats, expected: Floats, chains: Floats) -> Floats:
    """The transition probabilities ``chains`` (N, K, K) after each row, changed by the guards.

    ``expected`` (N, n) is the state at each row, given the earlier outputs.
    """
    z = np.column_stack([expected, u, np.ones(len(t))])[1:]
    steps, input_steps = np.diff(t)[:, None], np.diff(u, axis=0)
    ahead = 0.0 if model.switching == "anytime" else 0.5
    guarded, every = chains.copy(), np.arange(model.n_modes)
    for guard in model.guards:
        guarded[:-1, guard.source, guard.target] = 0
    for guard in model.guards:
        rates = z @ dynamics_rows(model)[guard.source].T * steps
        value, moved = sum_and_travel(guard.weights, z, rates, input_steps, ahead)
        spread = np.maximum(guard.spread, 1e-2 * moved + 1e-12 * np.abs(guard.weights).max())
        by_chance = chains[:-1, guard.source, guard.target] + UNFORESEEN
        guarded[:-1, guard.source, guard.target] += firing_chance(value, moved, spread, by_chance)
    guarded[:, every, every] = 0
    guarded /= np.maximum(guarded.sum(axis=2, keepdims=True) / (1 - STRAY / 2), 1)
    guarded[:, every, every] = 1 - guarded.sum(axis=2)
    return guarded
