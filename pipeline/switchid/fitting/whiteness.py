"""Whether a fit's errors are independent, and if not, for how long they hang together."""

import warnings
from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtrc

from switchid.core.arrays import Floats

# The lags and the blocks that the tests use, and their significance level.
_LAGS, _BLOCKS, _LEVEL = 10, 16, 1e-3
# Errors below this share of an output's spread are those of the arithmetic, or of a file's digits.
_EXACT = 1e-6
# A spike lies so many standard deviations from its neighbours.
_SPIKE = 5.0
# The sum of the autocorrelations stops where they have fallen to this. Later ones add only noise.
_FADED = 0.1


class Errors(Protocol):
    """Errors (N, p), which are NaN where nothing was measured, and their variances.

    ``fitted_share`` is the fitted values, such as the spans' first states, over the readings.
    """

    @property
    def errors(self) -> Floats: ...
    @property
    def variances(self) -> Floats | float: ...
    @property
    def fitted_share(self) -> float: ...


class PlainErrors(NamedTuple):
    """Errors whose variance is the same in every row."""

    errors: Floats
    fitted_share: float = 0.0
    variances: float = 1.0


def _standardised(at: Errors) -> list[Floats]:
    """Each output's errors, less the missing ones. A few outliers must not decide a test."""
    columns = []
    for errors in (at.errors / np.sqrt(at.variances)).T:
        own = errors[np.isfinite(errors)]
        limit = 3 * np.quantile(np.abs(own), 0.95)
        own = np.clip(own, -limit, limit) if limit else own
        columns.append(own / (np.sqrt(np.mean(own**2)) or 1.0))
    return columns


def _are_exact(at: Errors, y: Floats, exact: float = _EXACT) -> np.ndarray:
    return np.asarray(np.sqrt(np.nanmean(at.errors**2, axis=0)) <= exact * np.nanstd(y, axis=0))


def has_no_outlier(at: Errors, y: Floats) -> bool:
    """Whether Gaussian noise could well have given each output's largest error."""
    largest = np.nanmax(at.errors**2, axis=0) / np.nanmean(at.errors**2, axis=0)
    return bool(((len(y) * chdtrc(1, largest) > 10 * _LEVEL) | _are_exact(at, y)).all())


def is_white(at: Errors, y: Floats, exact: float = _EXACT) -> bool:
    """Whether a portmanteau test, and one on the means of long blocks, find no correlation.

    Errors below the share ``exact`` of the spread of the outputs ``y`` pass in any case.
    For white errors with the sample autocorrelations r, N² Σ r[k]² / (N - k) is about χ². Box and
    Pierce (JASA, 1970) gave the test, and Ljung and Box (Biometrika, 1978) the weights of the lags.
    """
    measured = ~np.isnan(at.errors).all(axis=0)
    if np.isinf(at.errors).any() or (np.isfinite(y).any(axis=0) & ~measured).any():
        return False
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        are_exact = _are_exact(at, y, exact)
    at, chances = (
        PlainErrors((at.errors / np.sqrt(at.variances))[:, measured], at.fitted_share),
        [1.0],
    )
    for own, is_exact in zip(_standardised(at), are_exact[measured], strict=True):
        lags = range(1, min(_LAGS, len(own) // 4) + 1)
        blocks = np.array_split(own, min(_BLOCKS, len(own)))
        if not is_exact:
            sums = np.array([own[lag:] @ own[:-lag] for lag in lags])
            # Each fitted value takes up some noise, which lowers the correlations.
            sums -= np.clip(sums, -at.fitted_share * len(own), 0)
            squares = np.sum(sums**2 / (len(own) - np.array(lags)))
            chances.append(chdtrc(max(len(lags), 1), squares))
            chances.append(chdtrc(len(blocks), sum(b.sum() ** 2 / len(b) for b in blocks)))
    return bool(min(chances) > _LEVEL)


def correlation_rows(at: Errors) -> float:
    """The rows that count as one independent error: the integrated autocorrelation time.

    It is 1 + 2 Σ |r[k]|, summed until the autocorrelation r first fades.
    """
    longest = 1.0
    for own in _standardised(at):
        power = np.abs(np.fft.rfft(own, 2 * len(own))) ** 2
        sizes = np.abs(np.fft.irfft(power)[1 : len(own)]) / len(own)
        # The envelope, since the errors of an oscillator swing.
        faded = np.flatnonzero(np.convolve(sizes, np.ones(_LAGS) / _LAGS, "same") < _FADED)
        longest = max(longest, 1 + 2 * float(sizes[: faded[0] if len(faded) else None].sum()))
    return longest


def independent_stride(at: Errors, y: Floats) -> float:
    """How many rows count as one when two fits are compared: 1 if the errors are white."""
    return 1.0 if is_white(at, y) else correlation_rows(at)


def spikes(at: Errors) -> np.ndarray:
    """(N, p) readings that lie far from their neighbours' errors. A misfit lasts longer."""
    found = np.zeros(at.errors.shape, bool)
    for column, errors in zip(found.T, at.errors.T, strict=True):
        rows = np.flatnonzero(np.isfinite(errors))
        smooth = median_filter(errors[rows], 5, mode="mirror")
        size = np.sqrt(np.mean(smooth**2) + (1.5 * np.median(np.abs(errors[rows] - smooth))) ** 2)
        size = max(size, 1.48 * np.median(np.abs(errors[rows])))
        column[rows] = (
            np.minimum(np.abs(errors[rows] - smooth), np.abs(errors[rows])) > _SPIKE * size
        )
    return found
