"""Advance a model with guards through one sample, and locate every switch on the way.

If two modes both push the state onto the plane between them, it slides along that plane, under the
blend of the two that keeps it there (Filippov's solution). Sticking friction is such a slide.
Where switches pile up all the same, as on two planes at once, the rest of the sample is taken in
short fixed steps. So the work for a sample is bounded.
"""

import math

from switchid.compiled import inner
from switchid.core.arrays import Floats
from switchid.dynamics.running.automaton import FINEST, Automaton

# The rows of the room that ``advance`` works in.
_TRIAL, _STAGE, _SLOPE, WORK_ROWS = 0, 1, 2, 3
_CLEAR, _GRAZING, _CROSSED = 0, 1, 2
_FINEST_FOR_GRAZING, _FIXED_LEVEL = 20, 10
# Enough for about a hundred switches in a usual step.
_MOST_HALVINGS = 4096
_TICK = 0.5**FINEST


@inner
def advance(automaton: Automaton, z: Floats, mode: int, duration: float, work: Floats) -> int:
    """Move the state in ``z`` on by ``duration``, with its inputs held. Returns the last mode."""
    n, trial = automaton.slopes.shape[1], work[_TRIAL]
    for j in range(n, len(z)):
        trial[j] = work[_STAGE, j] = z[j]
    left, spare = duration, _MOST_HALVINGS * (1 + duration)
    level, halved, changed, sliding = 0, False, True, -1
    while left > _TICK / 2:
        if changed and sliding < 0:
            mode = settled(automaton, z, mode, 0.0)
        if sliding >= 0:
            longest = max(automaton.sliding[automaton.source[sliding]], automaton.sliding[mode])
        else:
            longest = automaton.coarsest[mode]
        level = max(longest, _FIXED_LEVEL if spare < 0 else 0 if changed else level)
        step, changed = 1.0 / (1 << level), False
        while step > left + _TICK / 2:
            level, step = level + 1, step / 2

        if sliding >= 0:
            found = _slide(automaton, sliding, z, step, work)
        else:
            for i in range(n):
                value = 0.0
                for j in range(len(z)):
                    value += automaton.flows[level, mode, i, j] * z[j]
                trial[i] = value
            found = _watch(automaton, mode, z, trial, step)
        if spare >= 0 and level < (0, _FINEST_FOR_GRAZING, FINEST)[found]:
            level, halved, spare = level + 1, True, spare - 1
            continue
        for i in range(n):
            z[i] = trial[i]
        left, level, halved = left - step, level if halved else level - 1, False
        if found == _CROSSED:
            mode, sliding = _switched(automaton, z, mode, sliding, spare >= 0)
            changed = True
    if sliding >= 0 and _source_share(automaton, sliding, z) > 0.5:
        mode = automaton.source[sliding]
    return mode


@inner
def settled(automaton: Automaton, z: Floats, mode: int, margin: float) -> int:
    """The mode that the guards lead to at once. ``margin`` spares those only just crossed."""
    for _ in range(len(automaton.slopes)):
        guard = _fired(automaton, z, mode, margin, -1)
        if guard < 0:
            break
        mode = automaton.target[guard]
    return mode


@inner
def row_times(rows: Floats, row: int, z: Floats) -> float:
    total = 0.0
    for j in range(len(z)):
        total += rows[row, j] * z[j]
    return total


@inner
def _fired(automaton: Automaton, z: Floats, mode: int, margin: float, ignored: int) -> int:
    for guard in range(automaton.first[mode], automaton.first[mode + 1]):
        value = row_times(automaton.weights, guard, z)
        if value > 0 and guard != ignored:
            # The state may have come to the plane under either mode.
            pace, back = abs(row_times(automaton.rates, guard, z)), automaton.opposite[guard]
            pace += abs(row_times(automaton.rates, back, z)) if back >= 0 else 0.0
            if value > margin * pace:
                return guard
    return -1


@inner
def _watch(automaton: Automaton, mode: int, z: Floats, trial: Floats, step: float) -> int:
    """Whether a guard has risen above zero over the step, or may have peaked above it."""
    found = _CLEAR
    for guard in range(automaton.first[mode], automaton.first[mode + 1]):
        after = row_times(automaton.weights, guard, trial)
        if after > 0:
            return _CROSSED
        before = row_times(automaton.weights, guard, z)
        may_reach = before + 2 * step * row_times(automaton.rates, guard, z) > 0
        if may_reach and (after < before or row_times(automaton.rates, guard, trial) < 0):
            found = _GRAZING
    return found


@inner
def _switched(
    automaton: Automaton, z: Floats, mode: int, sliding: int, may_slide: bool
) -> tuple[int, int]:
    """The mode after an event, and the guard along whose plane the state then slides, or -1."""
    if sliding >= 0:
        guard = _fired_beside(automaton, sliding, z)
        if guard >= 0:
            return automaton.target[guard], -1
        pushed = row_times(automaton.rates, sliding, z) > 0
        return (mode if pushed else automaton.source[sliding]), -1
    guard = _fired(automaton, z, mode, 0.0, -1)
    if guard < 0:
        return mode, -1
    return automaton.target[guard], guard if may_slide and _held(automaton, guard, z) else -1


@inner
def _held(automaton: Automaton, guard: int, z: Floats) -> bool:
    back = automaton.opposite[guard]
    if back < 0:
        return False
    return row_times(automaton.rates, guard, z) > 0 and row_times(automaton.rates, back, z) > 0


@inner
def _fired_beside(automaton: Automaton, sliding: int, z: Floats) -> int:
    """A guard of either sliding mode, other than the two of their plane."""
    guard = _fired(automaton, z, automaton.target[sliding], 0.0, automaton.opposite[sliding])
    return guard if guard >= 0 else _fired(automaton, z, automaton.source[sliding], 0.0, sliding)


@inner
def _source_share(automaton: Automaton, guard: int, z: Floats) -> float:
    """The share of the guard's own mode in the blend that stays on its plane."""
    push, beyond, pull = row_times(automaton.rates, guard, z), automaton.target[guard], 0.0
    for i in range(automaton.slopes.shape[1]):
        pull -= automaton.weights[guard, i] * row_times(automaton.slopes[beyond], i, z)
    share = pull / (push + pull)
    return min(max(share, 0.0), 1.0) if math.isfinite(share) else 0.5


@inner
def _slide(automaton: Automaton, guard: int, z: Floats, step: float, work: Floats) -> int:
    """One step of Runge-Kutta's fourth-order rule, into the trial row."""
    n, trial, stage = automaton.slopes.shape[1], work[_TRIAL], work[_STAGE]
    own = automaton.slopes[automaton.source[guard]]
    other = automaton.slopes[automaton.target[guard]]
    for i in range(n):
        trial[i] = stage[i] = z[i]
    for ahead, weight in ((0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3), (0.0, 1 / 6)):
        share = _source_share(automaton, guard, stage)
        for i in range(n):
            work[_SLOPE, i] = share * row_times(own, i, stage)
            work[_SLOPE, i] += (1 - share) * row_times(other, i, stage)
        for i in range(n):
            trial[i] += weight * step * work[_SLOPE, i]
            stage[i] = z[i] + ahead * step * work[_SLOPE, i]
    stays = _held(automaton, guard, trial) and _fired_beside(automaton, guard, trial) < 0
    return _CLEAR if stays else _CROSSED
