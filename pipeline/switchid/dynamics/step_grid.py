"""Share the cost of discretising among a record's time steps.

A matrix exponential is an entire function of the step, so within a narrow band of steps it
equals its Chebyshev interpolant to about 1e-8. Only the bands' nodes are discretised, and a
band with few distinct steps uses those steps themselves. Steps are in units of the median step.

Trefethen, "Approximation Theory and Approximation Practice", 2013.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from switchid.compiled import inner
from switchid.core.arrays import Floats, Ints

# The most that interpolation between the nodes may err, as a share of a step's matrix.
_TOLERANCE = 1e-8


class StepGrid(NamedTuple):
    """Step i is the sum of ``weights[i, j]`` times node ``first[i] + j``, for j < ``width[i]``."""

    nodes: Floats
    first: Ints
    width: Ints
    weights: Floats

    def blend(self, table: Floats, steps: Ints) -> Floats:
        """The entries of ``table`` (one per node) for the given steps."""
        node = np.minimum(
            self.first[steps, None] + np.arange(self.weights.shape[1]), len(table) - 1
        )
        blended: Floats = np.einsum("sj,sj...->s...", self.weights[steps], table[node])
        return blended

    def extended(self, more: "StepGrid") -> "StepGrid":
        """This grid's steps, and then those of ``more``."""
        weights = np.zeros(
            (len(self.first) + len(more.first), max(self.width.max(), more.width.max()))
        )
        weights[: len(self.first), : self.weights.shape[1]] = self.weights
        weights[len(self.first) :, : more.weights.shape[1]] = more.weights
        first = np.append(self.first, more.first + len(self.nodes))
        return StepGrid(
            np.append(self.nodes, more.nodes), first, np.append(self.width, more.width), weights
        )


@inner
def blend_into(table: Floats, offset: int, grid: StepGrid, step: int, out: Floats) -> None:
    """Interpolate one step's entries from ``offset`` on, as ``StepGrid.blend`` does."""
    for node in range(grid.width[step]):
        share, entries = grid.weights[step, node], table[grid.first[step] + node, offset:]
        for i in range(len(out)):
            out[i] = (out[i] if node else 0.0) + share * entries[i]


def step_grid(dt: Floats, *, pieces: bool = False) -> tuple[StepGrid, Ints]:
    """The grid, and the index of each of ``dt`` in it.

    ``pieces`` of steps share bands as whole steps do, since their error counts against a whole one.
    """
    steps, index = np.unique(dt, return_inverse=True)
    first, count = np.zeros((2, len(steps)), dtype=np.int64)
    weights = np.zeros((len(steps), _nodes_needed(0.5)))
    nodes: list[float] = []
    low = 0
    while low < len(steps):
        widest = 1.0 if pieces else min(1.0, steps[low])
        high = int(np.searchsorted(steps, steps[low] + widest, side="right"))
        band = steps[low:high]
        needed = _nodes_needed(min(0.5, (band[-1] - band[0]) / (2 * widest)))
        if needed == 1:
            first[low:high], count[low:high], weights[low:high, 0] = len(nodes), 1, 1
            nodes.append((band[0] + band[-1]) / 2)
        elif len(band) <= needed:
            first[low:high] = len(nodes) + np.arange(len(band))
            count[low:high], weights[low:high, 0] = 1, 1
            nodes.extend(band)
        else:
            first[low:high], count[low:high] = len(nodes), needed
            band_nodes, weights[low:high, :needed] = _chebyshev(band, needed)
            nodes.extend(band_nodes)
        low = high
    used = np.ascontiguousarray(weights[:, : count.max()])
    return StepGrid(np.array(nodes), first, count, used), index.astype(np.int64)


def _nodes_needed(half_width: float) -> int:
    """The interpolation bound 2 (ωh/2)ᶜ / c!, for poles up to ω = 2 radians a step."""
    count = 1
    while 2 * half_width**count / factorial(count) > _TOLERANCE:
        count += 1
    return count


def _chebyshev(band: Floats, count: int) -> tuple[Floats, Floats]:
    centre, half = (band[-1] + band[0]) / 2, (band[-1] - band[0]) / 2
    points = np.polynomial.chebyshev.chebpts1(count)
    basis = np.polynomial.chebyshev.chebvander
    weights = basis((band - centre) / half, count - 1) @ np.linalg.inv(basis(points, count - 1))
    return centre + half * points, weights
