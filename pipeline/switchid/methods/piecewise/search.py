"""Grow planes in rounds. In each, every start adds to one of the best models so far.

Greedy growth alone varies with the seed. So several models stay alive, and some starts first drop
a plane, to draw it again.
"""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from switchid.core.errors import IdentificationError
from switchid.core.status import Status
from switchid.fitting.progress import Progress
from switchid.fitting.starts import run_starts
from switchid.fitting.workers import OutOfTimeError, run_ahead
from switchid.methods.piecewise.growth import Growth, best
from switchid.methods.piecewise.trials import ScoredPlanes

# The rounds without a gain that end the search, and the models that stay alive.
_PATIENCE, _ALIVE = 2, 3
# A hasty search goes on past its rounds while the last one lowered the score by this much.
_MOST_ROUNDS, _HASTY_ROUNDS, _STEEP = 6, 2, 0.7
# Scores this close are taken as one and the same model.
_ALIKE = 0.01


class PlaneSearchResult(NamedTuple):
    """The best few models, each start's best, and the best after each round."""

    finalists: list[ScoredPlanes]
    by_start: list[ScoredPlanes | None]
    history: list[ScoredPlanes]
    status: Status
    stop_reason: str
    is_late: bool


def searched(
    growth: Growth, starts: int, seed: int, n_jobs: int, progress: Progress, is_hasty: bool
) -> PlaneSearchResult:
    """If time runs out during the rounds, the best models so far are the result."""
    by_start = run_starts(growth.linear, starts, seed, n_jobs)
    parents = pool = [trial for own in by_start for trial in own]
    if not pool:
        raise IdentificationError(f"all {starts} start(s) failed: no linear model has a finite run")
    history, is_late, index = [best(pool)], False, starts
    try:
        while not _why_converged(history, growth.most_planes) and _may_go_on(history, is_hasty):
            leader, number = history[-1], len(history)
            progress(f"round {number}: {leader.model.planes} plane(s), {_held_out_text(leader)}")
            task, new = partial(_one_round, growth, parents, number), list[ScoredPlanes]()
            with run_ahead(task, range(starts), seed, n_jobs if starts > 1 else 1, number) as ends:
                for index, own in enumerate(ends):
                    by_start[index], new, pool = by_start[index] + own, new + own, pool + own
                    # No later start can improve on a run that leaves only noise.
                    if own and best(own).white:
                        break
            if new:
                new.append(growth.simplified(best(new)))
            pool = sorted(pool + new[-1:], key=attrgetter("score"))
            # The round's best goes on even if it is no better yet: its next plane may be the one.
            parents = _distinct([pool[0], *([best(new)] if new else []), *pool])
            history.append(pool[0])
        progress(f"simplifying: {history[-1].model.planes} plane(s), {_held_out_text(history[-1])}")
        finalists = [
            growth.simplified(each)
            for each in _distinct(sorted(pool, key=attrgetter("score")))[: 1 if is_hasty else None]
        ]
    except OutOfTimeError:
        finalists, is_late = _distinct(sorted(pool, key=attrgetter("score"))), True
    finalists.sort(key=attrgetter("score"))
    # The starts after an exact one had no turn in the last round.
    leaders = [best(own) if own else None for own in by_start[: index + 1]]
    status, reason = Status.BUDGET_SPENT, "round limit: the last rounds still improved the model"
    if why := _why_converged(history, growth.most_planes):
        status, reason = Status.CONVERGED, f"converged: {why}"
    reason = "the budget ran out" if is_late else reason
    return PlaneSearchResult(finalists, leaders, history, status, reason, is_late)


def _one_round(
    growth: Growth, parents: list[ScoredPlanes], number: int, index: int, rng: np.random.Generator
) -> list[ScoredPlanes]:
    parent, trials = parents[index % len(parents)], []
    planes = parent.model.planes
    # Some plants do have an unstable region, so one start in four is free to find it.
    growth = replace(
        growth, stable=growth.always_stable or (parent.stable and (index + number) % 4 != 1)
    )
    if planes >= growth.most_planes or (planes and number > 2 and (index + number) % 3 == 0):
        if not (trials := growth.without_plane(parent, int(rng.integers(planes)))):
            return []
        parent = trials[0]
    return trials + growth.grown(parent, (index + number) % 2 == 0, rng)


def _may_go_on(history: list[ScoredPlanes], is_hasty: bool) -> bool:
    if is_hasty and len(history) > _HASTY_ROUNDS and history[-2].score - history[-1].score < _STEEP:
        return False
    return len(history) <= _MOST_ROUNDS


def _why_converged(history: list[ScoredPlanes], most_planes: int) -> str:
    if not most_planes:
        return "a linear model was asked for"
    if history[-1].white:
        return "the free run leaves only white noise"
    if len(history) > _PATIENCE and history[-1].score > history[-1 - _PATIENCE].score - _ALIKE:
        return "more planes did not help on held-out data"
    return ""


def _distinct(trials: list[ScoredPlanes]) -> list[ScoredPlanes]:
    kept: list[ScoredPlanes] = []
    for trial in trials:
        if len(kept) < _ALIVE and all(abs(trial.score - other.score) > _ALIKE for other in kept):
            kept.append(trial)
    return kept


def _held_out_text(trial: ScoredPlanes) -> str:
    return f"held-out error {100 * np.exp(trial.held_out / 2):.3g} %"
