"""Rank candidates. A larger model wins only where it is clearly the better."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from switchid.assessment.choice.hints import may_have_rules
from switchid.assessment.single_fit import Recipe
from switchid.assessment.trial import Trial
from switchid.core.metrics import bfr
from switchid.core.results import Fit
from switchid.core.validation import Ranked
from switchid.fitting.search_result import Refit

# A model that must be told its modes needs this share of the error of one that has rules.
_WITHOUT_RULES = 0.5
# A run that misses this share of the spread tells no two models apart.
_USELESS = 0.7
# A difference of the BIC that is "very strong" evidence (Kass and Raftery, "Bayes factors", 1995).
DECISIVE_BIC = 10.0
# With such a difference, an error under this share of the smaller model's suffices.
_LOWER = 0.97


class Contender(NamedTuple):
    recipe: Recipe
    fit: Fit
    trial: Trial
    refit: Refit | None
    is_grown: bool

    @property
    def size(self) -> float:
        """The run's error, on the held-out rows if there are any."""
        return (self.trial.held_out if self.trial.tests else self.trial.fitted).size

    @property
    def is_complete(self) -> bool:
        """Whether it leaves only noise, and lacks no rule that is in sight."""
        return self.trial.is_exact and not (self.trial.needs_modes and may_have_rules(self.fit))

    @property
    def is_unsound(self) -> bool:
        """Whether modes that were decoded, and no guard, keep its run from diverging."""
        growth = self.fit.model.poles().real[np.unique(self.fit.modes)].max()
        duration = sum(float(np.ptp(each.record.t)) for each in self.fit.estimates)
        return self.trial.needs_modes and growth * duration > 1 and not self.trial.is_exact

    def improves_on(self, smaller: "Contender") -> bool:
        """Whether it beats a smaller model. Where neither can simulate, prediction counts too.

        But modes that do not help to follow the inputs are no gain: in a loop they can follow the
        controller's set point instead.
        """
        if min(self.size, smaller.size) > _USELESS:
            is_idle = self.trial.switches and self.fit.model.inputs and not self.trial.is_exact
            return not is_idle and self.predicts_better(smaller)
        is_better = self.trial.beats(smaller.trial) or self._has_needed_states(smaller)
        both_need_modes = self.trial.needs_modes and smaller.trial.needs_modes
        return is_better and (not both_need_modes or self.predicts_better(smaller))

    def _has_needed_states(self, smaller: "Contender") -> bool:
        """A disturbance hides a better run, but not a better likelihood."""
        ours, theirs = self.fit.bic, smaller.fit.bic
        if ours is None or theirs is None or self.recipe.modes != smaller.recipe.modes:
            return False
        is_closer = self.trial.fitted.size < smaller.trial.fitted.size
        return ours < theirs - DECISIVE_BIC and is_closer and self.size < _LOWER * smaller.size

    def predicts_better(self, other: "Contender") -> bool:
        """Whether its BIC is clearly lower, and the held-out rows do not object."""
        if not self.recipe.estimator.fits_noise:
            return True
        if self.fit.bic is None or other.fit.bic is None:
            return not self.trial.tests or self.trial.predicts_better(other.trial)
        is_borne_out = self.trial.is_exact or self.trial.held_out_cost <= other.trial.held_out_cost
        return self.fit.bic < other.fit.bic - DECISIVE_BIC and is_borne_out


def winner(entries: Sequence[Contender]) -> Contender:
    linear = [each for each in entries if not each.trial.switches]
    best, *larger = sorted(entries, key=lambda e: (e.trial.needs_modes, e.trial.parameters))
    for entry in larger:
        if not _objection(entry, best, linear):
            best = entry
    return best


def _objection(entry: Contender, smaller: Contender, linear: Sequence[Contender]) -> str:
    if entry.trial.needs_modes and not all(map(entry.predicts_better, linear)):
        return "its switching predicts no better than one mode"
    if entry.trial.switches and entry.is_unsound:
        return "an unstable mode makes up for its errors"
    if not entry.improves_on(smaller):
        return "no clear gain over a smaller model"
    has_rules = smaller.trial.switches and not smaller.trial.needs_modes
    if entry.trial.needs_modes and has_rules and entry.size > _WITHOUT_RULES * smaller.size:
        return "it must be told its modes"
    return ""


def in_order(entries: Sequence[Contender], by_bic: bool) -> list[Contender]:
    """Sort by the BIC, or else put the winner first and the rest by their error."""
    if by_bic:
        return sorted(entries, key=lambda each: each.fit.bic or 0.0)
    best = winner(entries)
    return sorted(entries, key=lambda each: (each is not best, each.size))


def ranked(entries: Sequence[Contender], by_bic: bool) -> list[Ranked]:
    """A row for each of the entries, of which the first was chosen."""
    best, linear = entries[0], [each for each in entries if not each.trial.switches]

    def row(entry: Contender) -> Ranked:
        fit, held_out = entry.fit, entry.trial.held_out
        is_worse = entry.size > best.size and best.improves_on(entry)
        note = "worse" if is_worse else _objection(entry, best, linear)
        note = "a higher BIC" if by_bic else note or "no clear gain"
        return Ranked(
            method=fit.method,
            modes=entry.trial.visited_modes
            if entry.recipe.estimator.finds_regions
            else entry.recipe.modes,
            order=entry.recipe.order,
            holdout_bfr=bfr(held_out.y, held_out.run) if entry.trial.tests else None,
            along_given_modes=entry.trial.needs_modes,
            bfr=fit.bfr,
            bic=fit.bic,
            log_likelihood=fit.log_likelihood,
            switches=sum(each.switches for each in fit.estimates),
            stop_reason=fit.stop_reason,
            note="chosen" if entry is best else note,
        )

    return [*map(row, entries)]
