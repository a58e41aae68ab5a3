"""The search for an automaton: each segmentation gets rules and a fit, until one is exact."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.between_samples import Hold
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.dead_time import Delays
from switchid.fitting.input_shapes import Shapes
from switchid.methods.automaton.corners.clustering import COARSE, FINE, noise_variance
from switchid.methods.automaton.excerpt import Excerpt, excerpt_of
from switchid.methods.automaton.joint.draft import drafted, without_offsets
from switchid.methods.automaton.joint.joining import first_pieces
from switchid.methods.automaton.joint.revision import revised
from switchid.methods.automaton.joint.shooting import MultipleShooting
from switchid.methods.automaton.joint.template import Template, block
from switchid.methods.automaton.rules.covering import LearnedRule, covering, plainest
from switchid.methods.automaton.rules.regions import by_regions
from switchid.methods.automaton.segmentation import Segmentation
from switchid.methods.automaton.segmenting import along_model, by_regression

# Rules are tried if they explain the first share of the switches, and believed from the second.
_TRIED_SHARE, _BELIEVED_SHARE = 0.5, 0.75
# The same for their merit, in nats over events at random.
_TRIED_MERIT, _BELIEVED_MERIT = 3.0, 14.0
# Stays are regular if their lengths vary by less than this share, and seldom if fewer than so many.
_REGULAR, _SELDOM = 0.05, 5
# The most fits from each kind of segmentation, and the most spans that the search takes on.
_MOST_FITS, _MOST_SPANS = 7, 400
# A fit is not revised if it lags the best by so many nats for each reading; nor if its rules are
# not believed, and its squared errors are so many times the noise's.
_HOPELESS, _FAR_FROM_EXACT = 0.2, 6.0
_CORNERS, _DECODED = "automaton from corners", "automaton from decoded modes"


@dataclass(frozen=True)
class AutomatonOptions:
    """What a user may ask of an automaton. Each means what the refined method's option does.

    ``initial`` only numbers and names the modes.
    """

    offset: bool | None = None
    process_noise: bool | None = None
    stable: bool = False
    initial: Model | None = None


class RuleAttempt(NamedTuple):
    """One try at rules. ``shooting`` is in pieces, or None if no rules explain the switches."""

    kind: str
    shooting: MultipleShooting | None
    is_believed: bool = False

    @property
    def counts(self) -> bool:
        """Rules that the segmentation leaves in doubt must prove themselves by an exact run."""
        return bool(self.shooting and (self.is_believed or self.shooting.is_close))


@dataclass(eq=False)
class Learner:
    """The search for an automaton. ``plain`` and ``delays`` are in the records' natural units."""

    records: Sequence[Record]
    plain: ScaledData
    modes: int
    order: int
    options: AutomatonOptions
    delays: Delays
    shapes: Shapes
    seed: int
    say: Callable[[str], None]
    attempts: list[RuleAttempt] = field(default_factory=list)
    _has_schedule: bool = False

    @cached_property
    def excerpt(self) -> Excerpt:
        return excerpt_of(self.plain)

    @property
    def applies(self) -> bool:
        """Whether the records have few enough unbroken spans for each to get a first state."""
        return len(self.plain.spans) <= _MOST_SPANS

    @property
    def best(self) -> MultipleShooting | None:
        shootings = (each.shooting for each in self.attempts if each.shooting and each.counts)
        return min(shootings, key=lambda shooting: shooting.criterion, default=None)

    def take_hold(self, hold: Hold) -> None:
        """Give the inputs these shapes in the attempts from now on."""
        if hold != self.plain.hold:
            self.plain = replace(self.plain, hold=hold)
            vars(self).pop("excerpt", None)

    def from_corners(self) -> None:
        self.say("looking for an automaton")
        data, delay = self.excerpt.data, self.delays.start * self.plain.units.time
        modes = data.known if data.fully_labelled else None
        self._by_regression(_CORNERS, delay, modes, COARSE)
        if not self.best and noise_variance(data).min() < (COARSE / 2) ** 2:
            self._by_regression(_CORNERS, delay, modes, FINE)

    def from_modes(self, model: Model, decoded: Ints, looks_tied: bool) -> None:
        """Sketch from a model with a chain: from its own flows first, and else its modes alone."""
        self.take_hold(model.hold)
        delay, modes = model.delay, decoded[self.excerpt.rows]
        had_corners, had_rules = bool(self.attempts), bool(self.best)
        is_hinted = bool(model.guards) or looks_tied
        if is_hinted or _may_have_rules(self.excerpt.data, modes):
            self._try(_DECODED, along_model(self.excerpt.acting(delay), model, modes), delay)
        if (is_hinted or self.best) and not had_rules:
            self._by_regression(_DECODED, delay, modes, COARSE)
            if not had_corners:
                self._by_regression(_CORNERS, delay, None, COARSE)

    def _by_regression(self, kind: str, delay: Floats, modes: Ints | None, noise: float) -> None:
        data = self.excerpt.acting(delay)
        self._try(kind, by_regression(data, self.modes, self.order, modes, noise, self.seed), delay)

    def _is_done(self, kind: str) -> bool:
        """A fit that is only close gets one rival."""
        best, kinds = self.best, [each.kind for each in self.attempts if each.shooting]
        suffices = bool(best and (best.is_exact or (best.is_close and len(kinds) > 1)))
        return suffices or self._has_schedule or kinds.count(kind) >= _MOST_FITS

    def _try(self, kind: str, segmentations: Iterator[Segmentation], delay: Floats) -> None:
        delays = block(self.excerpt.in_steps(delay), self.delays.open & (delay > 0))
        with suppress(*NUMERICAL_FAILURES):
            while not self._is_done(kind) and (segmentation := next(segmentations, None)):
                offers = [
                    (drafted(segmentation, r, delays), sure) for r, sure in _offers(segmentation)
                ]
                self._has_schedule = any(self._is_schedule(draft[0]) for draft, _ in offers)
                if not offers:
                    self.attempts.append(RuleAttempt(kind, None))
                for (template, states), is_believed in offers:
                    if not self._is_done(kind):
                        shooting = self._in_pieces(template, segmentation, states, is_believed)
                        self.attempts.append(RuleAttempt(kind, shooting, is_believed))

    def _is_schedule(self, template: Template) -> bool:
        """Timers alone, beside inputs, are an experimenter's doing, and get no added state."""
        timed = [each.conditions.values[:, template.clocks].any() for each in template.switches]
        counts = np.array([len(each.rows) for each in template.switches])
        is_timed = counts @ timed > _BELIEVED_SHARE * counts.sum()
        return bool(is_timed and self.records[0].inputs and template.order > self.order)

    def _in_pieces(
        self, template: Template, segmentation: Segmentation, states: Floats, is_believed: bool
    ) -> MultipleShooting | None:
        if not template.switches or template.order > self.order + 1:
            return None
        data = self.excerpt.data
        template = without_offsets(template) if self.options.offset is False else template
        shooting = first_pieces(template, data, segmentation, states).fitted()
        least = min(
            (each.shooting.criterion for each in self.attempts if each.shooting), default=np.inf
        )
        is_near = shooting.criterion < least + _HOPELESS * data.observations
        if is_near and (is_believed or shooting.excess < _FAR_FROM_EXACT):
            shooting = revised(shooting)
        is_sound = np.isfinite(shooting.found.cost) and shooting.template.switches
        return shooting if is_sound and not self._is_schedule(shooting.template) else None


