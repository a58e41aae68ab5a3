"""Let time pass with the inputs held, and locate every event on the way.

A trial step is halved until it is proved clear, or until it has closed in on an event. Where events
pile up and no contact or slide resolves them, as on two planes at once, a stretch is taken in short
fixed steps, and the run says so. A nonlinear step is also halved until it meets its tolerance.
"""

import math

from switchid.compiled import check_signals, inner, routine
from switchid.core.arrays import Floats
from switchid.dynamics.running.automaton import (
    EXACT,
    FIRST_ROW,
    FIRST_RULE,
    SOURCE,
    TARGET,
    TRAPEZOID,
    Automaton,
)
from switchid.dynamics.running.curved import blow_up, integrate, is_nonlinear, lift
from switchid.dynamics.running.firing import rate_of, row_holds, size_of
from switchid.dynamics.running.iteration import settle
from switchid.dynamics.running.sliding import end_if_over, slide, source_share
from switchid.dynamics.running.solver_state import (
    APPROXIMATE,
    CLOCKS,
    EFFORT,
    FIRST_FREE,
    FLOWED,
    FORCED,
    NOW,
    PHASE,
    SEEN,
    SLIDING,
    SLOPE,
    STATE,
    TRIAL,
    UNSEEN,
    SolverState,
    copy_row,
    log_segment,
    remember,
    row_times,
)
from switchid.dynamics.running.tolerances import (
    DIVERGED,
    EQUAL,
    FINEST,
    FINEST_IN_DOUBT,
    FINEST_STEP,
    FIXED_LEVEL,
    MOST_BOUNCES,
    MOST_STEPS,
    OVERSHOOT,
    PILE,
    PILE_TIME,
    SAME_MOMENT,
)
from switchid.dynamics.running.watching import CLEAR, CROSSED, INEXACT, LOCATED, watched

# The shortest step that has a flow.
_TICK = 0.5**FINEST
# A nonlinear step may have any length, so it is cut or stretched by up to these to end the stretch.
_MOST_CUT, _MOST_STRETCH = 3 / 2, 4 / 3
_EFFORT_BETWEEN_SIGNALS = 1 << 16


@routine
def advance(tables: Automaton, solver: SolverState, duration: float) -> None:
    """Run on for ``duration``, of which ``left`` remains. ``recent_since`` is a value of ``left``.

    A step that is not clear is halved and tried again. A clear one is taken, and the next is twice
    as long. An event at the very end is left ``UNSEEN``, to fire with those of the next inputs.
    """
    work, status, size = solver.work, solver.status, tables.dynamics.shape[1]
    z, trial, before = work[STATE], work[TRIAL], work[SEEN]
    began, coarsest = work[CLOCKS, NOW], FINEST + 1 - len(tables.flows)
    if tables.integrator != EXACT:
        _by_rule(tables, solver, duration)
        return
    for j in range(size, len(z)):
        trial[j] = z[j]
    left, level, halved, changed = duration, coarsest, False, True
    recent_events, bounces, recent_since, fixed_until = 0, 0, duration, math.inf
    is_curved, first_effort, status[FORCED] = is_nonlinear(tables), status[EFFORT], 0
    while left > _TICK / 2:
        status[EFFORT] += 1
        if status[EFFORT] % _EFFORT_BETWEEN_SIGNALS == 0:
            check_signals()
        if changed and status[SLIDING] < 0:
            copy_row(solver, STATE, SEEN)
            settle(tables, solver, 0.0, -1, False, False)
        fixed = left > fixed_until
        level = FIXED_LEVEL if fixed else max(coarsest, level)
        step, changed = math.ldexp(1.0, -level), False
        while step > (_MOST_CUT * left if is_curved else left + _TICK / 2):
            level, step = level + 1, step / 2

        if is_curved:
            step, work[CLOCKS, NOW] = (
                left if left < _MOST_STRETCH * step else step,
                began + (duration - left),
            )
            found = _integrated(tables, solver, step, fixed, level, status[EFFORT] - first_effort)
        elif status[SLIDING] >= 0:
            found = slide(tables, solver, step)
        else:
            for i in range(size):
                trial[i] = row_times(tables.flows[level - coarsest, status[PHASE]], i, z)
            found = watched(tables, status[PHASE], solver, level - coarsest, step)
        if found != CLEAR and not fixed and not _has_diverged(z[:size]):
            finest = FINEST if found == CROSSED else FINEST_IN_DOUBT
            if found == INEXACT or (found != LOCATED and level < finest):
                level, halved = level + 1, True
                continue
            recent_events += 1
        if len(solver.segment_log):
            log_segment(solver, FLOWED, status[PHASE], step)
        for j in range(len(z)):
            before[j], z[j] = z[j], trial[j]
        left, level, halved = left - step, level if halved else level - 1, False

        if found in (CROSSED, LOCATED):
            if left < SAME_MOMENT:
                status[UNSEEN] = 1
                break
            if not fixed:
                left -= _gather_crossings(tables, solver, False)
            work[CLOCKS, NOW], changed = began + (duration - left), True
            if status[SLIDING] >= 0:
                end_if_over(tables, solver)
            elif settle(tables, solver, 0.0, -1, not fixed, bounces >= MOST_BOUNCES):
                # Impacts end by themselves, in contact, unless the reset drives the state in.
                recent_events -= bounces <= 2 * MOST_BOUNCES
                bounces += recent_since - left < PILE_TIME
                recent_since = recent_since if recent_since - left < PILE_TIME else left
                status[APPROXIMATE] |= bounces > MOST_BOUNCES
            level = max(level - 12, coarsest) if status[SLIDING] >= 0 else min(level, 0)
        if recent_events >= PILE:
            if recent_since - left < PILE_TIME:
                status[APPROXIMATE], status[SLIDING], fixed_until = 1, -1, left - 1
            recent_events, recent_since = 0, left
    # What is left is too short for any flow, and may be negative.
    if status[SLIDING] < 0 and abs(left) > 1e-15 * duration:
        for i in range(size):
            work[SLOPE, i] = row_times(tables.dynamics[status[PHASE]], i, z)
        for i in range(size):
            z[i] += left * work[SLOPE, i]
        lift(tables, z)
    if _has_inclusive(tables, status[PHASE]):
        _gather_crossings(tables, solver, True)
    work[CLOCKS, NOW] = began + duration


