"""Steps 1 and 3 with the paper's own dense matrices: cubic in the samples, and plain to check.

They share no code with the identifier, so they are both its yardstick and its test oracle.
Each function returns the matrix and target of a least-squares problem for one record.
"""

import numpy as np
from scipy.linalg import block_diag, lstsq

from switchid.arrays import Floats, Ints
from switchid.estimation.paper.options import PaperOptions
from switchid.model import Model
from switchid.record import Record


def solve(matrix: Floats, target: Floats) -> Floats:
    solution: Floats = lstsq(matrix, target, lapack_driver="gelsy", check_finite=False)[0]
    return solution


def dynamics_system(
    record: Record, states: Floats, modes: Ints, count: int, options: PaperOptions
) -> tuple[Floats, Floats]:
    """Ψ P̄ Θ ≈ Δx, where Θ stacks vec([A B]) of each mode. The residual's square is J_x."""
    (N, n), dt = states.shape, np.diff(record.t)
    means = _step_means(N, options) @ states
    Phi = [dt[j] * np.kron(np.append(means[j], record.u[j]), np.eye(n)) for j in range(N - 1)]
    Psi = np.kron(np.tri(N - 1), np.eye(n)) @ block_diag(*Phi)
    P_bar = np.kron(np.eye(count)[modes[:-1]], np.eye(Phi[0].shape[1]))
    roots = np.repeat(np.sqrt(_quadrature(record, options)[1:]), n)
    return roots[:, None] * (Psi @ P_bar), roots * (states[1:] - states[0]).ravel()


def output_system(
    record: Record, states: Floats, modes: Ints, count: int, options: PaperOptions
) -> tuple[Floats, Floats]:
    """For vec(C) or vec([C D]), common or of each mode. The residual's square is J_y."""
    regressors = np.hstack([states, record.u]) if options.feedthrough else states
    groups = np.eye(count)[modes] if options.per_mode_output else np.ones((len(modes), 1))
    rows = [
        np.kron(np.kron(group, regressor), np.eye(record.y.shape[1]))
        for group, regressor in zip(groups, regressors, strict=True)
    ]
    seen = np.isfinite(record.y).ravel()
    return np.vstack(rows)[seen], record.y.ravel()[seen]


def state_system(
    record: Record, model: Model, modes: Ints, options: PaperOptions
) -> tuple[Floats, Floats]:
    """C̃ x ≈ y above (Ã - I) x + B̃ ≈ 0. The residual's square is J_y + α J_x."""
    N, n, dt = len(record), model.order, np.diff(record.t)[:, None, None]
    sums = np.kron(np.tri(N, N - 1, -1), np.eye(n))
    rises = block_diag(*(dt * model.A[modes[:-1]])) @ np.kron(_step_means(N, options), np.eye(n))
    A_tilde = np.kron(np.outer(np.ones(N), np.eye(N)[0]), np.eye(n)) + sums @ rises
    B_tilde = sums @ (dt * model.B[modes[:-1]] @ record.u[:-1, :, None]).ravel()
    y = (record.y - (model.D[modes] @ record.u[..., None])[..., 0]).ravel()
    seen = np.isfinite(y)
    roots = np.repeat(np.sqrt(options.alpha * _quadrature(record, options)), n)
    matrix = [block_diag(*model.C[modes])[seen], roots[:, None] * (A_tilde - np.eye(N * n))]
    return np.vstack(matrix), np.append(y[seen], -roots * B_tilde)


def _step_means(samples: int, options: PaperOptions) -> Floats:
    """Takes a sampled signal to its mean over each step."""
    left, right = np.eye(samples)[:-1], np.eye(samples)[1:]
    return left if options.rule == "rectangle" else (left + right) / 2


def _quadrature(record: Record, options: PaperOptions) -> Floats:
    dt = np.diff(record.t)
    return (
        np.append(0.0, dt)
        if options.rule == "rectangle"
        else dt @ _step_means(len(record), options)
    )