def _offers(segmentation: Segmentation) -> Iterator[tuple[list[LearnedRule], bool]]:
    """The sets of rules that are worth a fit, the simplest first, and whether each is believed."""
    found = covering(segmentation, _TRIED_SHARE)
    between = [rule for rule in found.rules if rule.source != rule.target]
    # Resets alone put no modes at stake.
    is_believed = not between or (found.share >= _BELIEVED_SHARE and found.merit >= _BELIEVED_MERIT)
    # Any one switch has some threshold.
    is_confirmed = sum(len(rule.events) for rule in between) >= 2 * len(between)
    if found.merit >= _TRIED_MERIT and is_confirmed:
        yield from ((rules, is_believed) for rules in (plainest(found.rules), found.rules) if rules)
    if rules := by_regions(segmentation):
        yield rules, False


def _may_have_rules(data: ScaledData, modes: Ints) -> bool:
    """Whether the stays are regular or few. The chain's search for guards misses such rules."""
    starts, stops = data.stays(modes)
    whole = data.continues[starts - 1] & data.continues[stops - 1]
    lengths = [(stops - starts)[whole & (modes[starts] == mode)] for mode in np.unique(modes)]
    is_regular = any(len(own) > 1 and own.std() < 1 + _REGULAR * own.mean() for own in lengths)
    return len(lengths) > 1 and (is_regular or min(map(len, lengths)) < _SELDOM)
