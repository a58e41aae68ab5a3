"""Carry a state's derivatives and its covariance along the segment log of an exact run.

The last axis of every array holds a value and then its derivatives by the parameters, written d.
Between events both are carried by the exact discretisation. At a switch c·z = 0, with the reset R
and the vector fields f⁻ before it and f⁺ after it,

    τ = -d(c·z) / (c·f⁻)                how far the switch's time moves
    dx⁺ = d(R z) + (R f⁻ - f⁺) τ

So the state is followed to the moved time, through any resets, and back along the new field.
That is the saltation matrix (Kong, Payne, Zhu and Johnson, "Saltation matrices: the essential tool
for linearizing hybrid dynamical systems", 2024). The covariance goes the same way, with the
switch's time as one more row and column.

A nonlinear model's rows are replaced by their tangents before each use. Its state is carried by the
run's own steps, and its covariance by the tangent flow at the start of each.
"""

from typing import NamedTuple

import numpy as np

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats, Ints
from switchid.dynamics.discretise import accumulate, discretise_block
from switchid.dynamics.running.automaton import FIRST_ROW, REST, SOURCE, TARGET, Automaton
from switchid.dynamics.running.solver_state import (
    ALONG,
    BEGAN,
    FIRED,
    FLOWED,
    IN_ROWS,
    JUMPED,
    LASTED,
    WHAT,
    WHICH,
)
from switchid.dynamics.running.tape import OF_CONDITION, OF_FLOW, OF_JUMP, RESTING, Tape
from switchid.dynamics.running.tolerances import ROUNDING
from switchid.dynamics.step_grid import StepGrid, blend_into
from switchid.fitting.joint.tangents import (
    discretise_tangent,
    note_rests,
    pin_to_limits,
    refresh,
    step_again,
)

# A rule that fires less than this share of a step after its plane was crossed was set off by that.
_JUST_CROSSED = 1e-7
# The entries of ``FilterState.status``: the latest flow, and whether the time is moved.
_PHASE, _ALONG, _MOVED = range(3)
# The scratch rows of ``FilterState.vectors``.
_SLOPE, _ROW, _NEXT = range(3)


class Duals(NamedTuple):
    """An automaton's rows with their derivatives. ``blocks`` is each phase's [A | B | Q].

    ``table`` has a flat row of all their discretisations for each node of ``grid``.
    """

    blocks: Floats
    table: Floats
    grid: StepGrid
    outputs: Floats
    conditions: Floats
    jumps: Floats
    delay: Floats
    variance: Floats
    disturbed: bool
    tape: Tape


class FilterState(NamedTuple):
    """The mean z, its covariance P, the derivatives ``tau`` of the moved time, and workspace."""

    z: Floats
    P: Floats
    tau: Floats
    status: Ints
    block: Floats
    step: Floats
    flat_step: Floats
    blocks: Floats
    map: Floats
    product: Floats
    vectors: Floats
    narrow: Floats


def first_filter_state(duals: Duals, x0: Floats, phase: int) -> FilterState:
    """Start the filter at ``x0`` (n, depth), with no variance."""
    _, size, columns, depth = duals.blocks.shape
    z, blocks = np.zeros((columns - size, 1, depth)), np.zeros((4, size, columns, depth))
    z[: len(x0), 0], z[-1, 0, 0] = x0, 1.0
    P, map_, product = np.zeros((3, size + 1, size + 1, depth))
    return FilterState(
        *(z, P, np.zeros(depth), np.array([phase, -1, 0])),
        *(blocks[0], blocks[1], blocks[1].ravel(), blocks[2:]),
        *(map_, product, np.zeros((3, size + 1, depth)), np.zeros((4, size, 2 * size, depth))),
    )


