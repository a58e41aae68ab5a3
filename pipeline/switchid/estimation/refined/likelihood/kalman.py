"""The Kalman filter along known modes, with the exact derivatives of its likelihood.

Outputs are taken one at a time, so a missing one is simply skipped. Past ``threshold`` standard
deviations an innovation is an outlier: its cost grows only as a logarithm, and it moves the
state no further than one at the threshold would. The state may really have moved, though, so its
covariance widens, and a run of outliers is soon followed. Derivatives run along the last axis.
"""

import math

import numpy as np

from switchid.arrays import Floats, Ints
from switchid.compiled import kernel
from switchid.dynamics.step_grid import StepGrid

_ROWS = 128


@kernel
def filter_record(
    table: Floats,
    grid: StepGrid,
    step: Ints,
    drive: Floats,
    y: Floats,
    modes: Ints,
    mode_errors: Floats,
    reset_variance: float,
    output: Floats,
    output_index: Ints,
    variance: Floats,
    loudness_at: int,
    x0: Floats,
    noisy: bool,
    threshold: float,
    tail: float,
    states: Floats,
    costs: Floats,
    gradient: Floats,
    information: Floats,
) -> None:
    """Fill the filtered ``states`` and each sample's cost; add to the gradient and information.

    The parameters are each mode's [A | B], then Q's triangle if ``noisy``, the entries of
    ``output`` = [C | D] at ``output_index``, each mode's log noise_scale from ``loudness_at`` (-1
    for none), log sigma, and x0. An empty ``gradient`` asks for no derivatives. ``mode_errors`` (N, n),
    if not empty, adds noise of covariance kick kick' to each step, and a switch adds ``reset_variance`` to
    every state's variance. The cost is minus the log-likelihood, less its constant.
    """
    _, K, n, columns, depth = table.shape
    p, w, size = y.shape[1], drive.shape[1], len(gradient)
    noise = columns - n
    own = n * noise if size else 0
    shared = depth - 1 - own
    sigma_at = size - n - p

    T = np.empty((n, columns, depth))
    z, moved, b = np.empty(noise), np.empty(n), np.zeros(n)
    P, FP = np.zeros((n, n)), np.empty((n, n))
    dx, dmoved, db = np.zeros((n, size)), np.zeros((n, size)), np.zeros((n, size))
    dP, FdP = np.zeros((n, n, size)), np.zeros((n, n, size))
    de, dS, dgain, dshrink = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    local = np.empty(depth)
    rows = np.zeros((_ROWS + 2 * p, size))
    filled, blended = 0, -1
    for i in range(n):
        z[i] = x0[i]
        if size:
            dx[i, size - n + i] = 1.0

    for k in range(len(y)):
        mode = modes[k]
        per_mode_noise = loudness_at + mode if size and loudness_at >= 0 else -1
        for j in range(w):
            z[n + j] = drive[k, j]
        costs[k] = 0.0
        for o in range(p):
            if math.isnan(y[k, o]):
                continue
            e, S = y[k, o], variance[mode, o]
            for j in range(noise):
                e -= output[mode, o, j] * z[j]
            for d in range(size):
                de[d] = dS[d] = 0.0
            for j in range(n):
                c = output[mode, o, j]
                for d in range(size):
                    de[d] -= c * dx[j, d]
            if noisy:
                for i in range(n):
                    b[i] = 0.0
                    for d in range(size):
                        db[i, d] = 0.0
                    for j in range(n):
                        c = output[mode, o, j]
                        b[i] += c * P[i, j]
                        for d in range(size):
                            db[i, d] += c * dP[i, j, d]
                        if size:
                            db[i, output_index[mode, o, j]] += P[i, j]
                    c = output[mode, o, i]
                    S += c * b[i]
                    for d in range(size):
                        dS[d] += c * db[i, d]
            if size:
                dS[sigma_at + o] += 2 * variance[mode, o]
                if per_mode_noise >= 0:
                    dS[per_mode_noise] += 2 * variance[mode, o]
                for j in range(noise):
                    if output_index[mode, o, j] >= 0:
                        de[output_index[mode, o, j]] -= z[j]
                for j in range(n):
                    dS[output_index[mode, o, j]] += b[j]

            ratio = e * e / S
            if ratio <= threshold * threshold:
                costs[k] += 0.5 * (math.log(S) + ratio)
                weight, gain, by_e, by_S = 1.0, 1 / S, 0.0, -1 / S
                learnt, by_ratio = 1.0, 0.0
            else:
                excess = math.sqrt(ratio) / threshold
                costs[k] += 0.5 * (math.log(S) + threshold * threshold) + tail * math.log(excess)
                weight, gain, by_e, by_S = tail / ratio, 1 / (S * excess), -1 / e, -0.5 / S
                learnt, by_ratio = 1 - ratio + ratio / excess, ratio * (0.5 / excess - 1)
            slope_e, slope_S = weight * e / S, 0.5 * (1 - weight * ratio) / S
            row_e, row_S = math.sqrt(weight / S), math.sqrt(0.5) / S
            for d in range(size):
                gradient[d] += slope_e * de[d] + slope_S * dS[d]
                rows[filled, d] = row_e * de[d]
            filled += 1
            if noisy or per_mode_noise >= 0:
                for d in range(size):
                    rows[filled, d] = row_S * dS[d]
                    dgain[d] = gain * (by_e * de[d] + by_S * dS[d])
                    dshrink[d] = learnt * dgain[d] - gain * by_ratio * (
                        2 * by_e * de[d] + dS[d] / S
                    )
                filled += 1
            elif size:
                information[sigma_at + o, sigma_at + o] += 2.0
            if noisy:
                shrink = gain * learnt
                for i in range(n):
                    bi = b[i]
                    z[i] += gain * e * bi
                    for d in range(size):
                        dx[i, d] += gain * (e * db[i, d] + bi * de[d]) + e * bi * dgain[d]
                    for j in range(n):
                        bj = b[j]
                        P[i, j] -= shrink * bi * bj
                        for d in range(size):
                            dP[i, j, d] -= (
                                shrink * (bj * db[i, d] + bi * db[j, d]) + bi * bj * dshrink[d]
                            )

        for i in range(n):
            states[k, i] = z[i]
        if filled >= _ROWS or k == len(y) - 1:
            if size and filled:
                product = np.dot(rows[:filled].T, rows[:filled])
                for i in range(size):
                    for d in range(size):
                        information[i, d] += product[i, d]
            filled = 0

        first, count = grid.first[step[k]], grid.width[step[k]]
        # Steps that share a single node share their matrices too.
        key = (first if count == 1 else len(table) + step[k]) * K + mode
        if key != blended:
            blended = key
            flat, flat_table = T.reshape(-1), table.reshape(len(table), K, -1)
            for node in range(count):
                share = grid.weights[step[k], node]
                for d in range(len(flat)):
                    flat[d] = (flat[d] if node else 0.0) + share * flat_table[first + node, mode, d]

        own_at, shared_at = mode * own, K * own
        for i in range(n):
            moved[i] = 0.0
            for d in range(size):
                dmoved[i, d] = 0.0
            for j in range(n):
                f = T[i, j, 0]
                for d in range(size):
                    dmoved[i, d] += f * dx[j, d]
            for d in range(depth):
                local[d] = 0.0
            for j in range(noise):
                value = z[j]
                for d in range(depth):
                    local[d] += value * T[i, j, d]
            moved[i] = local[0]
            for d in range(own):
                dmoved[i, own_at + d] += local[1 + d]
        for i in range(n):
            z[i] = moved[i]
            for d in range(size):
                dx[i, d] = dmoved[i, d]
        if not noisy:
            continue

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
                value = T[i, noise + j, 0] + (
                    mode_errors[k, i] * mode_errors[k, j] if len(mode_errors) else 0.0
                )
                for d in range(depth):
                    local[d] = T[i, noise + j, d]
                for d in range(size):
                    de[d] = 0.0
                for r in range(n):
                    f, left, right = T[j, r, 0], FP[i, r], FP[j, r]
                    value += left * f
                    for d in range(size):
                        de[d] += f * FdP[i, r, d]
                    for d in range(depth):
                        local[d] += left * T[j, r, d] + right * T[i, r, d]
                if i == j and k + 1 < len(y) and modes[k + 1] != mode:
                    value += reset_variance
                P[i, j] = P[j, i] = value
                for d in range(own):
                    de[own_at + d] += local[1 + d]
                for d in range(shared):
                    de[shared_at + d] += local[1 + own + d]
                if per_mode_noise >= 0:
                    de[per_mode_noise] += 2 * T[i, noise + j, 0]
                for d in range(size):
                    dP[i, j, d] = de[d]
                for d in range(size):
                    dP[j, i, d] = de[d]
