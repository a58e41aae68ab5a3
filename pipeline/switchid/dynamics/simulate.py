"""Free runs. ``modes[k]`` and ``u[k]`` act from ``t[k]`` to ``t[k + 1]``, under every rule."""

from typing import Any

import numpy as np
from scipy.linalg import expm

from switchid.arrays import Floats, Ints, copy_as_floats, refuse_rows
from switchid.channels import in_order
from switchid.compiled import kernel
from switchid.delay import split_inputs
from switchid.errors import InputError
from switchid.model import Integrator, Model
from switchid.record import checked_inputs, checked_modes, checked_time

# Bounds the memory that unevenly sampled records take for their step matrices.
_BLOCK = 20_000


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
    B = np.concatenate([model.B, model.state_offset[..., None]], axis=2)
    with np.errstate(over="ignore", invalid="ignore"):
        for first in range(0, len(t) - 1, _BLOCK):
            rows = slice(first, first + _BLOCK + 1)
            steps, step_of = np.unique(np.diff(t[rows]), return_inverse=True)
            pairs, pair_of = np.unique(step_of * len(B) + modes[rows][:-1], return_inverse=True)
            step, mode = np.divmod(pairs, len(B))
            F, G = step_matrices(model.A[mode], B[mode], steps[step], model.integrator)
            _run(F, G, pair_of, drive[rows], states[rows])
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


def step_matrices(A: Floats, B: Floats, dt: Floats, rule: Integrator) -> tuple[Floats, Floats]:
    """Stacks F and G with x[k + 1] = F x[k] + G u[k], one pair for each step in ``dt``."""
    n, m = B.shape[-2:]
    scaled = np.concatenate([A, B], axis=-1) * dt[:, None, None]
    if rule == "exact":
        # A large B would cost the exponential of A its accuracy, so each column is scaled to 1.
        size = np.abs(scaled[..., n:]).max(axis=-2, keepdims=True)
        size[size == 0] = 1
        scaled[..., n:] /= size
        both = expm(np.concatenate([scaled, np.zeros((len(dt), m, n + m))], axis=-2))[:, :n]
        both[..., n:] *= size
    else:
        if rule == "trapezoid":
            scaled = np.linalg.solve(np.eye(n) - scaled[..., :n] / 2, scaled)
        both = scaled + np.eye(n, n + m)
    return np.ascontiguousarray(both[..., :n]), np.ascontiguousarray(both[..., n:])


@kernel
def _run(F: Floats, G: Floats, which: Ints, drive: Floats, states: Floats) -> None:
    for k in range(len(which)):
        for i in range(states.shape[1]):
            total = 0.0
            for j in range(states.shape[1]):
                total += F[which[k], i, j] * states[k, j]
            for j in range(drive.shape[1]):
                total += G[which[k], i, j] * drive[k, j]
            states[k + 1, i] = total
