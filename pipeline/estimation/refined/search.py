"""One start, from a guess at the modes to a local optimum, and the moves that leave one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from switchid.arrays import Ints
from switchid.estimation.refined.align import realigned
from switchid.estimation.refined.decoding import MEDIUM
from switchid.estimation.refined.first_guess import KINDS, first_guess
from switchid.estimation.refined.options import RefinedOptions
from switchid.estimation.refined.parameters import Parameters
from switchid.estimation.refined.problem import Problem
from switchid.estimation.refined.terms import grown, open_terms, pruned
from switchid.estimation.refined.turns import (
    NUMERICAL_FAILURES,
    Candidate,
    alternate,
    parameter_step,
)

_ANNEALING = (0.1, 0.03, 0.01, 0.003, 0.001)


class Outcome(NamedTuple):
    kind: str
    initial_modes: Ints | None
    candidate: Candidate | None
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Search:
    problem: Problem
    modes: int
    order: int
    options: RefinedOptions

    def start(self, index: int, rng: np.random.Generator) -> Outcome:
        problem, kind = self.problem, KINDS[index % len(KINDS)]
        with np.errstate(all="ignore"):
            try:
                guess, model = first_guess(problem, self.modes, self.order, self.options, kind, rng)
                model = parameter_step(problem, model, guess, steps=6)
                return Outcome(kind.name, guess, alternate(problem, model, 3, slacks=[0.1]))
            except NUMERICAL_FAILURES as error:
                return Outcome(kind.name, None, None, str(error))

    def improved(self, candidate: Candidate) -> Candidate:
        candidate = self._better(candidate, lambda c: self._turns(c, c.parameters))
        candidate = self._tidied(candidate)
        for window in (20, 0, 30, 14):
            if not candidate.parameters.terms.process_noise:
                break
            trial = self._better(candidate, lambda c: self._realigned(c, window))
            if trial is not candidate:
                candidate = self._tidied(trial)
        return candidate

    def _tidied(self, candidate):
        for move in (self._with_more_terms, self._quenched, self._with_fewer_terms):
            candidate = self._better(candidate, move)
        return candidate

    def _better(
        self, candidate: Candidate, move: Callable[[Candidate], Candidate | None]
    ) -> Candidate:
        try:
            trial = move(candidate)
        except NUMERICAL_FAILURES:
            return candidate
        return trial if trial and trial.criterion < candidate.criterion else candidate

    def _turns(self, candidate: Candidate, parameters: Parameters, slacks=()) -> Candidate:
        return alternate(self.problem, parameters, 6, slacks, candidate.history, MEDIUM)

    def _with_more_terms(self, candidate: Candidate) -> Candidate | None:
        model = grown(self.problem, candidate.parameters, candidate.modes, self.options)
        if model.terms == candidate.parameters.terms:
            return None
        return self._turns(candidate, parameter_step(self.problem, model, candidate.modes, 6))

    def _with_fewer_terms(self, candidate: Candidate) -> Candidate | None:
        names = open_terms(self.options, candidate.parameters)
        model = pruned(self.problem, candidate.parameters, [candidate.modes], names)
        return None if model.terms == candidate.parameters.terms else self._turns(candidate, model)

    def _quenched(self, candidate: Candidate) -> Candidate | None:
        model = candidate.parameters
        if self.options.process_noise or not model.terms.process_noise:
            return None
        return self._turns(
            candidate, model.with_terms(model.terms._replace(process_noise=False)), _ANNEALING
        )

    def _realigned(self, candidate: Candidate, window: int) -> Candidate | None:
        model = realigned(self.problem, candidate.parameters, candidate.modes, window)
        if model is None:
            return None
        return self._turns(candidate, parameter_step(self.problem, model, candidate.modes, 8))
