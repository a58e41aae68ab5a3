"""Climb the likelihood by turns: parameters given the modes, then modes given the parameters.

Plain turns lock in their own errors: the parameters bend to fit a few wrong modes, which then
look right. Two things prevent that. The mode step inflates the process noise, by less at each
turn. The parameter step adds noise to the state wherever the mode was uncertain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.status import Status
from switchid.core.switch_times import MARGIN
from switchid.dynamics.inference.decoding import QUICK, BeamWidth, Decoding, decode_modes
from switchid.dynamics.inference.discrete_model import discrete_modes, observability_root
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.refined.alternation.rates import estimate_rates
from switchid.methods.refined.likelihood.evaluation import ModePath, TimedModes
from switchid.methods.refined.likelihood.optimise import Optimum, optimise

# A mode is rare below this many samples, or a quarter of an even share; at twice that it is not.
_FEW_SAMPLES = 60
# A stay of fewer steps than this can follow a single reading.
_BRIEF_STEPS = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model with its modes. ``history`` is minus the log-likelihood after each turn."""

    data: ScaledData
    parameters: Parameters
    decoded: Decoding
    history: tuple[float, ...]
    status: Status = Status.BUDGET_SPENT

    @cached_property
    def modes(self) -> Ints:
        """The mode that acts for most of each step."""
        timed, modes = self.decoded.switches, self.decoded.modes
        return timed.nearest_modes(self.data.t, modes) if timed else modes

    @cached_property
    def path(self) -> ModePath:
        return path_of(self.data, self.parameters, self.decoded)

    @property
    def jumps(self) -> int:
        """The stays that would last less than no time. Each stands for a jump of the state."""
        if (timed := self.decoded.switches) is None:
            return 0
        steps = self.data.dt[timed.rows(self.data.t)[1:]]
        return int(np.sum(np.diff(timed.time) < 1.5 * MARGIN * steps))

    @property
    def penalty(self) -> float:
        return penalty(self.data, self.parameters)

    def at_samples(self) -> "Candidate":
        """The same, with each switch moved to the nearest sample."""
        decoded = self.decoded._replace(modes=self.modes, switches=None)
        return replace(self, parameters=replace(self.parameters, anytime=False), decoded=decoded)

    @property
    def criterion(self) -> float:
        """What the search minimises: half the BIC, and a penalty for patching.

        When the model is inexact, a rare mode can be tuned to a few brief stays that merely patch
        its error. The two ends of each such stay then count as fitted values, at log N each.
        So do those of stays that are far briefer than a chain's, if switches come at any moment.
        """
        K, samples = self.parameters.modes, len(self.modes)
        entered = self.modes[np.diff(self.modes, prepend=-1) != 0]
        if timed := self.decoded.switches:
            entered = np.append(self.modes[0], timed.target)
        few = min(_FEW_SAMPLES, samples / (4 * K))
        rarity = np.clip(2 - np.bincount(self.modes, minlength=K) / few, 0, 1)
        patches = rarity[entered].sum() + (
            _brief_stays(timed.time, self.data.duration) if timed else 0
        )
        patches = patches * self.parameters.terms.process_noise + self.jumps
        return float(self.decoded.cost + self.penalty + 2 * patches * np.log(samples))

    @property
    def criterion_a_reading(self) -> float:
        """Compares candidates whose delays hide different numbers of the first readings."""
        return self.criterion / self.data.observations


def _brief_stays(times: Floats, duration: float) -> float:
    """How many more brief stays there are than exponential ones would give, by chance too."""
    expected = len(times) * -np.expm1(-_BRIEF_STEPS * len(times) / duration)
    return float(max(np.sum(np.diff(times) < _BRIEF_STEPS) - expected - 2 * np.sqrt(expected), 0))


def penalty(data: ScaledData, parameters: Parameters) -> float:
    return float(parameters.count() * np.log(data.observations) / 2)


def path_of(data: ScaledData, parameters: Parameters, decoded: Decoding) -> ModePath:
    """The likeliest modes, for a parameter step to go along."""
    if (switches := decoded.switches) is None:
        return decoded.modes
    z, dynamics = (
        np.hstack([decoded.states, data.drive]),
        np.concatenate([parameters.A, parameters.B], axis=2),
    )
    return TimedModes(
        decoded.modes, switches, switches.kicks(data.t, z, parameters.order, dynamics)
    )


def parameter_step(
    data: ScaledData,
    parameters: Parameters,
    modes: ModePath,
    steps: int,
    tolerance: float = 0.3,
    mode_errors: Floats | None = None,
) -> Parameters:
    optimum = optimise(data, parameters, modes, steps, tolerance, mode_errors)
    return after_step(data, optimum, modes)


def after_step(data: ScaledData, optimum: Optimum, path: ModePath) -> Parameters:
    modes = path.modes if isinstance(path, TimedModes) else path
    rates = estimate_rates(data, modes, optimum.parameters.modes)
    return replace(rebalanced(optimum.parameters, optimum.states), rates=rates)


