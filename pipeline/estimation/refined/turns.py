"""Climb the likelihood by turns: parameters given the modes, then modes given the parameters.

Plain turns lock in their own errors: the parameters bend to fit a few wrong modes, which then
look right. Two things prevent that. The mode step gets extra process noise, the slack, which
shrinks at each turn. The parameter step lets the state jump wherever the mode was in doubt.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from switchid.arrays import Floats, Ints
from switchid.estimation.refined.basis import rebalanced
from switchid.estimation.refined.decoding import QUICK, Beam, Decoding, decode_modes
from switchid.estimation.refined.optimise import optimise
from switchid.estimation.refined.parameters import Parameters
from switchid.estimation.refined.problem import Problem
from switchid.estimation.refined.switching import estimate_rates

# What a trial model may raise without there being a fault in the program.
NUMERICAL_FAILURES = (ArithmeticError, np.linalg.LinAlgError)
# A mode is rare below this many samples, or a quarter of an even share; at twice that it is not.
_FEW_SAMPLES = 60


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model with its modes. ``history`` is minus the log-likelihood after each turn."""

    parameters: Parameters
    decoded: Decoding
    penalty: float
    history: tuple[float, ...]
    settled: bool = False

    @property
    def modes(self) -> Ints:
        return self.decoded.modes

    @property
    def criterion(self) -> float:
        """What the search minimises: half the BIC, and a charge for patching.

        When the model is inexact, a rare mode can be tuned to a few brief stays that merely patch
        its error. The two ends of each such stay then count as fitted values, at log N each.
        """
        K, samples = self.parameters.modes, len(self.modes)
        entered = self.modes[np.diff(self.modes, prepend=-1) != 0]
        few = min(_FEW_SAMPLES, samples / (4 * K))
        rarity = np.clip(2 - np.bincount(self.modes, minlength=K) / few, 0, 1)
        patches = rarity[entered].sum() * self.parameters.terms.process_noise
        return float(self.decoded.cost + self.penalty + 2 * patches * np.log(samples))


def penalty(problem: Problem, parameters: Parameters) -> float:
    return float(parameters.count() * np.log(problem.observations) / 2)


def parameter_step(
    problem: Problem,
    parameters: Parameters,
    modes: Ints,
    steps: int,
    tolerance: float = 0.3,
    kicks: Floats | None = None,
) -> Parameters:
    optimum = optimise(problem, parameters, modes, steps, tolerance, kicks)
    rates = estimate_rates(problem, modes, parameters.modes)
    return replace(rebalanced(optimum.parameters, optimum.states), rates=rates)


def alternate(
    problem: Problem,
    parameters: Parameters,
    turns: int,
    slacks: Sequence[float] = (),
    history: tuple[float, ...] = (),
    beam: Beam = QUICK,
) -> Candidate:
    """A turn for each of ``slacks``, then the best of at most ``turns`` without."""
    best: Candidate | None = None
    for count, slack in enumerate((*slacks, *[0.0] * turns), start=1):
        decoded = decode_modes(problem, forgiving(parameters, slack), beam, doubt_x0=True)
        history = (*history, decoded.cost)
        if slack == 0:
            gain = np.inf if best is None else best.decoded.cost - decoded.cost
            if best is None or gain > 0:
                best = Candidate(parameters, decoded, penalty(problem, parameters), history)
            if gain < 1 + 5e-4 * problem.observations or count == len(slacks) + turns:
                return replace(best, history=history, settled=count < len(slacks) + turns)
        parameters = turn(problem, parameters, decoded)
    raise ValueError("turns must be at least 1")


def turn(problem: Problem, parameters: Parameters, decoded: Decoding) -> Parameters:
    """The parameter step that follows a mode step."""
    parameters = replace(parameters, x0=decoded.states[[span.start for span in problem.spans]])
    kicks = doubts(problem, parameters, decoded)
    return parameter_step(problem, parameters, decoded.modes, steps=4, kicks=kicks)


def forgiving(parameters: Parameters, slack: float) -> Parameters:
    """With process noise that moves the outputs by ``slack`` noise variances a step."""
    if slack == 0:
        return parameters
    seen = np.mean(np.sum((parameters.C / parameters.sigma[:, None]) ** 2, axis=2))
    return replace(parameters, Q=parameters.Q + min(slack / seen, 0.1) * np.eye(parameters.order))


def doubts(problem: Problem, parameters: Parameters, decoded: Decoding) -> Floats | None:
    """(N, n): one standard deviation of the error that a wrong mode leaves in the next state."""
    rows = np.arange(len(decoded.modes))
    others = decoded.probabilities.copy()
    others[rows, decoded.modes] = 0
    if not others.any():
        return None
    dynamics = np.concatenate([parameters.A, parameters.B], axis=2)
    slopes = np.hstack([decoded.states, problem.drive]) @ dynamics.mT
    gap = slopes[others.argmax(axis=1), rows] - slopes[decoded.modes, rows]
    # A mode that settles within a step moves the state by less than its slope suggests.
    acting = np.minimum(problem.dt, 1 / max(np.abs(parameters.A).max(), 0.1))
    kicks: Floats = gap * (np.sqrt(others.sum(axis=1)) * acting)[:, None]
    return kicks
