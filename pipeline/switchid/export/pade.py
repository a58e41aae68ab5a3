"""A delay as five more states, for libraries that know only finite state spaces."""

from math import factorial

import numpy as np
from scipy.linalg import block_diag

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.rows import signals_read
from switchid.core.signal_change import SignalChange

# The poles of Padé's approximation, and the first-order lags in a chain.
_ORDER, _LAGS = 5, 20


def without_delay(model: Model) -> Model:
    """The added states come last. They follow the inputs in every mode alike.

    Padé's approximation overshoots, which would trip guards. So a guard on a delayed input reads a
    chain of lags instead, whose response never leaves the input's own range.
    """
    if not model.delay.any():
        return model
    K, n, m = model.B.shape
    watched = [
        any(signals_read(model, g.weights)[..., n + j].any() for g in model.guards)
        for j in range(m)
    ]
    chains = (
        _lag_chain(d) if seen else _lag(0.0) for d, seen in zip(model.delay, watched, strict=True)
    )
    flow, rule = (
        [block_diag(*each) for each in zip(*lags, strict=True)]
        for lags in (map(_lag, model.delay), chains)
    )
    A, B = block_diag(flow[0], rule[0]), np.vstack([flow[1], rule[1]])
    # The old [x, u, 1] from the new [x, added states, u, 1].
    old = block_diag(np.eye(n), np.hstack([flow[2], 0 * rule[2], flow[3]]), 1)
    guarded = block_diag(np.eye(n), np.hstack([0 * flow[2], rule[2], rule[3]]), 1)
    changed = SignalChange(model, old, n + len(A))
    rest = np.zeros((len(A), changed.dynamics.shape[2] - n - len(A) - m))
    lags = np.tile(np.hstack([np.zeros((len(A), n)), A, B, rest]), (K, 1, 1))
    return Model(
        **changed.keywords(np.concatenate([changed.dynamics, lags], axis=1), changed.outputs),
        guards=SignalChange(model, guarded, n + len(A)).guards,
        inputs=model.inputs,
        outputs=model.outputs,
    )


def _lag_chain(delay: float) -> tuple[Floats, ...]:
    if not delay:
        return _lag(delay)
    rate, first = _LAGS / delay, np.eye(_LAGS, 1)
    return (
        rate * (np.eye(_LAGS, k=-1) - np.eye(_LAGS)),
        rate * first,
        first[::-1].T,
        np.zeros((1, 1)),
    )


def _lag(delay: float) -> tuple[Floats, ...]:
    """Padé's approximation with one zero fewer than poles, so that a step does not jump through.

    Vajta, "Some remarks on Padé-approximations", 2000.
    """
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