def alternate(
    data: ScaledData,
    parameters: Parameters,
    turns: int,
    inflations: Sequence[float] = (),
    history: tuple[float, ...] = (),
    beam: BeamWidth = QUICK,
) -> Candidate:
    """A turn for each of ``inflations``, then the best of at most ``turns`` without."""
    best: Candidate | None = None
    for count, inflation in enumerate((*inflations, *[0.0] * turns), start=1):
        decoded = decode_modes(data, inflated(parameters, inflation), beam, uncertain_x0=True)
        history = (*history, decoded.cost)
        if inflation == 0:
            gain = np.inf if best is None else best.decoded.cost - decoded.cost
            if best is None or gain > 0:
                best = Candidate(data, parameters, decoded, history)
            if gain < _level(data) or count == len(inflations) + turns:
                return replace(best, history=history, status=turn_status(data, gain))
        parameters = turn(data, parameters, decoded)
    raise ValueError("turns must be at least 1")


def turn_status(data: ScaledData, gain: float) -> Status:
    """Tell from the last turn's gain why the turns stopped."""
    if abs(gain) < _level(data):
        return Status.CONVERGED
    return Status.BUDGET_SPENT if gain > 0 else Status.WORSENED


def _level(data: ScaledData) -> float:
    return 1 + 5e-4 * data.observations


def turn(data: ScaledData, parameters: Parameters, decoded: Decoding) -> Parameters:
    """The parameter step that follows a mode step."""
    parameters = replace(parameters, x0=decoded.states[[span.start for span in data.spans]])
    mode_errors = mode_error_sizes(data, parameters, decoded)
    return parameter_step(
        data, parameters, path_of(data, parameters, decoded), 4, mode_errors=mode_errors
    )


def inflated(parameters: Parameters, inflation: float) -> Parameters:
    """Add process noise that moves the outputs by ``inflation`` noise variances a step."""
    if inflation == 0:
        return parameters
    seen = np.mean(np.sum((parameters.C / parameters.sigma[:, None]) ** 2, axis=2))
    return replace(
        parameters, Q=parameters.Q + min(inflation / seen, 0.1) * np.eye(parameters.order)
    )


def undisturbed(model: Parameters) -> Parameters:
    """Drop the process noise. The sensors' takes over what that added to each step's error."""
    added = np.einsum("koi,ij,koj->o", model.C, model.Q, model.C) / model.modes
    quiet = model.with_terms(model.terms._replace(process_noise=False))
    return replace(quiet, sigma=np.sqrt(model.sigma**2 + added))


def loosened(model: Parameters, noise: float) -> Parameters:
    """Add enough process noise for the filter to follow the data until the model does."""
    terms = model.terms._replace(process_noise=True)
    # ``noise`` is meant for data at 30 dB or worse. Precise data would take long to shed it.
    noise *= min(1.0, 30 * model.sigma.max())
    return replace(model, Q=model.Q + noise * np.eye(model.order), terms=terms)


def mode_error_sizes(data: ScaledData, parameters: Parameters, decoded: Decoding) -> Floats | None:
    """(N, n): one standard deviation of the error that a wrong mode leaves in the next state."""
    rows = np.arange(len(decoded.modes))
    others = decoded.probabilities.copy()
    others[rows, decoded.modes] = 0
    if not others.any():
        return None
    dynamics = np.concatenate([parameters.A, parameters.B], axis=2)
    rates = np.hstack([decoded.states, data.drive]) @ dynamics.mT
    gap = rates[others.argmax(axis=1), rows] - rates[decoded.modes, rows]
    # A mode that settles within a step moves the state by less than its slope suggests.
    acting = np.minimum(data.dt, 1 / max(np.abs(parameters.A).max(), 0.1))
    mode_errors: Floats = gap * (np.sqrt(others.sum(axis=1)) * acting)[:, None]
    return mode_errors


def rebalanced(parameters: Parameters, states: Floats, order: int | None = None) -> Parameters:
    """Return the model in a balanced basis, or only its ``order`` most important states.

    The states become uncorrelated and of size 1, the most visible first, for good conditioning.
    """
    mean = states.mean(axis=0)
    covariance = (states - mean).T @ (states - mean) / len(states)
    parameters = replace(parameters, state_mean=mean, state_covariance=covariance)
    if parameters.terms.offset:
        parameters, size = parameters.shifted(mean), covariance
    else:
        size = covariance + np.outer(mean, mean)
    values, vectors = np.linalg.eigh(size)
    # A state that nothing excites keeps its scale, instead of being blown up.
    spread = np.sqrt(np.where(values > 1e-10 * values[-1], values, max(values[-1], 1e-30)))
    white = parameters.projected((vectors / spread).T, vectors * spread)
    free_run = replace(white, Q=np.zeros_like(white.Q))
    seen = observability_root(free_run, discrete_modes(free_run, np.ones(1))[0])
    rotation = np.linalg.svd(seen)[2][:order]
    # Signs are fixed too, so that a change of units cannot flip them.
    rotation *= np.where(rotation @ white.C.sum(axis=(0, 1)) < 0, -1, 1)[:, None]
    return white.projected(rotation, rotation.T)
