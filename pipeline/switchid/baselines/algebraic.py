"""The algebraic method: Vidal, "Recursive identification of switched ARX systems", Automatica 44,
2008.

Each row z = [y, x] lies on one mode's hyperplane, so the product of all modes' equations vanishes
on every row. That product is a polynomial, which is linear in its coefficients. Its gradient at a
row is that row's hyperplane. This fits the polynomial to all rows at once, which is what the
paper's recursion converges to. Its values are weighed against its gradients (Taubin, 1991), for
noise's sake.
"""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import eigh

from switchid.baselines.arx import SwitchedARX, clustered, one_output, whitened
from switchid.core.arrays import Floats, Ints
from switchid.core.errors import InputError

# The most monomials, and the most rows whose gradients are tried as a mode's hyperplane.
_MOST_MONOMIALS, _MOST_TRIED = 1000, 300


@dataclass(frozen=True, kw_only=True)
class Algebraic(SwitchedARX):
    """``rounds`` above 1 go on to reassign the rows and refit."""

    rounds: int = 20

    def labels(self, Y: Floats, X: Floats, modes: int, rng: np.random.Generator) -> Ints:
        y, X = one_output(Y, X), whitened(X)
        normals = _gradients(np.column_stack([y, X]), modes)
        normals = normals[rng.permutation(np.flatnonzero(normals[:, 0]))[:_MOST_TRIED]]
        tried = -normals[:, 1:] / normals[:, :1]
        errors, chosen = np.abs(y - tried @ X.T), list[int]()
        for count in range(1, modes + 1):
            # The next hyperplane is the one that, with those before it, best fits their share.
            nearest = np.minimum(errors, errors[chosen].min(axis=0, initial=np.inf))
            chosen.append(int(np.quantile(nearest, (count - 0.5) / modes, axis=1).argmin()))
        return clustered(y[:, None], X, tried[chosen, :, None], self.rounds)[0]


def _gradients(Z: Floats, degree: int) -> Floats:
    """At each row, the gradient of the homogeneous polynomial that comes nearest to all rows."""
    N, d = Z.shape
    if (count := math.comb(d + degree - 1, degree)) > min(N, _MOST_MONOMIALS):
        raise InputError(
            f"its polynomial has {count:,} terms, which is more than the {N:,} rows or the limit "
            f"of {_MOST_MONOMIALS:,}"
        )
    factors = np.array(list(combinations_with_replacement(range(d), degree)))
    values, slopes = Z[:, factors].prod(axis=2), np.zeros((N, d, count))
    for place in range(degree):
        others = np.delete(factors, place, axis=1)
        slopes[:, factors[:, place], np.arange(count)] += Z[:, others].prod(axis=2)
    flat = slopes.reshape(-1, count)
    weights = eigh(values.T @ values, flat.T @ flat, subset_by_index=[0, 0])[1][:, 0]
    return np.asarray(slopes @ weights)
