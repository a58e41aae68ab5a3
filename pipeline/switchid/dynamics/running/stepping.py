"""The rule for one step: take a sample's inputs, then run on to the next sample.

The batch runs, the simulator, the guarded filter and the discrete-time export all step by this.
"""

import math
from typing import NamedTuple

import numpy as np

from switchid.compiled import inner
from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.dynamics.running.automaton import (
    FIRST_ROW,
    FOLLOWS_INPUTS,
    MODE,
    SOURCE,
    Automaton,
    automaton,
)
from switchid.dynamics.running.curved import lift
from switchid.dynamics.running.events import advance
from switchid.dynamics.running.firing import jump
from switchid.dynamics.running.iteration import settle
from switchid.dynamics.running.sliding import end_if_over, source_share
from switchid.dynamics.running.solver_state import (
    BY_CHANCE,
    CLOCKS,
    HAZARD,
    NOW,
    PHASE,
    RANDOM,
    SEEN,
    SLIDING,
    STARTED,
    STATE,
    UNSEEN,
    SolverState,
    log_event,
    remember,
)
from switchid.dynamics.running.tolerances import MOST_DRAWS, NEAR, ON_THE_PLANE

# The columns of ``Drive.rows``, and the rows of ``Drive.lags``.
TIME, DURATION, INPUTS = range(3)
DELAY, BEFORE = range(2)


class Drive(NamedTuple):
    """What drives a run: each sample's time, the duration after it, and its inputs.

    ``lags`` has each input's delay, and its value before the first row.
    """

    rows: Floats
    lags: Floats

    def head(self, samples: int) -> "Drive":
        return Drive(self.rows[:samples], self.lags)


def drive_of(
    durations: Floats, u: Floats, delay: Floats | float = 0.0, before: Floats | None = None
) -> Drive:
    rows = np.column_stack([np.cumsum(durations) - durations, durations, u])
    return Drive(
        rows, np.array([np.broadcast_to(delay, u.shape[1]), u[0] if before is None else before])
    )


def prepared(
    model: Model, t: Floats, u: Floats, before: Floats | None = None, *, given_modes: bool = False
) -> tuple[Automaton, Drive, float]:
    """The tables and the drive, and the usual step that is their unit of time."""
    steps = np.diff(t)
    step = float(np.quantile(steps, 0.75, method="higher"))
    drive = drive_of(np.append(steps / step, 0.0), u, model.delay / step, before)
    drive.rows[:, TIME] = (t - t[0]) / step
    return automaton(model, step, steps.max() / step, given_modes=given_modes), drive, step


@inner
def sample(tables: Automaton, drive: Drive, k: int, solver: SolverState) -> int:
    """Take the inputs that act at row k, and return the mode that is reported there."""
    solver.work[CLOCKS, NOW] = drive.rows[k, TIME]
    _take_inputs(tables, drive, k, k, 0.0, solver)
    return reported_mode(tables, solver)


@inner
def impose(tables: Automaton, drive: Drive, k: int, solver: SolverState, mode: int) -> None:
    """Change to a mode that the caller gives for row k, with its guard's reset. -1 is none."""
    left = tables.phases[solver.status[PHASE], MODE]
    if mode >= 0 and mode != left:
        if tables.given[left, mode] >= 0:
            # The reset reads this row's inputs.
            _take_inputs(tables, drive, k, k, 0.0, solver)
            remember(solver)
            jump(tables, tables.given[left, mode], solver)
        solver.status[PHASE], solver.status[SLIDING] = mode, -1


@inner
def reported_mode(tables: Automaton, solver: SolverState) -> int:
    """Return the present mode. While sliding, that is the one with the larger share."""
    rule = solver.status[SLIDING]
    if rule >= 0 and source_share(tables, rule, solver.work[STATE]) > 0.5:
        return int(tables.rules[rule, SOURCE])
    return int(tables.phases[solver.status[PHASE], MODE])


@inner
def run_on(tables: Automaton, drive: Drive, k: int, solver: SolverState) -> None:
    """Advance from row k to the next. A linear hold needs that row's inputs too."""
    run_between(tables, drive, k, solver, 0.0, drive.rows[k, DURATION])


@inner
def run_between(
    tables: Automaton, drive: Drive, k: int, solver: SolverState, start: float, stop: float
) -> None:
    """Advance from ``start`` after row k to ``stop`` after it."""
    done, last = start, k + 1 if tables.ramped else k
    while done < stop:
        until = min(_take_inputs(tables, drive, k, last, done, solver), stop)
        until = stop if until > stop - NEAR else until
        advance(tables, solver, until - done)
        done = until


@inner
def pass_time(tables: Automaton, drive: Drive, k: int, solver: SolverState) -> None:
    """Advance from row k to the next, with the switches by chance.

    Guards may change the mode, and so its rate, at any time. So moments are drawn at the highest
    rate, and each is a switch with the share that the mode then has of it (Lewis and Shedler,
    "Simulation of nonhomogeneous Poisson processes by thinning", 1979).
    """
    duration = drive.rows[k, DURATION]
    if not tables.anytime:
        run_on(tables, drive, k, solver)
        _draw_at_sample(tables, solver, duration)
        return
    clocks, done, highest = solver.work[CLOCKS], 0.0, 0.0
    for mode in range(len(tables.chance)):
        highest = max(highest, -tables.chance[mode, mode])
    for _ in range(MOST_DRAWS):
        wait = _wait(solver, highest, duration - done)
        if wait < 0:
            break
        run_between(tables, drive, k, solver, done, done + wait)
        done, source = done + wait, reported_mode(tables, solver)
        clocks[NOW] = drive.rows[k, TIME] + done
        _switch(solver, source, _drawn_mode(tables, solver, source, highest))
    run_between(tables, drive, k, solver, done, duration)