@inner
def follow(
    tables: Automaton, duals: Duals, belief: FilterState, row: Floats, step: int, duration: float
) -> None:
    """Carry the filter through one row of the segment log. ``step`` is its index in the grid."""
    z, status, which = belief.z, belief.status, int(row[WHICH])
    inputs, tape = len(duals.delay), duals.tape
    pin_to_limits(tape, z, False)
    for j in range(len(z) - 1):
        # With a linear hold it is the inputs' slopes that jump.
        late = j - len(belief.block)
        if 0 <= late < inputs and z[j, 0, 0] != row[BEGAN + j] and _varies(duals.delay[late]):
            _return_to_fixed_time(tables, duals, belief)
            for d in range(len(belief.tau)):
                belief.tau[d] = duals.delay[late, d]
            _fill_block(tables, duals, belief, 0.0)
            _move_time(duals, belief, 1.0)
        z[j, 0, 0] = row[BEGAN + j]

    if row[WHAT] == FIRED and not status[_MOVED]:
        _reach_plane(tables, duals, belief, which)
    elif row[WHAT] == JUMPED:
        refresh(tape, OF_JUMP, which, z, duals.jumps[which])
        _carry(duals.jumps[which], belief, duals.disturbed, False)
    elif row[WHAT] == FLOWED:
        status[_PHASE], status[_ALONG] = which, int(row[ALONG])
        flow = which if status[_ALONG] < 0 else len(duals.blocks) + status[_ALONG]
        if tape.is_limited and row[LASTED] > 0:
            note_rests(tape, flow, z)
        if status[_MOVED]:
            _return_to_fixed_time(tables, duals, belief)
        if row[LASTED] == 0:
            return
        if len(tape.code):
            _follow_step(tables, duals, belief, flow, row[LASTED], int(row[IN_ROWS]))
            return
        if status[_ALONG] < 0 and step >= 0 and abs(row[LASTED] - duration) < 1e-9:
            blend_into(
                duals.table, which * len(belief.flat_step), duals.grid, step, belief.flat_step
            )
        else:
            _fill_block(tables, duals, belief, row[LASTED] / 2)
            discretise_block(belief.block, row[LASTED], belief.step, belief.blocks)
        _carry(belief.step, belief, duals.disturbed, True)


@inner
def _follow_step(
    tables: Automaton, duals: Duals, belief: FilterState, flow: int, lasted: float, rows: int
) -> None:
    pin_to_limits(duals.tape, belief.z, True)
    if duals.disturbed:
        if belief.status[_ALONG] >= 0:
            _fill_block(tables, duals, belief, 0.0)
        else:
            _refresh_flow(duals, belief.z, flow)
        block = belief.block if belief.status[_ALONG] >= 0 else duals.blocks[flow]
        discretise_tangent(block, lasted, belief.narrow)
        _spread(belief.narrow[1], belief)
    # The log has the next state's value.
    if len(belief.tau) > 1:
        step_again(duals.tape, flow, lasted, rows, belief.z)


@inner
def _spread(rows: Floats, belief: FilterState) -> None:
    """P becomes F P F' + W, where ``rows`` begin with F and end with W."""
    size = len(rows)
    _transform(rows, belief.P, belief.product, size)
    for i in range(size):
        for j in range(size):
            for d in range(len(belief.tau)):
                belief.P[i, j, d] += rows[i, rows.shape[1] - size + j, d]


@inner
def _varies(dual: Floats) -> bool:
    total = 0.0
    for d in range(1, len(dual)):
        total += abs(dual[d])
    return total > 0


@inner
def _carry(rows: Floats, belief: FilterState, disturbed: bool, adds_noise: bool) -> None:
    """z becomes ``rows`` z. A flow's rows end in the covariance of the noise that it adds."""
    z, size, depth = belief.z, len(rows), len(belief.tau)
    times_state(rows, belief, _NEXT)
    for i in range(size):
        for d in range(depth):
            z[i, 0, d] = belief.vectors[_NEXT, i, d]
    if not disturbed:
        return
    if adds_noise:
        _spread(rows, belief)
    else:
        _make_identity(belief.map)
        for i in range(size):
            for j in range(size):
                for d in range(depth):
                    belief.map[i, j, d] = rows[i, j, d]
        _transform(belief.map, belief.P, belief.product, size + 1)


@inner
def times_state(rows: Floats, belief: FilterState, into: int) -> None:
    for i in range(len(rows)):
        for d in range(len(belief.tau)):
            belief.vectors[into, i, d] = 0.0
        for j in range(len(belief.z)):
            accumulate(rows, i, j, belief.z, j, 0, belief.vectors, into, i)


