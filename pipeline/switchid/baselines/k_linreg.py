"""k-LinReg: Lauer, "Estimating the probability of success of a simple algorithm for switched
linear regression", Nonlinear Analysis: Hybrid Systems 8, 2013.

Like k-means, it gives each row to the mode that fits it best, refits, and restarts many times. The
order of the rows plays no part. The paper draws its first coefficients from a wide box. Here they
fit a few random rows, which needs no guess at their size.
"""

from dataclasses import dataclass

import numpy as np

from switchid.baselines.arx import SwitchedARX, clustered, regressed
from switchid.core.arrays import Floats, Ints

_MOST_ROUNDS = 50


@dataclass(frozen=True, kw_only=True)
class KLinReg(SwitchedARX):
    restarts: int = 50

    def labels(self, Y: Floats, X: Floats, modes: int, rng: np.random.Generator) -> Ints:
        ends = []
        for drawn in rng.integers(len(Y), size=(self.restarts, modes, X.shape[1] + 1)):
            theta = np.array([regressed(Y[rows], X[rows]) for rows in drawn])
            ends.append(clustered(Y, X, theta, _MOST_ROUNDS))
        return min(ends, key=lambda end: end[1])[0]
