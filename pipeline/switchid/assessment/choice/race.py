"""Fit candidates to the same first rows within a budget: a short search, and then a whole one."""

import time
from dataclasses import dataclass, field

import numpy as np

from switchid.assessment.choice.ranking import Contender
from switchid.assessment.data_split import DataSplit
from switchid.assessment.single_fit import Recipe
from switchid.assessment.trial import Trial, spread_of
from switchid.core.errors import SwitchidError
from switchid.core.validation import Ranked
from switchid.fitting.options import Effort
from switchid.fitting.progress import Progress, quiet
from switchid.fitting.workers import OutOfTimeError, stop_if_called_off, until
from switchid.methods.estimator import BaseEstimator


@dataclass(eq=False)
class Race:
    """The candidates that were tried so far. ``deadline`` is a time of ``time.monotonic``."""

    data_split: DataSplit
    effort: Effort
    deadline: float
    say: Progress
    failures: list[Ranked] = field(default_factory=list)
    _tried: dict[tuple[int, int, int], Contender | None] = field(default_factory=dict)
    is_late: bool = False

    @property
    def entries(self) -> list[Contender]:
        return [each for each in self._tried.values() if each]

    @property
    def linear(self) -> list[Contender]:
        return [each for each in self.entries if not each.trial.switches]

    def entered(
        self, estimator: BaseEstimator, modes: int, order: int, hasty: bool = True
    ) -> Contender | None:
        if (key := (id(estimator), modes, order)) not in self._tried:
            recipe = Recipe(estimator, modes, order, self.effort).with_effort(is_draft=True)
            is_whole = not hasty or estimator.hasty() is estimator
            self._tried[key] = self._fitted(recipe, recipe.hasty() if hasty else recipe, is_whole)
        return self._tried[key]

    def grown(self, entry: Contender) -> Contender:
        """Give a candidate its whole search, from where the short one ended."""
        recipe = entry.recipe
        if entry.is_grown or entry.is_complete:
            return entry
        new = self._fitted(recipe, recipe.search_from(entry.fit.model), True) or entry
        best = min(new, entry, key=lambda each: each.fit.bic or 0.0)._replace(is_grown=True)
        self._tried[id(recipe.estimator), recipe.modes, recipe.order] = best
        return best

    def _fitted(self, recipe: Recipe, search: Recipe, is_whole: bool) -> Contender | None:
        name, modes, order = recipe.estimator.name, recipe.modes, recipe.order
        self.say(f"trying {modes} mode(s) of order {order}, by the {name} method")
        training, tests = self.data_split
        try:
            # There is always one model, however short the time.
            with quiet(), until(self.deadline if self.entries else np.inf):
                stop_if_called_off()
                fit, refit = search.searched(training)
        except (SwitchidError, OutOfTimeError) as error:
            note = f"failed: {error}" if isinstance(error, SwitchidError) else "the budget ran out"
            if not self._tried.get((id(recipe.estimator), modes, order)):
                self.failures.append(Ranked(method=name, modes=modes, order=order, note=note))
            return None
        finally:
            self.is_late = bool(self.entries) and time.monotonic() > self.deadline
        trial = Trial(fit.estimates, tests, spread_of([each.y for each in training]))
        return Contender(recipe, fit, trial, refit, is_whole)