@routine
def _transform(M: Floats, P: Floats, MP: Floats, count: int) -> None:
    """P becomes M P M', in its first ``count`` rows and columns. ``MP`` is workspace."""
    depth = P.shape[2]
    for i in range(count):
        for j in range(count):
            for d in range(depth):
                MP[i, j, d] = 0.0
            for k in range(count):
                accumulate(M, i, k, P, k, j, MP, i, j)
    for i in range(count):
        for j in range(i + 1):
            for d in range(depth):
                P[i, j, d] = 0.0
            for k in range(count):
                accumulate(MP, i, k, M, j, k, P, i, j)
            for d in range(depth):
                P[j, i, d] = P[i, j, d]


@inner
def _make_identity(M: Floats) -> None:
    for i in range(len(M)):
        for j in range(len(M)):
            for d in range(M.shape[2]):
                M[i, j, d] = 1.0 if i == j and d == 0 else 0.0


@routine
def _reach_plane(tables: Automaton, duals: Duals, belief: FilterState, rule: int) -> None:
    """If a crossing set the rule off, move to the time of that crossing."""
    if belief.status[_PHASE] == tables.rules[rule, REST]:
        # Just after a rest, only rounding makes an impact.
        return
    z, size, depth, vectors = belief.z, len(belief.block), len(belief.tau), belief.vectors
    _fill_block(tables, duals, belief, 0.0)
    times_state(belief.block, belief, _SLOPE)
    crossed, latest, pace = -1, _JUST_CROSSED, 0.0
    for row in range(tables.rules[rule, FIRST_ROW], tables.rules[rule + 1, FIRST_ROW]):
        value, terms, rate = 0.0, 0.0, 0.0
        refresh(duals.tape, OF_CONDITION, row, z, duals.conditions[row : row + 1])
        for j in range(len(z)):
            value += tables.conditions[row, j] * z[j, 0, 0]
            terms += abs(tables.conditions[row, j] * z[j, 0, 0])
            rate += duals.conditions[row, j, 0] * vectors[_SLOPE, j, 0] if j < size else 0.0
        # An earlier reset of this moment may have taken the state far back.
        distance = max(abs(value) - ROUNDING * terms, 0.0)
        if rate > 0 and distance < latest * rate:
            crossed, latest, pace = row, distance / rate, rate
    if crossed < 0:
        return
    c = duals.conditions[crossed : crossed + 1]
    times_state(c, belief, _ROW)
    for d in range(depth):
        belief.tau[d] = -vectors[_ROW, 0, d] / pace
    _move_time(duals, belief, 1.0)
    if not duals.disturbed:
        return
    # The last row of the map gives the time, as -c / (c·f), and the others the state at that time.
    M = belief.map
    _make_identity(M)
    times_state(belief.block, belief, _SLOPE)
    for d in range(depth):
        vectors[_ROW, 0, d] = 0.0
    for j in range(size):
        accumulate(c, 0, j, vectors, _SLOPE, j, vectors, _ROW, 0)
    M[size, size, 0] = 0.0
    for j in range(size):
        for d in range(depth):
            M[size, j, d] = (
                -(c[0, j, d] - (c[0, j, 0] * vectors[_ROW, 0, d] / pace if d else 0)) / pace
            )
        for i in range(size):
            accumulate(vectors, _SLOPE, i, M, size, j, M, i, j)
    _transform(M, belief.P, belief.product, size + 1)


@routine
def _return_to_fixed_time(tables: Automaton, duals: Duals, belief: FilterState) -> None:
    if not belief.status[_MOVED]:
        return
    _fill_block(tables, duals, belief, 0.0)
    if duals.disturbed:
        M, size = belief.map, len(belief.block)
        times_state(belief.block, belief, _SLOPE)
        _make_identity(M)
        for i in range(size + 1):
            for d in range(len(belief.tau)):
                M[i, size, d] = -belief.vectors[_SLOPE, i, d] if i < size else 0.0
        _transform(M, belief.P, belief.product, size + 1)
    _move_time(duals, belief, -1.0)


