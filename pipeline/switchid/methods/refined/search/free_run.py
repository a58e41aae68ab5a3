"""The move that begins afresh from the modes, and fits predictions and free runs by turns.

Process noise can hide a wrong model's errors, while a free run has many local optima. Each fit
leads out of the other's, and neither needs the dear derivatives of the Kalman gain.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from switchid.core.arrays import Ints
from switchid.dynamics.inference.decoding import QUICK, decode_modes
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.refined.alternation.turns import Candidate, loosened, parameter_step, penalty
from switchid.methods.refined.starts.first_guess import guessed_states
from switchid.methods.refined.starts.realise import realise

_MOST_CYCLES, _PATIENCE, _LEAST_GAIN = 10, 2, 5.0
# The noise starts high, or a free run's first errors would all count as outliers.
_FIRST_NOISE = 0.3


class _Cycle(NamedTuple):
    criterion: float
    model: Parameters
    modes: Ints


def refit_the_free_run(data: ScaledData, start: Candidate, rng: Generator) -> Iterator[Parameters]:
    old, firsts = start.parameters, []
    if old.order == 1:
        return
    states = guessed_states(data, old.order, int(rng.integers(8, 16)))
    for per_mode in (False, True) if old.modes > 1 else (False,):
        terms = old.terms._replace(per_mode_output=per_mode, per_mode_noise=False)
        # With outputs by mode, a step in the output belongs to the sample at which it shows.
        rows = np.arange(len(states)) + old.terms.per_mode_output - per_mode
        modes = data.with_known(start.modes.take(rows, mode="clip"))
        with suppress(*NUMERICAL_FAILURES):
            model = replace(realise(data, states, modes, old.modes, terms), stable=old.stable)
            firsts.append(_cycle(data, model, modes))
    if not firsts:
        return
    best = last = min(firsts, key=lambda each: each.criterion)
    misses = 0
    with suppress(*NUMERICAL_FAILURES):
        for _ in range(min(old.order, _MOST_CYCLES) - 1):
            last = _cycle(data, last.model, last.modes)
            misses = 0 if last.criterion < best.criterion - _LEAST_GAIN else misses + 1
            best = min(best, last, key=lambda each: each.criterion)
            if misses == _PATIENCE:
                break
    yield best.model


def _cycle(data: ScaledData, model: Parameters, modes: Ints) -> _Cycle:
    trusted = data.blurred(modes)
    model = parameter_step(trusted, model, modes, 8, tolerance=1.0, hold_gain=True)
    free = replace(model, sigma=np.full_like(model.sigma, _FIRST_NOISE))
    free = free.with_terms(free.terms._replace(process_noise=False))
    model = loosened(parameter_step(trusted, free, modes, 10, tolerance=1.0), 1e-3)
    decoded = decode_modes(data, model, QUICK, doubt_x0=True)
    return _Cycle(decoded.cost + penalty(data, model), model, decoded.modes)
