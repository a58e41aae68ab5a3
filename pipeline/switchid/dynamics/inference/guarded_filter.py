"""Follow measured outputs through a model's own run, with all its guards and resets.

Each mode has one extended Kalman filter. Its state moves by the exact run, and its covariance as
F P F' + Q dt. The Jacobian F comes from that run's finite differences, and so includes the effect
of a switch's timing. Filters that arrive in the same mode, by a guard or by chance, are merged, as
in the IMM filter (Blom and Bar-Shalom, "The interacting multiple model algorithm for systems with
Markovian switching coefficients", 1988).

A switch by chance at any moment leaves the state on a curve. Three runs give it: with the switch at
the step's start, in its middle, and at its end. The filter takes that curve's mean and covariance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from switchid.compiled import check_signals, inner, kernel, routine
from switchid.core.arrays import Floats, Ints
from switchid.core.delay import explicable
from switchid.core.gaps import gap_rows
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.start import clocks_of, first_shares, usual_state
from switchid.dynamics.inference.innovation import OUTLIER_THRESHOLD, robust_update
from switchid.dynamics.running.automaton import Automaton
from switchid.dynamics.running.curved import output_rows_at
from switchid.dynamics.running.first_state import prior_root
from switchid.dynamics.running.solver_state import (
    PHASE,
    SEEN,
    SLIDING,
    STARTED,
    STATE,
    UNSEEN,
    SolverState,
    row_times,
    solver_from,
)
from switchid.dynamics.running.stepping import DURATION, Drive, prepared, run_between, sample

# The finite differences' step, in the prior's standard deviations; and the least weight followed.
SHIFT, NEGLIGIBLE = 1e-5, 1e-12


class Noise(NamedTuple):
    """The outputs' variances and a step's process noise, by mode.

    ``prior`` is the covariance of a state that nobody gave. A start or a gap adds ``restart``, in
    which a clock that was given is exact.
    """

    variance: Floats
    process: Floats
    prior: Floats
    restart: Floats


class MeasuredRows(NamedTuple):
    y: Floats
    known: Ints
    after_gap: np.ndarray


class Filtered(NamedTuple):
    """Each row's E[(x, 1) in mode s] before and after its outputs, and minus their log-density.

    ``inputs`` are those that act. ``parents`` is empty, or has the log-weight of each mode at the
    row before, given each mode at this one and its outputs. ``moments`` is empty, or has the mean
    and the variance of a switch's share of the step before each row. It needs every mode known.
    """

    before: Floats
    after: Floats
    inputs: Floats
    costs: Floats
    parents: Floats
    moments: Floats

    @property
    def modes(self) -> Ints:
        return np.asarray(self.after[..., -1].argmax(axis=1))

    @property
    def states(self) -> Floats:
        return np.asarray(self.after[..., :-1].sum(axis=1))


def noise_of(model: Model, step: float) -> Noise:
    root, process = prior_root(model), model.noise_scale[:, None, None] ** 2 * model.process_noise
    is_free = ~(clocks_of(model) & np.isin(np.arange(model.order), model.given_start))
    is_free &= np.arange(model.order) != model.time_state
    variance, prior = np.outer(model.noise_scale, model.noise_std) ** 2, root @ root.T
    return Noise(variance, process * step, prior, prior * np.outer(is_free, is_free))


def first_belief(model: Model, x0: Floats | None = None, mode: int | None = None) -> Floats:
    """[[P, x], [x before its last correction, weight]] for each mode, and as much workspace."""
    K, n = model.n_modes, model.order
    belief = np.zeros((2 * K, n + 1, n + 1))
    belief[:K, :n, n] = model.state_mean if x0 is None else x0
    belief[:K, n, n] = first_shares(model) if mode is None else np.arange(K) == mode
    return belief


def empty_filtered(
    model: Model, rows: int, *, parents: bool = False, timed: bool = False
) -> Filtered:
    K, moments = model.n_modes, np.zeros((2, rows, model.n_modes, model.order + 1))
    inputs, optional = np.zeros((rows, len(model.inputs))), np.full((rows * parents, K, K), -np.inf)
    return Filtered(
        moments[0], moments[1], inputs, np.zeros(rows), optional, np.zeros((rows * timed, 2))
    )


def filtered(
    model: Model,
    record: Record,
    x0: Floats | None = None,
    mode: int | None = None,
    **kept: bool,
) -> Filtered:
    """Run the guarded filter. Without ``x0`` and ``mode``, the record may begin anywhere.

    ``kept`` are the options of ``empty_filtered``.
    """
    return _filter_of(model, record, x0, mode, **kept)(model.noise_std, model.process_noise)


def filter_cost(
    model: Model, record: Record, x0: Floats, mode: int
) -> Callable[[Floats, Floats], float]:
    """Minus the log-likelihood, as a function of ``noise_std`` and ``process_noise``."""
    run = _filter_of(model, record, x0, mode)

    def cost(noise_std: Floats, process_noise: Floats) -> float:
        total = run(noise_std, process_noise).costs.sum()
        return float(total) if np.isfinite(total) else np.inf

    return cost


def smoothed_probabilities(run: Filtered) -> Floats:
    """Return the modes' probabilities given the whole record, by Kim's smoother.

    Kim, "Dynamic linear models with Markov-switching", 1994.
    """
    probabilities = run.after[..., -1].copy()
    origins = softmax(np.fmax(run.parents, -np.finfo(float).max), axis=1)
    for k in range(len(probabilities) - 1, 0, -1):
        probabilities[k - 1] = origins[k] @ probabilities[k]
    return probabilities


def _filter_of(
    model: Model, record: Record, x0: Floats | None, mode: int | None, **kept: bool
) -> Callable[[Floats, Floats], Filtered]:
    (tables, drive, step), N = prepared(model, record.t, record.u), len(record)
    after_gap, noise = np.isin(np.arange(N), [0, *(gap_rows(record.t) + 1)]), noise_of(model, step)
    x0 = usual_state(model, record.u[0]) if x0 is None else x0
    known = np.full(N, UNKNOWN_MODE) if record.known_modes is None else record.known_modes
    readings, power = (
        MeasuredRows(explicable(record, model.delay), known, after_gap),
        model.noise_scale**2,
    )

    def run(noise_std: Floats, process_noise: Floats) -> Filtered:
        variance, process = np.outer(power, noise_std**2), np.multiply.outer(power, process_noise)
        out, solver = (
            empty_filtered(model, N, **kept),
            solver_from(tables, model.state_mean, 0),
        )
        levels = noise._replace(variance=variance, process=process * step)
        filter_rows(tables, drive, levels, readings, first_belief(model, x0, mode), solver, out, 0)
        return out

    return run


@kernel
def filter_rows(
    tables: Automaton,
    drive: Drive,
    noise: Noise,
    readings: MeasuredRows,
    belief: Floats,
    solver: SolverState,
    out: Filtered,
    first: int,
) -> None:
    """Row 0 of ``readings`` and of ``out`` is row ``first`` of the drive."""
    K, n = len(belief) // 2, belief.shape[1] - 1
    now, z = belief[:K], solver.work[STATE]
    moved, F, b, costs = np.zeros((n + 1, n + 1)), np.zeros((n, n)), np.zeros(n), np.zeros(K)
    # The last switch by chance: its row, and its moment's covariance with the state.
    switched, curve, timed, latest = np.zeros((n + 1, n + 1)), np.zeros((2, n)), -1, np.zeros(n + 2)
    trial, untimed, seen = np.zeros((n + 1, n + 1)), np.zeros(n + 2), tables.outputs[0].copy()
    for row in range(len(readings.y)):
        k = first + row
        if k % 1024 == 1023:
            check_signals()
        belief[K:] = 0.0
        for source in range(K):
            weight = now[source, n, n]
            if not weight > NEGLIGIBLE:
                continue
            mode = _moved(tables, drive, noise, k, now[source], source, solver, F, moved)
            duration = drive.rows[k - 1, DURATION] if k else 0.0
            stay, known = math.exp(tables.chance[mode, mode] * duration), readings.known[row]
            if timed >= 0:
                _carry_moment(F, latest, b)
            for target in range(K):
                share = stay if target == mode else 0.0
                if target != mode and stay < 1:
                    share = (1 - stay) * tables.chance[mode, target] / -tables.chance[mode, mode]
                # A known mode holds, whatever the model makes of it.
                share = max(share, NEGLIGIBLE) if target == known else share
                if share > 0:
                    arriving = moved
                    if tables.anytime and k and tables.chance[mode, target] > 0:
                        switched[:] = moved
                        _switched(
                            tables, drive, k, now[source], source, target, solver, curve, switched
                        )
                        arriving = switched
                        if len(out.moments) and target == known:
                            timed, latest[:n], latest[n], latest[n + 1] = (
                                row,
                                curve[0] / 12,
                                0.5,
                                1 / 12,
                            )
                    _merge(arriving, weight * share, belief[K + target])
                    if len(out.parents):
                        # A mode shows in the next outputs, by when the merge has lost its filter.
                        out.parents[row, source, target] = math.log(weight * share)
                        if not readings.after_gap[row]:
                            trial[:] = arriving
                            out.parents[row, source, target] -= _updated(
                                tables, noise, readings.y[row], target, trial, z, b, untimed, seen
                            )
        for j in range(out.inputs.shape[1]):
            out.inputs[row, j] = z[n + j]

        for mode in range(K):
            own = now[mode]
            for i in range(n + 1):
                for j in range(n + 1):
                    own[i, j] = belief[K + mode, i, j]
                    if readings.after_gap[row] and i < n and j < n:
                        own[i, j] += noise.restart[i, j]
            for i in range(n):
                own[n, i] = own[i, n]
            _add_moments(own, out.before[row, mode])
            if readings.known[row] not in (UNKNOWN_MODE, mode):
                own[n, n] = 0.0
            costs[mode] = np.inf
            if own[n, n] > 0:
                costs[mode] = _updated(
                    tables, noise, readings.y[row], mode, own, z, b, latest, seen
                )
        if timed >= 0:
            out.moments[timed, 0], out.moments[timed, 1] = latest[n], latest[n + 1]
        lowest, total = costs.min(), 0.0
        for mode in range(K):
            now[mode, n, n] *= math.exp(lowest - costs[mode])
            total += now[mode, n, n]
        out.costs[row] = lowest - math.log(total)
        for mode in range(K):
            now[mode, n, n] /= total
            _add_moments(now[mode], out.after[row, mode])


@routine
def _moved(
    tables: Automaton,
    drive: Drive,
    noise: Noise,
    k: int,
    belief: Floats,
    source: int,
    solver: SolverState,
    F: Floats,
    moved: Floats,
) -> int:
    """Predict one filter's mean and covariance at row k, and return its mode there."""
    n, z, mode = len(F), solver.work[STATE], source
    # The last of these runs is the state's own, and the others begin a little to one side.
    for run in range(0 if k else n, n + 1):
        _begin(belief, source, k, solver)
        if run < n:
            shift = SHIFT * math.sqrt(noise.prior[run, run])
            z[run], solver.work[SEEN, run] = z[run] + shift, solver.work[SEEN, run] + shift
        if k:
            run_between(tables, drive, k - 1, solver, 0.0, drive.rows[k - 1, DURATION])
        mode = sample(tables, drive, k, solver)
        for i in range(n):
            moved[i, run] = z[i]
    for i in range(n):
        for j in range(n):
            shift = SHIFT * math.sqrt(noise.prior[j, j])
            F[i, j] = (moved[i, j] - moved[i, n]) / shift if k else 0.0
    widest, duration = 1.0, drive.rows[k - 1, DURATION] if k else 0.0
    for i in range(n):
        for j in range(n):
            moved[n, j] = 0.0
            for r in range(n):
                moved[n, j] += F[i, r] * belief[r, j]
        for j in range(i + 1):
            value = noise.process[source, i, j] * duration
            for r in range(n):
                value += moved[n, r] * F[j, r]
            moved[i, j] = moved[j, i] = value
        widest = max(widest, moved[i, i] / noise.prior[i, i])
    # A run that just misses a switch makes a difference without bound.
    for i in range(n):
        for j in range(n):
            moved[i, j] /= widest
    return mode


