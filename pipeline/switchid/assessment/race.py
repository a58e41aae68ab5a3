"""Choose the method, the modes and the order: from cheap to dear, for as long as that pays.

Every candidate is fitted to the same first rows, and scored on the same later ones.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from switchid.assessment.bends import leaves_bends
from switchid.assessment.parting import Parting
from switchid.assessment.ranking import DECISIVE_BIC, Entry, winner
from switchid.assessment.single_fit import Effort, Recipe
from switchid.assessment.trial import Trial, spread_of
from switchid.core.errors import SwitchidError
from switchid.core.limits import MAX_MODES
from switchid.core.record import Record
from switchid.core.status import SuggestsRegions
from switchid.core.validation import Ranked
from switchid.fitting.progress import Progress, quiet
from switchid.fitting.workers import OutOfTimeError, until
from switchid.methods.estimator import BaseEstimator

_MOST_ADDED_MODES, _ORDERS, _REGIONS = 7, range(1, 9), (1, 8)
# The test and the fit of all rows take about so many times a candidate's own fit.
_FINISHING = 4.0
# Fewer switches than these may follow a rule without showing it.
_SHOWS_RULES = 10
# Of an error.
_FAR_BETTER = 0.5


class Space(NamedTuple):
    """What may be tried. Sizes that are None are open."""

    estimators: Sequence[BaseEstimator]
    modes: Sequence[int] | None
    orders: Sequence[int] | None


@dataclass(eq=False)
class Race:
    """``deadline`` is on the clock of ``time.monotonic``."""

    parting: Parting
    effort: Effort
    deadline: float
    say: Progress
    entries: list[Entry] = field(default_factory=list)
    failures: list[Ranked] = field(default_factory=list)
    _tried: dict[tuple[int, int, int], Entry | None] = field(default_factory=dict)
    is_late: bool = False

    def run(self, space: Space) -> None:
        fewest = 1 + max(_highest_known(each) for each in self.parting.training)
        if space.modes and space.orders:
            for estimator, modes, order in product(space.estimators, space.modes, space.orders):
                if modes >= fewest:
                    self.entered(estimator, modes, order, hasty=False)
            return
        orders, first = space.orders or _ORDERS, space.estimators[0]
        if 1 in (space.modes or [1]) and fewest == 1:
            # A pair of poles may pay where a single one does not.
            self._climb([(first, 1, order) for order in orders], patience=2)
        labelled = any(each.known_modes is not None for each in self.parting.training)
        for estimator in space.estimators:
            if estimator.finds_regions and labelled and estimator is not first:
                continue
            allowed = space.modes or (
                _REGIONS
                if estimator.finds_regions
                else range(1, min(fewest + _MOST_ADDED_MODES, MAX_MODES) + 1)
            )
            if counts := [count for count in allowed if count >= max(fewest, 2)]:
                grow = self._grow_regions if estimator.finds_regions else self._grow_modes
                grow(estimator, counts, orders)

    def _grow_modes(
        self, estimator: BaseEstimator, counts: list[int], orders: Sequence[int]
    ) -> None:
        best = self._climb([(estimator, counts[0], order) for order in orders], patience=1)
        if best and not best.trial.is_exact and any(e.recipe.modes == 1 for e in self.entries):
            # A further state can do what an inexact model needs a mode for.
            for order in (each for each in orders if 0 <= each - best.recipe.order <= 1):
                if self._is_ahead(best):
                    self.entered(estimator, 1, order)
        if best and self._is_ahead(best):
            order = best.recipe.order
            most = self._climb([(estimator, count, order) for count in counts], patience=1)
            if most and most is not best:
                self._try_neighbours(most, orders)

    def _grow_regions(
        self, estimator: BaseEstimator, counts: list[int], orders: Sequence[int]
    ) -> None:
        """Regions are dear, so they are tried only where some cheaper fit hints at them."""
        if self._is_settled:
            return
        order = winner(self.entries).recipe.order if self.entries else orders[0]
        if not (any(map(self._is_ahead, self.entries)) or self._linear_errors_bend):
            # A linear model that is fitted for its free run may still be the better.
            self.entered(estimator, 1, order)
            return
        best = self._climb([(estimator, count, order) for count in counts], patience=2)
        if best and best.trial.switches and self._is_ahead(best):
            self._try_neighbours(best, orders)

    def _is_ahead(self, entry: Entry) -> bool:
        """Of the linear models."""
        linear = [each for each in self.entries if not each.trial.switches]
        return entry.trial.switches and winner([*linear, entry]) is entry

    def _try_neighbours(self, entry: Entry, orders: Sequence[int]) -> None:
        """A wrong number of modes may have asked for a wrong order."""
        estimator, modes, order = entry.recipe.estimator, entry.recipe.modes, entry.recipe.order
        for lower in (each for each in reversed(orders) if each < order):
            smaller = None if self._is_too_low(lower) else self.entered(estimator, modes, lower)
            if not smaller or entry.trial.beats(smaller.trial):
                break
        self._climb([(estimator, modes, each) for each in orders if each >= order], patience=1)

    def _is_too_low(self, order: int) -> bool:
        """Whether models that switch have done far better with one state more."""
        best = [
            min(
                (e.size for e in self.entries if e.recipe.order == n and e.trial.needs_modes),
                default=np.nan,
            )
            for n in (order, order + 1)
        ]
        return bool(best[1] < _FAR_BETTER * best[0])

    def _climb(self, rungs: list[tuple[BaseEstimator, int, int]], patience: int) -> Entry | None:
        """The best rung, going on until so many in a row have not beaten it."""
        best, idle = None, 0
        for rung in rungs:
            # No more modes or states of the same kind can improve on a run that is exact.
            if self._is_settled or (best and best.trial.is_exact) or idle == patience:
                break
            entry = self.entered(*rung)
            is_better = entry and (best is None or entry.improves_on(best))
            best, idle = (entry, 0) if is_better else (best, idle + 1)
        return best

    @property
    def _is_settled(self) -> bool:
        """Whether the leader leaves only noise, and no rule for its switches is in sight."""
        if not self.entries:
            return False
        leader = winner(self.entries)
        fit = leader.fit
        may_have_rules = (
            bool(fit.model.guards)
            or any(isinstance(each, SuggestsRegions) for each in fit.warnings)
            or sum(each.switches for each in fit.estimates) < _SHOWS_RULES
        )
        if self.is_late or not (leader.trial.is_exact and leader.trial.needs_modes):
            return self.is_late or leader.trial.is_exact
        return not (may_have_rules or self._linear_errors_bend)

    @cached_property
    def _linear_errors_bend(self) -> bool:
        linear = [each for each in self.entries if not each.trial.switches]
        return not linear or leaves_bends(winner(linear).fit)

    def entered(
        self, estimator: BaseEstimator, modes: int, order: int, hasty: bool = True
    ) -> Entry | None:
        if (key := (id(estimator), modes, order)) not in self._tried:
            self.say(f"trying {modes} mode(s) of order {order}, by the {estimator.name} method")
            self._tried[key] = self._fitted(Recipe(estimator, modes, order, self.effort), hasty)
        return self._tried[key]

    def _fitted(self, recipe: Recipe, hasty: bool) -> Entry | None:
        entry = None
        try:
            entry = self._entry(recipe, hasty)
            if hasty and self._is_promising(entry):
                entry = min(entry, self._entry(recipe, False), key=lambda each: each.fit.bic or 0.0)
        except (SwitchidError, OutOfTimeError) as error:
            self.is_late = isinstance(error, OutOfTimeError)
            note = "the budget ran out" if self.is_late else f"failed: {error}"
            name, modes, order = recipe.estimator.name, recipe.modes, recipe.order
            failure = Ranked(method=name, modes=modes, order=order, note=note)
            self.failures += [] if entry else [failure]
        self.entries += [entry] if entry else []
        return entry

    def _entry(self, recipe: Recipe, hasty: bool) -> Entry:
        began, (training, tests) = time.monotonic(), self.parting
        # There is always one model, however short the time.
        end = self.deadline - _FINISHING * winner(self.entries).seconds if self.entries else np.inf
        if began > end:
            raise OutOfTimeError
        with quiet(), until(end):
            fit = (recipe.hasty() if hasty else recipe).fitted(training)
        trial = Trial(fit.estimates, tests, spread_of([each.y for each in training]))
        return Entry(recipe, fit, trial, time.monotonic() - began)

    def _is_promising(self, entry: Entry) -> bool:
        """Whether its switching shows a gain, which the whole search might make far larger."""
        recipe, bic = entry.recipe, entry.fit.bic
        if recipe.modes == 1 or bic is None or recipe.estimator.hasty() is recipe.estimator:
            return False
        plainer = [
            each.fit.bic or np.inf
            for each in self.entries
            if each.recipe.modes < recipe.modes and each.recipe.order <= recipe.order
        ]
        return not entry.trial.is_exact and bic < min(plainer, default=np.inf) - DECISIVE_BIC


def _highest_known(record: Record) -> int:
    return 0 if record.known_modes is None else max(int(record.known_modes.max()), 0)
