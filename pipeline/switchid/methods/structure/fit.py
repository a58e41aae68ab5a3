"""Run the starts on a written structure, and choose between its free run and its filter."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.errors import IdentificationError, InputError
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.structure.expansion import expanded
from switchid.core.structure.physics import Structure
from switchid.fitting.input_shapes import Shapes, asked_shapes
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.joint.problem import Point
from switchid.fitting.joint.retiming import retimed
from switchid.fitting.options import Effort
from switchid.fitting.progress import Progress
from switchid.fitting.search_result import SearchResult
from switchid.fitting.workers import run_ahead
from switchid.methods.structure.between import best_shapes, carried_over, with_hold, with_moments
from switchid.methods.structure.finish import by_least_squares, finished
from switchid.methods.structure.guesses import descended_straight, on_their_scales
from switchid.methods.structure.more_rows import on_more_rows
from switchid.methods.structure.plateaus import off_plateau
from switchid.methods.structure.result import result_of
from switchid.methods.structure.search import (
    SHORT_MEMORY,
    Ending,
    Solution,
    along_decoded_modes,
    at_noise_floor,
    cheapest,
    run_start,
    settled,
)
from switchid.methods.structure.setting import Setting, first_point, restarted

# The search ends once so many starts, and half of all, have found the same best free run.
_ENOUGH_AGREEING, _SAME_COST_PER_ROW = 3, 1e-3
# Switches that miss a larger share of the known modes do not explain them.
_MOST_CONTRADICTED = 0.1


def search_structure(
    records: Sequence[Record],
    structure: Structure,
    values: Floats,
    profiled: Sequence[str],
    effort: Effort,
) -> SearchResult:
    """The records have the structure's channels, in its order. ``values`` are the guesses."""
    shapes = asked_shapes(structure.shapes, records)
    expansion = expanded(structure, values)
    with np.errstate(all="ignore"), Progress() as progress:
        doubled = np.clip(2 * values, *structure.bounds)
        delays = [expansion.delay(each[None])[0] for each in (values, doubled)]
        setting = Setting(expansion, records, np.fmax(*delays), structure.guess)
        search = partial(_searched, effort=effort, progress=progress)
        first = first_point(setting, values, SHORT_MEMORY)
        endings = search(setting, first)
        setting, endings = _with_faint_guesses_raised(setting, values, endings, search)
        endings = _with_further_descents(setting, first, endings)
        free_run = cheapest(ending.free_run for ending in endings)
        filtered = cheapest(ending.filtered for ending in endings)
        if np.isinf(free_run.cost) and np.isinf(filtered.cost):
            raise IdentificationError(
                f"all {len(endings)} start(s) failed: the run overflows, or switches many times in "
                "each sample. Check the signs in the flow and the order of the thresholds, and "
                "bring the guesses nearer"
            )
        progress("fitting the noise")
        best = _Best(setting, free_run, filtered)
        return _result(best, first, shapes, endings, profiled)


def _result(
    best: "_Best", first: Point, shapes: Shapes, endings: list[Ending], profiled: Sequence[str]
) -> SearchResult:
    """``first`` has the guesses, which the result must beat."""
    expansion, guesses = best.setting.expansion, first.theta[best.setting.problem.values]
    for revise in (_in_its_own_regions, _with_its_own_delay, _true_to_known_modes):
        best = revise(best)
    best, rivals = _in_its_own_shapes(best, shapes)
    if best.setting.expansion is not expansion:
        first = first_point(best.setting, guesses, SHORT_MEMORY)
    end = finished(*best, first)
    # A shape that fewer rows have ruled out stays so.
    held = asked_shapes(best.setting.structure.shapes, best.setting.records)
    best = best if end.by_free_run else best._replace(filtered=end.best)
    refit = partial(_refitted, best, first, held._replace(open=tuple(rivals)), endings, profiled)
    return replace(result_of(best.setting, end, rivals, endings, profiled), refit=refit)


def _refitted(
    earlier: "_Best",
    first: Point,
    shapes: Shapes,
    endings: list[Ending],
    profiled: Sequence[str],
    records: Sequence[Record],
    _: Effort,
) -> SearchResult:
    setting = replace(earlier.setting, records=records)
    free_run = filtered = by_least_squares(setting, on_more_rows(setting, earlier.free_run))
    if earlier.filtered.cost < earlier.free_run.cost:
        filtered = on_more_rows(setting, earlier.filtered)
    if np.isinf(cheapest([free_run, filtered]).cost):
        raise IdentificationError("the run overflows on the added rows")
    shared = np.arange(setting.problem.starts[0, 0])
    first = free_run.found.point.replacing(shared, first.theta[shared])
    return _result(_Best(setting, free_run, filtered), first, shapes, endings, profiled)


