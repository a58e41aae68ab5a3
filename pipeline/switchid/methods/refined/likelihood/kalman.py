"""The Kalman filter along known modes, with the exact derivatives of its likelihood.

Outputs are taken one at a time, so a missing one is simply skipped. A name that begins with d is
the derivative of the rest by θ, along its last axis. That axis is empty if none is asked for.
This is the prediction-error method (Ljung, "System Identification: Theory for the User", 1999).
"""

import math
from typing import NamedTuple

import numpy as np

from switchid.compiled import helper, inner, kernel
from switchid.core.arrays import Floats, Ints
from switchid.dynamics.inference.innovation import (
    OUTLIER_THRESHOLD,
    TAIL_POWER,
    Update,
    robust_update,
)
from switchid.dynamics.step_grid import StepGrid, blend_into
from switchid.methods.refined.likelihood.layout import ParameterColumns

# The information is summed from this many rows of the Jacobian at a time.
_ROWS = 128


class FilterModel(NamedTuple):
    """[F | G | W] and its derivatives by node and mode; [C | D] and the noise variances by mode."""

    table: Floats
    grid: StepGrid
    output: Floats
    variance: Floats
    reset_variance: float
    has_process_noise: bool

    def without_derivatives(self) -> "FilterModel":
        return self._replace(table=np.ascontiguousarray(self.table[..., :1]))


class SpanSamples(NamedTuple):
    """One span. If not empty, ``shifts`` adds a vector to the state after each step, and
    ``mode_errors`` a noise of covariance m m'."""

    step: Ints
    drive: Floats
    y: Floats
    modes: Ints
    mode_errors: Floats
    shifts: Floats


class KalmanOutput(NamedTuple):
    """The filtered states, each sample's cost, and the derivatives of the costs' sum."""

    states: Floats
    costs: Floats
    gradient: Floats
    information: Floats


class ForwardPass(NamedTuple):
    """What a backward pass needs: each row's filtered P, and each reading's e, S and b = P c'."""

    P: Floats
    e: Floats
    S: Floats
    b: Floats


class _Gaussian(NamedTuple):
    """z is the state's mean x followed by the inputs, and P its covariance."""

    z: Floats
    dx: Floats
    P: Floats
    dP: Floats


class _Innovation(NamedTuple):
    """The derivatives of the predicted y and its variance S, and its covariance b = P c' with x."""

    dy: Floats
    dS: Floats
    b: Floats
    db: Floats


@kernel
def filter_record(
    model: FilterModel,
    columns: ParameterColumns,
    samples: SpanSamples,
    x0: Floats,
    totals: KalmanOutput,
    trace: ForwardPass,
) -> None:
    """Fill ``totals`` and ``trace``. Either that or the gradient may be empty, and is skipped."""
    table, noisy = model.table, model.has_process_noise
    (N, p), (nodes, _, n, width, depth), size = samples.y.shape, table.shape, len(totals.gradient)
    belief, spare, traced = _belief(n, width - n, size), _belief(n, width - n, size), len(trace.P)
    innovation = _Innovation(np.zeros(size), np.zeros(size), np.zeros(n), np.zeros((n, size)))
    T, local, rows = np.empty((n, width, depth)), np.empty(depth), np.zeros((_ROWS + 2 * p, size))
    flat_table, flat_T, filled, blended = table.reshape(nodes, -1), T.reshape(-1), 0, -1
    for i in range(n):
        belief.z[i] = x0[i]
        if size:
            belief.dx[i, columns.x0 + i] = 1.0

    for k in range(N):
        mode, step, totals.costs[k] = samples.modes[k], samples.step[k], 0.0
        for j in range(width - 2 * n):
            belief.z[n + j] = samples.drive[k, j]
        for o in range(p):
            if math.isnan(samples.y[k, o]):
                continue
            e, S = _innovate(model, mode, o, samples.y[k, o], belief, innovation.b)
            update = robust_update(e, S, OUTLIER_THRESHOLD)
            totals.costs[k] += update.cost
            if traced:
                trace.e[k, o], trace.S[k, o] = e, S
                for i in range(n):
                    trace.b[k, o, i] = innovation.b[i]
            if size:
                _innovation_derivatives(model, columns, mode, o, belief, innovation)
                _score(e, S, update, innovation, totals.gradient, rows, filled)
                filled += 2 if noisy or columns.noise_scale >= 0 else 1
                if noisy:
                    _condition_derivatives(e, S, update, innovation, belief)
                elif columns.noise_scale < 0:
                    # S is then σ² alone, and needs no row of its own.
                    totals.information[columns.sigma + o, columns.sigma + o] += 2.0
            if noisy:
                _condition_on(e, update, innovation.b, belief)
        for i in range(n):
            totals.states[k, i] = belief.z[i]
            if traced:
                for j in range(n):
                    trace.P[k, i, j] = belief.P[i, j]
        if filled >= _ROWS or (filled and k == N - 1):
            _add_square(rows[:filled], totals.information)
            filled = 0

        blended = step_matrices(flat_table, model.grid, step, mode, blended, flat_T)
        if size:
            _mean_derivatives(T, columns, mode, belief, spare.dx, local)
        _predict_mean(T, belief.z, spare.z)
        for i in range(samples.shifts.shape[1]):
            belief.z[i] += samples.shifts[k, i]
        if noisy:
            _predict_covariance(T, belief.P, spare.P)
            if size:
                _covariance_derivatives(T, columns, mode, belief.dP, spare, local)
            switches = k + 1 < N and samples.modes[k + 1] != mode
            _disturb(belief.P, samples.mode_errors, k, model.reset_variance * switches)


