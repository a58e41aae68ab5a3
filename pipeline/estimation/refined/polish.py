"""The last stage: converge with a wide beam on all the data, and weigh each sample's mode."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.estimation.refined.decoding import (
    MEDIUM,
    THOROUGH,
    Decoding,
    decode_modes,
    draws_for,
)
from switchid.estimation.refined.posterior import averaged
from switchid.estimation.refined.problem import Problem
from switchid.estimation.refined.turns import (
    NUMERICAL_FAILURES,
    Candidate,
    forgiving,
    parameter_step,
    penalty,
    turn,
)

_MOST_TURNS = 6
# On short, noisy records the likelihood has many summits close together.
_SHORT_RECORD, _UNSURE_SHARE = 4000, 0.016
_SHAKES, _SHAKING = 4, (0.01, 0.003, 0.001)


def polished(problem: Problem, candidate: Candidate, rng: np.random.Generator) -> Candidate:
    best = _converged(problem, candidate)
    weighed = replace(best, decoded=_weighed(problem, best, rng))
    unsure = 1 - weighed.decoded.probabilities.max(axis=1).mean()
    exact = not best.parameters.terms.process_noise
    if not (exact and unsure > _UNSURE_SHARE and len(problem.y) <= _SHORT_RECORD):
        return weighed
    for _ in range(_SHAKES):
        with suppress(*NUMERICAL_FAILURES):
            trial = _converged(problem, _shaken(problem, best, rng))
            best = min(best, trial, key=lambda each: each.criterion)
    with suppress(*NUMERICAL_FAILURES):
        if mean := averaged(problem, best, rng):
            # A short chain visits too few summits, so alone it is too sure of itself.
            both = (mean.decoded.probabilities + weighed.decoded.probabilities) / 2
            return replace(mean, decoded=mean.decoded._replace(probabilities=both))
    return weighed


def _weighed(problem: Problem, best: Candidate, rng: np.random.Generator) -> Decoding:
    """``best``'s decoding, with probabilities that allow for the error in its parameters.

    The parameters were fitted to these very modes, which makes the modes look surer than they
    are. Each fitted value adds one noise variance, spread over the record, to the predictions.
    """
    slack = best.parameters.count() / problem.observations
    model = forgiving(best.parameters, slack)
    drawn = decode_modes(problem, model, MEDIUM, draws=draws_for(problem), rng=rng)
    return best.decoded._replace(probabilities=drawn.probabilities)


def _converged(problem: Problem, candidate: Candidate) -> Candidate:
    parameters, modes, history = candidate.parameters, candidate.modes, candidate.history
    for _ in range(_MOST_TURNS):
        parameters = parameter_step(problem, parameters, modes, steps=20, tolerance=1e-3)
        decoded = decode_modes(problem, parameters, THOROUGH)
        level = abs(history[-1] - decoded.cost) < 0.1 + 1e-4 * problem.observations
        settled = level or np.array_equal(decoded.modes, modes)
        modes, history = decoded.modes, (*history, decoded.cost)
        if settled:
            break
    return Candidate(parameters, decoded, penalty(problem, parameters), history, settled)


def _shaken(problem: Problem, candidate: Candidate, rng: np.random.Generator) -> Candidate:
    """Turns along modes drawn from the posterior, instead of along the likeliest."""
    parameters = candidate.parameters
    for slack in _SHAKING:
        decoded = decode_modes(problem, forgiving(parameters, slack), MEDIUM, draws=1, rng=rng)
        parameters = turn(problem, parameters, decoded._replace(modes=decoded.draws[0]))
    return replace(
        candidate, parameters=parameters, decoded=decode_modes(problem, parameters, MEDIUM)
    )