def _with_faint_guesses_raised(
    setting: Setting,
    values: Floats,
    endings: list[Ending],
    search: Callable[[Setting, Point], list[Ending]],
) -> tuple[Setting, list[Ending]]:
    """Search again, for as long as that finds more guesses that were too faint to move."""
    raised: set[int] = set()
    while np.isfinite((best := cheapest(each.free_run for each in endings)).cost):
        new = on_their_scales(setting, best)
        if not (places := sorted(new.keys() - raised)):
            break
        raised.update(places)
        values, guesses = values.copy(), setting.guesses.copy()
        values[places] = guesses[places] = [new[place] for place in places]
        setting = replace(setting, guesses=guesses)
        endings = search(setting, first_point(setting, values, SHORT_MEMORY)) + endings
    return setting, endings


def _with_further_descents(setting: Setting, first: Point, endings: list[Ending]) -> list[Ending]:
    best = cheapest(each.free_run for each in endings)
    if setting.is_one_flow and at_noise_floor(setting, best):
        return endings
    found = {"guess, directly": descended_straight(setting, first, best)}
    if setting.is_one_flow and np.isfinite(best.cost):
        found["the best, rescaled"] = off_plateau(setting, best)
    return endings + [Ending(kind, run, run) for kind, run in found.items() if run]


class _Best(NamedTuple):
    setting: Setting
    free_run: Solution
    filtered: Solution

    @property
    def values(self) -> Floats:
        _, found, _ = self.free_run if np.isfinite(self.free_run.cost) else self.filtered
        return found.point.theta[self.setting.problem.values]


def _in_its_own_regions(best: _Best) -> _Best:
    """Find the regions again. Where planes have crossed, they differ from those at the guesses."""
    with suppress(InputError):
        setting = replace(best.setting, expansion=expanded(best.setting.structure, best.values))
        if setting.expansion.sides != best.setting.expansion.sides:
            first = first_point(setting, best.values, SHORT_MEMORY)
            ending = _start(setting, first, 1, np.random.default_rng(0))
            free_run = descended_straight(setting, first, ending.free_run) or ending.free_run
            if np.isfinite(free_run.cost):
                return _Best(setting, free_run, ending.filtered)
    return best


def _with_its_own_delay(best: _Best) -> _Best:
    """Rows within the dead time count after all if the inputs were plainly at rest before."""
    setting, (problem, found, _) = best.setting, best.free_run
    if not setting.blind_for.any():
        return best
    seeing = replace(setting, blind_for=0 * setting.blind_for)
    problem = replace(problem, y=seeing.problem.y)
    whole = settled(seeing, problem, restarted(seeing, problem, found.point))
    if at_noise_floor(seeing, whole):
        return best._replace(setting=seeing, free_run=by_least_squares(seeing, whole))
    delay = setting.expansion.delay(best.values[None])[0]
    return best._replace(setting=replace(setting, blind_for=delay))


def _in_its_own_shapes(best: _Best, shapes: Shapes) -> tuple[_Best, dict[int, Floats]]:
    """Also returns, by input, how far a shape that is not ruled out moves the values."""
    start = cheapest([best.free_run, best.filtered])
    if not shapes.open:
        return best, {}
    (hold, found, _), rivals = best_shapes(best.setting, start, shapes)
    if hold == shapes.hold:
        return best, rivals
    setting = with_hold(best.setting, hold)
    free_run, filtered = (
        found if each is start else carried_over(setting, each, each.found.point)
        for each in (best.free_run, best.filtered)
    )
    return _Best(setting, by_least_squares(setting, free_run), filtered), rivals


def _true_to_known_modes(best: _Best) -> _Best:
    """Impose the known modes in place of the switches, if those cannot make them."""
    setting, told = best.setting, best.setting.known != UNKNOWN_MODE
    missed = min(
        np.sum(told & (setting.expansion.groups[each.found.at.modes] != setting.known))
        for each in (best.free_run, best.filtered)
    )
    if not setting.joins_modes or missed <= _MOST_CONTRADICTED * told.sum():
        return best
    problem, point = along_decoded_modes(setting, best.filtered.found.point, 8)
    free_run = settled(setting, problem, with_memory(problem, point, np.inf))
    return _Best(setting, by_least_squares(setting, free_run), settled(setting, problem, point))


def _searched(setting: Setting, first: Point, effort: Effort, progress: Progress) -> list[Ending]:
    endings: list[Ending] = []
    starts, n_jobs = effort.starts, effort.n_jobs if effort.starts > 1 else 1
    with run_ahead(partial(_start, setting, first), range(starts), effort.seed, n_jobs) as found:
        for ending in found:
            endings.append(ending)
            progress(f"{len(endings)} of up to {starts} starts")
            best = cheapest(each.free_run for each in endings)
            near = best.cost + _SAME_COST_PER_ROW * len(setting.problem.y)
            agreeing = sum(each.free_run.cost < near for each in endings)
            if at_noise_floor(setting, best) or agreeing >= max(_ENOUGH_AGREEING, starts / 2):
                break
    return endings


def _start(setting: Setting, first: Point, index: int, rng: np.random.Generator) -> Ending:
    ending = with_moments(setting, run_start(setting, first, index, rng))
    problem, found, _ = free_run = ending.free_run
    if any(switch.reset for switch in setting.structure.switches):
        free_run = free_run._replace(found=found._replace(point=retimed(problem, found.point, rng)))
    return replace(ending, free_run=by_least_squares(setting, free_run))