@inner
def _begin(belief: Floats, source: int, k: int, solver: SolverState) -> None:
    """Begin the run to row k at a filter's mean."""
    n = len(belief) - 1
    for i in range(n):
        solver.work[STATE, i], solver.work[SEEN, i] = belief[i, n], belief[n, i]
    # A correction that carried the state over a threshold has crossed it too.
    solver.status[UNSEEN] = k > 0
    solver.status[PHASE], solver.status[SLIDING], solver.status[STARTED] = source, -1, 0


@routine
def _switched(
    tables: Automaton,
    drive: Drive,
    k: int,
    belief: Floats,
    source: int,
    target: int,
    solver: SolverState,
    curve: Floats,
    moved: Floats,
) -> None:
    """Turn ``moved``, which met no switch by chance, into a filter that met one before row k.

    ``curve`` gets the state's change from the earliest moment to the latest, and its second
    difference. The variances are those of a parabola, at a uniform moment.
    """
    n, duration = len(belief) - 1, drive.rows[k - 1, DURATION]
    for half in range(2):
        _begin(belief, source, k, solver)
        run_between(tables, drive, k - 1, solver, 0.0, half * duration / 2)
        solver.status[PHASE], solver.status[SLIDING] = target, -1
        run_between(tables, drive, k - 1, solver, half * duration / 2, duration)
        sample(tables, drive, k, solver)
        for i in range(n):
            curve[half, i] = solver.work[STATE, i]
    for i in range(n):
        earliest, middle, latest = curve[0, i], curve[1, i], moved[i, n]
        curve[0, i], curve[1, i] = latest - earliest, earliest - 2 * middle + latest
        moved[i, n] = middle + curve[1, i] / 6
    for i in range(n):
        for j in range(n):
            moved[i, j] += curve[0, i] * curve[0, j] / 12 + curve[1, i] * curve[1, j] / 45


