"""Play a nonlinear model's arithmetic from a *tape*, so that nothing is compiled for a structure.

A tape is a list of operations on registers. A register holds a value and then its derivatives by a
fit's unknowns, ``depth`` numbers in all, and each operation applies the chain rule to those
(forward-mode differentiation). The first registers are z. ``recording.py`` writes the programs.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats, Ints
from switchid.core.expressions.graph import OPERATIONS

# In the order of ``OPERATIONS``. STORE copies a register to a row and a column of ``work``.
ADD, SUBTRACT, MULTIPLY, DIVIDE, GATE, MAX, MIN, POWER, ATAN2 = range(9)
NEGATIVE, ABS, SQRT, EXP, LOG, SIN, COS, TAN, TANH, STORE = range(9, len(OPERATIONS) + 1)
# The kinds of program: the terms, and a flow's slope. The others give a value and its gradient by
# the moving part of z: of a flow, a mode's outputs, a condition and a jump.
TERMS, SLOPES, OF_FLOW, OF_OUTPUTS, OF_CONDITION, OF_JUMP = KINDS = range(6)
# The rows of ``Tape.work``. Programs store into SLOPE, or from TANGENT on. LOW and HIGH are the
# states' limits, and RESTING is 1 for a state that one of them holds. The rest serve a step.
SLOPE, LOW, HIGH, RESTING, FLOOR, START, FIRST, TOTAL, CHANGE = range(9)
KICK, LAST_KICK, MIDWAY, END, TABLE = range(9, 14)
MOST_ROWS = 6
TANGENT = TABLE + MOST_ROWS


class Tape(NamedTuple):
    """``code`` has rows of an operation, its two operands and its result. It is empty if affine.

    ``programs[kind, index]`` is a range of those rows, which is empty where the tables' own rows
    are exact. A flow's index is its phase, or for a slide the count of phases plus its rule.
    ``work`` is (rows, size + 1, depth), and ends in two square blocks for a step's linear system.
    ``zero`` is the register of that number. A step may err by ``tolerance`` times a state's size,
    plus ``floor`` times the largest that it has had.
    """

    code: NDArray[np.uint32]
    programs: Ints
    registers: Floats
    work: Floats
    terms: int = 0
    zero: int = 0
    is_limited: bool = False
    tolerance: float = 0.0
    floor: float = 0.0


def no_tape() -> Tape:
    code, programs = np.zeros((0, 4), np.uint32), np.zeros((0, 0, 2), np.int64)
    return Tape(code, programs, np.zeros((0, 1)), np.zeros((0, 1, 1)))


@inner
def has_program(tape: Tape, kind: int, index: int) -> bool:
    return len(tape.code) > 0 and tape.programs[kind, index, 1] > tape.programs[kind, index, 0]


@inner
def play(tape: Tape, kind: int, index: int, depth: int) -> None:
    registers, code = tape.registers, tape.code
    for row in range(
        np.uint32(tape.programs[kind, index, 0]), np.uint32(tape.programs[kind, index, 1])
    ):
        operation, first, second, into = code[row, 0], code[row, 1], code[row, 2], code[row, 3]
        if operation == STORE:
            for d in range(depth):
                tape.work[second, into, d] = registers[first, d]
            continue
        value, by_first, by_second = _applied(operation, registers[first, 0], registers[second, 0])
        if depth > 1:
            # What an operation ignores may have no value.
            first = first if by_first else np.uint32(tape.zero)
            second = second if by_second else np.uint32(tape.zero)
            for d in range(depth):
                registers[into, d] = (
                    by_first * registers[first, d] + by_second * registers[second, d]
                )
        registers[into, 0] = value


@routine
def play_values(tape: Tape, kind: int, index: int) -> None:
    play(tape, kind, index, 1)


@routine
def play_duals(tape: Tape, kind: int, index: int) -> None:
    play(tape, kind, index, tape.registers.shape[1])


@inner
def clear_tangents(tape: Tape, rows: int) -> None:
    """A program stores only the entries that are not zero."""
    for i in range(TANGENT, TANGENT + rows):
        for j in range(tape.work.shape[1]):
            for d in range(tape.work.shape[2]):
                tape.work[i, j, d] = 0.0


@inner
def _applied(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """An operation's value, and its derivatives by a and by b. At a domain's edge those are 0."""
    if operation == MULTIPLY:
        return a * b, b, a
    if operation == ADD:
        return a + b, 1.0, 1.0
    if operation == SUBTRACT:
        return a - b, 1.0, -1.0
    if operation == DIVIDE:
        return a / b, 1 / b, -a / b / b
    if operation == GATE:
        return (b, 0.0, 1.0) if a > 0 else (0.0, 0.0, 0.0)
    if operation == MAX:
        return (a, 1.0, 0.0) if a > b or math.isnan(b) else (b, 0.0, 1.0)
    if operation == MIN:
        return (a, 1.0, 0.0) if a < b or math.isnan(b) else (b, 0.0, 1.0)
    if operation == NEGATIVE:
        return -a, -1.0, 0.0
    if operation == ABS:
        return abs(a), -1.0 if a < 0 else 1.0, 0.0
    if operation == SQRT:
        value = math.sqrt(a)
        return value, 0.5 / value if value > 0 else 0.0, 0.0
    if operation == POWER:
        value = a**b
        return value, b * value / a if a else 0.0, value * math.log(a) if a > 0 else 0.0
    if operation == ATAN2:
        square = a * a + b * b
        return math.atan2(a, b), b / square if square else 0.0, -a / square if square else 0.0
    if operation == EXP:
        value = math.exp(a)
        return value, value, 0.0
    if operation == LOG:
        return math.log(a), 1 / a if a > 0 else 0.0, 0.0
    if operation == SIN:
        return math.sin(a), math.cos(a), 0.0
    if operation == COS:
        return math.cos(a), -math.sin(a), 0.0
    if operation == TAN:
        value = math.tan(a)
        return value, 1 + value * value, 0.0
    value = math.tanh(a)
    return value, 1 - value * value, 0.0
