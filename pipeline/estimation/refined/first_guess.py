"""The kinds of start. Each guesses the modes at another time scale, and fits a model to them."""

from typing import NamedTuple

import numpy as np

from switchid.arrays import Ints
from switchid.estimation.refined.arx import arx_modes
from switchid.estimation.refined.options import RefinedOptions
from switchid.estimation.refined.parameters import Parameters, Terms
from switchid.estimation.refined.problem import Problem
from switchid.estimation.refined.realise import canonical_states, realise
from switchid.estimation.refined.terms import as_asked

# Signals whose mean passes this many standard deviations begin with offsets.
_OFF_CENTRE = 0.5


class Kind(NamedTuple):
    """``lags`` beyond the least that the order needs; ``smoothing`` relative to the noise's need."""

    name: str
    lags: int
    smoothing: float
    horizon: int
    per_mode_output: bool = False
    per_mode_noise: bool = False


KINDS = (
    Kind("ARX", 2, 0, 8),
    Kind("smoothed ARX", 0, 1, 12),
    Kind("long ARX", 5, 0.4, 16, per_mode_noise=True),
    Kind("per-mode-output ARX", 1, 0, 6, per_mode_output=True),
    Kind("coarse ARX", 1, 2, 10),
)


def first_guess(
    problem: Problem, K: int, n: int, options: RefinedOptions, kind: Kind, rng: np.random.Generator
) -> tuple[Ints, Parameters]:
    terms, slow = first_terms(problem, K, options, kind), smoothing_stride(problem)
    if K == 1 or (problem.known >= 0).all():
        modes = np.maximum(problem.known, 0)
    else:
        lags = -(-n // problem.y.shape[1]) + kind.lags
        stride = max(1, min(round(kind.smoothing * slow), len(problem.y) // (20 * lags)))
        modes = arx_modes(problem, K, lags, stride, rng)
        if terms.per_mode_output:
            # A jump in the output then belongs to the sample at which it shows.
            modes = np.append(modes[0], modes[:-1])
        modes = np.where(problem.known >= 0, problem.known, modes)
    horizon = max(n + 1, min(max(kind.horizon, 2 * n) * min(slow, 4), len(problem.y) // 20))
    return modes, realise(problem, canonical_states(problem, n, horizon), modes, K, terms)


def first_terms(problem: Problem, K: int, options: RefinedOptions, kind: Kind) -> Terms:
    means = np.append(problem.centre, np.nanmean(problem.y, axis=0))
    offset = bool(np.abs(means).max() > _OFF_CENTRE) or problem.plain_drive.shape[1] == 0
    guessed = Terms(
        offset, False, kind.per_mode_output and K > 1, True, K > 1 and kind.per_mode_noise
    )
    return as_asked(guessed, options)


def smoothing_stride(problem: Problem) -> int:
    """How many samples to average before the change between averages stands clear of the noise."""
    y = problem.filled_y
    noise = np.mean(np.diff(y, 2, axis=0) ** 2, axis=0) / 6
    stride = 1
    while stride < len(y) / 100:
        means = y[: len(y) // stride * stride].reshape(-1, stride, y.shape[1]).mean(axis=1)
        # Noise alone would give the change a variance of 2 noise / stride.
        if np.any(np.mean(np.diff(means, axis=0) ** 2, axis=0) > 3 * 2 * noise / stride):
            break
        stride += 1 + stride // 4
    return stride