@inner
def _carry_moment(F: Floats, latest: Floats, work: Floats) -> None:
    """``latest`` is [the moment's covariance with the state, its mean, its variance]."""
    for i in range(len(F)):
        work[i] = row_times(F, i, latest[: len(F)])
    for i in range(len(F)):
        latest[i] = work[i]


@routine
def _merge(moved: Floats, weight: float, into: Floats) -> None:
    """Keep the total weight, and the mean and the covariance of the mixture."""
    n = len(into) - 1
    old = into[n, n] / (into[n, n] + weight)
    into[n, n] += weight
    for i in range(n):
        for j in range(n):
            apart = (moved[i, n] - into[i, n]) * (moved[j, n] - into[j, n]) if old else 0.0
            into[i, j] = old * into[i, j] + (1 - old) * (moved[i, j] + old * apart)
    for i in range(n):
        into[i, n] = old * into[i, n] + (1 - old) * moved[i, n]


@routine
def _updated(
    tables: Automaton,
    noise: Noise,
    y: Floats,
    mode: int,
    belief: Floats,
    z: Floats,
    b: Floats,
    latest: Floats,
    outputs: Floats,
) -> float:
    """Condition one filter and the ``latest`` moment on the outputs. Returns their cost."""
    n, total = len(b), 0.0
    for i in range(n):
        z[i] = belief[i, n]
    output_rows_at(tables, mode, z, outputs)
    for o in range(len(y)):
        if math.isnan(y[o]):
            continue
        e, S = y[o] - row_times(outputs, o, z), noise.variance[mode, o]
        for i in range(n):
            b[i] = 0.0
            for j in range(n):
                b[i] += belief[i, j] * outputs[o, j]
            S += outputs[o, i] * b[i]
        cost, gain, contraction, _ = robust_update(e, S, OUTLIER_THRESHOLD)
        total += cost
        seen = row_times(outputs, o, latest[:n])
        latest[n], latest[n + 1] = latest[n] + gain * e * seen, latest[n + 1] - gain * seen * seen
        for i in range(n):
            latest[i] -= gain * seen * b[i]
            z[i] = belief[i, n] = z[i] + gain * e * b[i]
            for j in range(n):
                belief[i, j] -= contraction * gain * b[i] * b[j]
    return total


@routine
def _add_moments(belief: Floats, moments: Floats) -> None:
    n = len(belief) - 1
    for i in range(n + 1):
        moments[i] = belief[n, n] * (belief[i, n] if i < n else 1.0) if belief[n, n] else 0.0
