"""One start, from a guess at the modes to a local optimum, and the search that goes on from it.

The search moves on while the residuals are more than noise and the moves keep paying. It stops at
once at a model that leaves nothing but measurement noise.
"""

from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from switchid.core.arrays import Ints
from switchid.core.between_samples import Hold
from switchid.core.model import Model
from switchid.dynamics.inference.decoding import MEDIUM
from switchid.dynamics.inference.parameters import Parameters, Terms
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.workers import run_ahead
from switchid.methods.refined.alternation.terms import as_asked, grown, open_terms, pruned
from switchid.methods.refined.alternation.turns import (
    Candidate,
    alternate,
    inflated,
    parameter_step,
    undisturbed,
)
from switchid.methods.refined.likelihood.optimise import is_high_order, optimise
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.search.afresh import refit_afresh
from switchid.methods.refined.search.misfit import is_misfit
from switchid.methods.refined.search.moves import MOVES, Move
from switchid.methods.refined.search.switching import other_switching
from switchid.methods.refined.starts.first_guess import (
    KINDS,
    first_guess,
    first_terms,
    given_guess,
    guessed_modes,
)
from switchid.methods.refined.starts.sampled import SampledForm, from_neutral

# The process noise of each turn, as a share of the states' covariance, while it is taken away.
_ANNEALING = (0.1, 0.03, 0.01, 0.003, 0.001)
# The number of moves is this many multiplications over those of one Jacobian, within these bounds.
_WORK_FOR_MOVES = 2e9
_FEWEST_MOVES, _MOST_MOVES = 3, 40
# The most turns between the parameters and the modes after one change to a model.
_TURNS = 6
# A move that gains fewer nats than this is kept, but does not prolong the search.
_REAL_GAIN = 5.0
# The first moves of a round, which hold each kind once.
_EACH_KIND_ONCE = len(set(MOVES))
# The moves that may fail in a row, where the modes have been through all moves before.
_BRIEF_PATIENCE = 2
# A linear model needs its process noise if a free run costs so many more nats for each reading.
_HOPELESS = 0.5
_SAMPLED, _SAMPLED_STREAM = "free run from a neutral model", 1
Result = TypeVar("Result")
# A search that pauses before each round of moves with process noise, which are its costly part.
# It yields the inputs' shapes that it has found so far.
Pausing = Generator[Hold, None, Result]


class StartResult(NamedTuple):
    kind: str
    initial_modes: Ints | None
    candidate: Candidate | None
    failure: str = ""


