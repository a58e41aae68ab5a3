"""Simulate a model from inputs alone: by its guards where it has them, and else by its chain."""

import warnings
from typing import Any

import numpy as np

from switchid.core.arrays import Floats, copy_as_floats, refuse_rows, whole_number
from switchid.core.channels import in_order
from switchid.core.delay import blind_rows
from switchid.core.errors import IdentificationWarning, InputError
from switchid.core.guard_wording import mode_label
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import FreeRun
from switchid.core.start import starting_at, with_named_start
from switchid.dynamics.markov import long_run_shares
from switchid.dynamics.running.first_state import first_state
from switchid.dynamics.running.runs import run_along
from switchid.dynamics.running.simulate import checked_before, checked_drive, checked_state
from switchid.dynamics.running.solver_state import (
    CULPRIT,
    ENDED,
    LOGGED,
    PHASE,
    SolverState,
    solver_from,
)
from switchid.dynamics.running.stepping import prepared

# A run lists no more events than this. They take 40 bytes each.
_MOST_EVENTS = 5_000_000


def free_run(
    model: Model, t: Any, u: Any, y_start: Any, seed: int, x0: Any, mode: int | None, u_before: Any
) -> FreeRun:
    t, u = checked_drive(model, t, u)
    tables, drive, step = prepared(model, t, u, before := checked_before(model, u_before))
    whole, (model, x0) = model, with_named_start(model, x0)
    if y_start is not None and x0 is not None:
        raise InputError("pass y_start or x0, not both: each sets the first state")
    started = model if x0 is not None else starting_at(model, u[0] if before is None else before)
    if y_start is None:
        x0, mode = checked_start(started, x0, mode, seed)
    else:
        mode = model.start_mode if mode is None else mode
        first, y = (
            checked_start(model, None, mode, seed)[1],
            _checked_outputs(model, y_start, len(t)),
        )
        blind = blind_rows(t, model.delay)[: len(y), None] & (before is None)
        # Outputs within the dead time are better than none.
        y = y if np.isnan(seen := np.where(blind, np.nan, y)).all() else seen
        noisy = (np.outer(model.noise_scale, model.noise_std) > 0).all()
        if tables.chance.any() and len(y) > 1 and noisy:
            x0, mode = _decoded_start(started, Record(t[: len(y)], u[: len(y)], y), mode)
        else:
            modes = list(range(model.n_modes)) if mode is None else [first]
            certain = tables._replace(chance=0 * tables.chance, anytime=False)
            x0, mode = first_state(started, certain, drive, y, modes, held=model.given_start)
    # If the log of events overflows, the run is repeated with a longer one.
    capacity = 1024 + len(t) // 4
    while True:
        solver = solver_from(tables, x0, mode, seed, capacity)
        path = run_along(tables, drive, solver, model.order)
        if (logged := int(solver.status[LOGGED])) <= capacity or capacity >= _MOST_EVENTS:
            break
        capacity = min(logged, _MOST_EVENTS)
    events = solver.events[:logged]
    # A guard that only finds the first mode is no switch.
    resets = np.array([*(guard.reset is not None for guard in model.guards), True])
    events = events[(events[:, 0] > 0) | resets[events[:, 4].astype(int)]]
    events[:, 0] = t[0] + step * events[:, 0]
    own: dict[str, Any] = {"y_sim": path.outputs, "states": path.states, "modes": path.modes}
    failure = blow_up_text(model, solver, t[0] + step * solver.work[ENDED, 0])
    warn_of(failure)
    return FreeRun(
        model=whole, t=t, u=u, **own, approximate=path.rough > 0, failure=failure, _events=events
    )


def blow_up_text(model: Model, solver: SolverState, time: float) -> str:
    """Say where a nonlinear run has blown up, or nothing if it has not."""
    if (state := solver.status[CULPRIT]) < 0:
        return ""
    where = (
        f" in {mode_label(model, solver.status[PHASE])}"
        if 1 < model.n_modes > solver.status[PHASE]
        else ""
    )
    return (
        f"The run blows up at time {time:.6g}{where}: "
        f"the flow of {model.states[state].name!r} grows "
        "without bound, or has no value there."
    )


def warn_of(failure: str) -> None:
    """A caller that has told NumPy to ignore overflows is not told of this one either."""
    if failure and np.geterr()["over"] != "ignore":
        warnings.warn(failure, IdentificationWarning, stacklevel=4)


def checked_start(model: Model, x0: Any, mode: int | None, seed: int) -> tuple[Floats, int]:
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    mode = (
        _usual_mode(model, rng)
        if mode is None
        else whole_number("mode", mode, 0, model.n_modes - 1)
    )
    return model.state_mean if x0 is None else checked_state(model, x0), mode


def _usual_mode(model: Model, rng: np.random.Generator) -> int:
    """The written one, or a draw from the chain's long run; with guards, the one most seen."""
    if model.start_mode is not None:
        return model.start_mode
    if model.guards or not model.transition_rates.any():
        return 0 if model.mode_shares is None else int(model.mode_shares.argmax())
    shares = long_run_shares(model.transition_rates).clip(0)
    return int(rng.choice(model.n_modes, p=shares / shares.sum()))


def _decoded_start(model: Model, record: Record, mode: int | None) -> tuple[Floats, int]:
    """Random switches may fall among the first outputs, so they are decoded."""
    if mode is not None:
        known = np.append(mode, np.full(len(record) - 1, UNKNOWN_MODE))
        record = Record(record.t, record.u, record.y, known)
    estimate, given = model.decode(record), list(model.given_start)
    x0 = estimate.x0.copy()
    x0[given] = model.state_mean[given]
    return x0, int(estimate.modes[0])


def _checked_outputs(model: Model, y_start: Any, samples: int) -> Floats:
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
