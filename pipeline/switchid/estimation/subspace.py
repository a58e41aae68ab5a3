"""The states of a one-mode model by N4SID, as a place for the switched search to begin.

Samples are taken as evenly spaced, and missing outputs are interpolated: a start needs no more.
The Hankel matrices are never formed whole, so memory stays bounded.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import qr

from switchid.arrays import Floats
from switchid.dynamics.numerics import one_blas_thread
from switchid.record import Record

_HORIZON = 10
_BLOCK = 2048


def subspace_states(records: Sequence[Record], order: int) -> Floats:
    """States (N, order) for the records end to end, uncorrelated and each of RMS 1.

    A state that the data cannot support is zero.
    """
    with one_blas_thread():
        return _whitened(_projected_past(_scaled_signals(records), len(records[0].inputs), order))


def _projected_past(signals: list[Floats], m: int, order: int) -> Floats:
    """``signals`` hold the m inputs beside the outputs."""
    width = signals[0].shape[1]
    samples = sum(map(len, signals))
    # Long horizons see slow dynamics, but the regression needs more rows than columns.
    horizon = max(min(max(_HORIZON, 2 * order), samples // (6 * width)), -(-order // (width - m)))

    column = np.arange(2 * horizon * width).reshape(2 * horizon, width)
    past, future_u, future_y = column[:horizon], column[horizon:, :m], column[horizon:, m:]
    R = np.zeros((0, column.size))
    for signal in signals:
        # A record too short for one window is used with its ends held.
        padded = signal if len(signal) >= 4 * horizon else _padded(signal, horizon, horizon - 1)
        for rows in _windows(padded, 2 * horizon):
            R = qr(np.vstack([R, rows]), mode="r")[0][: column.size]

    # The oblique projection: what the past says of the future outputs, the future inputs aside.
    regressors = R[:, np.append(past, future_u)]
    predictor = np.linalg.lstsq(regressors, R[:, future_y.ravel()], rcond=1e-10)[0][: past.size]
    directions = np.linalg.svd(R[:, past.ravel()] @ predictor)[2][:order]
    to_state = predictor @ directions.T
    states = [
        rows @ to_state
        for signal in signals
        for rows in _windows(_padded(signal[:-1], horizon, 0), horizon)
    ]
    return np.concatenate(states)


def _scaled_signals(records: Sequence[Record]) -> list[Floats]:
    signals = []
    for record in records:
        y = np.nan_to_num(record.y)
        for filled, seen in zip(y.T, np.isfinite(record.y).T, strict=True):
            if seen.any() and not seen.all():
                filled[~seen] = np.interp(record.t[~seen], record.t[seen], filled[seen])
        signals.append(np.hstack([record.u, y]))
    size = np.sqrt(sum((signal**2).sum(axis=0) for signal in signals))
    return [signal / np.where(size > 0, size, 1) for signal in signals]


def _padded(signal: Floats, before: int, after: int) -> Floats:
    return np.pad(signal, ((before, after), (0, 0)), mode="edge")


def _windows(signal: Floats, length: int) -> Iterator[Floats]:
    """Blocks of rows, each row ``length`` consecutive samples side by side."""
    windows = sliding_window_view(signal, (length, signal.shape[1]))
    for first in range(0, len(windows), _BLOCK):
        yield windows[first : first + _BLOCK].reshape(-1, length * signal.shape[1])


def _whitened(states: Floats) -> Floats:
    basis, sizes, _ = np.linalg.svd(states, full_matrices=False)
    whitened: Floats = basis * np.sqrt(len(states)) * (sizes > 1e-10 * sizes[0])
    return whitened
