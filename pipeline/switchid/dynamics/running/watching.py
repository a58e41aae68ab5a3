"""Prove that no rule fires within a trial step, although only its two ends are known.

Over a step of length h, a condition's sum g leaves the chord between its ends by at most

    ‖g''‖ t (h - t) / √(3 h) = bulge · s (1 - s),    s = t / h,    ‖g''‖² = ∫ g''² dt

by the Cauchy-Schwarz inequality. The integral is a quadratic form of the state's slope, whose
matrix is a Gramian. So a stiff transient that has died out costs nothing, and neither does a long
rest. A nonlinear flow has no such bound, so its bulge is estimated from the middle of the step.
"""

import math

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats
from switchid.dynamics.running.automaton import FIRST_ROW, FIRST_RULE, KIND, Automaton
from switchid.dynamics.running.curved import is_nonlinear, normal_of, turn_normal
from switchid.dynamics.running.firing import holds, row_holds, size_of
from switchid.dynamics.running.rules import PASSAGE
from switchid.dynamics.running.solver_state import (
    MIDDLE,
    ROWS,
    SLOPE,
    STATE,
    TRIAL,
    SolverState,
    row_times,
)
from switchid.dynamics.running.tape import FIRST, FLOOR
from switchid.dynamics.running.tolerances import LAST_DIGITS, ROUNDING

# LOCATED is a crossing by so little that a shorter step would be lost in the sum's rounding.
# A nonlinear step that misses its tolerance is INEXACT.
CLEAR, LOCATED, IN_DOUBT, CROSSED, INEXACT = range(5)


@inner
def watched(tables: Automaton, phase: int, solver: SolverState, index: int, step: float) -> int:
    """Test whether a rule fires between the state and the trial, under the flow at ``index``."""
    z, trial, slope = solver.work[STATE], solver.work[TRIAL], solver.work[SLOPE]
    rules, found = (
        range(tables.phases[phase, FIRST_RULE], tables.phases[phase + 1, FIRST_RULE]),
        CLEAR,
    )
    if len(rules) == 0:
        return CLEAR
    for i in range(tables.dynamics.shape[1]):
        slope[i] = row_times(tables.dynamics[phase], i, z)
    for rule in rules:
        # A passage that has fired must be seen to leave, so that it can fire again.
        inside = tables.rules[rule, KIND] == PASSAGE and holds(tables, rule, z)
        crossed = not inside and holds(tables, rule, trial)
        sign, first, last = (
            -1.0 if inside else 1.0,
            tables.rules[rule, FIRST_ROW],
            tables.rules[rule + 1, FIRST_ROW],
        )
        steady = 0
        for row in range(first, last):
            before = sign * row_times(tables.conditions, row, z)
            after = sign * row_times(tables.conditions, row, trial)
            if is_nonlinear(tables):
                bulge = _estimated_bulge(tables, row, solver, step)
            else:
                bulge = math.sqrt(_square(tables.gramians[index, row], slope) * step**3 / 3)
            steady += peak(before, after, bulge) <= ROUNDING * size_of(tables, row, z)
            slight = after - before + bulge <= LAST_DIGITS * size_of(tables, row, z)
            if crossed and not slight and not row_holds(tables, row, z):
                return CROSSED
        if crossed:
            found = max(found, LOCATED)
        elif steady < (last - first if inside else 1):
            found = IN_DOUBT
    return found


@routine
def _estimated_bulge(tables: Automaton, row: int, solver: SolverState, step: float) -> float:
    """Twice that of the parabola through three values, less what the step may have erred by.

    A curved sum may swing within a step that suits the flow, so its first rate must agree too.
    """
    z, rows, error, rate = solver.work[STATE], tables.conditions, 0.0, 0.0
    before, after = row_times(rows, row, z), row_times(rows, row, solver.work[TRIAL])
    bulge = 8 * abs(row_times(rows, row, solver.work[MIDDLE]) - (before + after) / 2)
    is_curved = turn_normal(tables, row, z)
    for i in range(tables.dynamics.shape[1]):
        normal = normal_of(tables, row, i, is_curved)
        error += abs(normal) * tables.tape.work[FLOOR, i, 0]
        rate += normal * tables.tape.work[FIRST, i, 0]
    if is_curved and solver.status[ROWS] > 0:
        bulge = max(bulge, abs(step * rate - (after - before)))
    return max(bulge - 8 * error, 0.0)


@inner
def peak(before: float, after: float, bulge: float) -> float:
    """The greatest value of the chord plus ``bulge`` s (1 - s), for s from 0 to 1."""
    rise = after - before
    if bulge <= abs(rise):
        return max(before, after)
    return before + (rise + bulge) ** 2 / (4 * bulge)


@inner
def _square(gramian: Floats, slope: Floats) -> float:
    """slope' gramian slope, or 0 if that is within its own rounding error.

    The rounding would keep a sum that stays at zero in doubt for ever.
    """
    total, size = 0.0, 0.0
    for i in range(len(gramian)):
        for j in range(len(gramian)):
            term = gramian[i, j] * slope[i] * slope[j]
            total, size = total + term, size + abs(term)
    return 0.0 if total < LAST_DIGITS * size else total
