"""Follow measured outputs with a model that switches by guards alone.

This is an extended Kalman filter. Its state moves by the exact run, and its covariance by that
run's finite differences, which so include the effect of a switch's timing.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from switchid.compiled import kernel
from switchid.core.arrays import Floats, Ints
from switchid.core.gaps import gap_rows
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.inference.innovation import OUTLIER_THRESHOLD, robust_update
from switchid.dynamics.running.automaton import Automaton, automaton
from switchid.dynamics.running.events import WORK_ROWS, advance, row_times, settled
from switchid.dynamics.running.first_state import prior_root
from switchid.dynamics.running.runs import ON_THE_PLANE, Drive, drive_of, run_from

_SHIFT = 1e-5


class Noise(NamedTuple):
    """The outputs' variances and a step's process noise, by mode. A gap adds ``prior``."""

    variance: Floats
    process: Floats
    prior: Floats
    after_gap: np.ndarray


class Filtered(NamedTuple):
    """The state and mode before and after each output is seen, and minus its log-density."""

    before: Floats
    modes_before: Ints
    states: Floats
    modes: Ints
    costs: Floats


def filtered(model: Model, record: Record, x0: Floats, mode: int) -> Filtered:
    drive, step = drive_of(record.t, record.u)
    return _filtered(automaton(model, step), drive, _noise(model, record, step), record.y, x0, mode)


def filter_cost(
    model: Model, record: Record, x0: Floats, mode: int
) -> Callable[[Floats, Floats], float]:
    """Minus the log-likelihood, as a function of ``noise_std`` and ``process_noise``."""
    drive, step = drive_of(record.t, record.u)
    tables, noise = automaton(model, step), _noise(model, record, step)

    def cost(noise_std: Floats, process_noise: Floats) -> float:
        variance, process = 0 * noise.variance + noise_std**2, 0 * noise.process + process_noise
        trial = noise._replace(variance=variance, process=process * step)
        total = _filtered(tables, drive, trial, record.y, x0, mode).costs.sum()
        return float(total) if np.isfinite(total) else np.inf

    return cost


def filtered_moments(model: Model, record: Record) -> Floats:
    """E[(x, 1) in mode s] given the earlier outputs, from a filter for each possible first mode."""
    runs, N = _from_each_mode(model, record), len(record)
    costs = np.array([np.append(0, np.cumsum(run.costs[:-1])) for run in runs])
    weights = np.exp(np.fmin.reduce(costs) - costs)
    weights = np.nan_to_num(weights / np.nansum(weights, axis=0))
    moments = np.zeros((N, model.n_modes, model.order + 1))
    for run, weight in zip(runs, weights, strict=True):
        joint = np.column_stack([run.before, np.ones(N)])
        moments[np.arange(N), run.modes_before] += np.nan_to_num(weight[:, None] * joint)
    moments[~weights.any(axis=0)] = np.nan
    return moments


def filtered_cost(model: Model, record: Record) -> float:
    """Minus the log-likelihood from the likeliest first mode, less its constant."""
    costs = [run.costs.sum() for run in _from_each_mode(model, record)]
    return float(np.fmin.reduce([*costs, np.inf]))


def _from_each_mode(model: Model, record: Record) -> list[Filtered]:
    (drive, step), x0 = drive_of(record.t, record.u), model.state_mean
    tables, noise = automaton(model, step), _noise(model, record, step)
    first = {int(run_from(tables, drive.head(1), x0, s).modes[0]) for s in range(model.n_modes)}
    return [_filtered(tables, drive, noise, record.y, x0, mode) for mode in sorted(first)]


def _noise(model: Model, record: Record, step: float) -> Noise:
    root, after_gap = prior_root(model), np.zeros(len(record), dtype=bool)
    after_gap[gap_rows(record.t) + 1] = True
    process = model.noise_scale[:, None, None] ** 2 * model.process_noise * step
    return Noise(
        np.outer(model.noise_scale, model.noise_std) ** 2, process, root @ root.T, after_gap
    )


def _filtered(
    tables: Automaton, drive: Drive, noise: Noise, y: Floats, x0: Floats, mode: int
) -> Filtered:
    N, n = len(y), len(x0)
    states, modes = np.empty((2, N, n)), np.empty((2, N), np.int64)
    out = Filtered(states[0], modes[0], states[1], modes[1], np.zeros(N))
    out.before[0], out.modes_before[0] = x0, mode
    _filter(tables, drive, noise, y, out)
    return out


@kernel
def _filter(tables: Automaton, drive: Drive, noise: Noise, y: Floats, out: Filtered) -> None:
    (N, n), width, mode = out.states.shape, tables.slopes.shape[2], out.modes_before[0]
    z, moved, work = np.zeros(width), np.zeros((n + 1, width)), np.zeros((WORK_ROWS, width))
    P, F, FP, b = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n)), np.zeros(n)
    for i in range(n):
        z[i] = out.before[0, i]
    for k in range(N):
        for j in range(n, width):
            z[j] = drive.rows[k, j - n]
        out.modes_before[k] = mode = settled(tables, z, mode, ON_THE_PLANE)
        for i in range(n):
            out.before[k, i] = z[i]
            for j in range(n if k == 0 or noise.after_gap[k] else 0):
                P[i, j] += noise.prior[i, j]
        for o in range(y.shape[1]):
            if math.isnan(y[k, o]):
                continue
            e, S = y[k, o] - row_times(tables.outputs[mode], o, z), noise.variance[mode, o]
            for i in range(n):
                b[i] = 0.0
                for j in range(n):
                    b[i] += P[i, j] * tables.outputs[mode, o, j]
                S += tables.outputs[mode, o, i] * b[i]
            cost, gain, contraction, _ = robust_update(e, S, OUTLIER_THRESHOLD)
            out.costs[k] += cost
            for i in range(n):
                z[i] += gain * e * b[i]
                for j in range(n):
                    P[i, j] -= contraction * gain * b[i] * b[j]
        out.modes[k] = start = settled(tables, z, mode, ON_THE_PLANE)
        for i in range(n):
            out.states[k, i], b[i] = z[i], _SHIFT * math.sqrt(noise.prior[i, i])

        # The last of these runs is the state's own, and the others begin a little to one side.
        for run in range(n + 1):
            for j in range(width):
                moved[run, j] = z[j] + (b[j] if j == run and run < n else 0.0)
            mode = advance(tables, moved[run], start, drive.durations[k], work)
        for i in range(n):
            z[i] = moved[n, i]
            for j in range(n):
                F[i, j] = (moved[j, i] - moved[n, i]) / b[j]
            for j in range(n):
                FP[i, j] = 0.0
                for r in range(n):
                    FP[i, j] += F[i, r] * P[r, j]
        widest = 1.0
        for i in range(n):
            for j in range(i + 1):
                value = noise.process[start, i, j] * drive.durations[k]
                for r in range(n):
                    value += FP[i, r] * F[j, r]
                P[i, j] = P[j, i] = value
            widest = max(widest, P[i, i] / noise.prior[i, i])
        # A run that just misses a switch makes a difference without bound.
        for i in range(n if widest > 1 else 0):
            for j in range(n):
                P[i, j] /= widest
