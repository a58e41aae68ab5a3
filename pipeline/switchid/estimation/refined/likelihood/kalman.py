"""The Kalman filter along known modes, with the exact derivatives of its likelihood.

Outputs are taken one at a time, so a missing one is simply skipped. A name that begins with d is
the derivative of the rest by θ, along its last axis. That axis is empty if none is asked for.
"""

import math
from typing import NamedTuple

import numpy as np

from switchid.arrays import Floats, Ints
from switchid.compiled import helper, inner, kernel
from switchid.dynamics.innovation import OUTLIER_THRESHOLD, TAIL_POWER, Update, robust_update
from switchid.dynamics.step_grid import StepGrid, blend_into
from switchid.estimation.refined.likelihood.layout import Columns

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


class Samples(NamedTuple):
    """One span. ``mode_errors``, if not empty, adds noise of covariance m m' to each step."""

    step: Ints
    drive: Floats
    y: Floats
    modes: Ints
    mode_errors: Floats


class Totals(NamedTuple):
    """The filtered states, each sample's cost, and the derivatives of the costs' sum."""

    states: Floats
    costs: Floats
    gradient: Floats
    information: Floats


class _Belief(NamedTuple):
    """z is the state's mean x followed by the inputs, and P its covariance."""

    z: Floats
    dx: Floats
    P: Floats
    dP: Floats


class _Innovation(NamedTuple):
    """Of the innovation e and its variance S. b = P c' is its covariance with the state."""

    de: Floats
    dS: Floats
    b: Floats
    db: Floats


@kernel
def filter_record(
    model: FilterModel, columns: Columns, samples: Samples, x0: Floats, totals: Totals
) -> None:
    """Fill ``totals``. An empty gradient asks for no derivatives."""
    table, grid, noisy = model.table, model.grid, model.has_process_noise
    (N, p), (nodes, K, n, width, depth), size = samples.y.shape, table.shape, len(totals.gradient)
    belief, spare = _belief(n, width - n, size), _belief(n, width - n, size)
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
            e, S = _innovate(model, columns, mode, o, samples.y[k, o], belief, innovation)
            update = robust_update(e, S, OUTLIER_THRESHOLD)
            totals.costs[k] += update.cost
            if size:
                _score(e, S, update, innovation, totals.gradient, rows, filled)
                filled += 2 if noisy or columns.noise_scale >= 0 else 1
            if noisy:
                _condition_on(e, S, update, innovation, belief)
            elif size and columns.noise_scale < 0:
                # S is then σ² alone, and needs no row of its own.
                totals.information[columns.sigma + o, columns.sigma + o] += 2.0
        for i in range(n):
            totals.states[k, i] = belief.z[i]
        if filled >= _ROWS or (filled and k == N - 1):
            _add_square(rows[:filled], totals.information)
            filled = 0

        # Steps that share a single node share their matrices too.
        key = (grid.first[step] if grid.width[step] == 1 else nodes + step) * K + mode
        if key != blended:
            blended = key
            blend_into(flat_table, mode * len(flat_T), grid, step, flat_T)
        _predict_mean(T, mode * columns.mode_size, belief, spare, local)
        if noisy:
            _predict_covariance(T, columns, mode, belief, spare, local)
            switches = k + 1 < N and samples.modes[k + 1] != mode
            _disturb(belief.P, samples.mode_errors, k, model.reset_variance * switches)


@helper
def _belief(n: int, width: int, size: int) -> _Belief:
    return _Belief(np.zeros(width), np.zeros((n, size)), np.zeros((n, n)), np.zeros((n, n, size)))


@inner
def _innovate(
    model: FilterModel, at: Columns, mode: int, o: int, y: float, belief: _Belief, out: _Innovation
) -> tuple[float, float]:
    """e = y - [C | D] z and S = C P C' + σ², for output ``o``."""
    (z, dx, P, dP), (de, dS, b, db), (n, size) = belief, out, belief.dx.shape
    e, S = y, model.variance[mode, o]
    for j in range(len(z)):
        e -= model.output[mode, o, j] * z[j]
    for d in range(size):
        de[d] = dS[d] = 0.0
    for j in range(n):
        c = model.output[mode, o, j]
        for d in range(size):
            de[d] -= c * dx[j, d]
    for i in range(n if model.has_process_noise else 0):
        b[i] = 0.0
        for d in range(size):
            db[i, d] = 0.0
        for j in range(n):
            c = model.output[mode, o, j]
            b[i] += c * P[i, j]
            for d in range(size):
                db[i, d] += c * dP[i, j, d]
            if size:
                db[i, at.output[mode, o, j]] += P[i, j]
        c = model.output[mode, o, i]
        S += c * b[i]
        for d in range(size):
            dS[d] += c * db[i, d]
    if size:
        dS[at.sigma + o] += 2 * model.variance[mode, o]
        if at.noise_scale >= 0:
            dS[at.noise_scale + mode] += 2 * model.variance[mode, o]
        for j in range(len(z)):
            if at.output[mode, o, j] >= 0:
                de[at.output[mode, o, j]] -= z[j]
        for j in range(n):
            dS[at.output[mode, o, j]] += b[j]
    return e, S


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
        gradient[d] += slope_e * of.de[d] + slope_S * of.dS[d]
        rows[row, d] = root_e * of.de[d]
    for d in range(len(gradient)):
        rows[row + 1, d] = root_S * of.dS[d]


