"""From a request, with sizes or without, to one fit with its verdict."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from switchid.assessment.checks.experiment import hidden_order
from switchid.assessment.choice.ladder import Space, search
from switchid.assessment.choice.race import Race
from switchid.assessment.choice.ranking import Contender, in_order, ranked
from switchid.assessment.continuing import continued, searched
from switchid.assessment.data_split import DataSplit, split_for_test
from switchid.assessment.single_fit import Recipe, with_warnings
from switchid.assessment.validated_fit import validated_fit
from switchid.core.arrays import whole_number
from switchid.core.errors import IdentificationError, InputError
from switchid.core.limits import MAX_MODES, MAX_ORDER
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.core.status import Notice
from switchid.core.validation import Ranked
from switchid.dynamics.numerics import one_blas_thread
from switchid.fitting.options import Effort
from switchid.fitting.prepare import checked_records
from switchid.fitting.progress import Progress
from switchid.fitting.search_result import Searched
from switchid.fitting.workers import until
from switchid.methods.estimator import BaseEstimator

# The shares of a budget by which the candidates must end, and the winner's fits. Its test follows.
_FOR_THE_RACE, _FOR_ALL_FITS = 0.6, 0.9
_CUT_SHORT = Notice(
    "The budget ran out before the search for a model had ended, so a better one may exist."
)


class Raced(NamedTuple):
    """The candidates and their rows, the winner first. ``is_late`` if the budget ran out."""

    entries: list[Contender]
    ranking: list[Ranked]
    is_late: bool
    chose_order: bool


def space_of(estimator: BaseEstimator, modes: Any, order: Any) -> Space:
    """List the methods and sizes to try.

    Each size is a number, several, or None. With both given, only the first method is tried.
    """
    estimators = estimator.rivals()
    modes, order = estimators[0].sizes(modes, order)
    counts, orders = sizes("modes", modes, MAX_MODES), sizes("order", order, MAX_ORDER)
    return Space(estimators[:1] if counts and orders else estimators, counts, orders)


def sizes(name: str, given: Any, highest: int) -> list[int] | None:
    if given is None:
        return None
    listed = given if np.iterable(given) and not isinstance(given, str) else [given]
    if not (values := {whole_number(name, value, 1, highest) for value in listed}):
        raise InputError(f"{name} is an empty range")
    return sorted(values)


def chosen_fit(
    records: Record | Sequence[Record],
    space: Space,
    effort: Effort,
    holdout: bool = True,
    budget: float | None = None,
) -> Fit:
    """Choose a model from ``space``, and fit it to all rows.

    Without ``holdout`` the verdict rests on the training rows. A choice still spares some.
    """
    began, seconds = time.monotonic(), checked_budget(budget)
    if not isinstance(holdout, bool):
        raise InputError(f"holdout must be True or False, not {holdout!r}")
    records, (estimator, *_), counts, orders = sufficient(records, space), *space
    if counts and orders and len(counts) == len(orders) == 1:
        recipe = Recipe(estimator, counts[0], orders[0], effort)
        return (
            validated_fit(records, recipe)
            if holdout
            else recipe.with_checks(searched(recipe, records).fit)
        )
    # The rows of the verdict take no part in the choice.
    data_split = split_for_test(records) if holdout else None
    training = data_split.training if data_split else records
    race = raced(training, space, effort, began + _FOR_THE_RACE * seconds)
    with until(began + _FOR_ALL_FITS * seconds):
        return winners_fit(records, race, data_split, holdout)


def winners_fit(
    records: Sequence[Record], race: Raced, data_split: DataSplit | None, holdout: bool = True
) -> Fit:
    best = race.entries[0]
    # A winner that has had only a short search gets its whole one on more rows.
    is_done = best.is_grown or best.is_complete or race.is_late
    recipe = best.recipe.with_effort(is_draft=False)
    lead = Searched(best.fit, best.refit if is_done else None)
    if recipe.estimator.finds_regions and not best.trial.switches:
        recipe = replace(recipe, modes=1)
    if holdout:
        fit = validated_fit(records, recipe, data_split, lead)
    else:
        fit = recipe.with_checks(continued(recipe, records, lead).fit)
    warnings: list[str] = [_CUT_SHORT] if race.is_late else []
    warnings += hidden_order(fit) if race.chose_order else []
    return with_warnings(replace(fit, _ranking=tuple(race.ranking)), warnings)


def raced(
    records: Sequence[Record], space: Space, effort: Effort, deadline: float = math.inf
) -> Raced:
    """Try the candidates. With both sizes given and a likelihood, the BIC of all rows decides."""
    by_bic = bool(space.modes and space.orders and space.estimators[0].has_likelihood)
    data_split = None if by_bic else split_for_test(records)
    if data_split:
        # Every candidate is scored on the readings that every method keeps.
        kept = space.estimators[-1].cleaned([piece.record for piece in data_split.tests])[0]
        tests = [piece._replace(record=r) for piece, r in zip(data_split.tests, kept, strict=True)]
        data_split = data_split._replace(tests=tests)
    with Progress() as say, one_blas_thread(), np.errstate(all="ignore"):
        race = Race(data_split or DataSplit(list(records), []), effort, deadline, say)
        search(race, space)
        if not race.entries:
            reason = race.failures[0].note.removeprefix("failed: ")
            raise IdentificationError(f"no structure could be fitted: {reason}")
        entries = in_order(race.entries, by_bic)
        ranking = ranked(entries, by_bic) + race.failures
        return Raced(entries, ranking, race.is_late, len(space.orders or ()) != 1)


def checked_budget(budget: Any) -> float:
    if budget is None:
        return math.inf
    if isinstance(budget, bool) or not isinstance(budget, Real) or not float(budget) > 0:
        raise InputError(f"budget must be a positive number of seconds, not {budget!r}")
    return float(budget)


def sufficient(records: Record | Sequence[Record], space: Space) -> tuple[Record, ...]:
    """A request that is too large for the data is refused before any fit."""
    modes = space.estimators[0].fewest_modes(max(space.modes or [0]))
    return checked_records(records, modes or None, max(space.orders or [1]))
