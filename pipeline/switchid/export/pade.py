"""A delay as five more states, for libraries that know only finite state spaces."""

from dataclasses import replace
from math import factorial

import numpy as np
from scipy.linalg import block_diag

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.rows import output_rows, slope_rows

_ORDER = 5


def without_delay(model: Model) -> Model:
    """The added states come last. They follow the inputs in every mode alike."""
    if not model.delay.any():
        return model
    A, B, C, D = (block_diag(*each) for each in zip(*map(_lag, model.delay), strict=True))
    (K, n, m), added = model.B.shape, len(A)
    # The old [x, u, 1] from the new [x, added states, u, 1].
    old = block_diag(np.eye(n), np.hstack([C, D]), 1)
    lags = np.tile(np.hstack([np.zeros((added, n)), A, B, np.zeros((added, 1))]), (K, 1, 1))
    slopes, outputs = (
        np.concatenate([slope_rows(model) @ old, lags], axis=1),
        output_rows(model) @ old,
    )
    return Model(
        slopes[..., : -m - 1],
        slopes[..., -m - 1 : -1],
        outputs[..., : -m - 1],
        outputs[..., -m - 1 : -1],
        state_offset=slopes[..., -1],
        output_offset=outputs[..., -1],
        guards=tuple(replace(guard, weights=guard.weights @ old) for guard in model.guards),
        inputs=model.inputs,
        outputs=model.outputs,
    )


def _lag(delay: float) -> tuple[Floats, ...]:
    """Padé's approximation with one zero fewer than poles, so that a step does not jump through."""
    from scipy.signal import tf2ss

    if not delay:
        return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))

    def coefficients(degree: int, sign: int) -> list[float]:
        total = 2 * _ORDER - 1
        return [
            sign**k
            * factorial(total - k)
            * factorial(degree)
            / (factorial(total) * factorial(k) * factorial(degree - k))
            for k in range(degree, -1, -1)
        ]

    A, B, C, D = tf2ss(coefficients(_ORDER - 1, -1), coefficients(_ORDER, 1))
    return A / delay, B / delay, C, D
