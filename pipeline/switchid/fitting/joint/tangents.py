"""A nonlinear model in the joint filter: its rows' tangents, and its flow's derivatives.

A tangent is the row [∇g, g - ∇g·x] of some g at the filter's mean, each entry with its derivatives.
It gives g's own value and derivatives there, so the filter treats it as it does an affine row.
"""

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats
from switchid.dynamics.discretise import scale_and_square
from switchid.dynamics.running.extrapolation import fastest_rate, repeated_step, rests
from switchid.dynamics.running.tape import (
    END,
    HIGH,
    LOW,
    RESTING,
    SLOPE,
    SLOPES,
    TANGENT,
    Tape,
    clear_tangents,
    has_program,
    play_duals,
)

# The tangent is only near the flow, so its series need not be nearer than about 1e-4.
_TERMS = 3


@inner
def refresh(tape: Tape, kind: int, index: int, z: Floats, rows: Floats) -> None:
    """If these ``rows`` are curved, replace them by their tangents at z (width, 1, depth)."""
    if has_program(tape, kind, index):
        _fill_tangents(tape, kind, index, z, rows)


@routine
def _fill_tangents(tape: Tape, kind: int, index: int, z: Floats, rows: Floats) -> None:
    size, depth, last = tape.work.shape[1] - 1, z.shape[2], len(z) - 1
    _load(tape, z)
    clear_tangents(tape, len(rows))
    play_duals(tape, kind, index)
    for i in range(len(rows)):
        own = tape.work[TANGENT + i]
        for j in range(last):
            for d in range(depth):
                rows[i, j, d] = own[j, d] if j < size else 0.0
        for d in range(depth):
            rows[i, last, d] = own[size, d]
        for j in range(size):
            rows[i, last, 0] -= own[j, 0] * z[j, 0, 0]
            for d in range(1, depth):
                rows[i, last, d] -= own[j, 0] * z[j, 0, d] + own[j, d] * z[j, 0, 0]


@inner
def _load(tape: Tape, z: Floats) -> None:
    for j in range(len(z) - 1 - tape.terms):
        for d in range(z.shape[2]):
            tape.registers[j, d] = z[j, 0, d]


@routine
def note_rests(tape: Tape, flow: int, z: Floats) -> None:
    """Mark the states that rest on a limit under this flow."""
    _load(tape, z)
    play_duals(tape, SLOPES, flow)
    for i in range(tape.work.shape[1] - 1):
        tape.work[RESTING, i, 0] = rests(tape, i, tape.work[SLOPE, i, 0])


@inner
def pin_to_limits(tape: Tape, z: Floats, resting_too: bool) -> None:
    """A state that is past a limit, or rests on one, has that limit's value and derivatives."""
    if not tape.is_limited:
        return
    for i in range(tape.work.shape[1] - 1):
        x, is_held = z[i, 0, 0], resting_too and tape.work[RESTING, i, 0] != 0
        if is_held or x > tape.work[HIGH, i, 0] or x < tape.work[LOW, i, 0]:
            end = HIGH if x >= tape.work[HIGH, i, 0] else LOW
            for d in range(z.shape[2]):
                z[i, 0, d] = tape.work[end, i, d]


@inner
def step_again(tape: Tape, flow: int, lasted: float, rows: int, z: Floats) -> None:
    """Repeat a step of the run, with the derivatives of z.

    A state that has just come to a limit keeps its own, for an event of that moment.
    """
    _load(tape, z)
    repeated_step(tape, flow, lasted, rows)
    for i in range(tape.work.shape[1] - 1):
        for d in range(z.shape[2]):
            z[i, 0, d] = tape.work[END, i, d]
        z[i, 0, 0] = min(max(z[i, 0, 0], tape.work[LOW, i, 0]), tape.work[HIGH, i, 0])


@routine
def discretise_tangent(block: Floats, lasted: float, narrow: Floats) -> None:
    """Take A and Q from [A | B | Q], and put their [F | W] into ``narrow[1]``."""
    size, columns, depth = block.shape
    for i in range(size):
        for j in range(2 * size):
            for d in range(depth):
                narrow[0, i, j, d] = block[i, j if j < size else columns - 2 * size + j, d]
    rate = fastest_rate(block, size)
    if depth == 1:
        scale_and_square(narrow[0], lasted, rate, _TERMS, narrow[1], narrow[2:], 1)
    else:
        scale_and_square(narrow[0], lasted, rate, _TERMS, narrow[1], narrow[2:], depth)
