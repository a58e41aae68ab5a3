"""Bako, "Identification of switched linear systems via sparse optimization", Automatica 47, 2011.

One mode's coefficients make many rows' errors vanish. Reweighted ℓ1 minimisation finds such a
sparse error. That mode's rows are then removed, and the rest give the next mode.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.stats import norm

from switchid.baselines.arx import SwitchedARX, clustered, regressed, whitened
from switchid.core.arrays import Floats, Ints

_REWEIGHTINGS = 6


@dataclass(frozen=True, kw_only=True)
class Sparse(SwitchedARX):
    """``softness`` is the ε of the weights 1 / (|e| + ε), and ``threshold`` the largest error of a
    mode's own rows. Both count the noise's standard deviations. ``rounds`` above 1 go on to
    reassign the rows and refit.
    """

    softness: float = 1.0
    threshold: float = 3.0
    rounds: int = 20

    def labels(self, Y: Floats, X: Floats, modes: int, rng: np.random.Generator) -> Ints:
        X, left, theta = whitened(X), np.arange(len(Y)), []
        for remaining in range(modes, 0, -1):
            weights = np.ones(len(left))
            for _ in range(_REWEIGHTINGS):
                found = np.column_stack([_least_moduli(y, X[left], weights) for y in Y[left].T])
                errors = np.linalg.norm(Y[left] - X[left] @ found, axis=1)
                # The largest mode has at least its even share of the rows. This is their median.
                noise = np.quantile(errors, 0.5 / remaining) / norm.ppf(0.75) + 1e-12
                weights = noise / (errors + self.softness * noise)
            own = errors <= self.threshold * noise
            theta.append(regressed(Y[left[own]], X[left[own]]))
            kept = max(np.count_nonzero(~own), 2 * X.shape[1])
            left = left[np.argsort(-errors)[:kept]]
        return clustered(Y, X, np.array(theta), self.rounds)[0]


def _least_moduli(y: Floats, X: Floats, weights: Floats) -> Floats:
    """Minimise Σ w |y - X θ| by its dual, a linear program with one equation for each of θ."""
    bounds = np.column_stack([-weights, weights])
    dual = linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=bounds)
    return np.asarray(-dual.eqlin.marginals) if dual.success else regressed(y, X)
