"""One step of a nonlinear flow, by extrapolation of the linearly implicit midpoint rule.

With n substeps of length h, and M = I - h J for the Jacobian J at the start,

    Δ₀ = M⁻¹ h f(x₀),    Δₖ = Δₖ₋₁ + 2 M⁻¹ (h f(xₖ) - Δₖ₋₁),    xₖ₊₁ = xₖ + Δₖ

and the result is xₙ + M⁻¹ (h f(xₙ) - Δₙ₋₁). Its error is a series in h², so each further *row* with
more substeps removes one more term, until two rows agree (Bader and Deuflhard, "A semi-implicit
mid-point rule for stiff systems of ordinary differential equations", 1983). The series holds for
any J. A step that is not stiff takes J = 0, which is Gragg's rule, and a fit's derivatives take
that of the values.

The state is the first registers of the tape, and the result is the row END of its work.
"""

import math

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats
from switchid.dynamics.running.tape import (
    CHANGE,
    END,
    FIRST,
    FLOOR,
    HIGH,
    KICK,
    LAST_KICK,
    LOW,
    MIDWAY,
    MOST_ROWS,
    OF_FLOW,
    RESTING,
    SLOPE,
    SLOPES,
    START,
    TABLE,
    TANGENT,
    TOTAL,
    Tape,
    clear_tangents,
    play,
    play_duals,
    play_values,
)
from switchid.dynamics.running.tolerances import CALM, STEP_TOLERANCE, STIFF

# A state at rest needs no rows, but its derivatives may be moving. They get one more past each of
# these products of the step and the fastest rate, which keeps their error under about 1e-5.
_PACES = (0.003, 0.15, 0.6)
# A stiff step errs by up to this factor more than its rows show. A run's own tolerance allows for
# that, and a search's looser one does not.
_STIFF_MARGIN = 30.0


@routine
def controlled_step(tape: Tape, flow: int, step: float, must_finish: bool) -> int:
    """Return the rows that the step's derivatives need, negated if it is stiff; 0 if it fails.

    With ``must_finish``, a step that fails still has a result.
    """
    size = tape.work.shape[1] - 1
    clear_tangents(tape, size)
    play_values(tape, OF_FLOW, flow)
    _begin(tape, True, 1)
    pace, last = step * fastest_rate(tape.work[TANGENT:], size), math.inf
    is_stiff = pace > STIFF
    strictness = min(_STIFF_MARGIN, tape.tolerance / STEP_TOLERANCE) if is_stiff else 1.0
    for row in range(2 if must_finish else MOST_ROWS):
        if not (_midpoint_rule(tape, flow, step, row, is_stiff, 1) or must_finish):
            return 0
        error = strictness * _extrapolate(tape, row, is_stiff, 1)
        is_calm = not is_stiff or strictness * _transient(tape, row) <= CALM
        if row and error <= 1 and is_calm:
            rows = max(row, 1 + (pace > _PACES[0]) + (pace > _PACES[1]) + (pace > _PACES[2]))
            return -rows if is_stiff else rows
        # Each row gains somewhat more than the one before it did.
        if row > 1 and not error * (error / last / 2) ** (MOST_ROWS - 1 - row) <= 1:
            return 0
        last = error
    return 0


@routine
def repeated_step(tape: Tape, flow: int, step: float, rows: int) -> None:
    """Take a step again with its derivatives, in the ``rows`` that ``controlled_step`` gave."""
    depth, is_stiff = tape.registers.shape[1], rows < 0
    if is_stiff:
        clear_tangents(tape, tape.work.shape[1] - 1)
    play_duals(tape, OF_FLOW if is_stiff else SLOPES, flow)
    _begin(tape, is_stiff, depth)
    for row in range(max(abs(rows), 1)):
        _midpoint_rule(tape, flow, step, row, is_stiff, depth)
        _extrapolate(tape, row, is_stiff, depth)


@inner
def fastest_rate(jacobian: Floats, size: int) -> float:
    """Estimate the largest eigenvalue from the diagonal of |J| |J|, which no unit changes."""
    square = 0.0
    for i in range(size):
        own = 0.0
        for j in range(size):
            own += abs(jacobian[i, j, 0] * jacobian[j, i, 0])
        square = max(square, own)
    return math.sqrt(square)


@inner
def rests(tape: Tape, i: int, slope: float) -> bool:
    """Whether state i is on a limit, and this slope pushes it outward."""
    x = tape.registers[i, 0]
    return bool(
        x >= tape.work[HIGH, i, 0] if slope > 0 else slope < 0 and x <= tape.work[LOW, i, 0]
    )


@inner
def _begin(tape: Tape, from_tangent: bool, depth: int) -> None:
    work, size = tape.work, tape.work.shape[1] - 1
    for i in range(size):
        for d in range(depth):
            work[START, i, d] = tape.registers[i, d]
            work[FIRST, i, d] = work[TANGENT + i, size, d] if from_tangent else work[SLOPE, i, d]
        if tape.is_limited:
            work[RESTING, i, 0] = rests(tape, i, work[FIRST, i, 0])
            if work[RESTING, i, 0]:
                for d in range(depth):
                    work[FIRST, i, d] = 0.0
                for j in range(size):
                    work[TANGENT + i, j, 0] = 0.0


@inner
def _substeps(row: int, is_stiff: bool) -> int:
    """A stiff step needs half of them odd, so that all rows damp a fast transient alike."""
    return 4 * row + 2 if is_stiff else 2 * row + 2


