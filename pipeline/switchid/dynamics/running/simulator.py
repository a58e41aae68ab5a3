"""A model as the plant in a loop: the free run, one sample at a time."""

import math
from typing import Any

import numpy as np

from switchid.compiled import entry_point, kernel
from switchid.core.arrays import Floats
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.start import acting_formulas, usual_state, with_named_start
from switchid.dynamics.running.automaton import Automaton
from switchid.dynamics.running.curved import output_at
from switchid.dynamics.running.free_run import blow_up_text, checked_start, warn_of
from switchid.dynamics.running.simulate import checked_before, checked_sample, checked_step
from switchid.dynamics.running.solver_state import (
    APPROXIMATE,
    CULPRIT,
    ENDED,
    STATE,
    SolverState,
    solver_from,
)
from switchid.dynamics.running.stepping import (
    DURATION,
    INPUTS,
    TIME,
    Drive,
    pass_time,
    reported_mode,
    sample,
)
from switchid.dynamics.running.window import Window

_DOUBLE = np.dtype(float)


class Simulator:
    """Made by ``Model.simulator``. It carries the delay line, any slide and the random stream.

    ``time`` is the sum of the steps so far, and ``state`` and ``mode`` are those at that time.
    With a linear hold a step needs the next inputs, so those two are still the last sample's.
    A start that follows the inputs is set by the first step.
    """

    def __init__(self, model: Model, x0: Any, mode: int | None, seed: int, u_before: Any) -> None:
        self.model, self.time = model, 0.0
        self._window = Window(model, before := checked_before(model, u_before))
        model, x0 = with_named_start(model, x0)
        self._started = model
        if x0 is None and before is not None:
            x0 = usual_state(model, before)
        self._awaits_inputs = x0 is None and bool(acting_formulas(model))
        self._solver = solver_from(self._window.tables, *checked_start(model, x0, mode, seed), seed)
        self._dt, self._duration = math.nan, 0.0
        self._inputs, self._outputs = (len(model.inputs),), len(model.outputs)
        self._may_blow_up = model.nonlinear is not None
        self._kernel: Any = None

    @property
    def state(self) -> Floats:
        return self._solver.work[STATE, : self.model.order].copy()

    @property
    def mode(self) -> int:
        return int(reported_mode(self._window.tables, self._solver))

    @property
    def approximate(self) -> bool:
        """Whether switches have ever come too fast to be located one by one."""
        return bool(self._solver.status[APPROXIMATE])

    def step(self, u: Any, dt: float) -> Floats:
        """The outputs now, as a row of ``free_run``. Then ``dt`` passes.

        Args:
            u: (m,) the inputs now; a number if there is one, or None if there are none.
            dt: The time to the next call, which may differ each time.

        Returns:
            (p,) outputs.

        Example:
            >>> system.simulator(x0=[3.0]).step(1.0, 0.1)
            array([3.])
        """
        plain = type(u) is np.ndarray and u.dtype is _DOUBLE and u.shape == self._inputs
        if not (plain or (isinstance(u, float) and self._inputs == (1,))):
            u = checked_sample(u, self.model.inputs, "u")
        if type(dt) is not float or dt != self._dt:
            self._take(dt)
        if self._awaits_inputs and np.isfinite(u).all():
            self._solver.work[STATE, : self.model.order] = usual_state(self._started, np.ravel(u))
            self._awaits_inputs = False
        window, y = self._window, np.empty(self._outputs)
        k = window.append(u)
        if not self._kernel(window.tables, window.drive, self._solver, k, self._duration, y):
            window.count -= 1
            raise InputError(f"u must be finite, not {np.ravel(u).tolist()}")
        if self._may_blow_up and self._solver.status[CULPRIT] >= 0:
            ended = self._solver.work[ENDED, 0] - window.drive.rows[k, TIME]
            warn_of(blow_up_text(self.model, self._solver, self.time + ended * window.step))
            self._may_blow_up = False
        self.time += self._dt
        return y

    def copy(self) -> "Simulator":
        """An independent twin, as for a controller's look-ahead. It meets the same random switches.

        Example:
            >>> plant = system.simulator(x0=[3.0])
            >>> _ = plant.copy().step(0.0, 10)
            >>> plant.state
            array([3.])
        """
        twin = object.__new__(Simulator)
        vars(twin).update(vars(self), _window=self._window.copy(), _solver=self._solver.copy())
        return twin

    def __copy__(self) -> "Simulator":
        return self.copy()

    def __deepcopy__(self, _memo: Any) -> "Simulator":
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kernel": None, "_dt": math.nan}

    def __repr__(self) -> str:
        return f"Simulator(time={self.time:.6g}, mode={self.mode}, state={self.state})"

    def _take(self, dt: Any) -> None:
        dt, window = checked_step(dt), self._window
        if not window.serves(dt):
            window.take_step(dt)
        self._dt, self._duration = dt, dt / window.step
        if self._kernel is None:
            arguments = window.tables, window.drive, self._solver, 0, 0.0, np.empty(0)
            self._kernel = entry_point(step_row, *arguments)


@kernel
def step_row(
    tables: Automaton, drive: Drive, solver: SolverState, k: int, duration: float, y: Floats
) -> bool:
    """Row k has its inputs, and gets its times here. False if an input is not finite."""
    for value in drive.rows[k, INPUTS:]:
        if not math.isfinite(value):
            return False
    drive.rows[k, TIME] = drive.rows[k - 1, TIME] + drive.rows[k - 1, DURATION] if k else 0.0
    drive.rows[k, DURATION] = duration
    if tables.ramped and k:
        pass_time(tables, drive, k - 1, solver)
    mode = sample(tables, drive, k, solver)
    for o in range(len(y)):
        y[o] = output_at(tables, mode, o, solver.work[STATE])
    if not tables.ramped:
        pass_time(tables, drive, k, solver)
    return True