@routine
def _move_time(duals: Duals, belief: FilterState, way: float) -> None:
    """Add the slopes of z and P under ``belief.block``, times τ, to their derivatives."""
    z, P, A, size = belief.z, belief.P, belief.block, len(belief.block)
    belief.status[_MOVED] = way > 0
    for i in range(size):
        slope = 0.0
        for j in range(len(z)):
            slope += A[i, j, 0] * z[j, 0, 0]
        for d in range(1, len(belief.tau)):
            z[i, 0, d] += way * slope * belief.tau[d]
        if duals.disturbed:
            for j in range(size):
                slope = A[i, len(z) + j, 0]
                for k in range(size):
                    slope += A[i, k, 0] * P[k, j, 0] + P[i, k, 0] * A[j, k, 0]
                for d in range(1, len(belief.tau)):
                    P[i, j, d] += way * slope * belief.tau[d]


@routine
def _fill_block(tables: Automaton, duals: Duals, belief: FilterState, ahead: float) -> None:
    """[A | B | Q] of the latest flow. A slide is linearised at the time ``ahead`` from now.

    Its slope is the blend of two modes, projected onto their plane along their difference. Where
    that difference keeps its direction, as with dry friction, the linear flow is exact.
    """
    rule, block, z, vectors = belief.status[_ALONG], belief.block, belief.z, belief.vectors
    size, columns, depth = block.shape
    own = duals.blocks[belief.status[_PHASE] if rule < 0 else tables.rules[rule, SOURCE]]
    other = own if rule < 0 else duals.blocks[tables.rules[rule, TARGET]]
    share, rate_difference, plane = 1.0, 1.0, tables.rules[max(rule, 0), FIRST_ROW]
    if len(duals.tape.code):
        _refresh_flow(duals, z, belief.status[_PHASE] if rule < 0 else tables.rules[rule, SOURCE])
        if rule >= 0:
            _refresh_flow(duals, z, tables.rules[rule, TARGET])
            refresh(duals.tape, OF_CONDITION, plane, z, duals.conditions[plane : plane + 1])
    if rule >= 0:
        # Filippov's share is -c·f₂ / c·(f₁ - f₂): first now, and then at the state that lies ahead.
        for lead in range(2):
            minus_target_rate, rate_difference = 0.0, 0.0
            for i in range(size):
                ours, theirs = 0.0, 0.0
                for j in range(len(z)):
                    at = z[j, 0, 0] + (ahead * vectors[_SLOPE, j, 0] if lead and j < size else 0.0)
                    ours, theirs = ours + own[i, j, 0] * at, theirs + other[i, j, 0] * at
                vectors[_ROW, i, 0], vectors[_NEXT, i, 0] = ours - theirs, theirs
                minus_target_rate -= duals.conditions[plane, i, 0] * theirs
                rate_difference += duals.conditions[plane, i, 0] * (ours - theirs)
            share = minus_target_rate / rate_difference
            for i in range(size):
                vectors[_SLOPE, i, 0] = vectors[_NEXT, i, 0] + share * vectors[_ROW, i, 0]
    blend = block if rule < 0 else belief.blocks[0]
    for i in range(size):
        for j in range(columns):
            for d in range(depth):
                blend[i, j, d] = share * own[i, j, d] + (1 - share) * other[i, j, d]
    if rule < 0:
        return
    projection = belief.map
    _make_identity(projection)
    for i in range(size):
        for j in range(size):
            for d in range(depth):
                projection[i, j, d] -= (
                    vectors[_ROW, i, 0] * duals.conditions[plane, j, d] / rate_difference
                )
    for i in range(size):
        for j in range(columns):
            for d in range(depth):
                block[i, j, d] = belief.blocks[1, i, j, d] = 0.0
            # The noise's covariance is projected from its other side too, below.
            into = block if j < len(z) else belief.blocks[1]
            for k in range(size):
                accumulate(projection, i, k, blend, k, j, into, i, j)
        for j in range(size):
            for k in range(size):
                accumulate(belief.blocks[1], i, len(z) + k, projection, j, k, block, i, len(z) + j)


@inner
def _refresh_flow(duals: Duals, z: Floats, phase: int) -> None:
    """Put a phase's tangent into its block. A state that rests on a limit has none."""
    block, tape = duals.blocks[phase], duals.tape
    refresh(tape, OF_FLOW, phase, z, block)
    for i in range(len(block)):
        if tape.is_limited and tape.work[RESTING, i, 0]:
            for j in range(len(z)):
                for d in range(block.shape[2]):
                    block[i, j, d] = 0.0
