"""Motion along a plane onto which both of its modes push the state, as sticking friction does.

With the vector fields f₁ and f₂, and the plane's normal c, the state follows Filippov's solution

    dx/dt = α f₁ + (1 - α) f₂,    α = -c·f₂ / (c·f₁ - c·f₂)

which keeps c·dx/dt = 0 (Filippov, "Differential Equations with Discontinuous Righthand Sides",
1988). That is not linear, so it takes classical Runge-Kutta steps, whose error is measured by step
doubling (Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I", 1993).
"""

import math

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats
from switchid.dynamics.running.automaton import (
    FIRST_ROW,
    FIRST_RULE,
    GUARD,
    KIND,
    OPPOSITE,
    SOURCE,
    TARGET,
    Automaton,
)
from switchid.dynamics.running.curved import is_nonlinear, lift, normal_of, turn_normal
from switchid.dynamics.running.firing import first_due, holds, is_attracting, rate_of, size_of
from switchid.dynamics.running.iteration import settle
from switchid.dynamics.running.rules import PASSAGE
from switchid.dynamics.running.solver_state import (
    MIDDLE,
    PHASE,
    RELEASED,
    SEEN,
    SLIDING,
    SLOPE,
    STAGE,
    STATE,
    TRIAL,
    WHOLE,
    SolverState,
    log_event,
    row_times,
)
from switchid.dynamics.running.tolerances import ROUNDING, SLIDE_TOLERANCE
from switchid.dynamics.running.watching import CLEAR, CROSSED, IN_DOUBT, peak


@routine
def slide(tables: Automaton, solver: SolverState, step: float) -> int:
    """Take one step into the trial row, and judge it as ``watched`` does.

    A nonlinear model's step has been taken already.
    """
    rule, work = solver.status[SLIDING], solver.work
    z, middle, trial = work[STATE], work[MIDDLE], work[TRIAL]
    # One whole step, and then two halves. Their difference is the error.
    for part in range(0 if is_nonlinear(tables) else 3):
        start, end = MIDDLE if part == 2 else STATE, (WHOLE, MIDDLE, TRIAL)[part]
        _runge_kutta(tables, rule, work[start], step / 2 if part else step, work[end], solver)
    if not is_attracting(tables, rule, trial) or _fired_beside(tables, rule, trial, z) >= 0:
        return CROSSED
    source, target = tables.rules[rule, SOURCE], tables.rules[rule, TARGET]
    for i in range(0 if is_nonlinear(tables) else tables.dynamics.shape[1]):
        size = abs(z[i])
        for j in range(len(z)):
            size += (
                step
                * (abs(tables.dynamics[source, i, j]) + abs(tables.dynamics[target, i, j]))
                * abs(z[j])
            )
        if not abs(trial[i] - work[WHOLE, i]) <= SLIDE_TOLERANCE * size:
            return IN_DOUBT

    plane = tables.rules[rule, FIRST_ROW]
    for phase in (source, target):
        away = -1.0 if phase == source else 1.0
        before, between = (
            away * rate_of(tables, plane, phase, z),
            away * rate_of(tables, plane, phase, middle),
        )
        if _peak_of(before, between, away * rate_of(tables, plane, phase, trial)) > 0:
            return IN_DOUBT
        for other in range(tables.phases[phase, FIRST_RULE], tables.phases[phase + 1, FIRST_RULE]):
            if other == rule or other == tables.rules[rule, OPPOSITE]:
                continue
            if tables.rules[other, KIND] == PASSAGE and holds(tables, other, z):
                if not (holds(tables, other, middle) and holds(tables, other, trial)):
                    return IN_DOUBT
                continue
            steady, rows = False, tables.conditions
            for row in range(tables.rules[other, FIRST_ROW], tables.rules[other + 1, FIRST_ROW]):
                top = _peak_of(
                    row_times(rows, row, z),
                    row_times(rows, row, middle),
                    row_times(rows, row, trial),
                )
                steady |= top <= ROUNDING * size_of(tables, row, z)
            if not steady:
                return IN_DOUBT
    return CLEAR


