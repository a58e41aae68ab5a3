"""The last few samples of a live signal, as the drive of a run: as many as the delays need."""

import copy

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.dynamics.running.automaton import automaton
from switchid.dynamics.running.stepping import BEFORE, DELAY, INPUTS, TIME, Drive
from switchid.dynamics.running.tolerances import WIDEST_RATIO

# The room that the window begins with. It grows as needed.
_FIRST_ROWS = 64


class Window:
    """Rows before ``count`` are filled. Time is in units of ``step``, from about the first row."""

    def __init__(self, model: Model, before: Floats | None = None) -> None:
        self.model, self.count, self._knows_before = model, 0, before is not None
        self.step, self.tables = 0.0, automaton(model, 1.0)
        lags = np.array([model.delay, 0 * model.delay if before is None else before])
        self.drive = Drive(np.zeros((_FIRST_ROWS, INPUTS + len(model.inputs))), lags)

    def copy(self) -> "Window":
        twin = copy.copy(self)
        twin.drive = Drive(self.drive.rows.copy(), self.drive.lags.copy())
        if self.model.nonlinear:
            twin.tables = self.tables._replace(tape=copy.deepcopy(self.tables.tape))
        return twin

    def serves(self, dt: float) -> bool:
        return self.step / WIDEST_RATIO <= dt <= self.step * WIDEST_RATIO

    def take_step(self, dt: float) -> None:
        """Make ``dt`` the unit of time."""
        self.drive.rows[:, :INPUTS] *= (self.step or 1.0) / dt
        self.step, self.drive.lags[DELAY] = dt, self.model.delay / dt
        self.tables = automaton(self.model, dt, WIDEST_RATIO)

    def append(self, u: Floats | float) -> int:
        """Returns the new row, whose time and duration are left to the caller."""
        if self.count == len(self.drive.rows):
            self._make_room()
        rows, k = self.drive.rows, self.count
        rows[k, INPUTS:] = u
        if k == 0 and not self._knows_before:
            self.drive.lags[BEFORE] = u
        self.count = k + 1
        return k

    def _make_room(self) -> None:
        rows = self.drive.rows
        oldest = rows[-1, TIME] - self.drive.lags[DELAY].max(initial=0)
        first = max(int(np.searchsorted(rows[:, TIME], oldest, side="right")) - 2, 0)
        kept, self.count = rows[first:], len(rows) - first
        self.drive = self.drive._replace(
            rows=np.zeros((max(_FIRST_ROWS, 2 * len(kept)), rows.shape[1]))
        )
        self.drive.rows[: len(kept)] = kept
        self.drive.rows[: len(kept), TIME] -= kept[0, TIME]