@dataclass(frozen=True, eq=False)
class Search:
    """A ``brief`` search begins from modes that have been through the moves already.

    A ``hasty`` one makes no moves.
    """

    data: ScaledData
    modes: int
    order: int
    options: RefinedOptions
    brief: bool = False
    hasty: bool = False

    def start(self, index: int, rng: np.random.Generator) -> StartResult:
        data, kind = self.data, KINDS[index % len(KINDS)]
        try:
            guess, model = first_guess(data, self.modes, self.order, self.options, kind, rng)
            turns = 1 if self._refits_first else 3
            return StartResult(kind.name, guess, alternate(data, model, turns, inflations=[0.1]))
        except NUMERICAL_FAILURES as error:
            return StartResult(kind.name, None, None, str(error))

    def sampled_starts(self, count: int, seed: int, n_jobs: int) -> list[StartResult]:
        """At a high order, fits of the free run alone come first. They end at one that is right."""
        found: list[StartResult] = []
        if self.modes == 1 or not (self._refits_first and self.data.plain_drive.size):
            return found
        with run_ahead(self._sampled_start, range(count), seed, n_jobs, _SAMPLED_STREAM) as starts:
            for start in starts:
                found.append(start)
                if self.is_right(start.candidate):
                    break
        return found

    def is_right(self, candidate: Candidate | None) -> bool:
        return bool(candidate and not is_misfit(self.data, candidate))

    def _sampled_start(self, index: int, rng: np.random.Generator) -> StartResult:
        data, (K, n), kind = self.data, (self.modes, self.order), KINDS[index // 4 % 2]
        asked = first_terms(data, K, self.options, kind)
        per_mode = self.options.per_mode_output
        terms = Terms(asked.offset, False, index % 2 == 0 if per_mode is None else per_mode)
        try:
            guess = guessed_modes(data, K, n, kind, False, rng)
            model = from_neutral(SampledForm(data, K, n + 1 + index // 2 % 2, terms), guess, n, rng)
            terms = as_asked(terms, self.options)._replace(process_noise=False)
            model = replace(model.with_terms(terms), stable=self.options.stable)
            return StartResult(_SAMPLED, guess, alternate(data, model, 2, inflations=[1.0]))
        except NUMERICAL_FAILURES as error:
            return StartResult(_SAMPLED, None, None, str(error))

    def start_from(self, kind: str, model: Model) -> StartResult:
        try:
            given = given_guess(self.data, model, self.options)
            candidate = alternate(self.data, given, 4, inflations=[0.1])
        except NUMERICAL_FAILURES as error:
            return StartResult(kind, None, None, str(error))
        return StartResult(kind, candidate.modes, candidate)

    def improved(
        self,
        candidate: Candidate,
        rng: np.random.Generator,
        say: Callable[[str], None],
        n_jobs: int = 1,
    ) -> Pausing[Candidate]:
        if self._refits_first and not (self.brief or self.is_right(candidate)):
            candidate = self._improve_by(candidate, self._make_move, refit_afresh, rng)
        converged = self._improve_by(candidate, self._alternate)
        best = self._select_terms(converged)
        if best.parameters.terms.process_noise:
            yield self.data.hold
        best = self.select_switching(best)
        seed, budget, tried = int(rng.integers(2**32)), self._affordable_moves(best.parameters), 0
        while not self.hasty and tried < budget and is_misfit(self.data, best):
            if best.parameters.terms.process_noise:
                yield self.data.hold
            base, numbers = best, range(tried, min(tried + self._patience(best), budget))
            likelihood = -base.decoded.cost - self.data.cost_of_units
            say(f"leaving local optima, log-likelihood {likelihood:.1f}")
            # Until a move really gains, all begin from one model, so workers can run ahead.
            with run_ahead(partial(self._try_move, base), numbers, seed, n_jobs) as trials:
                for trial in trials:
                    tried, best = tried + 1, min(best, trial, key=lambda each: each.criterion)
                    if trial.criterion < base.criterion - _REAL_GAIN:
                        best = self.select_switching(self._select_terms(trial))
                        break
                    if not is_misfit(self.data, best):
                        break
                else:
                    break
        return self._with_noise_as_asked(best)

    def reselected(self, candidate: Candidate, model: Parameters) -> Candidate:
        """Go on from a model that suits these data, and choose its terms again."""
        return self._with_noise_as_asked(self._select_terms(self._alternate(candidate, model)))

    def select_switching(self, candidate: Candidate) -> Candidate:
        """Let switches come at any moment or wait for the samples: as asked, or by the BIC."""
        asked = self.options.switching
        if self.modes == 1 or asked == ("anytime" if candidate.parameters.anytime else "samples"):
            return candidate
        with suppress(*NUMERICAL_FAILURES):
            if other := other_switching(self.data, candidate, is_asked=bool(asked)):
                trial = self._select_terms(self._alternate(candidate, other))
                return trial if asked or trial.criterion < candidate.criterion else candidate
        return candidate

    @property
    def _refits_first(self) -> bool:
        """Whether to refit each start. At a high order it is good for little but its modes."""
        return is_high_order(self.order)

    def _patience(self, candidate: Candidate) -> int:
        """How many moves may fail in a row. Without process noise they are cheap."""
        if self.brief and candidate.parameters.terms.process_noise:
            return _BRIEF_PATIENCE
        # A single state or mode leaves few local optima, so one try of each kind will do.
        return _EACH_KIND_ONCE if 1 in (self.order, self.modes) else len(MOVES)

    def _try_move(self, base: Candidate, number: int, rng: np.random.Generator) -> Candidate:
        return self._improve_by(base, self._make_move, MOVES[number % len(MOVES)], rng)

    def _affordable_moves(self, model: Parameters) -> int:
        """A Jacobian costs about the output values times the square of the matrices' entries."""
        work = self.data.observations * (model.A.size + model.B.size) ** 2
        return int(np.clip(_WORK_FOR_MOVES / work, _FEWEST_MOVES, _MOST_MOVES))

    def _select_terms(self, candidate: Candidate) -> Candidate:
        """Keep each optional term, such as an offset or process noise, if it lowers the BIC."""
        # Every step is cheaper without process noise, so that is tried first.
        plain = self._improve_by(candidate, self._drop_process_noise)
        if (richer := self._improve_by(plain, self._add_terms)) is not plain:
            richer = self._improve_by(richer, self._drop_process_noise)
        return self._improve_by(richer, self._prune_terms)

    def _improve_by(
        self, candidate: Candidate, step: Callable[..., Candidate | None], *arguments: Any
    ) -> Candidate:
        """Return the result of ``step`` if its BIC is lower, and else ``candidate``."""
        try:
            trial = step(candidate, *arguments)
        except NUMERICAL_FAILURES:
            return candidate
        return trial if trial and trial.criterion < candidate.criterion else candidate

    def _alternate(
        self,
        candidate: Candidate,
        model: Parameters | None = None,
        inflations: tuple[float, ...] = (),
    ) -> Candidate:
        model = model or candidate.parameters
        return alternate(self.data, model, _TURNS, inflations, candidate.history, MEDIUM)

    def _make_move(
        self, candidate: Candidate, move: Move, rng: np.random.Generator
    ) -> Candidate | None:
        trials = []
        for moved in move(self.data, candidate.at_samples(), rng):
            model = replace(moved, anytime=candidate.parameters.anytime)
            per_mode_noise = model.terms.per_mode_noise or candidate.parameters.terms.per_mode_noise
            terms = model.terms._replace(per_mode_noise=per_mode_noise)
            trial = self._alternate(candidate, model.with_terms(as_asked(terms, self.options)))
            # The move's extra terms alone may be what makes it look worse.
            if (
                trial.decoded.cost < candidate.decoded.cost
                and trial.criterion > candidate.criterion
            ):
                trial = self._improve_by(trial, self._prune_terms)
            trials.append(trial)
            if trial.criterion < candidate.criterion - _REAL_GAIN:
                break
        return min(trials, key=lambda trial: trial.criterion, default=None)

    def _add_terms(self, candidate: Candidate) -> Candidate | None:
        model = grown(self.data, candidate.parameters, candidate.path, self.options)
        if model.terms == candidate.parameters.terms:
            return None
        return self._alternate(candidate, parameter_step(self.data, model, candidate.path, 6))

    def _prune_terms(self, candidate: Candidate) -> Candidate | None:
        names = open_terms(self.options, candidate.parameters)
        model = pruned(self.data, candidate.parameters, candidate.path, names)
        return (
            None if model.terms == candidate.parameters.terms else self._alternate(candidate, model)
        )

    def _drop_process_noise(self, candidate: Candidate) -> Candidate | None:
        model = candidate.parameters
        if not model.terms.process_noise:
            return None
        quiet = model.with_terms(model.terms._replace(process_noise=False))
        if self.modes == 1 and self.options.process_noise is not False:
            # With no modes to sort out, a few steps show whether the free run has a chance.
            limit = candidate.decoded.cost + _HOPELESS * self.data.observations
            if (
                run := optimise(self.data, undisturbed(model), candidate.modes, 4, 1.0)
            ).cost > limit:
                return None
            quiet = run.parameters
        return self._alternate(candidate, quiet, _ANNEALING)

    def _with_noise_as_asked(self, candidate: Candidate) -> Candidate:
        model, asked = candidate.parameters, self.options.process_noise
        if asked is False:
            return self._drop_process_noise(candidate) or candidate
        if asked and not model.terms.process_noise:
            terms = model.terms._replace(process_noise=True)
            return replace(candidate, parameters=replace(inflated(model, 1e-3), terms=terms))
        return candidate


def refitted(data: ScaledData, model: Model) -> Candidate | None:
    """Decode the modes and refit ``model`` in turns. Return None if that breaks down."""
    search = Search(data, model.n_modes, model.order, RefinedOptions())
    return search.start_from("", model).candidate
