"""A model's step as a function of one vector, which holds all that a run carries.

After the model's own states come the past inputs that its delays need, newest first, and then its
discrete state. From zeros there, it begins as ``free_run`` does.
"""

import math

import numpy as np

from switchid.core.arrays import Floats, whole_number
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.dynamics.running.automaton import OPPOSITE, automaton
from switchid.dynamics.running.curved import lift
from switchid.dynamics.running.free_run import checked_start
from switchid.dynamics.running.runs import empty_path, run_rows
from switchid.dynamics.running.simulate import checked_step
from switchid.dynamics.running.solver_state import (
    PHASE,
    SEEN,
    SLIDING,
    STARTED,
    STATE,
    UNSEEN,
    solver_from,
)
from switchid.dynamics.running.stepping import drive_of
from switchid.dynamics.running.tolerances import SAME_MOMENT

_LONGEST_LINE = 10_000
_DISCRETE = ("started", "phase", "sliding")
# The value of "started" if a rule came true just as the last step ended, and has yet to fire.
_PENDING = 2


class Sampled:
    """A model that is stepped from sample to sample.

    With ``linear``, there is no discrete state, and the inputs were zero before the start.
    """

    def __init__(self, model: Model, dt: float, *, linear: bool = False) -> None:
        dt = checked_step(dt)
        self.model, self._delay = model, model.delay / dt
        self.takes_mode = model.n_modes > 1 and not model.guards
        tables = automaton(model, float(dt), given_modes=self.takes_mode)
        self._tables = tables._replace(chance=0 * tables.chance, anytime=False)
        # A ramp needs the next sample, so its step is taken one call late.
        self._late = int(tables.ramped)
        lag = math.ceil(self._delay.max(initial=0) - 1e-6)
        # A passage that an input crosses at a sample needs the input before that.
        self._past = (
            lag
            + int(tables.ramped or bool(model.guards))
            + int(tables.ramped and bool(model.guards))
        )
        if self._past * len(model.inputs) > _LONGEST_LINE:
            raise InputError(f"dt={dt:g} would take over {_LONGEST_LINE:,} states for the delay")
        self.n_discrete = len(_DISCRETE) if not linear and (model.guards or self._past) else 0
        self.labels = [
            *(f"x[{i}]" for i in range(model.order)),
            *(f"past[{k}]" for k in range(self._past * len(model.inputs))),
            *_DISCRETE[: self.n_discrete],
        ]

    def stepped(self, vector: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The next vector, and the outputs now."""
        return self._sampled(vector, inputs, self._late)

    def under_way(self, vector: Floats, inputs: Floats) -> Floats:
        """The vector with its past inputs and its first mode filled in, if it has not started."""
        return vector if self._discrete(vector)[0] else self._sampled(vector, inputs, late=1)[0]

    def _discrete(self, vector: Floats) -> tuple[int, int, int]:
        """The nearest discrete state that exists, since a solver tries any real numbers."""
        if not self.n_discrete:
            return 1, 0, 0
        if not np.isfinite(vector[-3:]).all():
            raise InputError(f"the states {', '.join(_DISCRETE)} must be finite")
        started, phase, sliding = map(round, vector[-3:].tolist())
        rules = self._tables.rules[:-1]
        slides = 0 < sliding <= len(rules) and rules[sliding - 1, OPPOSITE] >= 0
        phase = min(max(phase, 0), len(self._tables.dynamics) - 1)
        return min(max(started, 0), _PENDING), phase, sliding * slides

    def _sampled(self, vector: Floats, inputs: Floats, late: int) -> tuple[Floats, Floats]:
        """Take a sample. With ``late``, time passes up to it, and otherwise on from it."""
        model, tables, past = self.model, self._tables, self._past
        n, m = model.order, len(model.inputs)
        u, line = inputs[:m], vector[n : n + past * m].reshape(past, m)
        started, phase, sliding = self._discrete(vector)
        if not started:
            line, phase = (
                np.tile(u, (past, 1)),
                checked_start(model, None, None, 0)[1] if model.guards else 0,
            )
        rows = np.vstack([line[::-1], u])
        drive = drive_of(np.ones(past + 1), rows, self._delay)
        solver = solver_from(tables, vector[:n], phase)
        first = past - late if started else past
        solver.status[SLIDING] = sliding - 1
        if started and model.guards:
            solver.work[STATE, n : -1 - tables.tape.terms], solver.status[STARTED] = (
                self._acting(rows, first),
                1,
            )
        if started == _PENDING:
            lift(tables, solver.work[STATE])
            slope, seen = tables.dynamics[phase] @ solver.work[STATE], solver.work[SEEN]
            seen[:], solver.status[UNSEEN] = solver.work[STATE], 1
            seen[: len(slope)] -= 2 * SAME_MOMENT * slope
        path = empty_path(past + 1 - first, n, len(model.outputs))
        if self.takes_mode:
            path.modes[-1] = whole_number(
                "the input 'mode'", int(np.rint(inputs[m])), 0, model.n_modes - 1
            )
        run_rows(tables, drive, solver, path, first, past + 1, past + 1 - late)
        status = solver.status
        discrete = [1 + status[UNSEEN], status[PHASE], status[SLIDING] + 1][: self.n_discrete]
        following = [solver.work[STATE, :n], rows[:0:-1].ravel(), np.array(discrete, float)]
        return np.concatenate(following), path.outputs[-1]

    def _acting(self, rows: Floats, row: int) -> Floats:
        """The part of z between the state and the 1, just before a row."""
        places, straight = np.arange(len(rows)), self._tables.straight
        at = np.floor(row - self._delay - 2e-6).astype(int)
        held = np.asarray(rows[np.maximum(at, 0), np.arange(rows.shape[1])])
        if not self._late:
            return held
        now, before = (
            np.array(
                [
                    np.interp(row - d - back, places, own)
                    for own, d in zip(rows.T, self._delay, strict=True)
                ]
            )
            for back in (0, 1e-3)
        )
        return np.where(straight, [now, (now - before) / 1e-3], held).ravel()
