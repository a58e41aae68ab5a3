"""Step 1 with the paper's own dense matrices: the matrix and target of its least squares."""

import numpy as np
from scipy.linalg import block_diag

from experiments.benchmarks.dense import quadrature, step_means


def dynamics_system(record, states, modes, count, options):
    """Ψ P̄ Θ ≈ Δx, where Θ stacks vec([A B]) of each mode. The residual's square is J_x."""
    (N, n), dt = states.shape, np.diff(record.t)
    means = step_means(N, options) @ states
    Phi = [dt[j] * np.kron(np.append(means[j], record.u[j]), np.eye(n)) for j in range(N - 1)]
    Psi = np.kron(np.tri(N - 1), np.eye(n)) @ block_diag(*Phi)
    P_bar = np.kron(np.eye(count)[modes[:-1]], np.eye(Phi[0].shape[1]))
    roots = np.repeat(np.sqrt(quadrature(record, options)[1:]), n)
    return roots[:, None] * (Psi @ P_bar), roots * (states[1:] - states[0]).ravel()


def output_system(record, states, modes, count, options):
    """For vec(C) or vec([C D]), common or of each mode. The residual's square is J_y."""
    regressors = np.hstack([states, record.u]) if options.feedthrough else states
    groups = np.eye(count)[modes] if options.per_mode_output else np.ones((len(modes), 1))
    rows = [
        np.kron(np.kron(group, regressor), np.eye(record.y.shape[1]))
        for group, regressor in zip(groups, regressors, strict=True)
    ]
    seen = np.isfinite(record.y).ravel()
    return np.vstack(rows)[seen], record.y.ravel()[seen]
