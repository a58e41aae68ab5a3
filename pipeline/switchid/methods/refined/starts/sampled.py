"""A start for a high order: given the modes, fit the free run in sampled form.

With x⁺ = x + dt (A x + B u), nothing is discretised, and the sensitivities take one matrix product
for each sample. The fit begins at one and the same lag in every mode and state, where Gaussian
priors hold it. The noise that it assumes then falls, so the data take over by degrees.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import expm
from scipy.ndimage import uniform_filter1d

from switchid.compiled import kernel
from switchid.core.arrays import Floats, Ints
from switchid.dynamics.inference.decoding import QUICK, decode_modes
from switchid.dynamics.inference.parameters import Parameters, Terms
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.least_squares import LocalCost, levenberg_marquardt
from switchid.fitting.subspace import stable_logarithm
from switchid.methods.refined.alternation.rates import estimate_rates
from switchid.methods.refined.alternation.turns import inflated, rebalanced
from switchid.methods.refined.starts.first_guess import pace_of

# The lag's rate for each sample, and the priors' spreads for A, B and C on scaled data.
_RATE, _SPREADS = 0.15, (0.1, 0.2, 0.5)
# The lag is at most so many times as quick as a typical pole.
_PACES = 3.0
# The first values, as a share of those spreads.
_FIRST_SHARE = 0.3
# The assumed noise's factor for each step, and the fewest and the most steps.
_COOLING, _FEWEST_STEPS, _MOST_STEPS = 0.8, 5, 60
# The fit ends once a step at the errors' own noise gains less than this many nats for each reading.
_LEAST_GAIN = 0.003
# A row counts half if the squared errors of so many rows about it are so many times the noise's.
_NEARBY_ROWS, _HALF_WEIGHT = 5, 2.0
# The most turns between the fit and the modes, and the process noise with which those are decoded.
_TURNS, _INFLATION = 6, 1.0
# The rows whose sensitivities are kept at a time, and those in which a span's start dies away.
_CHUNK, _SETTLING = 500, 20


def from_neutral(
    form: "SampledForm", modes: Ints, order: int, rng: np.random.Generator
) -> Parameters:
    """Fit and decode in turns, and keep the ``order`` states that show most.

    A mode's basis cannot be reflected by small steps, but can be turned over through a spare state.
    """
    theta, noise = form.neutral(rng), 1.0
    for _ in range(_TURNS):
        theta, noise = form.fitted(theta, modes, noise), 0.0
        model = form.parameters(theta, modes)
        decoded = decode_modes(form.data, inflated(model, _INFLATION), QUICK, uncertain_x0=True)
        modes, before = decoded.modes, modes
        if np.array_equal(modes, before):
            break
    return rebalanced(model, decoded.states, order)


@dataclass(frozen=True, eq=False)
class SampledForm:
    """θ lists each mode's [A | B], and then [C | offset], for all modes or for each."""

    data: ScaledData
    modes: int
    order: int
    terms: Terms

    @cached_property
    def _drive(self) -> Floats:
        return np.ascontiguousarray(
            self.data.centred_drive if self.terms.offset else self.data.plain_drive
        )

    @cached_property
    def _y(self) -> Floats:
        y = self.data.y.copy()
        for span in self.data.spans:
            y[span][: min(int(_SETTLING / self._speed), (span.stop - span.start) // 4)] = np.nan
        return y

    @property
    def _outputs(self) -> int:
        return self.modes if self.terms.per_mode_output else 1

    @cached_property
    def _speed(self) -> float:
        """Data that are sampled fast get a slower lag."""
        return min(1.0, _PACES * pace_of(self.data) / _RATE)

    @cached_property
    def _prior(self) -> tuple[Floats, Floats]:
        (n, K), p, m = (self.order, self.modes), self.data.y.shape[1], self._drive.shape[1]
        mean = np.tile(-_RATE * self._speed * np.eye(n, n + m), (K, 1, 1))
        spread = np.tile(self._speed * np.repeat(_SPREADS[:2], [n, m]), K * n)
        outputs = np.tile(
            np.append(np.full(n, _SPREADS[2]), 10.0 if self.terms.offset else 1e-9),
            p * self._outputs,
        )
        return np.append(mean, 0 * outputs), np.append(spread, outputs)

    def neutral(self, rng: np.random.Generator) -> Floats:
        mean, spread = self._prior
        theta = _FIRST_SHARE * spread * rng.standard_normal(len(mean))
        (dynamics, output), n = self._blocks(theta), self.order
        dynamics[0, :, :n] = (dynamics[0, :, :n] - dynamics[0, :, :n].T) / 2
        dynamics[1:] = dynamics[0]
        output[1:], output[..., n] = output[0], self.terms.offset * np.nanmean(self.data.y, axis=0)
        return np.asarray(mean + theta)

    def fitted(self, theta: Floats, modes: Ints, noise: Floats | float = 0.0) -> Floats:
        """Descend while the assumed ``noise`` falls to that of the errors."""
        readings = np.isfinite(self._y).sum()
        for step in range(_MOST_STEPS):
            errors = self._run(theta, modes)[1]
            own = self._noise(errors)
            is_cold, noise = bool(np.all(_COOLING * noise <= own)), np.fmax(_COOLING * noise, own)
            cost = partial(self._cost, modes, self._weights(errors / noise) / noise)
            before = cost(theta, False).cost
            theta, at, _ = levenberg_marquardt(cost, theta, 1, 0.1, 1e-4)
            if is_cold and step >= _FEWEST_STEPS and before - at.cost < _LEAST_GAIN * readings:
                break
        return theta

    def parameters(self, theta: Floats, modes: Ints) -> Parameters:
        """The model in continuous time, with no process noise."""
        (dynamics, output), n, data = self._blocks(theta), self.order, self.data
        (states, errors), step = self._run(theta, modes), data.usual_step
        A = np.array([stable_logarithm(np.eye(n) + step * own[:, :n]) for own in dynamics]) / step
        held = [expm(step * np.block([[a, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:] for a in A]
        output = output[np.arange(self.modes) % len(output)]
        B, D = (np.zeros((self.modes, rows, len(data.centre))) for rows in (n, output.shape[1]))
        B[..., : self._drive.shape[1]] = np.linalg.solve(np.array(held), step * dynamics[..., n:])
        B[..., -1] -= self.terms.offset * B @ data.centre
        D[..., -1] = self.terms.offset * output[..., n]
        model = Parameters(
            A=A,
            B=B,
            C=output[..., :n].copy(),
            D=D,
            sigma=self._noise(errors),
            noise_scale=np.ones(self.modes),
            Q=np.zeros((n, n)),
            rates=estimate_rates(data, modes, self.modes),
            x0=np.zeros((len(data.spans), n)),
            state_mean=np.zeros(n),
            state_covariance=np.eye(n),
            terms=self.terms,
        )
        return rebalanced(model, states)

    def _blocks(self, theta: Floats) -> tuple[Floats, Floats]:
        n, shared = self.order, self.modes * self.order * (self.order + self._drive.shape[1])
        return theta[:shared].reshape(self.modes, n, -1), theta[shared:].reshape(
            self._outputs, -1, n + 1
        )

    def _weights(self, scores: Floats) -> Floats:
        """A wrong mode spoils the run for a while, so rows count less where it has been off."""
        squares = np.nan_to_num(scores**2).mean(axis=1, keepdims=True)
        lately = uniform_filter1d(squares, _NEARBY_ROWS, axis=0)
        return np.asarray(np.isfinite(scores) / np.sqrt(1 + lately / _HALF_WEIGHT))

    def _noise(self, errors: Floats) -> Floats:
        return np.asarray(
            np.fmax(1.5 * np.nanmedian(np.abs(errors), axis=0), self.data.noise_floor)
        )

    def _run(self, theta: Floats, modes: Ints) -> tuple[Floats, Floats]:
        """The states and the errors."""
        (dynamics, output), data = self._blocks(theta), self.data
        states = _states(dynamics, self._drive, data.dt * data.continues, data.continues, modes)
        by_mode = states @ output[..., :-1].mT + output[:, None, :, -1]
        return states, by_mode[modes % len(output), np.arange(len(modes))] - self._y

    def _cost(self, modes: Ints, weights: Floats, theta: Floats, derivatives: bool) -> LocalCost:
        (mean, spread), (states, errors) = self._prior, self._run(theta, modes)
        prior = (theta - mean) / spread
        errors = np.where(weights > 0, errors, 0.0) * weights
        cost = (
            float(np.nan_to_num(np.sum(errors**2) + prior @ prior, nan=np.inf, posinf=np.inf)) / 2
        )
        if not derivatives:
            return LocalCost(cost, theta, theta)
        (dynamics, output), data = self._blocks(theta), self.data
        gradient, information = prior / spread, np.diag(spread**-2)
        z, by_theta = np.hstack([states, self._drive]), np.zeros((self.order, dynamics.size))
        for first in range(0, len(z), _CHUNK):
            rows = slice(first, first + _CHUNK)
            signals = z[rows], data.dt[rows], data.continues[rows], modes[rows], weights[rows]
            jacobian = _jacobian(dynamics, output, *signals, by_theta)
            gradient += errors[rows].ravel() @ jacobian
            information += jacobian.T @ jacobian
        return LocalCost(cost, gradient, information)


@kernel
def _states(
    dynamics: Floats, drive: Floats, dt: Floats, continues: np.ndarray, modes: Ints
) -> Floats:
    n = dynamics.shape[1]
    states = np.zeros((len(drive), n))
    for k in range(len(drive) - 1):
        for i in range(n if continues[k] else 0):
            slope = 0.0
            for j in range(n):
                slope += dynamics[modes[k], i, j] * states[k, j]
            for j in range(drive.shape[1]):
                slope += dynamics[modes[k], i, n + j] * drive[k, j]
            states[k + 1, i] = states[k, i] + dt[k] * slope
    return states


@kernel
def _jacobian(
    dynamics: Floats,
    output: Floats,
    z: Floats,
    dt: Floats,
    continues: np.ndarray,
    modes: Ints,
    weights: Floats,
    by_theta: Floats,
) -> Floats:
    """The weighted outputs' derivatives. ``by_theta`` has the state's, and is carried on."""
    (_, n, width), p, shared = dynamics.shape, output.shape[1], dynamics.size
    jacobian = np.zeros((len(z) * p, shared + output.size))
    both, product = np.zeros((n + p, n)), np.zeros((n + p, shared))
    for k in range(len(z)):
        step, own = dt[k] * continues[k], modes[k] % len(output)
        for j in range(n):
            for i in range(n):
                both[i, j] = step * dynamics[modes[k], i, j] + (i == j) * continues[k]
            for o in range(p):
                both[n + o, j] = weights[k, o] * output[own, o, j]
                jacobian[k * p + o, shared + (own * p + o) * (n + 1) + j] = weights[k, o] * z[k, j]
        np.dot(both, by_theta, product)
        for o in range(p):
            jacobian[k * p + o, shared + (own * p + o) * (n + 1) + n] = weights[k, o]
            for d in range(shared):
                jacobian[k * p + o, d] = product[n + o, d]
        for i in range(n):
            for d in range(shared):
                by_theta[i, d] = product[i, d]
            for j in range(width):
                by_theta[i, (modes[k] * n + i) * width + j] += step * z[k, j]
    return jacobian
