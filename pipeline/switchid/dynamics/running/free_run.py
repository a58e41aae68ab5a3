"""Simulate a model from inputs alone: by its guards where it has them, and else by its chain."""

from typing import Any

import numpy as np

from switchid.core.arrays import Floats, copy_as_floats, refuse_rows, whole_number
from switchid.core.channels import in_order
from switchid.core.delay import blind_rows, split_inputs
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import FreeRun
from switchid.dynamics.markov import long_run_shares
from switchid.dynamics.running.automaton import automaton, unguarded_rates
from switchid.dynamics.running.first_state import first_state
from switchid.dynamics.running.runs import chance_of, drive_of, run_from
from switchid.dynamics.running.simulate import checked_drive, checked_state, simulate


def free_run(
    model: Model, t: Any, u: Any, y_start: Any, seed: int, x0: Any, mode: int | None
) -> FreeRun:
    t, u = checked_drive(model, t, u)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    mode = None if mode is None else whole_number("mode", mode, 0, model.n_modes - 1)
    split = split_inputs(t, u, model.delay)
    (drive, step), rates = drive_of(split.t, split.u), unguarded_rates(model)
    tables = automaton(model, step)
    if y_start is None:
        x0 = model.state_mean if x0 is None else checked_state(model, x0)
        mode = _usual_mode(model, rng) if mode is None else mode
    elif x0 is not None:
        raise InputError("pass y_start or x0, not both: each sets the first state")
    else:
        y = _checked_start(model, y_start, len(t))
        if rates.any() and len(y) > 1 and (np.outer(model.noise_scale, model.noise_std) > 0).all():
            x0, mode = _decoded_start(model, Record(t[: len(y)], u[: len(y)], y), mode)
        else:
            modes = list(range(model.n_modes)) if mode is None else [mode]
            blind = blind_rows(t[: len(y)], model.delay)[:, None] if len(y) > 1 else False
            x0, mode = first_state(
                model, tables, drive, split.outputs(np.where(blind, np.nan, y)), modes
            )
    chance = chance_of(rates * step, drive.durations, rng)
    path, rows = run_from(tables, drive, x0, mode, chance), split.rows
    states, y_sim, modes_run = path.states[rows], path.outputs[rows], path.modes[rows]
    if not model.guards:
        # The model's own integrator, which need not be the exact one.
        states, y_sim = simulate(model, t, u, modes_run, x0)
    return FreeRun(model=model, t=t, u=u, y_sim=y_sim, modes=modes_run, states=states)


def _usual_mode(model: Model, rng: np.random.Generator) -> int:
    """A draw from the chain's long run; with guards, the mode most seen in training."""
    if model.guards or not model.transition_rates.any():
        return 0 if model.mode_shares is None else int(model.mode_shares.argmax())
    shares = long_run_shares(model.transition_rates).clip(0)
    return int(rng.choice(model.n_modes, p=shares / shares.sum()))


def _decoded_start(model: Model, record: Record, mode: int | None) -> tuple[Floats, int]:
    """Random switches may fall among the first outputs, so they are decoded."""
    if mode is not None:
        known = np.append(mode, np.full(len(record) - 1, UNKNOWN_MODE))
        record = Record(record.t, record.u, record.y, known)
    estimate = model.decode(record)
    return estimate.x0, int(estimate.modes[0])


def _checked_start(model: Model, y_start: Any, samples: int) -> Floats:
    y, p = (
        copy_as_floats("y_start", in_order(y_start, model.outputs, "y_start")),
        len(model.outputs),
    )
    y = y[:, None] if y.ndim == 1 else y
    if y.ndim != 2 or y.shape[1] != p or not 1 <= len(y) <= samples:
        raise InputError(
            f"y_start must have 1 to {samples} rows, and a column for each of {p} output(s), "
            f"but its shape is {np.shape(y_start)}"
        )
    refuse_rows("y_start", y, np.isinf(y), "mark a missing output with NaN")
    if np.isnan(y).all():
        raise InputError("y_start holds no output: every value is missing")
    return y
