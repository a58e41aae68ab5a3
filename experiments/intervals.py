"""Confidence intervals that assume nothing about the distribution of the realisations."""

import math

import numpy as np
from scipy import stats

from switchid.core.arrays import Floats

# High, so that among some twenty verdicts hardly one is wrong by chance.
CONFIDENCE = 0.99


def median_interval(values: Floats) -> tuple[float, float]:
    """Two of the sorted values, by the sign test. Under 8 values give no bound at all."""
    outside = int(stats.binom.ppf((1 - CONFIDENCE) / 2, len(values), 0.5))
    padded = np.concatenate([[-math.inf], np.sort(values), [math.inf]])
    return float(padded[outside]), float(padded[-1 - outside])


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's, in percent."""
    low, high = stats.binomtest(count, total).proportion_ci(CONFIDENCE)
    return 100 * float(low), 100 * float(high)