@inner
def step_matrices(table: Floats, grid: StepGrid, step: int, mode: int, held: int, T: Floats) -> int:
    """Put a step's matrices in ``T``, unless they have the key ``held``. Returns their key."""
    # Steps that share a single node share their matrices too.
    node = grid.first[step] if grid.width[step] == 1 else len(table) + step
    key: int = node * table.shape[1] + mode
    if key != held:
        blend_into(table, mode * len(T), grid, step, T)
    return key


@helper
def _belief(n: int, width: int, size: int) -> _Gaussian:
    P, dP = np.zeros((n, n)), np.zeros((n, n, size))
    return _Gaussian(np.zeros(width), np.zeros((n, size)), P, dP)


@inner
def _innovate(
    model: FilterModel, mode: int, o: int, y: float, belief: _Gaussian, b: Floats
) -> tuple[float, float]:
    """e = y - [C | D] z and S = C P C' + σ², for output ``o``."""
    (z, _, P, _), e, S = belief, y, model.variance[mode, o]
    for j in range(len(z)):
        e -= model.output[mode, o, j] * z[j]
    if model.has_process_noise:
        for i in range(len(b)):
            value = 0.0
            for j in range(len(b)):
                value += model.output[mode, o, j] * P[i, j]
            b[i] = value
            S += model.output[mode, o, i] * value
    return e, S


@inner
def _innovation_derivatives(
    model: FilterModel, at: ParameterColumns, mode: int, o: int, belief: _Gaussian, out: _Innovation
) -> None:
    (z, dx, P, dP), (dy, dS, b, db), (n, size) = belief, out, belief.dx.shape
    c, entries = model.output[mode, o, :n], at.output[mode, o]
    combine(c, dx, dy)
    for j in range(len(z)):
        if entries[j] >= 0:
            dy[entries[j]] += z[j]
    for d in range(size):
        dS[d] = 0.0
    if model.has_process_noise:
        for i in range(n):
            combine(c, dP[i], db[i])
            for j in range(n):
                db[i, entries[j]] += P[i, j]
        combine(c, db, dS)
        for j in range(n):
            dS[entries[j]] += b[j]
    dS[at.sigma + o] += 2 * model.variance[mode, o]
    if at.noise_scale >= 0:
        dS[at.noise_scale + mode] += 2 * model.variance[mode, o]


@inner
def _score(
    e: float, S: float, update: Update, of: _Innovation, gradient: Floats, rows: Floats, row: int
) -> None:
    """Add to the gradient, and write the two rows whose square is Fisher's information."""
    square = e * e / S
    weight = TAIL_POWER / square if update.excess > 1 else 1.0
    slope_e, slope_S = weight * e / S, 0.5 * (1 - weight * square) / S
    root_e, root_S = math.sqrt(weight / S), math.sqrt(0.5) / S
    for d in range(len(gradient)):
        gradient[d] += slope_S * of.dS[d] - slope_e * of.dy[d]
        rows[row, d] = -root_e * of.dy[d]
    for d in range(len(gradient)):
        rows[row + 1, d] = root_S * of.dS[d]


@inner
def _condition_on(e: float, update: Update, b: Floats, belief: _Gaussian) -> None:
    """x += gain e b and P -= gain contraction b b'."""
    for i in range(len(b)):
        belief.z[i] += update.gain * e * b[i]
        for j in range(len(b)):
            belief.P[i, j] -= update.gain * update.contraction * b[i] * b[j]


