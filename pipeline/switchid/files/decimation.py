"""A record at a lower rate, such that a model of it has the plant's gains and feedthrough."""

import numpy as np

from switchid.core.arrays import Floats

_LAGS, _MOST_ROWS = 4, 50_000
# In standard errors.
_SIGNIFICANT = 6.0
# The share of an input's innovations that past outputs must explain to count as feedback.
_FEEDBACK_SHARE = 0.01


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
    now = signals[rows] / sizes
    past = np.stack([signals[rows - lag] / sizes for lag in range(1, _LAGS + 1)], axis=1)
    news = _innovations(now, past)
    moves = _moves_from_outside(now[:, :m], news[:, :m], _innovations(now[:, :m], past[:, :, :m]))
    # Those moves are the instruments of the regression.
    inverse = np.linalg.inv(moves.T @ news[:, :m] + 1e-12 * len(rows) * np.eye(m))
    gains = inverse @ moves.T @ news[:, m]
    noise = np.mean((news[:, m] - news[:, :m] @ gains) ** 2) + 1e-18
    is_shown = gains**2 > _SIGNIFICANT**2 * noise * np.sum((moves @ inverse.T) ** 2, axis=0)
    return np.asarray(np.where(is_shown, gains, 0.0) * sizes[m] / sizes[:m])


def _innovations(now: Floats, past: Floats) -> Floats:
    regressors = np.column_stack([past.reshape(len(past), -1), np.ones(len(past))])
    return np.asarray(now - regressors @ np.linalg.lstsq(regressors, now, rcond=1e-10)[0])


def _moves_from_outside(u: Floats, news: Floats, news_without_output: Floats) -> Floats:
    """The inputs' innovations, with zeros where they may be a controller's answer to noise.

    A controller of gain K passes the sensor's noise to the input at once, which looks like a
    feedthrough of -1/K. So an input that jumps is judged by its jumps alone. One that never does
    is judged only if past outputs do not foretell it, which is Granger's test for feedback.
    """
    usual = 1.4826 * np.median(np.abs(news), axis=0)
    is_jump = np.abs(news) > np.maximum(_SIGNIFICANT * usual, u.std(axis=0) / 2)
    left, whole = np.sum(news**2, axis=0), np.sum(news_without_output**2, axis=0)
    is_fed_back = whole - left > whole * max(_FEEDBACK_SHARE, _SIGNIFICANT**2 / len(u))
    return np.where(np.where(is_jump.any(axis=0), is_jump, ~is_fed_back), news, 0.0)
