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
    TARGET,
    Automaton,
)
from switchid.dynamics.running.course import (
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
    Course,
    leave_trail,
    log_event,
    row_times,
)
from switchid.dynamics.running.rules import IMPACT, PASSAGE, RELEASE
from switchid.dynamics.running.tolerances import ROUNDING, SHORTEST_FLIGHT


@inner
def holds(tables: Automaton, rule: int, z: Floats) -> bool:
    """Whether all of the rule's conditions are above zero."""
    rows = range(tables.rules[rule, FIRST_ROW], tables.rules[rule + 1, FIRST_ROW])
    # numba compiles no generator expression.
    for row in rows:  # noqa: SIM110
        if not row_times(tables.conditions, row, z) > 0:
            return False
    return True


@inner
def rate_of(tables: Automaton, row: int, phase: int, z: Floats) -> float:
    """How fast a condition's sum changes in a phase."""
    total = 0.0
    for i in range(tables.slopes.shape[1]):
        total += tables.conditions[row, i] * row_times(tables.slopes[phase], i, z)
    return total


@inner
def size_of(tables: Automaton, row: int, z: Floats) -> float:
    """The sum of the sizes of a condition's terms, which sets the scale of its rounding error."""
    total = 0.0
    for j in range(len(z)):
        total += abs(tables.conditions[row, j] * z[j])
    return total


@inner
def fired(
    tables: Automaton, phase: int, z: Floats, before: Floats, margin: float, ignored: int
) -> int:
    """The phase's first rule that fires at ``z``, or -1. A passage must not have held ``before``.

    ``margin`` spares a plane that was crossed less than that long ago.
    """
    for rule in range(tables.phases[phase, FIRST_RULE], tables.phases[phase + 1, FIRST_RULE]):
        if rule == ignored or not holds(tables, rule, z):
            continue
        if tables.rules[rule, KIND] == PASSAGE and holds(tables, rule, before):
            continue
        if margin > 0 and tables.rules[rule, OPPOSITE] >= 0:
            # The state may have come to the plane under either mode.
            row = tables.rules[rule, FIRST_ROW]
            pace = abs(rate_of(tables, row, phase, z))
            pace += abs(rate_of(tables, row, tables.rules[rule, TARGET], z))
            if row_times(tables.conditions, row, z) <= margin * pace:
                continue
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
def jump(tables: Automaton, index: int, course: Course) -> None:
    z, moved, size = course.work[STATE], course.work[STAGE], tables.slopes.shape[1]
    if len(course.trail):
        leave_trail(course, JUMPED, index, 0.0)
    for i in range(size):
        moved[i] = row_times(tables.jumps[index], i, z)
    for i in range(size):
        z[i] = moved[i]


@routine
def fire(tables: Automaton, rule: int, course: Course, may_slide: bool, must_rest: bool) -> None:
    """Enter the rule's target and apply its reset. An impact with no rebound ends in contact."""
    entry, z, status = tables.rules[rule], course.work[STATE], course.status
    source, target = tables.phases[entry[SOURCE], MODE], tables.phases[entry[TARGET], MODE]
    if len(course.trail):
        leave_trail(course, FIRED, rule, 0.0)
    slides = may_slide and is_attracting(tables, rule, z)
    status[PHASE], status[SLIDING] = entry[TARGET], rule if slides else -1
    kind = RELEASED if entry[KIND] == RELEASE else TO_SLIDE if slides else BY_GUARD
    log_event(course, kind, source, target, entry[GUARD])
    if entry[RESET] >= 0:
        jump(tables, entry[RESET], course)
    if entry[KIND] != IMPACT or entry[REST] < 0:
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
        jump(tables, entry[REST], course)
        log_event(course, TO_REST, source, target, entry[GUARD])
    elif speed < 0:
        # The reset has not turned the motion back, and must not be applied to it for ever.
        jump(tables, entry[REST], course)


@routine
def settle(tables: Automaton, course: Course, before: Floats, margin: float) -> None:
    """Follow the rules that fire at once. ``before`` is z as it was a moment ago."""
    z = course.work[STATE]
    for turn in range(len(tables.slopes) + len(tables.jumps)):
        rule = fired(tables, course.status[PHASE], z, z if turn else before, margin, -1)
        if rule < 0:
            break
        fire(tables, rule, course, False, False)
