"""Run the starts on a written structure, and choose between its free run and its filter."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.errors import IdentificationError
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import Fit
from switchid.core.structure.expansion import expanded
from switchid.core.structure.physics import Structure
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.progress import Progress
from switchid.fitting.workers import run_ahead
from switchid.methods.structure.finish import by_least_squares, finished
from switchid.methods.structure.result import fit_of
from switchid.methods.structure.search import (
    Ending,
    Solution,
    along_decoded_modes,
    at_noise_floor,
    cheapest,
    run_start,
    settled,
)
from switchid.methods.structure.setting import Setting

# The search ends once so many starts have found the same best free run.
_ENOUGH_AGREEING, _SAME_COST_PER_ROW = 3, 1e-3
# Switches that miss a larger share of the known modes do not explain them.
_MOST_CONTRADICTED = 0.1


def fit_structure(
    records: Sequence[Record],
    structure: Structure,
    values: Floats,
    profiled: Sequence[str],
    starts: int,
    seed: int,
    n_jobs: int,
) -> Fit:
    """The records have the structure's channels, in its order. ``values`` are the guesses."""
    expansion = expanded(structure, values)
    delays = [
        expansion.equations(each[None]).delay[0]
        for each in (values, np.clip(2 * values, *structure.bounds))
    ]
    setting = Setting(expansion, records, np.fmax(*delays))
    with np.errstate(all="ignore"), Progress() as progress:
        endings = _searched(setting, values, starts, seed, n_jobs, progress)
        free_run = cheapest(ending.free_run for ending in endings)
        filtered = cheapest(ending.filtered for ending in endings)
        if not np.isfinite(filtered.cost):
            raise IdentificationError(
                f"all {len(endings)} start(s) failed: the run overflows, or switches many times in "
                "each sample. Check the signs in the flow and the order of the thresholds, and "
                "bring the guesses nearer"
            )
        found = min(
            (free_run, filtered), key=lambda each: not np.isfinite(each.cost)
        ).found.point.theta[: len(values)]
        if (again := expanded(structure, found)).sides != expansion.sides:
            # Planes have passed each other, so that other regions can occur.
            setting = replace(setting, expansion=again)
            last = run_start(setting, found, 1, np.random.default_rng(seed))
            free_run, filtered = by_least_squares(setting, last.free_run), last.filtered
        progress("fitting the noise")
        setting = replace(setting, blind_for=expansion.equations(found[None]).delay[0])
        if _contradicts_known_modes(setting, free_run) and _contradicts_known_modes(
            setting, filtered
        ):
            problem, point = along_decoded_modes(setting, filtered.found.point, 8)
            filtered = settled(setting, problem, point)
            free_run = settled(setting, problem, with_memory(problem, point, np.inf))
        return fit_of(setting, finished(setting, free_run, filtered), endings, profiled, progress)


def _searched(
    setting: Setting, values: Floats, starts: int, seed: int, n_jobs: int, progress: Progress
) -> list[Ending]:
    endings: list[Ending] = []
    with run_ahead(
        partial(_start, setting, values), range(starts), seed, n_jobs if starts > 1 else 1
    ) as found:
        for ending in found:
            endings.append(ending)
            progress(f"{len(endings)} of up to {starts} starts")
            best = cheapest(each.free_run for each in endings)
            near = best.cost + _SAME_COST_PER_ROW * len(setting.problem.y)
            agreeing = sum(each.free_run.cost < near for each in endings)
            if at_noise_floor(setting, best) or agreeing >= _ENOUGH_AGREEING:
                break
    return endings


def _start(setting: Setting, values: Floats, index: int, rng: np.random.Generator) -> Ending:
    ending = run_start(setting, values, index, rng)
    return replace(ending, free_run=by_least_squares(setting, ending.free_run))


def _contradicts_known_modes(setting: Setting, solution: Solution) -> bool:
    told = setting.known != UNKNOWN_MODE
    differs = setting.expansion.groups[solution.found.at.modes] != setting.known
    return setting.joins_modes and bool((differs & told).sum() > _MOST_CONTRADICTED * told.sum())
