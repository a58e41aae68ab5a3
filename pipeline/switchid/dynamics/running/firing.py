"""Whether a rule fires at a given state, and what then happens to the run."""

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats
from switchid.dynamics.running.automaton import (
    FIRST_ROW,
    FIRST_RULE,
    GUARD,
    KIND,
    MODE,
    OPPOSITE,
    RESET,
    REST,
    SOURCE,
    SWITCH_NUMBER,
    TARGET,
    WHOLE_MODE,
    Automaton,
)
from switchid.dynamics.running.curved import curved_rate, lift
from switchid.dynamics.running.rules import IMPACT, PASSAGE, RELEASE
from switchid.dynamics.running.solver_state import (
    BY_GUARD,
    FIRED,
    JUMPED,
    PHASE,
    RELEASED,
    SLIDING,
    STAGE,
    STATE,
    TO_REST,
    TO_SLIDE,
    SolverState,
    log_event,
    log_segment,
    row_times,
)
from switchid.dynamics.running.tape import OF_CONDITION, has_program
from switchid.dynamics.running.tolerances import EQUAL, ROUNDING, SHORTEST_FLIGHT


@inner
def row_holds(tables: Automaton, row: int, z: Floats) -> bool:
    """Whether a condition holds. Within the rounding of zero, only an inclusive one does."""
    total = row_times(tables.conditions, row, z)
    if tables.inclusive[row]:
        return total >= 0 or total >= -EQUAL * size_of(tables, row, z)
    return total > 0 and total > EQUAL * size_of(tables, row, z)


@inner
def holds(tables: Automaton, rule: int, z: Floats) -> bool:
    """Whether all of the rule's conditions hold."""
    rows = range(tables.rules[rule, FIRST_ROW], tables.rules[rule + 1, FIRST_ROW])
    # numba compiles no generator expression.
    for row in rows:  # noqa: SIM110
        if not row_holds(tables, row, z):
            return False
    return True


@inner
def rate_of(tables: Automaton, row: int, phase: int, z: Floats) -> float:
    """How fast a condition's sum changes in a phase."""
    if has_program(tables.tape, OF_CONDITION, row):
        return curved_rate(tables.tape, row, tables.dynamics[phase], z)
    total = 0.0
    for i in range(tables.dynamics.shape[1]):
        total += tables.conditions[row, i] * row_times(tables.dynamics[phase], i, z)
    return total


@inner
def size_of(tables: Automaton, row: int, z: Floats) -> float:
    """The sum of the sizes of a condition's terms, which sets the scale of its rounding error."""
    total = 0.0
    for j in range(len(z)):
        total += abs(tables.conditions[row, j] * z[j])
    return total


@inner
def is_due(tables: Automaton, rule: int, z: Floats, seen: Floats, was: int, margin: float) -> bool:
    """Whether the rule fires at ``z``. A passage must not have held at ``seen``, in phase ``was``.

    ``margin`` spares a plane that was crossed less than that long ago.
    """
    return holds(tables, rule, z) and not _is_spared(tables, rule, z, seen, was, margin)


@routine
def _is_spared(
    tables: Automaton, rule: int, z: Floats, seen: Floats, was: int, margin: float
) -> bool:
    entry, phases = tables.rules[rule], tables.phases
    if entry[KIND] == PASSAGE:
        held = phases[was, WHOLE_MODE] != phases[entry[SOURCE], WHOLE_MODE]
        held = held and holds(tables, rule, seen)
        for part in range(phases[was, FIRST_RULE], phases[was + 1, FIRST_RULE]):
            if tables.rules[part, SWITCH_NUMBER] == entry[SWITCH_NUMBER]:
                held |= holds(tables, part, seen)
        return bool(held)
    row = entry[FIRST_ROW]
    if margin == 0 or entry[OPPOSITE] < 0 or tables.inclusive[row]:
        return False
    # The state may have come to the plane under either mode.
    pace = abs(rate_of(tables, row, entry[SOURCE], z)) + abs(rate_of(tables, row, entry[TARGET], z))
    return row_times(tables.conditions, row, z) <= margin * pace


@inner
def first_due(
    tables: Automaton, phase: int, z: Floats, seen: Floats, was: int, margin: float, ignored: int
) -> int:
    """The phase's first rule that is due, other than ``ignored``, or -1."""
    for rule in range(tables.phases[phase, FIRST_RULE], tables.phases[phase + 1, FIRST_RULE]):
        if rule != ignored and is_due(tables, rule, z, seen, was, margin):
            return rule
    return -1


@inner
def is_attracting(tables: Automaton, rule: int, z: Floats) -> bool:
    """Whether both modes push the state onto the plane between them: the condition for sliding."""
    if tables.rules[rule, OPPOSITE] < 0:
        return False
    row, source, target = (
        tables.rules[rule, FIRST_ROW],
        tables.rules[rule, SOURCE],
        tables.rules[rule, TARGET],
    )
    return rate_of(tables, row, source, z) > 0 > rate_of(tables, row, target, z)


@inner
def jump(tables: Automaton, index: int, solver: SolverState) -> None:
    z, moved, size = solver.work[STATE], solver.work[STAGE], tables.dynamics.shape[1]
    if len(solver.segment_log):
        log_segment(solver, JUMPED, index, 0.0)
    for i in range(size):
        moved[i] = row_times(tables.jumps[index], i, z)
    for i in range(size):
        z[i] = moved[i]
    lift(tables, z)


@routine
def fire(
    tables: Automaton, rule: int, solver: SolverState, may_slide: bool, must_rest: bool, moved: bool
) -> None:
    """Enter the rule's target and apply its reset. An impact with no rebound ends in contact.

    With ``moved``, another rule of its round has changed the mode, and only the reset is left.
    """
    entry, z, status = tables.rules[rule], solver.work[STATE], solver.status
    source, target = tables.phases[entry[SOURCE], MODE], tables.phases[entry[TARGET], MODE]
    if len(solver.segment_log):
        log_segment(solver, FIRED, rule, 0.0)
    slides = may_slide and is_attracting(tables, rule, z)
    status[SLIDING] = rule if slides else -1
    # A rule that leaves a contact as it is must not restore one that its round has ended.
    if not moved and (entry[TARGET] == target or entry[TARGET] != entry[SOURCE]):
        status[PHASE] = entry[TARGET]
    kind = RELEASED if entry[KIND] == RELEASE else TO_SLIDE if slides else BY_GUARD
    log_event(solver, kind, source, target, entry[GUARD])
    if entry[RESET] >= 0:
        jump(tables, entry[RESET], solver)
    if entry[KIND] != IMPACT or entry[REST] < 0 or moved:
        return
    row = entry[FIRST_ROW]
    speed, acceleration = (
        -row_times(tables.conditions, row + 1, z),
        rate_of(tables, row + 1, entry[SOURCE], z),
    )
    # The next flight would last 2 v / a, and rise by v² / 2 a.
    brief = 2 * speed < SHORTEST_FLIGHT * acceleration
    low = speed * speed < 2 * acceleration * ROUNDING * size_of(tables, row, z)
    if acceleration > 0 and (brief or low or must_rest):
        status[PHASE] = entry[REST]
        jump(tables, entry[REST], solver)
        log_event(solver, TO_REST, source, target, entry[GUARD])
    elif speed < 0:
        # The reset has not turned the motion back, and must not be applied to it for ever.
        jump(tables, entry[REST], solver)
