"""From records to a fitted automaton: sketch, find the rules, fit in pieces, join and simplify."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData, Steps, consecutive, scaled_data
from switchid.fitting.dead_time import Delays, delayed
from switchid.fitting.thinning import oversampling, thinned_rows
from switchid.methods.refined.automaton.corners.clustering import COARSE, FINE, noise_variance
from switchid.methods.refined.automaton.joint.draft import drafted, without_offsets
from switchid.methods.refined.automaton.joint.joining import first_pieces
from switchid.methods.refined.automaton.joint.revision import revised
from switchid.methods.refined.automaton.joint.shooting import Shot
from switchid.methods.refined.automaton.joint.template import Template, block
from switchid.methods.refined.automaton.rules.covering import Covering, Rule, covering, plainest
from switchid.methods.refined.automaton.rules.regions import by_regions
from switchid.methods.refined.automaton.sketch import Sketch
from switchid.methods.refined.automaton.sketches import along_model, by_regression
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.rules.guards import TIED_TO_THE_STATE

# Rules are tried if they explain the first share of the switches, and believed from the second.
_LEAST_SHARE, _EXPLAINED = 0.5, 0.75
# In nats over events at random: for rules to be tried, and for those between modes to be believed.
_LEAST_MERIT, _BELIEVED = 3.0, 14.0
# Stays are regular if their lengths vary by less than this share, and seldom if fewer than so many.
_REGULAR, _SELDOM = 0.05, 5
_MOST_FROM_CORNERS, _MORE_FROM_MODES = 7, 2
# In nats for each reading.
_HOPELESS = 0.2
# Times the noise's variance.
_FAR_FROM_EXACT = 6.0
# A sketch has the first rows of each span: so many in all, or else so many of each.
_MOST_ROWS, _LEAST_OF_EACH = 12_000, 500
_FEWEST_THINNED, _MOST_SPANS = 3000, 400
_CORNERS, _DECODED = "automaton from corners", "automaton from decoded modes"


class Attempt(NamedTuple):
    """``shot`` is in pieces, or None if no rules explain the switches."""

    kind: str
    shot: Shot | None
    explains: bool

    @property
    def counts(self) -> bool:
        """Rules that leave many switches unexplained must prove themselves by an exact run."""
        return self.explains or bool(self.shot and self.shot.is_close)


@dataclass(eq=False)
class Learner:
    """``plain`` has the records in their natural units, in which ``delays`` are too."""

    records: Sequence[Record]
    plain: ScaledData
    modes: int
    order: int
    options: RefinedOptions
    delays: Delays
    seed: int
    say: Callable[[str], None]
    attempts: list[Attempt] = field(default_factory=list)
    _allowed: int = _MOST_FROM_CORNERS
    _scheduled: bool = False

    @cached_property
    def every(self) -> int:
        """So many rows stand as one in a sketch."""
        plain = self.plain
        shortest = min(span.stop - span.start for span in plain.spans)
        every = oversampling(plain.drive, plain.filled_y, _FEWEST_THINNED, 0.05, 3e-5)
        return max(1, min(every, shortest // 8))

    @cached_property
    def whole(self) -> ScaledData:
        """In the sketch's unit of time."""
        units = replace(self.plain.units, time=self.plain.units.time * self.every)
        return scaled_data(self.records, units, self.plain.hold)

    @cached_property
    def rows(self) -> list[Ints]:
        """For each span, those of its rows that a sketch has."""
        most = self.every * max(_MOST_ROWS // len(self.plain.spans), _LEAST_OF_EACH)
        return [
            np.arange(s.start, min(s.stop, s.start + most), self.every) for s in self.plain.spans
        ]

    @cached_property
    def rough(self) -> ScaledData:
        whole = self.whole
        if sum(map(len, self.rows)) == len(whole.y):
            return whole
        heads = [slice(own[0], own[-1] + 1) for own in self.rows]
        parts = [thinned_rows(whole.dt[s], whole.drive[s], whole.y[s], self.every) for s in heads]
        dt, drive, y = map(np.concatenate, zip(*parts, strict=True))
        known, spans = (
            whole.known[np.concatenate(self.rows)],
            consecutive(list(map(len, self.rows))),
        )
        return replace(whole, drive=drive, y=y, known=known, steps=Steps(dt), spans=spans)

    @property
    def applies(self) -> bool:
        """An automaton has none of the terms that a user may insist on."""
        options = self.options
        insisted = (
            options.feedthrough,
            options.per_mode_output,
            options.process_noise,
            options.per_mode_noise,
        )
        return not any(insisted) and len(self.plain.spans) <= _MOST_SPANS

    @property
    def best(self) -> Shot | None:
        shots = (each.shot for each in self.attempts if each.shot and each.counts)
        return min(shots, key=lambda shot: shot.criterion, default=None)

    @property
    def is_done(self) -> bool:
        """A fit that is only close gets one rival."""
        best, made = self.best, sum(each.shot is not None for each in self.attempts)
        return (
            self._scheduled
            or made >= self._allowed
            or bool(best and (best.is_exact or (best.is_close and made > 1)))
        )

    def from_corners(self) -> None:
        self.say("looking for an automaton")
        delay, modes = self.delays.start, self.rough.known if self.rough.fully_labelled else None
        self._by_regression(_CORNERS, delay, modes, COARSE)
        if not self.best and noise_variance(self.rough).min() < (COARSE / 2) ** 2:
            self._by_regression(_CORNERS, delay, modes, FINE)

    def from_modes(self, start: Fit) -> None:
        """From a fit with a chain: its own flows first, and else its modes alone."""
        delay, modes = (
            start.model.delay / self.plain.units.time,
            start.modes[np.concatenate(self.rows)],
        )
        self._allowed += _MORE_FROM_MODES
        hinted = bool(start.model.guards) or TIED_TO_THE_STATE in start.warnings
        if hinted or _may_have_rules(self.rough, modes):
            self._until_done(_DECODED, along_model(self._acting(delay), start.model, modes), delay)
        if hinted or self.best:
            self._by_regression(_DECODED, delay, modes, COARSE)
            if not any(each.kind == _CORNERS for each in self.attempts):
                self._by_regression(_CORNERS, delay, None, COARSE)

    def _acting(self, delay: Floats) -> ScaledData:
        return delayed(self.rough, delay / self.every)[0]

    def _by_regression(
        self, kind: str, delay: Floats, modes: Ints | None, least_noise: float
    ) -> None:
        sketches = by_regression(
            self._acting(delay), self.modes, self.order, modes, least_noise, self.seed
        )
        self._until_done(kind, sketches, delay)

    def _until_done(self, kind: str, sketches: Iterator[Sketch], delay: Floats) -> None:
        with suppress(*NUMERICAL_FAILURES):
            while not self.is_done and (sketch := next(sketches, None)):
                rules, explains = _credible(covering(sketch, _LEAST_SHARE))
                if rules and self._is_schedule(drafted(sketch, rules, block(delay, False))[0]):
                    self._scheduled = True
                for each in (*filter(None, [plainest(rules)]), rules):
                    if not self.is_done:
                        self._attempt(kind, sketch, each, delay, explains)
                if not self.is_done and (rules := by_regions(sketch)):
                    self._attempt(kind, sketch, rules, delay, False)

    def _attempt(
        self, kind: str, sketch: Sketch, rules: list[Rule], delay: Floats, explains: bool
    ) -> None:
        shot = None
        if rules:
            template, states = drafted(
                sketch, rules, block(delay / self.every, self.delays.open & (delay > 0))
            )
            if template.switches and template.order <= self.order + 1:
                shot = self._in_pieces(template, sketch, states, explains)
        sound = shot and np.isfinite(shot.found.cost) and shot.template.switches
        sound = sound and shot and not self._is_schedule(shot.template)
        self.attempts.append(Attempt(kind, shot if sound else None, explains))

    def _is_schedule(self, template: Template) -> bool:
        """Timers alone, beside inputs, are an experimenter's doing, and get no added state."""
        timed = [each.conditions.values[:, template.clocks].any() for each in template.switches]
        counts = np.array([len(each.rows) for each in template.switches])
        is_timed = counts @ timed > _EXPLAINED * counts.sum()
        return bool(is_timed and self.records[0].inputs and template.order > self.order)

    def _in_pieces(
        self, template: Template, sketch: Sketch, states: Floats, explains: bool
    ) -> Shot:
        template = without_offsets(template) if self.options.offset is False else template
        shot = first_pieces(template, self.rough, sketch, states).fitted()
        if not explains and shot.excess > _FAR_FROM_EXACT:
            return shot
        # Revising is dear, and seldom makes up for much.
        least = min((each.shot.criterion for each in self.attempts if each.shot), default=np.inf)
        return (
            revised(shot) if shot.criterion < least + _HOPELESS * self.rough.observations else shot
        )


def _may_have_rules(data: ScaledData, modes: Ints) -> bool:
    """Where the chain's search for guards is blind: to timers, and to what happens seldom."""
    starts, stops = data.stays(modes)
    whole = data.continues[starts - 1] & data.continues[stops - 1]
    lengths = [(stops - starts)[whole & (modes[starts] == mode)] for mode in np.unique(modes)]
    is_regular = any(len(own) > 1 and own.std() < 1 + _REGULAR * own.mean() for own in lengths)
    return len(lengths) > 1 and (is_regular or min(map(len, lengths)) < _SELDOM)


def _credible(found: Covering) -> tuple[list[Rule], bool]:
    """The rules if they are worth a fit, and whether they explain the events beyond doubt."""
    between = [rule for rule in found.rules if rule.source != rule.target]
    # Any one switch has some threshold.
    is_confirmed = sum(len(rule.events) for rule in between) >= 2 * len(between)
    rules = found.rules if found.merit >= _LEAST_MERIT and is_confirmed else []
    return rules, not between or (found.share >= _EXPLAINED and found.merit >= _BELIEVED)
