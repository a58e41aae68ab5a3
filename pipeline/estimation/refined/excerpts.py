"""The part of a long record on which to search. The winner is then refined on all of it."""

import numpy as np

from switchid.arrays import Floats
from switchid.estimation.refined.first_guess import smoothing_stride
from switchid.estimation.refined.problem import Problem
from switchid.estimation.refined.realise import regress

_BURST = 20
_WINDOW, _EVEN_WINDOWS, _ODD_WINDOWS = 2000, 3, 3


def search_spans(problem: Problem) -> list[slice] | None:
    """Windows spread evenly, those that one linear model fits worst somewhere, and one per known mode.

    None means that the records are short enough to search whole.
    """
    size = _WINDOW * min(smoothing_stride(problem), 4)
    total = len(problem.y)
    if total <= 2 * size * (_EVEN_WINDOWS + _ODD_WINDOWS):
        return None
    count = total // size
    misfit = _misfit(problem)[: count * size].reshape(count, -1, _BURST).sum(axis=2).max(axis=1)
    chosen = {
        *np.linspace(0, count - 1, _EVEN_WINDOWS).astype(int),
        *misfit.argsort()[-_ODD_WINDOWS:],
    }
    labels, first_rows = np.unique(problem.known, return_index=True)
    chosen |= set(np.minimum(first_rows[labels >= 0] // size, count - 1))
    windows = [(w * size, total if w == count - 1 else (w + 1) * size) for w in sorted(chosen)]
    pieces = (
        slice(int(max(first, span.start)), int(min(last, span.stop)))
        for first, last in windows
        for span in problem.spans
    )
    return [piece for piece in pieces if piece.stop - piece.start > 1]


def _misfit(problem: Problem) -> Floats:
    y = problem.filled_y - problem.filled_y.mean(axis=0)
    signals = np.hstack([y, problem.centred_drive])
    past = np.hstack([np.roll(signals, lag, axis=0) for lag in (1, 2)])
    squares = (y - past @ regress(past, y)) ** 2
    # Logarithms let a lasting misfit outweigh a spike.
    misfit: Floats = np.log1p(squares / (np.median(squares, axis=0) + 1e-30)).sum(axis=1)
    return misfit
