"""Medians with bootstrap intervals, and paired tests, for many groups of scores at once.

A group is a number from 0 to ``count`` - 1. A failed fit has an infinite score, and all of these
take it as the worst one.
"""

from functools import cache

import numpy as np
from scipy import stats

from switchid.core.arrays import Floats, Ints

CONFIDENCE = 0.95
# The median of fewer values lies outside their whole range too often.
FEWEST_FOR_AN_INTERVAL = 5
_RESAMPLES, _MOST_DRAWN, _DRAWN_AT_ONCE = 9999, 50_000_000, 2_000_000
# Up to so many pairs, the signed-rank test has its exact distribution.
_MOST_EXACT = 50


def medians(values: Floats, groups: Ints, count: int) -> Floats:
    """(3, count): each group's median, and the ends of its percentile bootstrap interval."""
    ordered = np.append(values[np.lexsort((values, groups))], np.nan)
    sizes = np.bincount(groups, minlength=count)
    places = np.array([_places(size) for size in sizes.tolist()]).reshape(count, 4).T
    picked = ordered[np.where(places < 0, -1, np.cumsum(sizes) - sizes + places)]
    with np.errstate(invalid="ignore"):
        return np.array([picked[0] / 2 + picked[1] / 2, picked[2], picked[3]])


@cache
def _places(size: int) -> tuple[int, int, int, int]:
    """Where the median and its interval lie among so many sorted values. -1 stands for nowhere.

    The median of a resample is the value at the median of its places. So one bootstrap of the
    places serves every group of that size. Its ends are rounded outwards.
    """
    if size < FEWEST_FOR_AN_INTERVAL:
        return (size - 1) // 2, size // 2 if size else -1, -1, -1
    low, high = stats.bootstrap(
        (np.arange(size),),
        np.median,
        n_resamples=int(np.clip(_MOST_DRAWN // size, 999, _RESAMPLES)),
        batch=max(_DRAWN_AT_ONCE // size, 1),
        confidence_level=CONFIDENCE,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    # The percentiles cover only 89 % for ten values. The sign test says how far out is safe.
    safe = max(stats.binom.ppf((1 - CONFIDENCE) / 2, size, 0.5) - 1, 0)
    outside = int(min(low, size - 1 - high, safe))
    return (size - 1) // 2, size // 2, outside, size - 1 - outside


def signed_rank_tests(first: Floats, second: Floats, groups: Ints, count: int) -> Floats:
    """Each group's two-sided p-value by Wilcoxon's test. NaN for a group with no pairs."""
    p = np.where(np.bincount(groups, minlength=count), 1.0, np.nan)
    differ = first != second
    order = np.argsort(groups[differ], kind="stable")
    differences = np.clip(first[differ] - second[differ], -1e300, 1e300)[order]
    sizes = np.bincount(groups[differ], minlength=count)
    for size in np.unique(sizes[sizes > 0]):
        own = np.flatnonzero(sizes == size)
        rows = differences[(np.cumsum(sizes) - sizes)[own, None] + np.arange(size)]
        method = "exact" if size <= _MOST_EXACT else "asymptotic"
        p[own] = stats.wilcoxon(rows, axis=1, method=method).pvalue
    return p


def corrected(p: Floats, family: int) -> Floats:
    """Holm's (1979) correction, for p-values picked from a ``family`` of so many tests."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * (family - np.arange(len(order))))
    return np.asarray(np.minimum(adjusted, 1.0))
