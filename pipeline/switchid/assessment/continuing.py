"""Take a fit on to more rows. It is searched again only if those may show something new."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.assessment.data_split import ample_to_search
from switchid.assessment.scored_run import runs_by_itself
from switchid.assessment.single_fit import Recipe
from switchid.assessment.trial import RunResiduals, Trial, spread_of
from switchid.core.arrays import Floats
from switchid.core.errors import SwitchidError
from switchid.core.gaps import consecutive
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.fitting.search_result import Searched, SearchResult
from switchid.fitting.workers import OutOfTimeError, until

# Added rows show something new if the error on all rows grows by this factor.
_NEW = 1.2


def searched(recipe: Recipe, records: Sequence[Record]) -> Searched:
    """Search the records; or the first of very many, and go on to all."""
    if (enough := ample_to_search(records)) < len(records) and recipe.estimator.can_refit:
        with suppress(SwitchidError):
            first = recipe.with_effort(is_draft=True).searched(records[:enough])
            return continued(recipe, records, first)
    return recipe.searched(records)


def continued(recipe: Recipe, records: Sequence[Record], earlier: Searched) -> Searched:
    """Fit ``records``, which begin with the rows of ``earlier``. If time is up, its model stays."""
    found, spread = None, spread_of([each.y for each in records])

    def own_run(fit: Fit) -> RunResiduals:
        return Trial(fit.estimates, (), spread).fitted

    try:
        with suppress(SwitchidError, *NUMERICAL_FAILURES):
            found = earlier.refit and recipe.searched(records, earlier.refit)
        if found is None:
            return recipe.search_from(earlier.fit.model).searched(records)
        now = own_run(found.fit)
        is_open = not recipe.effort.is_draft and _is_unsettled(earlier.fit, now)
        if is_open or _shows_more(now, own_run(earlier.fit)):
            with suppress(SwitchidError, *NUMERICAL_FAILURES):
                again = _searched_again(recipe, records, found.fit, spread)
                return min(found, again, key=lambda each: _rank(each.fit, own_run(each.fit)))
    except OutOfTimeError:
        with until(np.inf):
            return found or recipe.searched(records, lambda rows, _: _unchanged(earlier.fit, rows))
    return found


def _searched_again(
    recipe: Recipe, records: Sequence[Record], fit: Fit, spread: Floats
) -> Searched:
    """Of very many records, search some of the first and those that the fit follows worst."""
    recipe, enough = recipe.search_from(fit.model), ample_to_search(records)
    # A structure numbers its parameters by the records' order.
    if enough == len(records) or recipe.estimator.takes_structure:
        return recipe.searched(records)
    errors = [RunResiduals(e.record.y, e.y_sim, spread).size for e in fit.estimates]
    worst = np.argsort(errors)[: -enough // 2 : -1].tolist()
    order = list(dict.fromkeys([*worst, *range(len(records))]))
    first = recipe.with_effort(is_draft=True).searched([records[k] for k in order[:enough]])
    found, back = recipe.searched([records[k] for k in order], first.refit).fit, np.argsort(order)
    rows = consecutive([len(records[k]) for k in order])
    modes = np.concatenate([found.initial_modes[rows[k]] for k in back])
    estimates = tuple(found.estimates[k] for k in back)
    return Searched(replace(found, estimates=estimates, initial_modes=modes))


def _shows_more(now: RunResiduals, before: RunResiduals) -> bool:
    return not now.size < _NEW * before.size or (before.is_white and not now.is_white)


def _is_unsettled(earlier: Fit, now: RunResiduals) -> bool:
    """Modes without guards follow any rows, so wrong ones need not raise the error on new rows."""
    is_disputed = earlier.agreeing_starts < len(earlier.starts)
    return is_disputed and not runs_by_itself(earlier.model) and not now.is_white


def _rank(fit: Fit, run: RunResiduals) -> float:
    return run.size if fit.bic is None else fit.bic


def _unchanged(fit: Fit, records: Sequence[Record]) -> SearchResult:
    model = replace(fit.model, data_range=None)
    return SearchResult(model=model, records=records, stop_reason="the budget ran out")
