"""From models in sampled time to ones in continuous time that have the same samples."""

from dataclasses import replace

import numpy as np
from scipy.linalg import logm

from switchid.core.arrays import Floats
from switchid.core.model import Model

# A pole this near to the negative real axis, or to zero, has no real logarithm to speak of.
_ON_THE_CUT = 1e-9


def observer_form(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """F, G and C of each mode, for y[k] = Σ a[i] y[k - 1 - i] + Σ b[i] u[k - 1 - i].

    ``a`` is (K, lags, p, p) and ``b`` (K, lags, p, m). The first p states are the outputs.
    """
    K, lags, p, _ = a.shape
    F = np.tile(np.eye(lags * p, k=p), (K, 1, 1))
    F[:, :, :p] = a.reshape(K, lags * p, p)
    return F, b.reshape(K, lags * p, -1), np.tile(np.eye(p, lags * p), (K, 1, 1))


def from_steps(F: Floats, G: Floats, C: Floats, dt: float) -> Model:
    """The model that steps as x⁺ = F x + G [u, 1], with its inputs held for ``dt``."""
    A, B = (F - np.eye(F.shape[1])) / dt, G / dt
    return exact_twin(Model(A, B[..., :-1], C, state_offset=B[..., -1], integrator="euler"), dt)


def exact_twin(model: Model, dt: float) -> Model:
    """The model whose exact flow over ``dt`` is one step of this one by Euler's rule.

    That is the matrix logarithm of the step. No flow of the same order has a sampled pole on the
    negative real axis, so such a model is returned as it is.
    """
    (K, n, m), rows = model.B.shape, np.dstack([model.A, model.B, model.state_offset])
    steps = np.tile(np.eye(n + m + 1), (K, 1, 1))
    steps[:, :n] += dt * rows
    poles = np.linalg.eigvals(steps[:, :n, :n])
    if np.any((np.abs(poles.imag) < _ON_THE_CUT) & (poles.real < _ON_THE_CUT)):
        return model
    rows = np.array([logm(step).real[:n] for step in steps]) / dt
    return replace(
        model, A=rows[..., :n], B=rows[..., n:-1], state_offset=rows[..., -1], integrator="exact"
    )
