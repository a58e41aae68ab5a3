"""The move that keeps only the modes, and fits the matrices again from a neutral model.

Three things keep this fit out of the local optima that a high order is full of. It has one state
too many, since a mode's basis cannot be reflected by small steps, but can be turned over through a
further dimension. Its process noise is the same along every state, so that none is trusted before
it is fitted. And a weak prior keeps the states that the outputs hardly see from running wild.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from switchid.core.arrays import Floats, Ints
from switchid.dynamics.inference.decoding import QUICK, decode_modes
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.subspace import regress
from switchid.methods.refined.alternation.turns import (
    Candidate,
    after_step,
    inflated,
    loosened,
    mode_error_sizes,
    penalty,
)
from switchid.methods.refined.likelihood.optimise import optimise
from switchid.methods.refined.starts.first_guess import pace_of

# A round is a few steps on the matrices, after which the states are made white again.
_STEPS, _FIRST_ROUNDS, _MOST_ROUNDS = 4, 2, 12
# The rounds end when this many in a row gain fewer nats than this.
_PATIENCE, _LEAST_GAIN = 2, 5.0
# From this order on, a model of half the order is fitted first.
_HALF_FIRST = 12
# A neutral state's variance grows at these rates, times the pace, by the inputs and by the noise.
_DRIVEN, _DISTURBED = 0.7, 0.05


class _Round(NamedTuple):
    criterion: float
    model: Parameters
    modes: Ints
    mode_errors: Floats | None


def refit_afresh(data: ScaledData, start: Candidate, rng: Generator) -> Iterator[Parameters]:
    """Fit the modes again from neutral matrices, for a model that has little else right."""
    old, modes, pace = start.parameters, start.modes, pace_of(data)
    if old.order == 1:
        return
    if old.order >= _HALF_FIRST:
        # So many entries would bend to any modes, and a smaller model finds them more surely.
        modes = _from_neutral(data, old, modes, old.order // 2, pace, rng).modes
    larger = _from_neutral(data, old, modes, old.order + 1, pace, rng)
    # The states are balanced, so the last is the one that the outputs see least.
    kept = np.eye(old.order, old.order + 1)
    model = loosened(larger.model.projected(kept, kept.T), 1e-3)
    yield _converged(data, _Round(np.inf, model, larger.modes, None), pace).model


def _from_neutral(
    data: ScaledData, like: Parameters, modes: Ints, order: int, pace: float, rng: Generator
) -> _Round:
    """Fit with shared outputs and with each mode's own, and go on with the early leader."""
    neutral, firsts = _neutral(data, like, modes, order, pace, rng), []
    for per_mode in (False, True) if like.modes > 1 else (False,):
        model = neutral.with_terms(neutral.terms._replace(per_mode_output=per_mode))
        for _ in range(_FIRST_ROUNDS):
            model = _stepped(data.blurred(modes), model, modes, None, pace)
        firsts.append(_decoded(data, model))
    return _converged(data, min(firsts, key=lambda each: each.criterion), pace)


def _converged(data: ScaledData, last: _Round, pace: float) -> _Round:
    best, failures = last, 0
    for _ in range(_MOST_ROUNDS):
        last = _decoded(data, _stepped(data, last.model, last.modes, last.mode_errors, pace))
        failures = 0 if last.criterion < best.criterion - _LEAST_GAIN else failures + 1
        best = min(best, last, key=lambda each: each.criterion)
        if failures == _PATIENCE:
            break
    return best


def _stepped(
    data: ScaledData, model: Parameters, modes: Ints, mode_errors: Floats | None, pace: float
) -> Parameters:
    optimum = optimise(data, model, modes, _STEPS, 0.3, mode_errors, prior_std=pace)
    return after_step(data, optimum, modes)


def _decoded(data: ScaledData, model: Parameters) -> _Round:
    decoded = decode_modes(data, inflated(model, 0.1), QUICK, uncertain_x0=True)
    errors = mode_error_sizes(data, model, decoded)
    return _Round(decoded.cost + penalty(data, model), model, decoded.modes, errors)


def _neutral(
    data: ScaledData, like: Parameters, modes: Ints, n: int, pace: float, rng: Generator
) -> Parameters:
    """Make a model of order ``n``, with the same random filter in every mode.

    A + A' + B B' + Q = 0, so white inputs give white states. C is a regression on those.
    """
    (K, p, _), m, offset = like.C.shape, data.plain_drive.shape[1], like.terms.offset
    B, Q = np.zeros((n, m + 1)), _DISTURBED * pace * np.eye(n)
    B[:, :m] = rng.standard_normal((n, m)) * np.sqrt(_DRIVEN * pace / max(m, 1))
    skew = rng.standard_normal((n, n))
    A = pace * (skew - skew.T) / np.sqrt(2 * n) - (B @ B.T + Q) / 2
    y, D = data.filled_y, np.zeros((K, p, m + 1))
    if offset:
        B[:, -1], D[..., -1] = -B @ data.centre, y.mean(axis=0)
        y = y - y.mean(axis=0)
    model = replace(
        like,
        A=np.tile(A, (K, 1, 1)),
        B=np.tile(B, (K, 1, 1)),
        C=np.zeros((K, p, n)),
        D=D,
        sigma=np.ones(p),
        noise_scale=np.ones(K),
        Q=Q,
        x0=np.zeros((len(data.spans), n)),
        state_mean=np.zeros(n),
        state_covariance=np.eye(n),
        terms=like.terms._replace(per_mode_noise=False, process_noise=True),
        reset_variance=0.0,
    )
    states = optimise(data, model, modes, steps=0, tolerance=0).states
    # With no inputs the states stay at zero, and C must not.
    C = regress(states, y, 1e-3).T + 0.01 * rng.standard_normal((p, n))
    return replace(model, C=np.tile(C, (K, 1, 1)), sigma=(y - states @ C.T).std(axis=0))
