"""What a run does for a nonlinear model: keep the terms in z up to date, and integrate a flow.

With its terms in z, every row gives its exact value there. Only a gradient needs the tape.
"""

import math

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats
from switchid.dynamics.running.automaton import Automaton
from switchid.dynamics.running.extrapolation import controlled_step
from switchid.dynamics.running.solver_state import (
    CLOCKS,
    CULPRIT,
    ENDED,
    FORCED,
    MIDDLE,
    NOW,
    PEAK,
    PHASE,
    ROWS,
    SLIDING,
    STATE,
    TRIAL,
    SolverState,
    row_times,
)
from switchid.dynamics.running.tape import (
    END,
    FIRST,
    FLOOR,
    HIGH,
    LOW,
    MIDWAY,
    OF_CONDITION,
    OF_OUTPUTS,
    SLOPE,
    TANGENT,
    TERMS,
    Tape,
    clear_tangents,
    has_program,
    play_values,
)
from switchid.dynamics.running.tolerances import DIVERGED, MOST_FORCED, ROUNDING, RUNAWAY, UNDEFINED


@inner
def is_nonlinear(tables: Automaton) -> bool:
    return len(tables.tape.code) > 0


@inner
def lift(tables: Automaton, z: Floats) -> None:
    """Call this after any change of z. It applies the limits, and sets the terms."""
    if is_nonlinear(tables):
        _lift(tables.tape, z)


@routine
def _lift(tape: Tape, z: Floats) -> None:
    if tape.is_limited:
        for i in range(tape.work.shape[1] - 1):
            low, high = tape.work[LOW, i, 0], tape.work[HIGH, i, 0]
            z[i] = low if z[i] < low else high if z[i] > high else z[i]
    _load(tape, z)
    play_values(tape, TERMS, 0)
    for j in range(len(z) - 1 - tape.terms, len(z) - 1):
        # A term may have no value in a region that ignores it, where NaN would spoil the rows.
        value = tape.registers[j, 0]
        z[j] = value if abs(value) < UNDEFINED else UNDEFINED if value > 0 else -UNDEFINED


@inner
def _load(tape: Tape, z: Floats) -> None:
    for j in range(len(z)):
        tape.registers[j, 0] = z[j]


@inner
def output_at(tables: Automaton, mode: int, o: int, z: Floats) -> float:
    y = row_times(tables.outputs[mode], o, z)
    return math.nan if is_nonlinear(tables) and abs(y) > DIVERGED else y


@inner
def turn_normal(tables: Automaton, row: int, z: Floats) -> bool:
    """Say whether a condition is curved. If so, ``normal_of`` has its gradient at z."""
    is_curved = has_program(tables.tape, OF_CONDITION, row)
    if is_curved:
        _tangents(tables.tape, OF_CONDITION, row, 1, z)
    return is_curved


@inner
def normal_of(tables: Automaton, row: int, i: int, is_curved: bool) -> float:
    return float(tables.tape.work[TANGENT, i, 0] if is_curved else tables.conditions[row, i])


@routine
def curved_rate(tape: Tape, row: int, dynamics: Floats, z: Floats) -> float:
    """How fast a curved condition's sum changes under a phase's ``dynamics``."""
    _tangents(tape, OF_CONDITION, row, 1, z)
    total = 0.0
    for i in range(len(dynamics)):
        total += tape.work[TANGENT, i, 0] * row_times(dynamics, i, z)
    return total


@routine
def _tangents(tape: Tape, kind: int, index: int, rows: int, z: Floats) -> None:
    _load(tape, z)
    clear_tangents(tape, rows)
    play_values(tape, kind, index)


@inner
def output_rows_at(tables: Automaton, mode: int, z: Floats, rows: Floats) -> None:
    """Fill ``rows`` with the tangents of a mode's outputs at z, which ignore its terms."""
    tape, size = tables.tape, tables.dynamics.shape[1]
    is_curved = has_program(tape, OF_OUTPUTS, mode)
    if is_curved:
        _tangents(tape, OF_OUTPUTS, mode, len(rows), z)
    for o in range(len(rows)):
        for j in range(len(z)):
            rows[o, j] = 0.0 if is_curved else tables.outputs[mode, o, j]
        if is_curved:
            rows[o, -1] = tape.work[TANGENT + o, size, 0]
            for j in range(size):
                rows[o, j] = tape.work[TANGENT + o, j, 0]
                rows[o, -1] -= rows[o, j] * z[j]


@inner
def integrate(tables: Automaton, solver: SolverState, step: float, must_finish: bool) -> bool:
    """Take one step into the rows MIDDLE and TRIAL, and say whether it is to be kept.

    A step that ``must_finish`` always is. If too many of those miss their tolerance, or the state
    overflows, the run has blown up, and goes on as NaN.
    """
    tape, work, status, size = tables.tape, solver.work, solver.status, tables.dynamics.shape[1]
    z, phase = work[STATE], status[PHASE]
    for i in range(size):
        terms = 0.0
        for j in range(len(z)):
            terms += abs(tables.dynamics[phase, i, j] * z[j])
        work[PEAK, i] = max(work[PEAK, i], abs(z[i]))
        # A slope whose terms cancel, as under friction that sticks, is only their rounding.
        tape.work[FLOOR, i, 0] = tape.floor * work[PEAK, i] + ROUNDING * step * terms
    _load(tape, z)
    flow = phase if status[SLIDING] < 0 else len(tables.dynamics) + status[SLIDING]
    status[ROWS] = controlled_step(tape, flow, step, must_finish)
    if not (status[ROWS] or must_finish):
        return False
    total = 0.0
    if not status[ROWS]:
        status[ROWS], status[FORCED] = -1, status[FORCED] + 1
        for i in range(size):
            move = step * abs(tape.work[FIRST, i, 0])
            if step * tape.work[TANGENT + i, i, 0] > RUNAWAY and 0 < RUNAWAY * move < abs(z[i]):
                total = math.inf
    for i in range(size):
        work[MIDDLE, i], work[TRIAL, i] = tape.work[MIDWAY, i, 0], tape.work[END, i, 0]
        total += abs(work[TRIAL, i])
    if not total < DIVERGED or status[FORCED] > MOST_FORCED:
        blow_up(tables, solver)
    _lift(tape, work[TRIAL])
    if len(tables.conditions):
        for j in range(size, len(z)):
            work[MIDDLE, j] = z[j]
        _lift(tape, work[MIDDLE])
    return True


@routine
def blow_up(tables: Automaton, solver: SolverState) -> None:
    """Note the time, and the state that changed the fastest for its size in the last step."""
    work, tape, fastest = solver.work, tables.tape, -1.0
    for i in range(tables.dynamics.shape[1]):
        slope = tape.work[FIRST, i, 0]
        pace = abs(slope) / (abs(work[STATE, i]) + tape.work[FLOOR, i, 0]) if slope else 0.0
        if not (abs(slope) < math.inf and abs(tape.work[SLOPE, i, 0]) < math.inf):
            pace = math.inf if not abs(slope) < math.inf else pace + UNDEFINED
        if not pace <= fastest and fastest < math.inf:
            solver.status[CULPRIT], fastest = i, pace
        work[TRIAL, i] = math.nan
    work[ENDED, 0] = work[CLOCKS, NOW]
