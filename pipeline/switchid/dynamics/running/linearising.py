"""A model's tangent at one point, as an affine model."""

from dataclasses import replace
from typing import Any

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.rows import matrices_of, signals_of, whole_rows
from switchid.core.start import with_named_start
from switchid.dynamics.running.automaton import automaton, unguarded_rates
from switchid.dynamics.running.runs import run_from
from switchid.dynamics.running.simulate import checked_sample, checked_state
from switchid.dynamics.running.stepping import drive_of


def linearised(model: Model, x: Any, u: Any) -> Model:
    n, usual = model.order, model.operating_point
    named, x = with_named_start(replace(model, state_mean=usual[0]), x)
    x = named.state_mean if x is None else checked_state(model, x)
    u = usual[1] if u is None else checked_sample(u, model.inputs, "u")
    if not np.isfinite(u).all():
        raise InputError(f"u must be finite, not {u.tolist()}")
    modes, rows = _modes_at(model, x, u), np.concatenate(whole_rows(model), axis=1)
    rows, point = rows[modes], np.append(x, u)
    if model.nonlinear:
        terms = model.nonlinear.own_terms
        undefined = np.isnan(signals_of(model, x[None], u[None], np.nan)[0])
        if rows[..., undefined].any():
            raise InputError(f"the equations have no value at x = {x.tolist()}, u = {u.tolist()}")
        rows = rows @ terms.tangents(point)[0]
    kept = [place for place in range(n) if place not in model.added_states]
    added = list(model.added_states)
    rows[..., -1] += rows[..., added] @ x[added]
    rows = np.delete(rows, added, axis=2)
    rates = unguarded_rates(model)[np.ix_(modes, modes)]
    same = ("noise_std", "integrator", "inputs", "outputs", "delay", "hold", "switching")
    return Model(
        **matrices_of(rows[:, kept], rows[:, n:]),
        **{name: getattr(model, name) for name in (*same, "time_unit", "parameters")},
        process_noise=model.process_noise[np.ix_(kept, kept)],
        state_covariance=model.state_covariance[np.ix_(kept, kept)],
        noise_scale=model.noise_scale[modes],
        transition_rates=rates - np.diag(rates.sum(axis=1)),
        state_mean=x[kept],
        states=model.states and tuple(model.states[place] for place in kept),
        mode_names=model.mode_names and tuple(model.mode_names[mode] for mode in modes),
    )


def _modes_at(model: Model, x: Floats, u: Floats) -> list[int]:
    """List the modes that no guard leads out of at this point."""
    leaving = tuple(replace(g, reset=None) for g in model.guards if g.source != g.target)
    tables = automaton(replace(model, guards=leaving), 1.0)
    drive = drive_of(np.zeros(1), u[None])
    return sorted({int(run_from(tables, drive, x, s).modes[0]) for s in range(model.n_modes)})
