"""A record at a lower rate, such that a model of it has the plant's gains and feedthrough."""

import numpy as np

from switchid.core.arrays import Floats

_LAGS, _MOST_ROWS = 4, 50_000
# In standard errors.
_SIGNIFICANT = 6.0


def decimated(t: Floats, u: Floats, y: Floats, every: int) -> tuple[Floats, Floats]:
    """Each input's mean over each longer step, which keeps its area, and the outputs at its start.

    The part of an output that follows the inputs at once is averaged with them.
    """
    if every == 1:
        return u, y
    spans = np.diff(t, append=2 * t[-1] - t[-2])[:, None]
    starts = np.arange(0, len(t), every)
    # Averaging the changes leaves an input that was held anyway exactly as it was.
    changes = u - u[np.arange(len(t)) // every * every]
    shift = np.add.reduceat(changes * spans, starts) / np.add.reduceat(spans, starts)
    direct = np.column_stack([_feedthrough(u, output) for output in y.T])
    return u[starts] + shift, y[starts] + shift @ direct


def _feedthrough(u: Floats, y: Floats) -> Floats:
    """Of each input, by an ARX model at the full rate. Zero where the data do not show one."""
    m, rows = u.shape[1], np.arange(_LAGS, len(y))
    rows = rows[np.isfinite(y[rows[:, None] - np.arange(_LAGS + 1)]).all(axis=1)]
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    if not m or len(rows) < 10 * (m + 1) * (_LAGS + 1):
        return np.zeros(m)
    signals = np.column_stack([u, y])
    signals = signals - signals[rows].mean(axis=0)
    sizes = np.abs(signals[rows]).max(axis=0) + 1e-300
    past = np.hstack([signals[rows - lag] / sizes for lag in range(1, _LAGS + 1)])
    past, now = np.column_stack([past, np.ones(len(rows))]), signals[rows] / sizes
    news = now - past @ np.linalg.lstsq(past, now, rcond=1e-10)[0]
    inverse = np.linalg.inv(news[:, :m].T @ news[:, :m] + 1e-12 * len(rows) * np.eye(m))
    gains = inverse @ news[:, :m].T @ news[:, m]
    noise = np.mean((news[:, m] - news[:, :m] @ gains) ** 2) + 1e-18
    is_shown = gains**2 > _SIGNIFICANT**2 * noise * inverse.diagonal()
    return np.asarray(np.where(is_shown, gains, 0.0) * sizes[m] / sizes[:m])
