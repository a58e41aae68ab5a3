"""The kinds of start. Each guesses the modes at another time scale, and fits a model to them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from switchid.core.arrays import Floats, Ints
from switchid.core.model import Model
from switchid.dynamics.inference.parameters import Parameters, Terms, from_model
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.subspace import canonical_states
from switchid.methods.refined.alternation.terms import as_asked
from switchid.methods.refined.alternation.turns import parameter_step
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.starts.arx import arx_modes
from switchid.methods.refined.starts.realise import realise

# Signals whose mean passes this many standard deviations begin with offsets.
_OFF_CENTRE = 0.5


class StartKind(NamedTuple):
    """A way to guess the modes.

    ``lags`` beyond those that the order needs; ``smoothing`` relative to the noise's need.

    With a ``derivative``, the modes are bands of that derivative of an output, and no ARX model's.
    """

    name: str
    lags: int
    smoothing: int
    horizon: int
    per_mode_noise: bool = False
    derivative: int | None = None


KINDS = (
    StartKind("ARX", 2, 0, 8, per_mode_noise=True),
    StartKind("smoothed ARX", 0, 1, 12),
    StartKind("coarse ARX", 0, 2, 10),
    StartKind("direction", 0, 2, 8, per_mode_noise=True, derivative=1),
    StartKind("curvature", 0, 2, 8, per_mode_noise=True, derivative=2),
)


def first_guess(
    data: ScaledData,
    K: int,
    n: int,
    options: RefinedOptions,
    kind: StartKind,
    rng: np.random.Generator,
) -> tuple[Ints, Parameters]:
    terms = first_terms(data, K, options, kind)
    modes = guessed_modes(data, K, n, kind, terms.per_mode_output, rng)
    states = guessed_states(data, n, kind.horizon)
    model = replace(realise(data, states, modes, K, terms), stable=options.stable)
    trusted = data.blurred(modes) if terms.per_mode_output else data
    return modes, parameter_step(trusted, model, modes, steps=6)


def guessed_modes(
    data: ScaledData,
    K: int,
    n: int,
    kind: StartKind,
    per_mode_output: bool,
    rng: np.random.Generator,
) -> Ints:
    if K == 1 or data.fully_labelled:
        return np.maximum(data.known, 0)
    lags, slow = -(-n // data.y.shape[1]) + kind.lags, smoothing_stride(data)
    # Precise data need no smoothing, yet may be sampled so fast that one step shows nothing.
    scale = max(slow, _crawl(data)) if kind.smoothing > 1 else slow
    stride = max(1, min(kind.smoothing * scale, len(data.y) // (20 * lags)))
    if kind.derivative is None:
        modes = arx_modes(data, K, lags, stride, rng)
    else:
        modes = _regions(data, K, stride, kind.derivative, rng)
    # A step in the output then belongs to the sample at which it shows.
    return data.with_known(np.append(modes[0], modes[:-1]) if per_mode_output else modes)


def guessed_states(data: ScaledData, n: int, horizon: int) -> Floats:
    """What best predicts the next ``horizon`` outputs, or more for a high order or much noise."""
    wanted = max(horizon, 2 * n) * min(smoothing_stride(data), 4)
    horizon = max(n + 1, min(wanted, len(data.y) // 20))
    signals = np.hstack([data.filled_y - data.filled_y.mean(axis=0), data.centred_drive[:, :-1]])
    return canonical_states([signals[span] for span in data.spans], data.y.shape[1], n, horizon)


def _regions(
    data: ScaledData, K: int, stride: int, derivative: int, rng: np.random.Generator
) -> Ints:
    """Bands of an output's slope (friction) or curvature (a thermostat)."""
    signal = uniform_filter1d(data.filled_y[:, rng.integers(data.y.shape[1])], 2 * stride)
    for _ in range(derivative):
        signal = np.gradient(uniform_filter1d(signal, 2 * stride - 1))
    edges = np.quantile(signal, (np.arange(1, K) + rng.uniform(-0.3, 0.3)) / K)
    edges[np.abs(edges).argmin()] = 0
    return np.asarray(np.searchsorted(edges, signal), dtype=np.int64)


def pace_of(data: ScaledData) -> float:
    """A typical pole: one over the lag at which the outputs' correlation falls to a half."""
    y, lag = data.filled_y - data.filled_y.mean(axis=0), 1
    while lag < len(y) / 20 and np.sum(y[lag:] * y[:-lag]) > 0.5 * np.sum(y * y):
        lag += 1 + lag // 4
    return 1 / lag


def _crawl(data: ScaledData) -> int:
    """The samples that the outputs take to move by a hundredth of their spread."""
    return int(0.01 / max(np.abs(np.diff(data.filled_y, axis=0)).mean(), 1e-4))


def first_terms(data: ScaledData, K: int, options: RefinedOptions, kind: StartKind) -> Terms:
    means = np.append(data.centre, data.filled_y.mean(axis=0))
    offset = bool(np.abs(means).max() > _OFF_CENTRE) or data.plain_drive.shape[1] == 0
    guessed = Terms(offset, False, False, True, K > 1 and kind.per_mode_noise)
    return as_asked(guessed, options)


def smoothing_stride(data: ScaledData) -> int:
    """How many samples to average before the change between averages stands clear of the noise."""
    y = data.filled_y
    noise = np.mean(np.diff(y, 2, axis=0) ** 2, axis=0) / 6
    stride = 1
    while stride < len(y) / 100:
        means = y[: len(y) // stride * stride].reshape(-1, stride, y.shape[1]).mean(axis=1)
        # Noise alone would give the change a variance of 2 noise / stride.
        if np.any(np.mean(np.diff(means, axis=0) ** 2, axis=0) > 3 * 2 * noise / stride):
            break
        stride += 1 + stride // 4
    return stride


def given_guess(data: ScaledData, model: Model, options: RefinedOptions) -> Parameters:
    """A start from a finished model. Whatever it lacks gets a loose value."""
    given = from_model(model, data.units)
    K, n, used = given.modes, given.order, given.terms
    terms = used._replace(
        offset=bool(model.state_offset.any() or model.output_offset.any()),
        feedthrough=bool(model.D.any()),
    )
    size = given.state_covariance
    if not size.any():
        # Any state that moves the outputs by their spread is plausible.
        size = np.eye(n) / max(np.abs(given.C).max(), 1e-12) ** 2
    sigma = np.where(given.sigma > 0, given.sigma, 0.05)
    loose = replace(
        given,
        sigma=sigma,
        Q=given.Q + 0.01 * sigma.min() ** 2 * size,
        rates=given.rates if given.rates.any() else 0.02 * (1 / K - np.eye(K)),
        x0=np.tile(given.state_mean, (len(data.spans), 1)),
        state_covariance=size,
        stable=options.stable,
        anytime=given.anytime and options.switching != "samples",
    )
    return loose.with_terms(as_asked(terms, options))
