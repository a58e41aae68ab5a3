"""All that a run carries from one sample to the next, and its log of events."""

from typing import NamedTuple

import numpy as np

from switchid.compiled import inner, routine
from switchid.core.arrays import Floats, Ints
from switchid.core.results import EVENT_KINDS
from switchid.dynamics.running.automaton import Automaton

# The rows of ``SolverState.work``: z itself; z when the rules were last asked; the clocks; the
# largest size of each state so far; the time at which the run blew up; and scratch rows for a step.
STATE, SEEN, CLOCKS, PEAK, ENDED = range(5)
TRIAL, SLOPE, MIDDLE, WHOLE, STAGE, ASKED, FIRST_FREE = range(5, 12)
# The clocks: the time now, and the hazard that is left until the next switch by chance.
NOW, HAZARD = range(2)
# The entries of ``status``: the phase; the rule along whose plane the state slides, or -1;
# the count of events; whether a step was approximated; the random generator's state; whether any
# inputs were taken yet; whether z has moved since it was ``SEEN``; the filled rows of
# ``segment_log``; and the count of trial steps.
PHASE, SLIDING, LOGGED, APPROXIMATE, RANDOM, STARTED, UNSEEN, SEGMENTS, EFFORT = range(9)
# And for a nonlinear model: what ``controlled_step`` last returned; how many steps have missed
# their tolerance since the last sample; and the state that blew up, or -1.
ROWS, FORCED, CULPRIT = range(9, 12)
# A row of ``segment_log``: what happened; its phase, rule or jump; the rule that a flow slides
# along; the flow's duration; a nonlinear step's ROWS; and z before it.
WHAT, WHICH, ALONG, LASTED, IN_ROWS, BEGAN = range(6)
FLOWED, FIRED, JUMPED = range(3)
# A slide is not linear, so its log keeps pieces of about this share of a step apart.
_SLIDE_PIECE = 1 / 32
BY_GUARD, BY_CHANCE, TO_SLIDE, TO_REST, RELEASED = map(
    EVENT_KINDS.index, ("guard", "chance", "slide", "rest", "release")
)


class SolverState(NamedTuple):
    """The state of a run.

    ``events`` has a row each: time, kind, source, target and guard. More are only counted.

    ``segment_log`` has every flow and jump if a fit differentiates the run, and is otherwise empty.
    """

    work: Floats
    status: Ints
    events: Floats
    segment_log: Floats

    def copy(self) -> "SolverState":
        return SolverState(self.work.copy(), self.status.copy(), self.events, self.segment_log)


def solver_from(
    tables: Automaton, x0: Floats, mode: int, seed: int = 0, events: int = 0, segment_log: int = 0
) -> SolverState:
    size, width = tables.dynamics.shape[1:]
    work, status = np.zeros((FIRST_FREE + size, width)), np.zeros(CULPRIT + 1, np.int64)
    work[STATE, : len(x0)], work[STATE, -1], work[CLOCKS, HAZARD] = x0, 1.0, -1.0
    status[PHASE], status[SLIDING], status[CULPRIT] = mode, -1, -1
    if tables.chance.any():
        status[RANDOM] = (
            np.random.SeedSequence([seed, 1]).generate_state(1, np.uint64).view(np.int64)[0]
        )
    return SolverState(work, status, np.empty((events, 5)), np.empty((segment_log, BEGAN + width)))


@inner
def copy_row(solver: SolverState, source: int, target: int) -> None:
    for j in range(solver.work.shape[1]):
        solver.work[target, j] = solver.work[source, j]


@inner
def remember(solver: SolverState) -> None:
    """Call this before z is moved from outside, so that a passage that the move makes is seen."""
    if not solver.status[UNSEEN]:
        copy_row(solver, STATE, SEEN)
        solver.status[UNSEEN] = 1


@inner
def log_event(solver: SolverState, kind: int, source: int, target: int, guard: int) -> None:
    row = solver.status[LOGGED]
    solver.status[LOGGED] += 1
    if row < len(solver.events):
        solver.events[row, 0], solver.events[row, 1] = solver.work[CLOCKS, NOW], kind
        solver.events[row, 2], solver.events[row, 3], solver.events[row, 4] = source, target, guard


@routine
def log_segment(solver: SolverState, what: int, which: int, lasted: float) -> None:
    """A flow that only continues the last row lengthens it, unless either is a nonlinear step."""
    segment_log, z, row = solver.segment_log, solver.work[STATE], solver.status[SEGMENTS]
    along, last = solver.status[SLIDING], segment_log[max(row - 1, 0)]
    same = (
        row > 0 and what == last[WHAT] == FLOWED and last[WHICH] == which and last[ALONG] == along
    )
    for j in range(len(solver.work) - FIRST_FREE, len(z)):
        same &= last[BEGAN + j] == z[j]
    same &= solver.status[ROWS] == last[IN_ROWS] == 0
    if same and (along < 0 or last[LASTED] + lasted <= _SLIDE_PIECE):
        last[LASTED] += lasted
    elif row < len(segment_log):
        segment_log[row, WHAT], segment_log[row, WHICH], segment_log[row, ALONG] = (
            what,
            which,
            along,
        )
        segment_log[row, LASTED], solver.status[SEGMENTS] = lasted, row + 1
        segment_log[row, IN_ROWS], solver.status[ROWS] = solver.status[ROWS], 0
        for j in range(len(z)):
            segment_log[row, BEGAN + j] = z[j]


@inner
def row_times(rows: Floats, row: int, z: Floats) -> float:
    total = 0.0
    for j in range(len(z)):
        total += rows[row, j] * z[j]
    return total
