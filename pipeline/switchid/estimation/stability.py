"""Poles right of zero: their slopes, for a penalty during a fit, and their removal after it."""

from dataclasses import replace

import numpy as np

from switchid.arrays import Floats, Ints
from switchid.model import Model


def unstable_poles(A: Floats) -> tuple[Floats, Ints, Floats]:
    """The real parts above zero in a stack of matrices, whose they are, and their slopes by it."""
    poles, right = np.linalg.eig(A)
    modes, which = np.nonzero(poles.real > 0)
    slopes = [
        np.outer(np.linalg.pinv(right[k])[i], right[k, :, i]).real
        for k, i in zip(modes, which, strict=True)
    ]
    return poles.real[modes, which], modes, np.reshape(slopes, (len(modes), *A.shape[1:]))


def stabilised(model: Model, duration: float) -> Model:
    """A penalty leaves a trace of growth. This takes it away, about the mean state."""
    excess = np.maximum(model.poles().real.max(axis=1) + 1e-4 / duration, 0)
    A = model.A - excess[:, None, None] * np.eye(model.order)
    pull = np.outer(excess, model.state_mean) * model.state_offset.any()
    return replace(model, A=A, state_offset=model.state_offset + pull)
