"""Step 3 with the paper's own dense matrices: cubic in the samples, and plain to check.

It shares no code with the identifier, so it is both its yardstick and its test oracle.
"""

import numpy as np
from scipy.linalg import block_diag, lstsq

from switchid.core.arrays import Floats, Ints
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.methods.paper.options import PaperOptions


def solve(matrix: Floats, target: Floats) -> Floats:
    solution: Floats = lstsq(matrix, target, lapack_driver="gelsy", check_finite=False)[0]
    return solution


def state_system(
    record: Record, model: Model, modes: Ints, options: PaperOptions
) -> tuple[Floats, Floats]:
    """C̃ x ≈ y above (Ã - I) x + B̃ ≈ 0. The residual's square is J_y + α J_x."""
    N, n, dt = len(record), model.order, np.diff(record.t)[:, None, None]
    sums = np.kron(np.tri(N, N - 1, -1), np.eye(n))
    rises = block_diag(*(dt * model.A[modes[:-1]])) @ np.kron(step_means(N, options), np.eye(n))
    A_tilde = np.kron(np.outer(np.ones(N), np.eye(N)[0]), np.eye(n)) + sums @ rises
    B_tilde = sums @ (dt * model.B[modes[:-1]] @ record.u[:-1, :, None]).ravel()
    y = (record.y - (model.D[modes] @ record.u[..., None])[..., 0]).ravel()
    seen = np.isfinite(y)
    roots = np.repeat(np.sqrt(options.alpha * quadrature(record, options)), n)
    matrix = [block_diag(*model.C[modes])[seen], roots[:, None] * (A_tilde - np.eye(N * n))]
    return np.vstack(matrix), np.append(y[seen], -roots * B_tilde)


def step_means(samples: int, options: PaperOptions) -> Floats:
    """Takes a sampled signal to its mean over each step."""
    left, right = np.eye(samples)[:-1], np.eye(samples)[1:]
    return left if options.rule == "rectangle" else (left + right) / 2


def quadrature(record: Record, options: PaperOptions) -> Floats:
    dt = np.diff(record.t)
    return (
        np.append(0.0, dt) if options.rule == "rectangle" else dt @ step_means(len(record), options)
    )