@inner
def _draw_at_sample(tables: Automaton, solver: SolverState, duration: float) -> None:
    """The chain runs in continuous time, and its switches take effect at the next sample."""
    first = reported_mode(tables, solver)
    mode, left = first, duration
    for _ in range(MOST_DRAWS):
        rate = -tables.chance[mode, mode]
        wait = _wait(solver, rate, left) if rate > 0 else -1.0
        if wait < 0:
            break
        mode, left = _drawn_mode(tables, solver, mode, rate), left - wait
    _switch(solver, first, mode)


@inner
def _wait(solver: SolverState, rate: float, left: float) -> float:
    """The time to the next draw at this rate, or -1 if that is more than is ``left``."""
    clocks = solver.work[CLOCKS]
    if clocks[HAZARD] < 0:
        clocks[HAZARD] = -math.log(1 - _uniform(solver))
    if clocks[HAZARD] >= rate * left:
        clocks[HAZARD] -= rate * left
        return -1.0
    wait, clocks[HAZARD] = clocks[HAZARD] / rate, -1.0
    return float(wait)


@inner
def _drawn_mode(tables: Automaton, solver: SolverState, source: int, rate: float) -> int:
    """Each other mode has its share of ``rate``, and the rest stays in ``source``."""
    share = rate * _uniform(solver)
    for target in range(len(tables.chance)):
        share -= max(tables.chance[source, target], 0.0)
        if share < 0:
            return target
    return source


@inner
def _switch(solver: SolverState, source: int, target: int) -> None:
    if target != source:
        solver.status[PHASE], solver.status[SLIDING] = target, -1
        log_event(solver, BY_CHANCE, source, target, -1)


@inner
def _take_inputs(
    tables: Automaton, drive: Drive, k: int, last: int, offset: float, solver: SolverState
) -> float:
    """Set the inputs that act ``offset`` after row k, by the rows to ``last``. Return their end."""
    z, before, status = solver.work[STATE], solver.work[SEEN], solver.status
    m, rows = drive.lags.shape[1], drive.rows
    n = tables.dynamics.shape[1] - (m if tables.ramped else 0)
    ramped, until, jumped = tables.ramped, math.inf, False
    moved = status[UNSEEN] != 0
    remember(solver)
    status[UNSEEN] = 0
    for j in range(m):
        at, since = k, offset
        if drive.lags[DELAY, j] > 0:
            logged = rows[k, TIME] + offset - drive.lags[DELAY, j]
            at = _row_before(rows, k, logged + NEAR)
            since = logged - rows[max(at, 0), TIME]
            if at < k:
                until = min(until, rows[at + 1, TIME] + drive.lags[DELAY, j] - rows[k, TIME])
        z[n + j] = rows[at, INPUTS + j] if at >= 0 else drive.lags[BEFORE, j]
        if ramped and not tables.straight[j]:
            z[n + m + j] = z[n + j]
        elif ramped:
            slope = 0.0
            if 0 <= at < last:
                slope = (rows[at + 1, INPUTS + j] - z[n + j]) / rows[at, DURATION]
            z[n + j] += slope * since
            # The last ramp goes on until the next is known.
            z[n + m + j] = slope if at < last else z[n + m + j]
    if status[STARTED] == 0:
        status[STARTED] = 1
        for j in range(n, len(z)):
            before[j] = z[j]
    lift(tables, z)
    if len(tables.conditions) == 0:
        return until

    lift(tables, before)
    for j in range(tables.dynamics.shape[1], len(z) - tables.tape.terms - 1):
        jumped |= z[j] != before[j]
    if jumped and tables.phases[status[PHASE], FOLLOWS_INPUTS]:
        status[PHASE] = tables.phases[status[PHASE], MODE]
    if (jumped or moved) and status[SLIDING] >= 0:
        plane = tables.rules[status[SLIDING], FIRST_ROW]
        shift = 0.0
        for j in range(tables.dynamics.shape[1], len(z)):
            shift += tables.conditions[plane, j] * (z[j] - before[j])
        if shift != 0:
            status[SLIDING] = -1
        else:
            end_if_over(tables, solver)
    if status[SLIDING] < 0:
        settle(tables, solver, ON_THE_PLANE, -1, False, False)
    return until


@inner
def _row_before(rows: Floats, k: int, time: float) -> int:
    """The last row up to k that is not after ``time``, or -1."""
    low, high = -1, k
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if rows[middle, TIME] <= time else (low, middle - 1)
    return low


@inner
def _uniform(solver: SolverState) -> float:
    """A number from [0, 1) by SplitMix64, whose whole state is one integer that can be copied.

    Steele, Lea and Flood, "Fast splittable pseudorandom number generators", 2014.
    """
    bits = np.uint64(solver.status[RANDOM]) + np.uint64(0x9E3779B97F4A7C15)
    solver.status[RANDOM] = np.int64(bits)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 0.5**53