@inner
def _integrated(
    tables: Automaton, solver: SolverState, step: float, fixed: bool, level: int, steps: int
) -> int:
    """Take a nonlinear model's trial step, the last of so many ``steps``, and judge it."""
    work, forced = solver.work, solver.status[FORCED]
    if _has_diverged(work[STATE, : tables.dynamics.shape[1]]):
        copy_row(solver, STATE, TRIAL)
        return CLEAR
    for j in range(tables.dynamics.shape[1], work.shape[1]):
        work[TRIAL, j] = work[STATE, j]
    if steps > MOST_STEPS:
        blow_up(tables, solver)
    elif not integrate(tables, solver, step, fixed or level >= FINEST_STEP):
        return INEXACT
    if fixed:
        solver.status[FORCED] = forced
    if math.isnan(work[TRIAL, 0]):
        return CLEAR
    if solver.status[SLIDING] >= 0:
        return slide(tables, solver, step)
    return watched(tables, solver.status[PHASE], solver, 0, step)


@routine
def _gather_crossings(tables: Automaton, solver: SolverState, at_end: bool) -> float:
    """Go on until the conditions that are about to come true have, and return the time taken.

    Rounding must not decide which of two events is first. At the end of a step that goes for
    inclusive conditions alone, since the next inputs may stop the state on its threshold.
    """
    z, slope, along = solver.work[STATE], solver.work[SLOPE], solver.status[SLIDING]
    own = other = phase = solver.status[PHASE]
    share, wait = 1.0, 0.0
    if along >= 0:
        own, other = tables.rules[along, SOURCE], tables.rules[along, TARGET]
        share = source_share(tables, along, z)
    for row in range(_first_row(tables, phase), _first_row(tables, phase + 1)):
        inclusive = tables.inclusive[row]
        if (inclusive or not at_end) and not row_holds(tables, row, z):
            rate = share * rate_of(tables, row, own, z)
            rate += (1 - share) * rate_of(tables, row, other, z)
            goal = 0.0 if inclusive else 2 * EQUAL * size_of(tables, row, z)
            short = goal - row_times(tables.conditions, row, z)
            if short < SAME_MOMENT * rate:
                wait = max(wait, OVERSHOOT * short / rate + (0.0 if inclusive else _TICK))
    if wait == 0:
        return wait
    if at_end:
        remember(solver)
    elif len(solver.segment_log):
        log_segment(solver, FLOWED, phase, wait)
    for i in range(tables.dynamics.shape[1]):
        slope[i] = share * row_times(tables.dynamics[own], i, z)
        slope[i] += (1 - share) * row_times(tables.dynamics[other], i, z)
    for i in range(tables.dynamics.shape[1]):
        z[i] += wait * slope[i]
    lift(tables, z)
    return wait


@inner
def _first_row(tables: Automaton, phase: int) -> int:
    return int(tables.rules[tables.phases[phase, FIRST_RULE], FIRST_ROW])


@inner
def _has_inclusive(tables: Automaton, phase: int) -> bool:
    found = False
    for row in range(_first_row(tables, phase), _first_row(tables, phase + 1)):
        found |= tables.inclusive[row] != 0
    return found


@inner
def _has_diverged(z: Floats) -> bool:
    total = 0.0
    for value in z:
        total += abs(value)
    return not total < DIVERGED


@routine
def _by_rule(tables: Automaton, solver: SolverState, step: float) -> None:
    """Take one step of Euler's or the trapezoid rule, for a model that was fitted with one."""
    size, dynamics = tables.dynamics.shape[1], tables.dynamics[solver.status[PHASE]]
    z, system = solver.work[STATE], solver.work[FIRST_FREE:]
    share = step / 2 if tables.integrator == TRAPEZOID else 0.0
    for i in range(size):
        for j in range(size):
            system[i, j] = (i == j) - share * dynamics[i, j]
        system[i, size] = step * row_times(dynamics, i, z)
    if tables.integrator == TRAPEZOID:
        # Gauss and Jordan's elimination, with partial pivoting.
        for i in range(size):
            pivot = i
            for row in range(i + 1, size):
                pivot = row if abs(system[row, i]) > abs(system[pivot, i]) else pivot
            for j in range(size + 1):
                system[i, j], system[pivot, j] = system[pivot, j], system[i, j]
            for row in range(size):
                factor = 0.0 if row == i else system[row, i] / system[i, i]
                for j in range(size + 1):
                    system[row, j] -= factor * system[i, j]
    for i in range(size):
        z[i] += system[i, size] / system[i, i]
    solver.work[CLOCKS, NOW] += step
