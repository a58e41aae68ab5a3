"""A model as a python-control system: exact in discrete time, or as an ODE.

An ODE has no discrete state. Where the guards part the space into regions, the mode follows from
[x, u]. Any other needs a memory: a further state for each mode, which moves quickly to 1 while that
mode is asked for, and else to 0. The largest is the active mode.
"""

from collections import Counter
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from switchid.core.arrays import Floats, whole_number
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.record import Channel
from switchid.core.rows import signals_of, whole_rows
from switchid.dynamics.running.automaton import automaton
from switchid.dynamics.running.runs import run_from
from switchid.dynamics.running.stepping import drive_of
from switchid.export.linear import mode_matrices, warn_if_inexact
from switchid.export.linearisation import SystemFunctions, VectorPlant
from switchid.export.pade import without_delay
from switchid.export.sampled import Sampled

# Beside the fastest pole, the memory flips this much faster, and then settles this much faster.
_FLIP, _SETTLE = 1e5, 3.0


def control_system(model: Model, mode: int | None, dt: float | None) -> Any:
    import control

    outputs = _labels(model.outputs)
    if mode is not None:
        (A, B, C, D), inputs = mode_matrices(model, mode, dt), _labels(model.inputs)
        if not inputs and (len(A) == 1 or len(C) == 1):
            # python-control cannot shape a system with no input, so it gets one that does nothing.
            B, D, inputs = 0 * A[:, :1], 0 * C[:, :1], ["u"]
        return control.ss(A, B, C, D, dt or 0, inputs=inputs or None, outputs=outputs)
    rule: VectorPlant = _Ode(model) if dt is None else Sampled(model, dt)
    functions = SystemFunctions(rule)
    return control.nlsys(
        functions.update,
        functions.output,
        states=_labels((*model.states, *map(Channel, rule.labels[len(model.states) :]))),
        inputs=_labels((*model.inputs, Channel("mode")) if rule.takes_mode else model.inputs) or 0,
        outputs=outputs,
        dt=dt or 0,
    )


class _Ode:
    n_discrete = 0

    def __init__(self, model: Model) -> None:
        if any(guard.reset is not None for guard in model.guards):
            raise InputError("a state cannot jump in continuous time: use to_control(dt=...)")
        warn_if_inexact(model)
        self.model = model = without_delay(replace(model, hold="zero"))
        K, self.tables = model.n_modes, automaton(model, 1.0)
        self.takes_mode = K > 1 and not model.guards
        # python-control interpolates the input "mode", which would pass through those between.
        self.remembers = K > 2 if self.takes_mode else K > 1 and _modes_overlap(model)
        self.labels = [f"x[{i}]" for i in range(model.order)]
        self.labels += [f"mode[{s}]" for s in range(K * self.remembers)]
        self.dynamics, self.outputs = whole_rows(model)
        self.fastest = np.abs(model.poles()).max() or 1.0

    def under_way(self, vector: Floats, inputs: Floats) -> Floats:
        """The state with its memory settled on the mode that is asked for."""
        K, n, _ = self.model.B.shape
        return (
            np.append(vector[:n], np.eye(K)[self._modes(vector, inputs)[1]])
            if self.remembers
            else vector
        )

    def stepped(self, vector: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """The slope, and the outputs."""
        K, n, m = self.model.B.shape
        low, high = self.model.nonlinear.limits if self.model.nonlinear else (-np.inf, np.inf)
        x, (held, asked) = np.clip(vector[:n], low, high), self._modes(vector, inputs)
        z = signals_of(self.model, x[None], inputs[None, :m])[0]
        slope = self.dynamics[asked] @ z
        slope[np.where(slope > 0, x >= high, x <= low)] = 0
        if self.remembers:
            speed = self.fastest * (_SETTLE if asked == held else _FLIP)
            slope = np.append(slope, speed * (np.eye(K)[asked] - vector[n:]))
        return slope, self.outputs[asked] @ z

    def _modes(self, x: Floats, u: Floats) -> tuple[int, int]:
        """The mode that the memory holds, and the one that the guards or the input ask for."""
        K, n, m = self.model.B.shape
        held = int(x[n:].argmax()) if self.remembers else 0
        if not self.takes_mode:
            drive = drive_of(np.zeros(1), u[None, :m])
            return held, int(run_from(self.tables, drive, x[:n], held).modes[0])
        if self.remembers and abs(u[m] - np.rint(u[m])) > 1e-12:
            return held, held
        return held, whole_number("the input 'mode'", int(np.rint(u[m])), 0, K - 1)


def _modes_overlap(model: Model) -> bool:
    """Whether some [x, u] fires no guard of either of two modes, by linear programming."""
    from scipy.optimize import linprog

    if not all(any(map(guard.opposes, model.guards)) for guard in model.guards):
        return True
    for pair in combinations(range(model.n_modes), 2):
        rows = np.array([guard.weights for guard in model.guards if guard.source in pair])
        if not len(rows):
            return True
        # The widest margin, up to 1, by which every sum stays below zero.
        rows = rows / np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
        size = rows.shape[1]
        bounds = [(None, None)] * (size - 1) + [(None, 1)]
        margin = linprog(
            -np.eye(size)[-1],
            np.column_stack([rows[:, :-1], np.ones(len(rows))]),
            -rows[:, -1],
            bounds=bounds,
        )
        if margin.success and margin.x[-1] > 1e-7:
            return True
    return False


def _labels(channels: tuple[Channel, ...]) -> list[str]:
    """python-control keeps the full stop for itself, and needs each name once."""
    names = [channel.name.replace(".", "_") for channel in channels]
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name}#{i + 1}" for i, name in enumerate(names)]