@routine
def end_if_over(tables: Automaton, solver: SolverState) -> None:
    """Leave the plane if another rule fires, or if one of the two modes no longer pushes."""
    rule, z = solver.status[SLIDING], solver.work[STATE]
    source, target = tables.rules[rule, SOURCE], tables.rules[rule, TARGET]
    other = _fired_beside(tables, rule, z, solver.work[SEEN])
    if other >= 0:
        phase = tables.rules[other, SOURCE]
        solver.status[PHASE], solver.status[SLIDING] = phase, -1
        plane = rule if phase == source else tables.rules[rule, OPPOSITE]
        settle(tables, solver, 0.0, plane, False, False)
    elif not is_attracting(tables, rule, z):
        row, back = tables.rules[rule, FIRST_ROW], tables.rules[rule, OPPOSITE]
        way = rule if rate_of(tables, row, source, z) > 0 else back
        left, entered = (source, target) if way == rule else (target, source)
        solver.status[PHASE], solver.status[SLIDING] = entered, -1
        log_event(solver, RELEASED, left, entered, tables.rules[way, GUARD])
        _mirror_if_short(tables, tables.rules[way, FIRST_ROW], z)


@inner
def _mirror_if_short(tables: Automaton, row: int, z: Floats) -> None:
    """A slide lies a hair to one side of its plane. From the wrong side it would switch back."""
    short, square = min(row_times(tables.conditions, row, z), 0.0), 0.0
    is_curved = turn_normal(tables, row, z)
    for i in range(tables.dynamics.shape[1]):
        square += normal_of(tables, row, i, is_curved) ** 2
    for i in range(tables.dynamics.shape[1]):
        z[i] -= 2 * short * normal_of(tables, row, i, is_curved) / square
    lift(tables, z)


@inner
def source_share(tables: Automaton, rule: int, z: Floats) -> float:
    """α: the share of the rule's own mode in the blend that stays on its plane."""
    row = tables.rules[rule, FIRST_ROW]
    source_rate = rate_of(tables, row, tables.rules[rule, SOURCE], z)
    target_rate = rate_of(tables, row, tables.rules[rule, TARGET], z)
    share = -target_rate / (source_rate - target_rate)
    return min(max(share, 0.0), 1.0) if math.isfinite(share) else 0.5


@inner
def _fired_beside(tables: Automaton, rule: int, z: Floats, before: Floats) -> int:
    """A rule of either mode, other than the two of their plane."""
    entry = tables.rules[rule]
    source, target = entry[SOURCE], entry[TARGET]
    other = first_due(tables, target, z, before, target, 0.0, entry[OPPOSITE])
    return other if other >= 0 else first_due(tables, source, z, before, source, 0.0, rule)


@inner
def _peak_of(before: float, between: float, after: float) -> float:
    """Bound a peak by the parabola through three values, with its bulge doubled for safety."""
    return peak(before, after, 8 * abs(between - (before + after) / 2))


@inner
def _runge_kutta(
    tables: Automaton, rule: int, z: Floats, step: float, out: Floats, solver: SolverState
) -> None:
    size, stage, slope = tables.dynamics.shape[1], solver.work[STAGE], solver.work[SLOPE]
    own, other = (
        tables.dynamics[tables.rules[rule, SOURCE]],
        tables.dynamics[tables.rules[rule, TARGET]],
    )
    for j in range(len(z)):
        out[j] = stage[j] = z[j]
    for ahead, weight in ((0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3), (0.0, 1 / 6)):
        share = source_share(tables, rule, stage)
        for i in range(size):
            slope[i] = share * row_times(own, i, stage) + (1 - share) * row_times(other, i, stage)
        for i in range(size):
            out[i] += weight * step * slope[i]
            stage[i] = z[i] + ahead * step * slope[i]
