"""A penalty on the poles of visited regions that lie right of zero.

A free run can balance on an unstable region all through the training data, above all if those were
recorded in closed loop, and then fall off on any other input.
"""

from typing import NamedTuple

import numpy as np

from switchid.arrays import Floats
from switchid.estimation.piecewise.planes import Blocks, PlaneModel
from switchid.estimation.stability import unstable_poles


class Barrier(NamedTuple):
    """The regions' ``signs`` (count, planes), and the residual for a unit of growth rate."""

    signs: Floats
    weight: float

    def residuals(self, model: PlaneModel, derivatives: bool) -> tuple[Floats, Floats]:
        """One for each unstable pole, and their Jacobian by θ if asked for."""
        n, rows = model.order, []
        A = model.regions(self.signs)[0][..., :n]
        if not derivatives:
            rates = np.linalg.eigvals(A).real
            return self.weight * rates[rates > 0], np.empty((0, 0))
        (rates, regions, by_A), (M, N, normals, h, g, _) = unstable_poles(A), model.blocks
        for region, slopes in zip(regions, by_A, strict=True):
            by_M, signs = np.zeros_like(M), self.signs[region][:, None]
            by_M[:, :n] = slopes
            by_planes = signs * (h @ by_M), signs * (normals @ by_M.T), 0 * g, signs[:, None] * by_M
            rows.append(model.vector(Blocks(by_M, 0 * N, *by_planes)))
        jacobian = np.reshape(rows, (len(rows), model.columns.x0 + model.x0.size))
        jacobian[:, model.columns.x0 :] = 0
        return self.weight * rates, self.weight * jacobian