@inner
def _midpoint_rule(
    tape: Tape, flow: int, step: float, row: int, is_stiff: bool, depth: int
) -> bool:
    """Sum the state's change into TOTAL. Return whether it kept within its limits."""
    work, size, count = tape.work, tape.work.shape[1] - 1, _substeps(row, is_stiff)
    h, is_within, inverse = step / count, True, len(tape.work) - size
    if is_stiff:
        _invert(tape, h)
    for i in range(size):
        for d in range(depth):
            work[TOTAL, i, d] = work[CHANGE, i, d] = 0.0
            work[SLOPE, i, d] = work[FIRST, i, d]
    for k in range(count + 1):
        if k:
            for i in range(size):
                for d in range(depth):
                    tape.registers[i, d] = work[START, i, d] + work[TOTAL, i, d]
            play(tape, SLOPES, flow, depth)
            if tape.is_limited:
                is_within &= _hold_at_limits(tape, depth)
        if is_stiff:
            for i in range(size):
                for d in range(depth):
                    work[KICK, i, d] = 0.0
                for j in range(size):
                    factor = work[inverse + i, j, 0]
                    for d in range(depth):
                        work[KICK, i, d] += factor * (h * work[SLOPE, j, d] - work[CHANGE, j, d])
        for i in range(size):
            for d in range(depth):
                kick = work[KICK, i, d] if is_stiff else h * work[SLOPE, i, d] - work[CHANGE, i, d]
                if 2 * k == count:
                    work[MIDWAY, i, d] = work[START, i, d] + work[TOTAL, i, d] + kick
                change = work[CHANGE, i, d] + 2 * kick if 0 < k < count else kick
                work[CHANGE, i, d] = change
                work[TOTAL, i, d] += change
    return is_within


@inner
def _hold_at_limits(tape: Tape, depth: int) -> bool:
    """A step that takes a state past a limit fails, and so the arrival is located.

    Only a state that began the step on the limit is stopped there. Any other must be seen to pass.
    """
    work, is_within = tape.work, True
    for i in range(work.shape[1] - 1):
        x = tape.registers[i, 0]
        excess = max(x - work[HIGH, i, 0], work[LOW, i, 0] - x)
        if excess >= 0:
            is_within &= excess <= work[FLOOR, i, 0] + tape.tolerance * abs(x)
            began_there = not work[LOW, i, 0] < work[START, i, 0] < work[HIGH, i, 0]
            if began_there and rests(tape, i, work[SLOPE, i, 0]):
                for d in range(depth):
                    work[SLOPE, i, d] = 0.0
    return is_within


@inner
def _extrapolate(tape: Tape, row: int, is_stiff: bool, depth: int) -> float:
    """Add TOTAL to Aitken and Neville's table. Return the result's change, over what is allowed."""
    work, error = tape.work, 0.0
    for column in range(row):
        weight = 1 / ((_substeps(row, is_stiff) / _substeps(row - 1 - column, is_stiff)) ** 2 - 1)
        for i in range(work.shape[1] - 1):
            for d in range(depth):
                newer, older = work[TOTAL, i, d], work[TABLE + column, i, d]
                work[TABLE + column, i, d], work[TOTAL, i, d] = (
                    newer,
                    newer + weight * (newer - older),
                )
    for i in range(work.shape[1] - 1):
        last = work[END, i, 0]
        for d in range(depth):
            work[TABLE + row, i, d] = work[TOTAL, i, d]
            work[END, i, d] = work[START, i, d] + work[TOTAL, i, d]
        size = max(abs(work[START, i, 0]), abs(work[END, i, 0]))
        if row and work[END, i, 0] != last:
            share = abs(work[END, i, 0] - last) / (work[FLOOR, i, 0] + tape.tolerance * size)
            error = max(error, share) if share < math.inf else math.inf
    return error


@inner
def _transient(tape: Tape, row: int) -> float:
    """The part of the last correction that more substeps do not shrink, over what is allowed.

    It is a fast transient that the step has skipped. That leaves the same error in every row.
    """
    work, largest = tape.work, 0.0
    ratio = (_substeps(row, True) / _substeps(max(row - 1, 0), True)) ** 2
    for i in range(work.shape[1] - 1):
        left = abs(ratio * work[KICK, i, 0] - work[LAST_KICK, i, 0]) / (ratio - 1)
        size = max(abs(work[START, i, 0]), abs(work[END, i, 0]))
        if left:
            largest = max(largest, left / (work[FLOOR, i, 0] + tape.tolerance * size))
        work[LAST_KICK, i, 0] = work[KICK, i, 0]
    return largest


@routine
def _invert(tape: Tape, h: float) -> None:
    """Put (I - h J)⁻¹ into the last rows of the work, by Gauss and Jordan's elimination."""
    work, size = tape.work, tape.work.shape[1] - 1
    left, right = len(work) - 2 * size, len(work) - size
    for i in range(size):
        for j in range(size):
            work[left + i, j, 0] = (i == j) - h * work[TANGENT + i, j, 0]
            work[right + i, j, 0] = i == j
    for i in range(size):
        pivot = i
        for row in range(i + 1, size):
            pivot = row if abs(work[left + row, i, 0]) > abs(work[left + pivot, i, 0]) else pivot
        scale = 1 / work[left + pivot, i, 0]
        for block in (left, right):
            for j in range(size):
                value = scale * work[block + pivot, j, 0]
                work[block + pivot, j, 0] = work[block + i, j, 0]
                work[block + i, j, 0] = value
        for row in range(size):
            factor = work[left + row, i, 0]
            if row != i and factor:
                for j in range(size):
                    work[left + row, j, 0] -= factor * work[left + i, j, 0]
                    work[right + row, j, 0] -= factor * work[right + i, j, 0]
