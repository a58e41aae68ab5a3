"""Free runs. ``modes[k]`` and ``u[k]`` act from ``t[k]`` to ``t[k + 1]``, under every rule."""

from typing import Any

import numpy as np

from switchid.compiled import kernel
from switchid.core.arrays import Floats, Ints, copy_as_floats, refuse_rows
from switchid.core.channels import in_order
from switchid.core.delay import split_inputs
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.record import checked_inputs, checked_modes, checked_time
from switchid.core.rows import slope_rows
from switchid.dynamics.discretise import step_table

# Bounds the memory that unevenly sampled records take for their step matrices.
_BLOCK = 2_000


def simulate(model: Model, t: Any, u: Any, modes: Any, x0: Any = None) -> tuple[Floats, Floats]:
    """The states (N, n) and outputs (N, p). A run that overflows holds infinities or NaN."""
    t, u = checked_drive(model, t, u)
    modes = checked_modes("modes", modes, len(t))
    refuse_rows("modes", modes, modes >= model.n_modes, f"the model has {model.n_modes} mode(s)")
    t, u, own_rows, source = split_inputs(t, u, model.delay)
    states, modes = np.zeros((len(t), model.order)), modes[source]
    if x0 is not None:
        states[0] = checked_state(model, x0)

    drive = np.column_stack([u, np.ones(len(t))])
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, len(t) - 1, _BLOCK):
            rows = slice(first, first + _BLOCK + 1)
            steps, step_of = np.unique(np.diff(t[rows]), return_inverse=True)
            table = step_table(slope_rows(model), steps, model.integrator)
            _run(table, step_of, modes[rows], drive[rows], states[rows])
        return states[own_rows], outputs_of(model, states, u, modes)[own_rows]


def checked_drive(model: Model, t: Any, u: Any) -> tuple[Floats, Floats]:
    t = checked_time(t)
    u = checked_inputs(in_order(u, model.inputs, "u"), len(t))
    if u.shape[1] != len(model.inputs):
        raise InputError(f"u has {u.shape[1]} column(s), but the model has {len(model.inputs)}")
    return t, u


def checked_state(model: Model, x0: Any) -> Floats:
    state = copy_as_floats("x0", x0)
    if state.shape != (model.order,) or not np.isfinite(state).all():
        raise InputError(f"x0 must be {model.order} finite number(s), not {state.tolist()}")
    return state


def outputs_of(model: Model, states: Floats, u: Floats, modes: Ints) -> Floats:
    """The output equation alone, along given states."""
    y: Floats = model.output_offset[modes]
    for mode in range(model.n_modes):
        rows = modes == mode
        y[rows] += states[rows] @ model.C[mode].T + u[rows] @ model.D[mode].T
    return y


@kernel
def _run(table: Floats, step: Ints, modes: Ints, drive: Floats, states: Floats) -> None:
    n = states.shape[1]
    for k in range(len(step)):
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += table[step[k], modes[k], i, j] * states[k, j]
            for j in range(drive.shape[1]):
                total += table[step[k], modes[k], i, n + j] * drive[k, j]
            states[k + 1, i] = total
