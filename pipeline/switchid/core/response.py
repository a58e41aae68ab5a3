"""Basis-free views of stacked state-space matrices: what two models can be compared by."""

from typing import Any

import numpy as np

from switchid.core.arrays import Floats


def poles(A: Floats) -> Any:
    values = np.linalg.eigvals(A).astype(complex)
    order = np.lexsort((-values.imag, np.abs(values)), axis=-1)
    return np.take_along_axis(values, order, axis=-1)


def transfer_function(A: Floats, B: Floats, C: Floats, D: Floats) -> tuple[Floats, Floats]:
    """Numerators (..., p, m, n + 1) and denominators (..., n + 1), highest power first.

    The numerator is the denominator convolved with the Markov parameters D, CB, CAB, ...
    Unlike a difference of two characteristic polynomials, that keeps a small gain accurate.
    """
    n = A.shape[-1]
    denominator = np.zeros((*A.shape[:-2], n + 1), dtype=complex)
    denominator[..., 0] = 1
    for root in np.moveaxis(np.linalg.eigvals(A), -1, 0):
        denominator[..., 1:] -= root[..., None] * denominator[..., :-1]
    monic = np.ascontiguousarray(denominator.real)
    numerator = D[..., None] * monic[..., None, None, :]
    reached = B
    for delay in range(1, n + 1):
        numerator[..., delay:] += (C @ reached)[..., None] * monic[..., None, None, :-delay]
        reached = A @ reached
    return numerator, monic


def frequency_response(A: Floats, B: Floats, C: Floats, D: Floats, omega: Any) -> Any:
    """C (jω I - A)⁻¹ B + D, of shape (..., frequencies, p, m)."""
    s = 1j * np.atleast_1d(np.asarray(omega, dtype=float))[:, None, None]
    A, B, C, D = (matrix[..., None, :, :] for matrix in (A, B, C, D))
    return C @ np.linalg.solve(s * np.eye(A.shape[-1]) - A, B) + D


def static_gain(A: Floats, B: Floats, C: Floats, D: Floats) -> Floats:
    """D - C A⁻¹ B for each mode (K, p, m); NaN where a pole lies at zero."""
    gain = np.full(D.shape, np.nan)
    for mode in np.flatnonzero(np.linalg.slogdet(A).sign):
        gain[mode] = D[mode] - C[mode] @ np.linalg.solve(A[mode], B[mode])
    return gain
