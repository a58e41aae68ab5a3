"""The last stage: converge with a wide beam on all the data, and weigh each sample's mode."""

from dataclasses import replace

import numpy as np

from switchid.estimation.refined.basis import rebalanced
from switchid.estimation.refined.decoding import THOROUGH, decode_modes, draws_for
from switchid.estimation.refined.optimise import optimise
from switchid.estimation.refined.problem import Problem
from switchid.estimation.refined.switching import estimate_rates
from switchid.estimation.refined.turns import Candidate, penalty

MOST_TURNS = 6


def polished(problem: Problem, candidate: Candidate, rng: np.random.Generator) -> Candidate:
    parameters, modes, history = candidate.parameters, candidate.modes, candidate.history
    settled = False
    for _ in range(MOST_TURNS):
        optimum = optimise(problem, parameters, [modes], steps=20, tolerance=1e-3)
        rates = estimate_rates(problem, [modes], parameters.modes)
        parameters = replace(rebalanced(optimum.parameters, optimum.states), rates=rates)
        decoded = decode_modes(problem, parameters, THOROUGH)
        settled = np.array_equal(decoded.modes, modes) and optimum.converged
        settled |= abs(history[-1] - decoded.cost) < 0.1 + 1e-4 * problem.observations
        modes, history = decoded.modes, (*history, decoded.cost)
        if settled:
            break
    decoded = decode_modes(problem, parameters, THOROUGH, draws=draws_for(problem), rng=rng)
    return Candidate(parameters, decoded, penalty(problem, parameters), history, settled)
