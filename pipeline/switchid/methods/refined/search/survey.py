"""From many starts to one model: at each likely delay, with and without a noise level per mode."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.between_samples import Hold
from switchid.core.errors import IdentificationError
from switchid.core.metrics import mode_fit
from switchid.core.model import Model
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.dead_time import Delays, delayed
from switchid.fitting.delay_guesses import guessed_delays
from switchid.fitting.input_shapes import Shapes
from switchid.fitting.options import Effort
from switchid.fitting.starts import run_starts
from switchid.methods.refined.alternation.turns import Candidate, alternate
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.search.climb import Pausing, Search, StartResult
from switchid.methods.refined.search.delays import best_delays
from switchid.methods.refined.search.excerpts import Windows
from switchid.methods.refined.search.horizon import runs_clearly_better
from switchid.methods.refined.search.shapes import best_shapes

# Modes whose noise levels differ by this factor may only be parting noisy samples from quiet ones.
_UNEQUAL_NOISE = 2.0
# The local search for a delay covers this many steps by itself.
_NEAR_DELAY = 2.0
# In nats for each value. On measured data any added parameter gains something.
_CLEAR_GAIN, _HOPELESS = 0.01, 0.1
# Beyond this many rows, a search is not done over again at the full rate if the best start there
# has this percentage of the lower rate's modes.
_MANY_ROWS, _SAME_MODES = 10_000, 95
# The turns between a delay and the model end when it moves by less than this share of a step.
_SETTLED_DELAY = 0.1


class Lead(NamedTuple):
    """The best candidate so far, at its ``delay``, and the starts that it came from."""

    candidate: Candidate
    delay: Floats
    search: Search
    attempts: list[StartResult]
    winner: int

    @property
    def criterion(self) -> float:
        """The BIC for each reading, since a longer delay hides more of the first outputs."""
        return self.candidate.criterion / self.search.data.observations


@dataclass(frozen=True, eq=False)
class Survey:
    """The search from all starts. ``given`` are finished models to start from too, by kind.

    ``coarse`` names the one, if any, that a whole search at a lower rate gave. If the best start
    has its modes, the search is ``brief``. A ``hasty`` one makes no moves.
    """

    windows: Windows
    modes: int
    order: int
    options: RefinedOptions
    delays: Delays
    shapes: Shapes
    given: dict[str, Model]
    effort: Effort
    hasty: bool
    say: Callable[[str], None]
    coarse: str | None = None
    brief: bool = False

    def best(self, guesses: Sequence[Floats], rng: np.random.Generator) -> Pausing[Lead]:
        leads, failure = [], None
        for guess in guesses:
            try:
                leads.append(self._retimed(self._started(guess)))
            except IdentificationError as error:
                failure = error
        if not leads:
            raise failure or IdentificationError("no start was made")
        lead = self._reshaped(min(leads, key=lambda each: each.criterion))
        lead = yield from self._improved(lead, rng)
        if lead.search.brief:
            return lead
        lead = yield from self._with_delays_by_mode(lead, guesses, rng)
        model = lead.candidate.parameters
        if self.options.per_mode_noise is None and model.noise_scale.max() > _UNEQUAL_NOISE:
            even = replace(self, options=replace(self.options, per_mode_noise=False))
            with suppress(IdentificationError, *NUMERICAL_FAILURES):
                rival = yield from even._improved(even._started(lead.delay), rng)
                both = [(each.search.data, each.candidate) for each in (rival, lead)]
                if rival.criterion < lead.criterion or runs_clearly_better(*both):
                    return rival
        return lead

    def _with_delays_by_mode(
        self, lead: Lead, tried: Sequence[Floats], rng: np.random.Generator
    ) -> Pausing[Lead]:
        """Search again if the modes show a delay that one model for all of them did not."""
        if self.modes == 1 or not lead.candidate.parameters.terms.process_noise:
            return lead
        plain = self._view(np.zeros_like(lead.delay))[0]
        delays, modes = self.delays._replace(start=lead.delay), lead.candidate.modes
        guess = guessed_delays(plain.dt, plain.plain_drive, plain.y, self.order, delays, modes)
        if any(np.abs(guess - each).max(initial=0) <= _NEAR_DELAY for each in (lead.delay, *tried)):
            return lead
        with suppress(IdentificationError, *NUMERICAL_FAILURES):
            rival = self._retimed(self._started(guess))
            if rival.criterion < lead.criterion + _HOPELESS:
                rival = yield from self._improved(rival, rng)
            if rival.criterion < lead.criterion - _CLEAR_GAIN:
                return rival
        return lead

    def _view(self, delay: Floats, blind: float | None = None) -> tuple[ScaledData, Ints | slice]:
        return self.windows.excerpt(delayed(self.windows.data, delay, blind)[0]), slice(None)

    def _started(self, delay: Floats) -> Lead:
        search = Search(
            self._view(delay)[0], self.modes, self.order, self.options, hasty=self.hasty
        )
        starts, seed, n_jobs, _ = astuple(self.effort)
        self.say("trying the starts")
        attempts = [search.start_from(kind, model) for kind, model in self.given.items()]
        count = starts - (self.options.initial is not None)
        attempts += (sampled := search.sampled_starts(count, seed, n_jobs))
        if not (sampled and search.is_right(sampled[-1].candidate)):
            attempts += run_starts(search.start, count, seed, n_jobs)
        found = {i: each.candidate for i, each in enumerate(attempts) if each.candidate}
        if not found:
            reasons = "; ".join(dict.fromkeys(f"failed: {each.failure}" for each in attempts))
            raise IdentificationError(f"all {len(attempts)} start(s) failed: {reasons}")
        winner = min(found, key=lambda index: found[index].criterion)
        known = any(
            mode_fit(each.modes, found[winner].modes) >= _SAME_MODES
            for index, each in found.items()
            if attempts[index].kind == self.coarse
        )
        brief = self.hasty or self.brief or (known and len(search.data.y) > _MANY_ROWS)
        return Lead(found[winner], delay, replace(search, brief=brief), attempts, winner)

    def _retimed(self, lead: Lead) -> Lead:
        candidate, delays = lead.candidate, self.delays._replace(start=lead.delay)
        self.say("looking for a delay")
        delay, parameters = best_delays(self._view, candidate.parameters, candidate.path, delays)
        return lead if np.array_equal(delay, lead.delay) else self._moved(lead, delay, parameters)

    def _reshaped(self, lead: Lead) -> Lead:
        """Choose the inputs' shapes for the rest of the search."""
        plain, delays = self.windows.data, self.delays._replace(start=lead.delay)

        def view(hold: Hold, delay: Floats, blind: float | None) -> ScaledData:
            return self.windows.excerpt(delayed(replace(plain, hold=hold), delay, blind)[0])

        shapes = self.shapes._replace(hold=plain.hold)
        found = best_shapes(view, lead.candidate, shapes, delays, self.options)
        if found.hold == plain.hold:
            return lead
        self.windows.data = replace(plain, hold=found.hold)
        if (moved := self._moved(lead, found.delay, found.parameters)) is lead:
            self.windows.data = plain
        return moved

    def _moved(self, lead: Lead, delay: Floats, parameters: Parameters) -> Lead:
        search = replace(lead.search, data=self._view(delay)[0])
        with suppress(*NUMERICAL_FAILURES):
            candidate = alternate(search.data, parameters, 3, history=lead.candidate.history)
            return lead._replace(candidate=candidate, delay=delay, search=search)
        return lead

    def _improved(self, lead: Lead, rng: np.random.Generator) -> Pausing[Lead]:
        for _ in range(2):
            better = yield from lead.search.improved(
                lead.candidate, rng, self.say, self.effort.n_jobs
            )
            lead = lead._replace(candidate=better)
            # A right model needs no process noise, and then no delay either.
            if not lead.delay.any() and not lead.candidate.parameters.terms.process_noise:
                break
            before, lead = lead.delay, self._retimed(lead)
            if np.abs(lead.delay - before).max(initial=0) < _SETTLED_DELAY:
                break
        return lead
