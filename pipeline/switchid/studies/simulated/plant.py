"""Run a plant that does not wait for the sampler: with smooth inputs, disturbances and moments."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.between_samples import shapes_of, straight_inputs
from switchid.core.model import Model
from switchid.core.signal_change import SignalChange
from switchid.core.start import clocks_of
from switchid.core.switch_times import SwitchTimes, timed_rows
from switchid.dynamics.running.simulate import simulate
from switchid.studies.config.simulated import SUBSTEPS


class Stimulus(NamedTuple):
    """What drives a run. The inputs are ``u`` at the samples, or the ``curve`` through them.

    A model with guards switches by itself, with the ``seed``. Any other follows ``modes``, which
    change at the ``switches`` if there are any.
    """

    t: Floats
    u: Floats
    curve: Callable[[Floats], Floats] | None
    x0: Floats
    modes: Ints
    switches: SwitchTimes | None
    seed: int


class Run(NamedTuple):
    """The states, outputs and modes at the samples."""

    states: Floats
    y: Floats
    modes: Ints


def run_of(model: Model, stimulus: Stimulus, noise: Floats | None = None) -> Run:
    """``noise`` is added to the states' slopes, in each of ``SUBSTEPS`` parts of a step."""
    t, u, curve, x0, modes, switches, seed = stimulus
    every = 1 if curve is None and noise is None else SUBSTEPS
    if every > 1:
        rows = np.arange((len(t) - 1) * every + 1)
        t, *lines = (np.interp(rows, rows[::every], each) for each in (t, *u.T))
        straight = straight_inputs(model.hold, u.shape[1])
        lined = np.where(straight, np.reshape(lines, (-1, len(t))).T, u[rows // every])
        u, modes = lined if curve is None else curve(t), modes[rows // every]
    if noise is not None:
        model, u = _with_noise_as_inputs(model), np.hstack([u, noise])
    if model.guards:
        run = model.free_run(t, u, x0=x0, seed=seed)
        return Run(run.states[::every], run.y_sim[::every], run.modes[::every])
    if switches is None:
        states, y = simulate(model, t, u, modes, x0)
        return Run(states[::every], y[::every], stimulus.modes)
    modes = np.append(modes[0], switches.target)[np.searchsorted(switches.time, t)]
    split, path, _ = timed_rows(t, u, model.hold, modes, switches)
    states, y = simulate(model, split.t, split.u, path, x0)
    return Run(states[split.rows[::every]], y[split.rows[::every]], stimulus.modes)


def disturbed(
    model: Model, stimulus: Stimulus, calm: Run, share: float, rng: np.random.Generator
) -> Run:
    """Drive each state by white noise, in proportion to its spread in the ``calm`` run.

    Alone, along that run's modes, the noise moves the outputs by this ``share`` of their spread.
    """
    lengths = np.repeat(np.diff(stimulus.t) / SUBSTEPS, SUBSTEPS)
    noise = rng.standard_normal((len(lengths) + 1, model.order)) / np.sqrt([*lengths, 1.0])[:, None]
    noise *= calm.states.std(axis=0) * ~clocks_of(model)
    noise[:, list(model.added_states)] = 0
    if model.nonlinear:
        centre = np.append(calm.states.mean(axis=0), stimulus.u.mean(axis=0))
        model = replace(model, nonlinear=replace(model.nonlinear, point=centre))
    linear = Model(model.A, model.B, model.C)
    alone = stimulus._replace(u=0 * stimulus.u, curve=None, x0=0 * stimulus.x0, modes=calm.modes)
    effect = run_of(linear, alone, noise).y
    size = np.sqrt(np.mean(np.mean(effect**2, axis=0) / (calm.y.var(axis=0) + 1e-300)))
    return run_of(model, stimulus, noise * (share / size if size else 0.0))


def _with_noise_as_inputs(model: Model) -> Model:
    _, n, m = model.B.shape
    changed = SignalChange(model, np.insert(np.eye(n + m + 1), [n + m] * n, 0.0, axis=1), n)
    dynamics = changed.dynamics + np.eye(n, changed.dynamics.shape[2], n + m)
    return replace(
        model,
        **changed.keywords(dynamics, changed.outputs),
        guards=changed.guards,
        inputs=(),
        delay=np.append(model.delay, np.zeros(n)),
        hold=(*shapes_of(model.hold, m), *shapes_of("zero", n)),
        start_formulas=(),
    )
