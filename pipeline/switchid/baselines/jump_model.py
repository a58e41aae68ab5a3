"""Bemporad, Breschi, Piga and Boyd, "Fitting jump models", Automatica 96, 2018.

Least squares for each mode takes turns with dynamic programming for the modes, in which each switch
has a price. The errors are counted in their own variance, so that the price has no unit.
"""

from dataclasses import dataclass

import numpy as np

from switchid.baselines.arx import SwitchedARX, refitted, regressed, squared_errors
from switchid.compiled import kernel
from switchid.core.arrays import Floats, Ints

_MOST_ROUNDS = 50


@dataclass(frozen=True, kw_only=True)
class JumpModel(SwitchedARX):
    """``price`` is that of a switch, in nats.

    The best of ``restarts`` random segmentations wins.
    """

    price: float = 3.0
    restarts: int = 20

    def labels(self, Y: Floats, X: Floats, modes: int, rng: np.random.Generator) -> Ints:
        ends = [self._descended(Y, X, modes, rng) for _ in range(self.restarts)]
        return min(ends, key=lambda end: end[1])[0]

    def _descended(
        self, Y: Floats, X: Floats, modes: int, rng: np.random.Generator
    ) -> tuple[Ints, float]:
        rows, theta = np.arange(len(Y)), np.array([regressed(Y, X)] * modes)
        stay = int(np.exp(rng.uniform(0, np.log(len(Y) / (2 * modes)))))
        labels = rng.integers(modes, size=len(Y))[rows // stay]
        for _ in range(_MOST_ROUNDS):
            errors = squared_errors(Y, X, theta := refitted(Y, X, theta, labels))
            variance, before = errors[labels, rows].mean() / Y.shape[1] + 1e-30, labels
            labels = cheapest_path(
                np.ascontiguousarray(errors.T) / (2 * variance), float(self.price)
            )
            if np.array_equal(labels, before):
                break
        switches = np.count_nonzero(np.diff(labels))
        return labels, Y.size / 2 * np.log(variance) + self.price * switches


@kernel
def cheapest_path(losses: Floats, price: float) -> Ints:
    """The modes with the least sum of ``losses`` (N, K), at one ``price`` for any switch."""
    ahead = losses.copy()
    for k in range(len(losses) - 2, -1, -1):
        switching = ahead[k + 1].min() + price
        for mode in range(losses.shape[1]):
            ahead[k, mode] += min(ahead[k + 1, mode], switching)
    path = np.empty(len(losses), np.int64)
    for k in range(len(losses)):
        path[k] = ahead[k].argmin()
        if k and ahead[k, path[k - 1]] <= ahead[k, path[k]] + price:
            path[k] = path[k - 1]
    return path