@inner
def _condition_derivatives(
    e: float, S: float, update: Update, of: _Innovation, belief: _Gaussian
) -> None:
    """The derivative of ``_condition_on``. It uses up ``of``."""
    (_, dx, _, dP), (dy, dS, b, db), (_, gain, contraction, excess) = belief, of, update
    # The derivatives of log gain by e and by S, and of the contraction by log(e² / S).
    by_e, by_S, by_square = 0.0, -1 / S, 0.0
    if excess > 1:
        by_e, by_S, by_square = -1 / e, -0.5 / S, e * e / S * (0.5 / excess - 1)
    shrink, dcorrection, dshrink = gain * contraction, dy, dS
    for d in range(len(dy)):
        dgain = gain * (by_S * dS[d] - by_e * dy[d])
        dshrink[d] = contraction * dgain - gain * by_square * (dS[d] / S - 2 * by_e * dy[d])
        dcorrection[d] = e * dgain - gain * dy[d]
    for i in range(len(b)):
        bi = b[i]
        for d in range(len(dy)):
            dx[i, d] += bi * dcorrection[d]
        for d in range(db.shape[1]):
            dx[i, d] += gain * e * db[i, d]
            db[i, d] = shrink * db[i, d] + 0.5 * bi * dshrink[d]
    for i in range(len(b)):
        for j in range(len(b)):
            bi, bj = b[i], b[j]
            for d in range(db.shape[1]):
                dP[i, j, d] -= bj * db[i, d] + bi * db[j, d]


@helper
def _add_square(rows: Floats, total: Floats) -> None:
    product = np.dot(rows.T, rows)
    for i in range(len(total)):
        for j in range(len(total)):
            total[i, j] += product[i, j]


@inner
def _predict_mean(T: Floats, z: Floats, moved: Floats) -> None:
    """x = [F | G] z."""
    for i in range(len(T)):
        value = 0.0
        for j in range(len(z)):
            value += T[i, j, 0] * z[j]
        moved[i] = value
    for i in range(len(T)):
        z[i] = moved[i]


@inner
def _mean_derivatives(
    T: Floats, at: ParameterColumns, mode: int, belief: _Gaussian, moved: Floats, local: Floats
) -> None:
    """The derivative of ``_predict_mean``, from the belief before it."""
    (z, dx, _, _), (n, size), own = belief, belief.dx.shape, at.dynamics + mode * at.mode_size
    by_own = local[: 1 + at.mode_size]
    for i in range(n):
        combine(T[i, :n, 0], dx, moved[i])
        combine(z, T[i], by_own)
        add_to(by_own[1:], moved[i, own:])
    for i in range(n):
        for d in range(size):
            dx[i, d] = moved[i, d]


@inner
def _predict_covariance(T: Floats, P: Floats, FP: Floats) -> None:
    """P = F P F' + W, by way of ``FP``."""
    n, W = len(P), T.shape[1] - len(P)
    for i in range(n):
        for j in range(n):
            value = 0.0
            for r in range(n):
                value += T[i, r, 0] * P[j, r]
            FP[i, j] = value
    for i in range(n):
        for j in range(i + 1):
            value = T[i, W + j, 0]
            for r in range(n):
                value += FP[i, r] * T[j, r, 0]
            P[i, j] = P[j, i] = value


@inner
def _covariance_derivatives(
    T: Floats, at: ParameterColumns, mode: int, dP: Floats, spare: _Gaussian, local: Floats
) -> None:
    """The derivative of ``_predict_covariance``, from the ``FP`` that it left in ``spare``."""
    (_, _, FP, FdP), (n, _, size), own = spare, dP.shape, at.mode_size
    W, by_own = T.shape[1] - n, local[: 1 + own]
    for j in range(n):
        for i in range(n):
            combine(T[i, :n, 0], dP[j], FdP[i, j])
    for i in range(n):
        for j in range(i + 1):
            derivatives = dP[i, j]
            combine(T[j, :n, 0], FdP[i], derivatives)
            add_to(T[i, W + j, 1 + own :], derivatives)
            if at.noise_scale >= 0:
                derivatives[at.noise_scale + mode] += 2 * T[i, W + j, 0]
            dynamics = derivatives[at.dynamics + mode * own :]
            add_to(T[i, W + j, 1 : 1 + own], dynamics)
            for left, right in ((i, j), (j, i)):
                combine(FP[left], T[right], by_own)
                add_to(by_own[1:], dynamics)
            if j < i:
                for d in range(size):
                    dP[j, i, d] = derivatives[d]


@inner
def _disturb(P: Floats, mode_errors: Floats, k: int, reset_variance: float) -> None:
    for i in range(len(P)):
        P[i, i] += reset_variance
        if len(mode_errors):
            for j in range(len(P)):
                P[i, j] += mode_errors[k, i] * mode_errors[k, j]


@inner
def combine(weights: Floats, terms: Floats, out: Floats) -> None:
    """out = weights @ terms. Four terms at a time spare most of the trips to memory."""
    last = len(weights) - 1
    for r in range(0, len(weights), 4):
        s, t, u = min(r + 1, last), min(r + 2, last), min(r + 3, last)
        a, b, c, e = weights[r], weights[s] * (s - r), weights[t] * (t - s), weights[u] * (u - t)
        first, second, third, fourth = terms[r], terms[s], terms[t], terms[u]
        for d in range(len(out)):
            held = out[d] if r else 0.0
            out[d] = held + a * first[d] + b * second[d] + c * third[d] + e * fourth[d]


@inner
def add_to(terms: Floats, total: Floats) -> None:
    for d in range(len(terms)):
        total[d] += terms[d]
