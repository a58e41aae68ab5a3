"""Let time pass with the inputs held, and locate every event on the way.

A trial step is halved until it is proved clear, or until it has closed in on an event. Where events
pile up and no contact or slide resolves them, as on two planes at once, a stretch is taken in short
fixed steps, and the run says so.
"""

import math

from switchid.compiled import check_signals, inner, routine
from switchid.core.arrays import Floats
from switchid.dynamics.running.automaton import EXACT, KIND, REST, TRAPEZOID, Automaton
from switchid.dynamics.running.course import (
    APPROXIMATE,
    CLOCKS,
    EFFORT,
    FIRST_FREE,
    FLOWED,
    NOW,
    PHASE,
    SLIDING,
    SLOPE,
    STATE,
    TRIAL,
    WHOLE,
    Course,
    leave_trail,
    row_times,
)
from switchid.dynamics.running.firing import fire, fired, settle
from switchid.dynamics.running.rules import IMPACT
from switchid.dynamics.running.sliding import end_if_over, slide
from switchid.dynamics.running.tolerances import (
    DIVERGED,
    FINEST,
    FINEST_IN_DOUBT,
    FIXED_LEVEL,
    MOST_BOUNCES,
    PILE,
    PILE_TIME,
)
from switchid.dynamics.running.watching import CLEAR, CROSSED, LOCATED, watched

# The shortest step that has a flow.
_TICK = 0.5**FINEST
_EFFORT_BETWEEN_SIGNALS = 1 << 16


@routine
def advance(tables: Automaton, course: Course, duration: float) -> None:
    """Run on for ``duration``, of which ``left`` remains. ``recent_since`` is a value of ``left``.

    A step that is not clear is halved and tried again. A clear one is taken, and the next is twice
    as long.
    """
    work, status, size = course.work, course.status, tables.slopes.shape[1]
    z, trial, before = work[STATE], work[TRIAL], work[WHOLE]
    began, coarsest = work[CLOCKS, NOW], FINEST + 1 - len(tables.flows)
    if tables.integrator != EXACT:
        _by_rule(tables, course, duration)
        return
    for j in range(size, len(z)):
        trial[j] = z[j]
    left, level, halved, changed = duration, coarsest, False, True
    recent_events, bounces, recent_since, fixed_until = 0, 0, duration, math.inf
    while left > _TICK / 2:
        status[EFFORT] += 1
        if status[EFFORT] % _EFFORT_BETWEEN_SIGNALS == 0:
            check_signals()
        if changed and status[SLIDING] < 0:
            settle(tables, course, z, 0.0)
        fixed = left > fixed_until
        level = FIXED_LEVEL if fixed else max(coarsest, level)
        step, changed = math.ldexp(1.0, -level), False
        while step > left + _TICK / 2:
            level, step = level + 1, step / 2

        if status[SLIDING] >= 0:
            found = slide(tables, course, step)
        else:
            for i in range(size):
                trial[i] = row_times(tables.flows[level - coarsest, status[PHASE]], i, z)
            found = watched(tables, status[PHASE], course, level - coarsest, step)
        if found != CLEAR and not fixed and not _has_diverged(z):
            if found != LOCATED and level < (FINEST if found == CROSSED else FINEST_IN_DOUBT):
                level, halved = level + 1, True
                continue
            recent_events += 1
        if len(course.trail):
            leave_trail(course, FLOWED, status[PHASE], step)
        for j in range(len(z)):
            before[j], z[j] = z[j], trial[j] if j < size else z[j]
        left, level, halved = left - step, level if halved else level - 1, False

        if found in (CROSSED, LOCATED):
            work[CLOCKS, NOW], changed = began + (duration - left), True
            if status[SLIDING] >= 0:
                end_if_over(tables, course, before)
            else:
                rule = fired(tables, status[PHASE], z, before, 0.0, -1)
                if (
                    rule >= 0
                    and tables.rules[rule, KIND] == IMPACT
                    and tables.rules[rule, REST] >= 0
                ):
                    # These end by themselves, in contact, unless the reset drives the state in.
                    recent_events -= bounces <= 2 * MOST_BOUNCES
                    bounces += recent_since - left < PILE_TIME
                    recent_since = recent_since if recent_since - left < PILE_TIME else left
                    status[APPROXIMATE] |= bounces > MOST_BOUNCES
                if rule >= 0:
                    fire(tables, rule, course, not fixed, bounces > MOST_BOUNCES)
            level = max(level - 12, coarsest) if status[SLIDING] >= 0 else min(level, 0)
        if recent_events >= PILE:
            if recent_since - left < PILE_TIME:
                status[APPROXIMATE], status[SLIDING], fixed_until = 1, -1, left - 1
            recent_events, recent_since = 0, left
    # What is left is too short for any flow, and may be negative.
    if status[SLIDING] < 0 and abs(left) > 1e-15 * duration:
        for i in range(size):
            work[SLOPE, i] = row_times(tables.slopes[status[PHASE]], i, z)
        for i in range(size):
            z[i] += left * work[SLOPE, i]
    work[CLOCKS, NOW] = began + duration


@inner
def _has_diverged(z: Floats) -> bool:
    total = 0.0
    for value in z:
        total += abs(value)
    return not total < DIVERGED


@routine
def _by_rule(tables: Automaton, course: Course, step: float) -> None:
    """One step of Euler's or the trapezoid rule, for a model that was fitted with one."""
    size, slopes = tables.slopes.shape[1], tables.slopes[course.status[PHASE]]
    z, system = course.work[STATE], course.work[FIRST_FREE:]
    share = step / 2 if tables.integrator == TRAPEZOID else 0.0
    for i in range(size):
        for j in range(size):
            system[i, j] = (i == j) - share * slopes[i, j]
        system[i, size] = step * row_times(slopes, i, z)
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
    course.work[CLOCKS, NOW] += step
