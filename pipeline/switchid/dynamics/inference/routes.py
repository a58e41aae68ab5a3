"""The ways in which the mode may go through one step, and what each does to the state.

Let z = [x, u, 1], and let M be a mode's matrix on z. A step of length h that goes from mode i to
mode j at the share f of its length maps z by

    exp(M_j (1 - f) h) exp(M_i f h)

Nobody knows f, so it is summed out. A *route* puts it in the middle of one third of the step.
Within that third, the moment moves the state along the derivative by f, which acts as one more
noise:

    d = exp(M_j (1 - f) h) (M_i - M_j) exp(M_i f h) z · (the moment's standard deviation)

The next readings correct the state along d, and that is what times the switch. The second
derivative adds a small noise of its own, which only very precise data feel. Two switches in one
step get a route too, with a d for each.
"""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.switch_times import ONE_OF_TWO, WITHIN_A_STEP

# Every switch of a route falls on the end of one of so many slices of the step.
SLICES = 6
# A single switch has a route for each of so many parts of the step. More gained nothing.
PARTS = SLICES // 2
# For a moment δ that is uniform with the standard deviation 1, δ² / 2 has this standard deviation.
CURVATURE = 5**-0.5
# With more modes than this, two switches in one step must return to the first mode.
_FEW_MODES = 3


class Routes(NamedTuple):
    """V routes, by their first mode. Those of mode s begin at ``first[s]``, which stays.

    ``modes`` (V, SLICES + 1) has the mode in each slice, and then at the next sample. Each of a
    route's ``switches`` has an entry in ``shares`` (V, 2) for its place in the step, and in
    ``spreads`` (V, 2) for that place's standard deviation. If the switches are ``at_rows``, that is
    in usual steps, and not in the step's own length.
    """

    modes: Ints
    first: Ints
    switches: Ints
    shares: Floats
    spreads: Floats
    at_rows: bool = False


class RouteTable(NamedTuple):
    """For each step and route: [F | G | W], the two matrices that give d from z, and its odds.

    The odds of the routes between the same two modes add up to 1.
    """

    steps: Floats
    shifts: Floats
    odds: Floats


@cache
def at_samples(K: int) -> Routes:
    """Each step keeps its mode, and the chain acts at the samples."""
    return _listed(K, [])


@cache
def at_any_moment(K: int) -> Routes:
    pairs, third = list(permutations(range(K), 2)), SLICES // 3
    once = [
        ([i] * at + [j] * (SLICES + 1 - at), WITHIN_A_STEP / PARTS)
        for i, j in pairs
        for at in range(1, SLICES, 2)
    ]
    twice = [
        ([i] * third + [j] * third + [k] * (third + 1), ONE_OF_TWO)
        for i, j in pairs
        for k in range(K)
        if k == i or (k != j and K <= _FEW_MODES)
    ]
    return _listed(K, once + twice)


@cache
def at_rows(K: int) -> Routes:
    """Each switch is about at its step's end. That refines moments which have rows of their own."""
    ending = [([i] * SLICES + [j], WITHIN_A_STEP) for i, j in permutations(range(K), 2)]
    return _listed(K, ending)._replace(at_rows=True)


def _listed(K: int, switching: list[tuple[list[int], float]]) -> Routes:
    stays = [([mode] * (SLICES + 1), 0.0) for mode in range(K)]
    listed = sorted(stays + switching, key=lambda route: route[0][0])
    modes = np.array([route[0] for route in listed], np.int64)
    shares, spreads = np.zeros((2, len(listed), 2))
    for number, (own, spread) in enumerate(listed):
        ends = np.flatnonzero(np.diff(own)) + 1
        shares[number, : len(ends)], spreads[number, : len(ends)] = ends / SLICES, spread
    first = np.searchsorted(modes[:, 0], np.arange(K + 1))
    return Routes(modes, first, np.count_nonzero(shares, axis=1), shares, spreads)


def route_table(
    routes: Routes, slopes: Floats, slices: Floats, rates: Floats, steps: Floats
) -> RouteTable:
    """Join the slices of each route.

    ``slopes`` (K, width, width) is each mode's M, and ``slices`` (steps, K, width, width + n) its
    [exp(M h / SLICES) | W].
    """
    (count, _, width, columns), V = slices.shape, len(routes.modes)
    n, units = columns - width, np.ones(count) if routes.at_rows else steps
    flow, W = np.tile(np.eye(width), (count, V, 1, 1)), np.zeros((count, V, n, n))
    shifts, passed = np.zeros((count, V, 2, n, width)), np.zeros(V, np.int64)
    for mode, following in zip(routes.modes.T, routes.modes.T[1:], strict=False):
        own = slices[:, mode]
        F = own[..., :n, :n]
        flow, shifts = own[..., :width] @ flow, F[:, :, None] @ shifts
        W = F @ W @ F.mT + own[..., :n, width:]
        at = np.flatnonzero(mode != following)
        before, after = slopes[mode[at]], slopes[following[at]]
        spread = np.outer(units, routes.spreads[at, 0])[..., None, None]
        shifts[:, at, passed[at]] = spread * ((before - after)[:, :n] @ flow[:, at])
        passed[at] += 1
        if not routes.at_rows:
            bend = ((before - after) @ before - after @ (before - after))[:, :n] @ flow[:, at]
            bend *= spread**2 * (routes.switches[at] == 1)[:, None, None]
            flow[:, at, :n] += bend / 2
            shifts[:, at, 1] += CURVATURE * bend
    table = np.concatenate([flow[..., :n, :], W], axis=3)
    return RouteTable(table, shifts, _odds(routes, rates, steps))


def _odds(routes: Routes, rates: Floats, steps: Floats) -> Floats:
    """A route with m switches has the product of their rates times hᵐ / m! against staying."""
    K, modes = len(rates), routes.modes
    # A guard may give a switch its chance, where the chain gives it none.
    each = np.maximum(rates[modes[:, :-1], modes[:, 1:]] * steps[:, None, None], 1e-100)
    odds = np.where(modes[:, :-1] != modes[:, 1:], each, 1.0).prod(axis=2)
    odds /= np.array([1, PARTS, 2])[routes.switches]
    ends = modes[:, 0] * K + modes[:, -1]
    return np.asarray(odds / (odds @ np.equal.outer(ends, ends)))
