"""A penalty on the poles of visited regions that lie right of zero.

A free run can balance on an unstable region all through the training data, above all if those were
recorded in closed loop, and then fall off on any other input.
"""

from typing import NamedTuple

import numpy as np

from switchid.arrays import Floats, Ints
from switchid.estimation.piecewise.planes import Blocks, PlaneModel, sign_patterns
from switchid.estimation.stability import unstable_poles


class Barrier(NamedTuple):
    """The numbers of the ``visited`` regions, and the residual for a unit of growth rate."""

    visited: Ints
    weight: float

    def residuals(self, model: PlaneModel, derivatives: bool) -> tuple[Floats, Floats]:
        """One for each unstable pole, and their Jacobian by θ if asked for."""
        rates, size = model.poles[self.visited].real, model.columns.x0 + model.x0.size
        if not derivatives or rates.max() <= 0:
            return self.weight * rates[rates > 0], np.empty((0, size))
        n, rows, patterns = model.order, [], sign_patterns(model.planes)[self.visited]
        A = model.regions(patterns)[0][..., :n]
        (rates, regions, by_A), (M, N, normals, h, g, _) = unstable_poles(A), model.blocks
        for region, slopes in zip(regions, by_A, strict=True):
            by_M, signs = np.zeros_like(M), patterns[region][:, None]
            by_M[:, :n] = slopes
            by_planes = signs * (h @ by_M), signs * (normals @ by_M.T), 0 * g, signs[:, None] * by_M
            rows.append(model.vector(Blocks(by_M, 0 * N, *by_planes)))
        jacobian = np.reshape(rows, (len(rows), size))
        jacobian[:, model.columns.x0 :] = 0
        return self.weight * rates, self.weight * jacobian
