"""From planes to a ``Model``: a mode for each region, and two guards for each shared wall."""

from itertools import permutations

import numpy as np

from switchid.arrays import Floats
from switchid.estimation.piecewise.planes import PlaneModel, sign_patterns
from switchid.estimation.piecewise.signals import Scaling
from switchid.guard import Guard
from switchid.model import Model
from switchid.record import Record

# An unvisited region is kept if the data came this near, in standard deviations of its planes.
_NEAR = 0.5


def kept_regions(model: PlaneModel, z: Floats, most: int, horizon: float) -> list[int]:
    """The regions that ``z`` visits, in order of appearance, and some that it nearly does.

    An unvisited region that is left out has no guard into it, so a run that gets there goes on
    in the mode it came from. That is safer than dynamics that no data have checked, if those grow
    much over ``horizon``.
    """
    numbers, first = np.unique(model.region_numbers(z), return_index=True)
    visited: list[int] = numbers[np.argsort(first)].tolist()
    signs, s = sign_patterns(model.planes), z @ model.blocks.normals.T
    s /= s.std(axis=0) + 1e-300
    distance = np.array([(-s * row).max(axis=1, initial=0).min() for row in signs])
    growth = np.linalg.eigvals(model.regions(signs)[0][..., : model.order]).real.max(axis=1)
    distance[growth > max(growth[visited].max(), 1 / horizon)] += _NEAR
    spare = [int(r) for r in np.argsort(distance, kind="stable") if r not in visited]
    for _ in range(len(spare)):
        for region in reversed(spare):
            rest = [other for other in spare if other != region]
            unwanted = distance[region] >= _NEAR or len(visited + spare) > most
            if unwanted and _connected(visited + rest):
                spare = rest
                break
    return visited + spare


def _connected(regions: list[int]) -> bool:
    """Whether the guards lead from any region to any other, as they must when an input jumps."""
    return all(
        any((a ^ b) >> j & 1 and a ^ 1 << j in regions for j in range((a ^ b).bit_length()))
        for a, b in permutations(regions, 2)
    )


def as_model(model: PlaneModel, regions: list[int], scaling: Scaling, named_like: Record) -> Model:
    """In the user's units. The state stays as it is."""
    n, m = model.order, len(scaling.u_centre)
    to_scaled = np.eye(n + m + 1)
    to_scaled[n:-1, n:-1] /= scaling.u_spread
    to_scaled[n:-1, -1] = -scaling.u_centre / scaling.u_spread
    signs = sign_patterns(model.planes)
    slopes, outputs = (rows @ to_scaled for rows in model.regions(signs[regions]))
    slopes, outputs = slopes / scaling.time, outputs * scaling.y_spread[:, None]
    guards = [
        Guard(mode, regions.index(region ^ 1 << plane), -signs[region, plane] * normal)
        for plane, normal in enumerate(model.blocks.normals @ to_scaled)
        for mode, region in enumerate(regions)
        if region ^ 1 << plane in regions
    ]
    return Model(
        slopes[..., :n],
        slopes[..., n:-1],
        outputs[..., :n],
        outputs[..., n:-1],
        state_offset=slopes[..., -1],
        output_offset=outputs[..., -1] + scaling.y_centre,
        guards=tuple(guards),
        inputs=named_like.inputs,
        outputs=named_like.outputs,
    )
