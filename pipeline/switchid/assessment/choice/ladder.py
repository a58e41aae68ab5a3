"""Which candidates to try: each family briefly, and then more of what the evidence favours."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from switchid.assessment.choice.hints import leaves_bends, may_have_rules, may_spare_a_state
from switchid.assessment.choice.race import Race
from switchid.assessment.choice.ranking import DECISIVE_BIC, Contender, winner
from switchid.core.limits import MAX_MODES
from switchid.methods.estimator import BaseEstimator

_MOST_ADDED_MODES, _ORDERS, _MOST_REGIONS = 7, range(1, 9), 8
# An error under this share of another is far better.
_FAR_BETTER = 0.5
# A state is plainly needed if it lowers the BIC by this for each reading: a tenth of the error.
_WORTH_A_STATE = 0.2
Rung = tuple[BaseEstimator, int, int]


class Space(NamedTuple):
    """What may be tried. Sizes that are None are open."""

    estimators: Sequence[BaseEstimator]
    modes: Sequence[int] | None
    orders: Sequence[int] | None


def search(race: Race, space: Space) -> None:
    known = [each.known_modes for each in race.data_split.training if each.known_modes is not None]
    fewest = 1 + max([0, *(int(each.max()) for each in known)])
    if space.modes and space.orders:
        for estimator, modes, order in product(space.estimators, space.modes, space.orders):
            if modes >= fewest:
                race.entered(estimator, modes, order, hasty=False)
        return
    orders, first = space.orders or _ORDERS, space.estimators[0]
    linear = [(first, 1, order) for order in orders if 1 in (space.modes or [1]) and fewest == 1]
    _climb(race, linear, patience=1, grows=False)
    counts = {}
    for estimator in space.estimators:
        most = min(fewest + _MOST_ADDED_MODES, MAX_MODES)
        allowed = [_MOST_REGIONS] if estimator.finds_regions else range(1, most + 1)
        counts[estimator.name] = [n for n in space.modes or allowed if n >= max(fewest, 2)]
    # Regions cannot follow known modes.
    regions = [e for e in space.estimators if e.finds_regions and (e is first or not known)]
    hidden = [e for e in space.estimators if not e.finds_regions]
    families = [e for e in (*regions, *hidden) if counts[e.name]]
    order = _likely_order(race, orders)
    bends = not _is_settled(race) and _leaves_bends(race, order)
    for estimator in families:
        if race.entries and not _is_settled(race) and (bends or not estimator.finds_regions):
            race.entered(estimator, counts[estimator.name][0], order)
    # A pair of poles may pay where a single one does not.
    _climb(race, linear, patience=2, grows=False)
    # Modes that run far better than any regions have other causes, such as a relay.
    for estimator in families[:: -1 if _needs_memory(race) else 1]:
        if not estimator.finds_regions:
            _grow_modes(race, estimator, counts[estimator.name], orders)
        elif bends or any(_is_ahead(race, e) and may_have_rules(e.fit) for e in race.entries):
            _grow_regions(race, estimator, counts[estimator.name], orders)
    _grow_one_mode(race, first, orders, may_split=not space.modes)
    for estimator in regions:
        if not _is_settled(race) and race.linear and not winner(race.entries).trial.switches:
            # A linear model that is fitted for its free run may still be the better.
            race.entered(estimator, 1, winner(race.linear).recipe.order)
    _lower_the_order(race, orders)


def _lower_the_order(race: Race, orders: Sequence[int]) -> None:
    """An exact model ends the search, but may have more states than it needs."""
    while race.entries and not race.is_late and (best := winner(race.entries)).trial.is_exact:
        estimator, modes, order = best.recipe.estimator, best.recipe.modes, best.recipe.order
        if order - 1 not in orders or (estimator.finds_regions and not may_spare_a_state(best.fit)):
            return
        race.entered(estimator, modes, order - 1)
        if winner(race.entries) is best:
            return


def _leaves_bends(race: Race, order: int) -> bool:
    """With no linear model to ask, it may."""
    linear = [each for each in race.linear if each.recipe.order == order]
    return not linear or leaves_bends(linear[0].fit)


def _needs_memory(race: Race) -> bool:
    regions = [each.size for each in race.entries if each.recipe.estimator.finds_regions]
    told = [each.size for each in race.entries if each.trial.needs_modes]
    are_better = min(told, default=np.inf) < _FAR_BETTER * min(regions, default=np.inf)
    return are_better and not _has_unfinished_rules(race)


def _has_unfinished_rules(race: Race) -> bool:
    """Whether a short search found guards that do far better than any linear model."""
    linear = min((each.size for each in race.linear), default=0.0)
    regions = [each for each in race.entries if each.recipe.estimator.finds_regions]
    is_finished = any(each.is_grown or each.is_complete for each in regions)
    return not is_finished and any(each.size < _FAR_BETTER * linear for each in regions)


def _likely_order(race: Race, orders: Sequence[int]) -> int:
    """The order past which one more state gains a linear model little."""
    linear = [each for each in race.linear if each.fit.bic is not None]
    # States that only describe a disturbance can spoil the run.
    linear = [each for each in linear if each.trial.fitted.size < 1] or linear
    if not linear:
        return winner(race.entries).recipe.order if race.entries else orders[0]
    cost = _WORTH_A_STATE * np.isfinite(linear[0].trial.fitted.y).sum()
    return min(linear, key=lambda e: (e.fit.bic or 0.0) + cost * e.recipe.order).recipe.order


def _grow_one_mode(
    race: Race, estimator: BaseEstimator, orders: Sequence[int], may_split: bool
) -> None:
    """A whole search may find a better optimum for a linear leader, or a reset."""
    if not race.entries or (best := winner(race.entries)).recipe.modes > 1:
        return
    best = best if _is_settled(race) else race.grown(best)
    # A state that is only reset can stand for a second mode, which is easier to read.
    may_split = may_split and best.trial.switches and best.recipe.order - 1 in orders
    if may_split and (split := race.entered(estimator, 2, best.recipe.order - 1)):
        race.grown(split)


def _grow_modes(
    race: Race, estimator: BaseEstimator, counts: list[int], orders: Sequence[int]
) -> None:
    rungs = [(estimator, counts[0], order) for order in orders]
    # Short searches of each order come first, so that only the likeliest is grown.
    _climb(race, rungs, patience=1, grows=False)
    best = _climb(race, rungs, patience=1)
    if best and not best.trial.is_exact and any(each.recipe.modes == 1 for each in race.entries):
        # A further state can do what an inexact model needs a mode for.
        for order in (each for each in orders if 0 <= each - best.recipe.order <= 1):
            if _is_ahead(race, best) and not _is_settled(race):
                race.entered(estimator, 1, order)
    if best and _is_ahead(race, best):
        most = _climb(race, [(estimator, n, best.recipe.order) for n in counts], patience=1)
        if most and most is not best:
            _try_other_orders(race, most, orders)


def _grow_regions(
    race: Race, estimator: BaseEstimator, counts: list[int], orders: Sequence[int]
) -> None:
    order = _likely_order(race, orders)
    best = _climb(race, [(estimator, count, order) for count in counts], patience=2, grows=False)
    if best and not _is_settled(race):
        best = _try_other_orders(race, best, orders)
    # A short search may not rule them out. If they lead, the whole one is made on more rows.
    if best and not _is_settled(race) and not winner(race.entries).recipe.estimator.finds_regions:
        race.grown(best)


def _is_ahead(race: Race, entry: Contender) -> bool:
    """Whether its switching beats every linear model, and runs better than any regions."""
    regions = [e for e in race.entries if e.recipe.estimator.finds_regions and e is not entry]
    is_closer = all(entry.size < each.size for each in regions)
    return entry.trial.switches and is_closer and winner([*race.linear, entry]) is entry


def _try_other_orders(race: Race, entry: Contender, orders: Sequence[int]) -> Contender:
    """A wrong number of modes may have asked for a wrong order. Returns the best."""
    estimator, modes, order = entry.recipe.estimator, entry.recipe.modes, entry.recipe.order
    grows = not estimator.finds_regions
    for lower in (each for each in reversed(orders) if each < order):
        smaller = (
            None if _is_too_low(race, lower) else _entered(race, (estimator, modes, lower), grows)
        )
        if not smaller or entry.trial.beats(smaller.trial):
            break
    higher = [(estimator, modes, each) for each in orders if each >= order]
    return _climb(race, higher, patience=1, grows=grows) or entry


def _is_too_low(race: Race, order: int) -> bool:
    """Whether one state more has done far better, with modes that are told or with just one."""
    told = [each for each in race.entries if each.trial.needs_modes]
    lower, higher = (
        min((each.size for each in told if each.recipe.order == n), default=np.nan)
        for n in (order, order + 1)
    )
    return bool(higher < _FAR_BETTER * lower) or order < _likely_order(race, [order])


def _climb(race: Race, rungs: list[Rung], patience: int, grows: bool = True) -> Contender | None:
    """The best rung, going on until so many in a row have not beaten it."""
    best, idle = None, 0
    for rung in rungs:
        # No more modes or states of the same kind can improve on a run that is exact.
        if idle == patience or (best and best.trial.is_exact) or _is_settled(race):
            break
        entry = _entered(race, rung, grows)
        is_better = entry and (best is None or entry.improves_on(best))
        best, idle = (entry, 0) if is_better else (best, idle + 1)
    return best


def _entered(race: Race, rung: Rung, grows: bool) -> Contender | None:
    entry = race.entered(*rung)
    return race.grown(entry) if entry and grows and _is_promising(race, entry) else entry


def _is_promising(race: Race, entry: Contender) -> bool:
    """Whether its switching shows a gain, which the whole search might make far larger."""
    recipe, bic = entry.recipe, entry.fit.bic
    if bic is None:
        return True
    rivals = [
        each.fit.bic or np.inf
        for each in race.entries
        if each is not entry
        and each.recipe.modes <= recipe.modes
        and each.recipe.order <= max(recipe.order, _likely_order(race, [1]))
    ]
    return bic < min(rivals, default=np.inf) - DECISIVE_BIC


def _is_settled(race: Race) -> bool:
    """Whether time is up, or no model could do better than the leader."""
    if race.is_late or not race.entries:
        return race.is_late
    best = winner(race.entries)
    return best.is_complete and not (best.trial.needs_modes and _has_unfinished_rules(race))
