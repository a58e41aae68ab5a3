"""Put the modes in one state basis.

Each mode's own samples fix its matrices only up to a change of basis, and just the switches tie
the bases together. Gradient steps cannot reflect a basis, so a wrong orientation is a local
optimum. Here every stay in a mode is fitted from a free initial state. The bases in which the
state that leaves one mode is nearest to the state that enters the next then solve an eigenproblem.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import eigh

from switchid.arrays import Floats, Ints
from switchid.estimation.refined.decoding import step_table
from switchid.estimation.refined.likelihood import Likelihood
from switchid.estimation.refined.optimise import optimise
from switchid.estimation.refined.parameters import Parameters
from switchid.estimation.refined.problem import Problem
from switchid.estimation.refined.realise import regress, stable_logarithm

_MOST_STAYS = 100


def realigned(problem: Problem, model: Parameters, modes: Ints, window: int) -> Parameters | None:
    """Each mode fitted afresh and then aligned, or None if there are too few switches.

    ``window`` is the length of the subspace fit that restarts each mode; 0 keeps the dynamics.
    """
    K, n = model.modes, model.order
    starts = np.flatnonzero((np.diff(modes, prepend=-1) != 0) | ~np.roll(problem.continues, 1))
    stops = np.append(starts[1:], len(modes))
    usable = np.flatnonzero(stops - starts > n + 1)[:_MOST_STAYS]
    starts, stops, mode_of = starts[usable], stops[usable], modes[starts[usable]]
    joined = np.flatnonzero((stops[:-1] == starts[1:]) & problem.continues[stops[:-1] - 1])
    if len(joined) <= K * n / 2 or len(np.unique(mode_of)) < K:
        return None

    stays = problem.excerpt([slice(*ends) for ends in zip(starts, stops, strict=True)])
    path = np.repeat(mode_of, stops - starts)
    alone = replace(
        model.with_terms(
            model.terms._replace(per_mode_output=True, process_noise=False, per_mode_noise=False)
        ),
        x0=np.zeros((len(starts), n)),
        sigma=np.ones_like(model.sigma),
    )
    if window:
        alone = _subspace_modes(stays, mode_of, alone, window)
    alone = optimise(stays, alone, [path], steps=16, tolerance=1.0).parameters
    entering, leaving = _boundary_states(stays, alone, path)
    T, shift = _common_basis(
        alone, (mode_of[joined], leaving[joined]), (mode_of[joined + 1], entering[joined + 1])
    )
    back = np.linalg.pinv(T, rcond=1e-4)
    A, B, C, D = T @ alone.A @ back, T @ alone.B, alone.C @ back, alone.D.copy()
    B[..., -1] -= (A @ shift[..., None])[..., 0]
    D[..., -1] -= (C @ shift[..., None])[..., 0]
    aligned = replace(
        alone, A=A, B=B, C=C, D=D, x0=0 * model.x0, Q=1e-2 * np.eye(n), sigma=3 * alone.sigma
    )
    return aligned.with_terms(model.terms._replace(process_noise=True))


def _subspace_modes(stays: Problem, mode_of: Ints, model: Parameters, window: int) -> Parameters:
    """A and C from the span of each mode's free responses (MOESP), where its stays allow."""
    A, B, C = model.A.copy(), model.B.copy(), model.C.copy()
    n, p = model.order, stays.y.shape[1]
    drive = stays.centred_drive if model.terms.offset else stays.plain_drive
    signals = np.hstack([stays.filled_y, drive])
    for mode in range(model.modes):
        own = [signals[span] for span, s in zip(stays.spans, mode_of, strict=True) if s == mode]
        lengths, size = np.array([len(stay) for stay in own]), window
        while size > n and np.maximum(lengths - size + 1, 0).sum() < 3 * size * signals.shape[1]:
            size -= 1
        if size <= n:
            continue
        windows = np.concatenate(
            [sliding_window_view(s, size, 0).mT for s in own if len(s) >= size]
        )
        Y, U = (part.reshape(len(windows), -1) for part in np.split(windows, [p], axis=2))
        free = Y - U @ regress(U, Y)
        values, vectors = np.linalg.eigh(free.T @ free / len(free))
        observability = vectors[:, -n:] * np.sqrt(np.abs(values[-n:]))
        F = np.linalg.lstsq(observability[:-p], observability[p:], rcond=None)[0]
        A[mode], B[mode], C[mode] = stable_logarithm(F), 0, observability[:p]
    return replace(model, A=A, B=B, C=C)


def _boundary_states(stays: Problem, model: Parameters, path: Ints) -> tuple[Floats, Floats]:
    """Each stay's first state and the state after its last, shrunk where the outputs are blind."""
    likelihood = Likelihood(stays, model)
    theta = likelihood.vector(model)
    fitted = likelihood.evaluate(theta, [path], derivatives=True)
    index = likelihood.sigma.stop + np.arange(model.x0.size).reshape(model.x0.shape)
    seen = fitted.information[index[:, :, None], index[:, None, :]]
    last = np.array([span.stop - 1 for span in stays.spans])
    entering = np.empty_like(model.x0)
    for mode in range(model.modes):
        # States late in a stay owe little to a badly estimated first one.
        late = fitted.states[(path == mode) & np.roll(path == mode, 2 * model.order)]
        late = late if len(late) > model.order else fitted.states[path == mode]
        mean, own = late.mean(axis=0), path[last] == mode
        prior = (late - mean).T @ (late - mean) / len(late)
        gain = prior @ np.linalg.solve(np.eye(model.order) + seen[own] @ prior, seen[own])
        entering[own] = mean + (gain @ (model.x0[own] - mean)[..., None])[..., 0]
    theta[index] = entering
    states = likelihood.evaluate(theta, [path], derivatives=False).states
    table = stays.grid.blend(step_table(model, stays.grid.nodes), stays.step[last])
    step = table[np.arange(len(last)), path[last], :, : -model.order]
    return entering, (step @ np.hstack([states[last], stays.drive[last]])[..., None])[..., 0]


def _common_basis(
    model: Parameters, leaving: tuple[Ints, Floats], entering: tuple[Ints, Floats]
) -> tuple[Floats, Floats]:
    """T and shift, per mode, that make T x + shift white and nearly equal across each switch."""
    K, n, count = model.modes, model.order, len(leaving[0])
    states, sides = np.zeros((2, count, K, n)), np.zeros((2, count, K))
    for side, (mode, state) in enumerate((leaving, entering)):
        states[side, np.arange(count), mode] = state
        sides[side, np.arange(count), mode] = model.terms.offset
    by_state, by_side = states.reshape(2 * count, -1), sides.reshape(2 * count, K)
    means = np.linalg.lstsq(by_side, by_state, rcond=None)[0]
    centred = by_state - by_side @ means
    gap, crossing = centred[:count] - centred[count:], sides[0] - sides[1]
    shifts = np.linalg.lstsq(crossing, gap, rcond=1e-8)[0]
    mismatch, sizes = gap - crossing @ shifts, centred.T @ centred
    ridge = np.diag(1e-4 * sizes.diagonal() + 1e-9)
    rows = eigh(mismatch.T @ mismatch + ridge, sizes + ridge, subset_by_index=(0, n - 1))[1]
    rows *= np.sqrt(2 * count)
    return rows.reshape(K, n, n).mT, -(means + shifts) @ rows