@inner
def _condition_on(e: float, S: float, update: Update, of: _Innovation, belief: _Belief) -> None:
    """x += gain e b and P -= shrink b b'. It uses up ``de`` and ``dS``."""
    (z, dx, P, dP), (de, dS, b, db), (_, gain, contraction, excess) = belief, of, update
    # The slopes of log gain by e and by S, and of the contraction by log(e² / S).
    by_e, by_S, by_square = 0.0, -1 / S, 0.0
    if excess > 1:
        by_e, by_S, by_square = -1 / e, -0.5 / S, e * e / S * (0.5 / excess - 1)
    shrink, dpull, dshrink = gain * contraction, de, dS
    for d in range(len(de)):
        dgain = gain * (by_e * de[d] + by_S * dS[d])
        dshrink[d] = contraction * dgain - gain * by_square * (2 * by_e * de[d] + dS[d] / S)
        dpull[d] = gain * de[d] + e * dgain
    for i in range(len(b)):
        bi = b[i]
        z[i] += gain * e * bi
        for d in range(len(de)):
            dx[i, d] += gain * e * db[i, d] + bi * dpull[d]
        for j in range(len(b)):
            bj = b[j]
            P[i, j] -= shrink * bi * bj
            for d in range(len(de)):
                dP[i, j, d] -= shrink * (bj * db[i, d] + bi * db[j, d]) + bi * bj * dshrink[d]


@helper
def _add_square(rows: Floats, total: Floats) -> None:
    product = np.dot(rows.T, rows)
    for i in range(len(total)):
        for j in range(len(total)):
            total[i, j] += product[i, j]


@inner
def _predict_mean(T: Floats, own: int, belief: _Belief, spare: _Belief, local: Floats) -> None:
    """x = [F | G] z. The mode's own entries of θ begin at ``own``."""
    (z, dx, _, _), (moved, dmoved, _, _), (n, size) = belief, spare, belief.dx.shape
    for i in range(n):
        for d in range(size):
            dmoved[i, d] = 0.0
        for j in range(n):
            f = T[i, j, 0]
            for d in range(size):
                dmoved[i, d] += f * dx[j, d]
        for d in range(len(local)):
            local[d] = 0.0
        for j in range(len(z)):
            value = z[j]
            for d in range(len(local)):
                local[d] += value * T[i, j, d]
        moved[i] = local[0]
        for d in range(n * len(z) if size else 0):
            dmoved[i, own + d] += local[1 + d]
    for i in range(n):
        z[i] = moved[i]
        for d in range(size):
            dx[i, d] = dmoved[i, d]


@inner
def _predict_covariance(
    T: Floats, at: Columns, mode: int, belief: _Belief, spare: _Belief, local: Floats
) -> None:
    """P = F P F' + W. ``local`` gathers an entry and its slopes by the mode's [A | B], then Q."""
    (z, _, P, dP), (_, sums, FP, FdP), (n, size) = belief, spare, belief.dx.shape
    W, own = len(z), at.mode_size if size else 0
    for i in range(n):
        for j in range(n):
            FP[i, j] = 0.0
            for d in range(size):
                FdP[i, j, d] = 0.0
            for r in range(n):
                f = T[i, r, 0]
                FP[i, j] += f * P[r, j]
                for d in range(size):
                    FdP[i, j, d] += f * dP[r, j, d]
    for i in range(n):
        for j in range(i + 1):
            value = T[i, W + j, 0]
            for d in range(len(local)):
                local[d] = T[i, W + j, d]
            for d in range(size):
                sums[0, d] = 0.0
            for r in range(n):
                f, left, right = T[j, r, 0], FP[i, r], FP[j, r]
                value += left * f
                for d in range(size):
                    sums[0, d] += f * FdP[i, r, d]
                for d in range(len(local)):
                    local[d] += left * T[j, r, d] + right * T[i, r, d]
            P[i, j] = P[j, i] = value
            for d in range(own):
                sums[0, mode * own + d] += local[1 + d]
            for d in range(len(local) - 1 - own):
                sums[0, at.process_noise + d] += local[1 + own + d]
            if size and at.noise_scale >= 0:
                sums[0, at.noise_scale + mode] += 2 * T[i, W + j, 0]
            for d in range(size):
                dP[i, j, d] = sums[0, d]
            for d in range(size):
                dP[j, i, d] = sums[0, d]


@inner
def _disturb(P: Floats, mode_errors: Floats, k: int, reset_variance: float) -> None:
    for i in range(len(P)):
        P[i, i] += reset_variance
        for j in range(len(P) if len(mode_errors) else 0):
            P[i, j] += mode_errors[k, i] * mode_errors[k, j]
