"""Runs along given modes, where ``modes[k]`` acts from ``t[k]`` to ``t[k + 1]``."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from switchid.core.arrays import Floats, Ints, copy_as_floats, refuse_rows
from switchid.core.channels import channel_order, conversions, in_order
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.record import Channel, checked_inputs, checked_modes, checked_time, time_unit_of
from switchid.core.rows import signals_of
from switchid.core.start import usual_state, with_named_start
from switchid.core.time_units import time_factor
from switchid.dynamics.running.runs import run_along
from switchid.dynamics.running.solver_state import solver_from
from switchid.dynamics.running.stepping import prepared
from switchid.dynamics.running.tolerances import DIVERGED, UNDEFINED


def simulate(
    model: Model, t: Any, u: Any, modes: Any, x0: Any = None, u_before: Any = None
) -> tuple[Floats, Floats]:
    """The states (N, n) and outputs (N, p). A run that overflows holds infinities or NaN."""
    t, u = checked_drive(model, t, u)
    modes = checked_modes("modes", modes, len(t))
    refuse_rows("modes", modes, modes >= model.n_modes, f"the model has {model.n_modes} mode(s)")
    before = checked_before(model, u_before)
    model, x0 = with_named_start(model, x0)
    if x0 is None:
        is_given = np.isin(np.arange(model.order), (*model.given_start, *model.per_record))
        model = replace(model, state_mean=np.where(is_given, model.state_mean, 0.0))
        x0 = usual_state(model, u[0] if before is None else before)
    x0 = checked_state(model, x0)
    tables, drive, _ = prepared(model, t, u, before, given_modes=True)
    path = run_along(tables, drive, solver_from(tables, x0, modes[0]), model.order, modes)
    return path.states, path.outputs


def checked_drive(model: Model, t: Any, u: Any) -> tuple[Floats, Floats]:
    """The time (N,) and the inputs (N, m), in the model's order and units."""
    t = checked_time(t) * time_factor(time_unit_of(t), model.time_unit)
    u = checked_inputs(in_order(u, model.inputs, "u"), len(t))
    if u.shape[1] != len(model.inputs):
        raise InputError(f"u has {u.shape[1]} column(s), but the model has {len(model.inputs)}")
    return t, u


def checked_state(model: Model, x0: Any) -> Floats:
    state = copy_as_floats("x0", x0)
    if state.shape != (model.order,) or not np.isfinite(state).all():
        raise InputError(f"x0 must be {model.order} finite number(s), not {state.tolist()}")
    return state


def checked_sample(values: Any, channels: Sequence[Channel], what: str) -> Floats:
    """One sample's values, in the order and the units of ``channels``.

    A mapping or a pandas series is matched by name, and None stands for no channel.
    """
    if hasattr(values, "keys") and all(isinstance(key, str) for key in values.keys()):  # noqa: SIM118
        names = list(values.keys())
        order = channel_order([Channel(name) for name in names], channels, what)
        scale, offset = conversions([Channel(names[place]) for place in order], channels)
        numbers = np.ravel(copy_as_floats(what, [values[names[place]] for place in order]))
        values = scale * numbers + offset if len(numbers) == len(order) else numbers
    row = np.ravel(copy_as_floats(what, [] if values is None else values))
    if len(row) != len(channels):
        raise InputError(f"{what} has {len(row)} value(s), but the model has {len(channels)}")
    return row


def checked_step(dt: Any) -> float:
    if isinstance(dt, bool) or not isinstance(dt, float | Real) or not 0 < float(dt) < math.inf:
        raise InputError(f"dt must be a finite time above 0, not {dt!r}")
    return float(dt)


def checked_before(model: Model, u_before: Any) -> Floats | None:
    """The (m,) inputs that acted before the record. One number stands for every input."""
    if u_before is None:
        return None
    values, m = copy_as_floats("u_before", u_before), len(model.inputs)
    if values.shape not in ((), (m,)) or not np.isfinite(values).all():
        raise InputError(f"u_before must be one or {m} finite number(s), not {values.tolist()}")
    return values * np.ones(m)


def outputs_of(model: Model, states: Floats, u: Floats, modes: Ints) -> Floats:
    """The output equation alone, along given states."""
    if model.nonlinear:
        z, rows = signals_of(model, states, u, UNDEFINED), model.nonlinear.outputs[modes]
        found = np.einsum("koj,kj->ko", rows, z)
        return np.where(np.abs(found) > DIVERGED, np.nan, found)
    y: Floats = model.output_offset[modes]
    for mode in range(model.n_modes):
        rows = modes == mode
        y[rows] += states[rows] @ model.C[mode].T + u[rows] @ model.D[mode].T
    return y
