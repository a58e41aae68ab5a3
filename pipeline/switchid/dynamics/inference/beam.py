"""A Gaussian-sum filter over the modes: a beam of hypotheses, each with its own Kalman filter.

    x[k + 1] = F[s] x[k] + G[s] u[k] + noise of covariance W[s]
        y[k] = C[s] x[k] + D[s] u[k] + noise,    with the mode s a Markov chain

Every hypothesis branches into every mode. Branches of one mode whose states the future outputs
could hardly tell apart are merged, keeping their total weight, mean and covariance (as in Salmond,
"Mixture reduction algorithms for target tracking in clutter", 1990). Without that, the beam fills
with copies that differ only in the distant past. Each mode has a quota of slots, so a fresh switch
always gets its chance. A Gaussian is stored as the block [P | x].

If switches come at any moment, a hypothesis has the mode at its sample, and branches into the
``routes`` through the next step. Then each route has its slots, and the block is [P | x | d d].
"""

import math
from typing import NamedTuple

import numpy as np

from switchid.compiled import inner, kernel
from switchid.core.arrays import Floats, Ints
from switchid.dynamics.inference.innovation import robust_update
from switchid.dynamics.inference.routes import Routes
from switchid.dynamics.step_grid import StepGrid, blend_into

# However rare switches are, a route with one is tried as if it had this probability.
LEAST_TRIED = 0.01


class DiscreteModel(NamedTuple):
    """What the beam runs on: a ``RouteTable`` and the chain for each node of the grid, and [C | D].

    ``shifts`` and ``odds`` are empty if switches wait for the samples.
    """

    routes: Routes
    table: Floats
    shifts: Floats
    odds: Floats
    switching: Floats
    grid: StepGrid
    output: Floats
    common_output: bool
    variance: Floats
    reset_variance: float
    outlier_threshold: float


class Stretch(NamedTuple):
    """Consecutive samples of one record.

    ``chains`` is empty, or has the transition probabilities after each row, in place of the grid's.
    """

    step: Ints
    drive: Floats
    y: Floats
    known: Ints
    chains: Floats


class Hypotheses(NamedTuple):
    """Route r fills ``used[r]`` slots from ``first[r]``. ``chain`` leads to the next mode.

    A branch on route r is merged if its squared distance from a slot is under ``merge_limit[r]``.
    """

    first: Ints
    gauss: Floats
    weight: Floats
    used: Ints
    chain: Floats
    merge_limit: Floats


class BeamHistory(NamedTuple):
    """Rows ``ends[k - 1]`` to ``ends[k]`` are the hypotheses on x[k + 1], given y up to k.

    ``trust`` (N, p) is under 1 for outliers. ``moments`` (N, K, n + 1) is E[(x, 1) in mode s]
    before y[k] is seen, and ``costs`` minus each sample's log-likelihood, less its constant.
    """

    ends: Ints
    gauss: Floats
    weight: Floats
    route: Ints
    trust: Floats
    moments: Floats
    costs: Floats


@kernel
def run_forward(
    system: DiscreteModel,
    stretch: Stretch,
    metric: Floats,
    cell: float,
    negligible: float,
    beam: Hypotheses,
    history: BeamHistory,
) -> None:
    """Advance ``beam``. States merge if ``metric`` maps their gap to a square under ``cell``."""
    routes, table, shifts, odds, switching, grid = system[:6]
    output, common_output, variance, reset_variance, threshold = system[6:]
    step, drive, y, known, chains = stretch
    first_slot, gauss, weight, used, chain, merge_limit = beam
    ends, kept_gauss, kept_weight, kept_route, trust, moments, costs = history
    (nodes, V, n, columns), K, anytime = table.shape, len(output), len(shifts) > 0
    p, noise, slots = y.shape[1], columns - n, len(weight)
    most = slots if anytime else slots * K
    T, place = np.zeros((V, n, columns)), np.empty((slots + 1, n))
    shift, route_odds = np.zeros(shifts.shape[1:]), np.ones(V)
    updated, branch_trust = np.empty((most, n, n + 1)), np.empty((most, p))
    share, branch_cost = np.empty(most), np.empty(most)
    mode_of, source_of = np.empty(most, np.int64), np.empty(most, np.int64)
    ranked = np.empty(most, np.int64)
    b, x, FP, d = np.empty(n), np.empty(n), np.empty((n, n)), np.zeros((2, n))
    row, blended = 0, -1
    for k in range(len(y)):
        # Branch each hypothesis into each mode, and update it by y[k].
        branches, lowest = 0, np.inf
        for route in range(V):
            before = routes.modes[route, -1]
            for slot in range(first_slot[route], first_slot[route] + used[route]):
                at, cost = -1, 0.0
                for s in range(before if anytime else 0, before + 1 if anytime else K):
                    prior = weight[slot] * (1.0 if anytime else max(chain[before, s], 1e-200))
                    moments[k, s, n] += prior
                    for i in range(n):
                        moments[k, s, i] += prior * gauss[slot, i, n]
                    if known[k] >= 0 and known[k] != s:
                        continue
                    if at < 0 or reset_variance > 0 or not common_output:
                        at, cost = branches, 0.0
                        for i in range(n):
                            for j in range(n + 1):
                                updated[at, i, j] = gauss[slot, i, j]
                            updated[at, i, i] += 0.0 if s == before else reset_variance
                        for o in range(p):
                            e, S = y[k, o], variance[s, o]
                            if math.isnan(e):
                                branch_trust[at, o] = 0.0
                                continue
                            for j in range(n, noise):
                                e -= output[s, o, j] * drive[k, j - n]
                            for i in range(n):
                                value = 0.0
                                for j in range(n):
                                    value += updated[at, i, j] * output[s, o, j]
                                b[i] = value
                                S += output[s, o, i] * value
                                e -= output[s, o, i] * updated[at, i, n]
                            own_cost, gain, contraction, excess = robust_update(e, S, threshold)
                            cost, branch_trust[at, o] = cost + own_cost, 1 / excess
                            for i in range(n):
                                updated[at, i, n] += gain * e * b[i]
                                for j in range(n):
                                    updated[at, i, j] -= contraction * gain * b[i] * b[j]
                    if cost < np.inf:
                        mode_of[branches], source_of[branches] = s, at
                        branch_cost[branches], share[branches] = cost, prior
                        lowest = min(lowest, cost)
                        branches += 1
        # Weigh the branches by their likelihoods.
        total, largest = 0.0, 0.0
        for c in range(branches):
            share[c] *= math.exp(lowest - branch_cost[c])
            total, largest = total + share[c], max(largest, share[c])
        if not total > 0:
            costs[k] = np.inf
            return
        costs[k] = lowest - math.log(total)
        # Drop the negligible ones, and sort the rest by weight.
        kept = 0
        for c in range(branches):
            if share[c] > negligible * largest:
                at = kept
                while at and share[ranked[at - 1]] < share[c]:
                    ranked[at] = ranked[at - 1]
                    at -= 1
                ranked[at] = c
                kept += 1
        for o in range(p):
            trust[k, o] = branch_trust[source_of[ranked[0]], o]

        first, count = grid.first[step[k]], grid.width[step[k]]
        key = first if count == 1 else nodes + step[k]
        if key != blended:
            blended = key
            blend_into(table.reshape(nodes, -1), 0, grid, step[k], T.reshape(-1))
            blend_into(switching.reshape(nodes, -1), 0, grid, step[k], chain.reshape(-1))
            if anytime:
                blend_into(shifts.reshape(nodes, -1), 0, grid, step[k], shift.reshape(-1))
                blend_into(odds, 0, grid, step[k], route_odds)
        if len(chains):
            for before in range(K):
                for s in range(K):
                    chain[before, s] = chains[k, before, s]

        for route in range(V):
            # A crowded route merges more freely, so that its slots spread over all that is likely.
            is_full = first_slot[route] + used[route] == first_slot[route + 1]
            limit = merge_limit[route]
            merge_limit[route], used[route] = limit * 2 if is_full else max(cell, limit * 0.8), 0

        # Predict each along its routes to the next sample, and give it a slot there.
        coming = known[k + 1] if k + 1 < len(y) else -1
        for rank in range(kept):
            c = ranked[rank]
            s, source = mode_of[c], source_of[c]
            for route in range(routes.first[s], routes.first[s + 1]):
                added = share[c] / total
                if anytime:
                    later, switches = routes.modes[route, -1], routes.switches[route]
                    prior = route_odds[route] * max(chain[s, later], 1e-200)
                    tried = prior if switches == 2 else max(prior, LEAST_TRIED)
                    added *= prior
                    is_likely = share[c] * tried > negligible * largest
                    if not (is_likely and added > 0) or (coming >= 0 and coming != later):
                        continue
                    for which in range(2 if switches else 0):
                        _apply(shift[route, which], updated[source], drive[k], d[which])
                _apply(T[route], updated[source], drive[k], x)
                slot = _slot_for(x, route, metric, place, beam)
                earlier = weight[slot]
                weight[slot] += added
                old, has_shifts = earlier / weight[slot], routes.switches[route] > 0
                for i in range(n):
                    b[i] = x[i] - gauss[slot, i, n] if earlier else 0.0
                    gauss[slot, i, n] = x[i] - old * b[i]
                    for which in range(2 if has_shifts else 0):
                        apart = gauss[slot, i, n + 1 + which] - d[which, i] if earlier else 0.0
                        gauss[slot, i, n + 1 + which] = d[which, i] + old * apart
                    for j in range(n):
                        value = 0.0
                        for r in range(n):
                            value += T[route, i, r] * updated[source, j, r]
                        FP[i, j] = value
                for i in range(n):
                    for j in range(i + 1):
                        value = T[route, i, noise + j]
                        for r in range(n):
                            value += FP[i, r] * T[route, j, r]
                        if has_shifts:
                            value += d[0, i] * d[0, j] + d[1, i] * d[1, j]
                        if earlier:
                            value += old * (gauss[slot, i, j] - value + (1 - old) * b[i] * b[j])
                        gauss[slot, i, j] = gauss[slot, j, i] = value
        for route in range(V):
            for slot in range(first_slot[route], first_slot[route] + used[route]):
                kept_weight[row], kept_route[row] = weight[slot], route
                for i in range(n):
                    for j in range(gauss.shape[2]):
                        kept_gauss[row, i, j] = gauss[slot, i, j]
                row += 1
        ends[k] = row


@inner
def _apply(rows: Floats, gaussian: Floats, drive: Floats, out: Floats) -> None:
    """out = rows [x, drive], with the mean x of ``gaussian``."""
    n = len(out)
    for i in range(n):
        value = 0.0
        for j in range(n):
            value += rows[i, j] * gaussian[j, n]
        for j in range(len(drive)):
            value += rows[i, n + j] * drive[j]
        out[i] = value


@inner
def _slot_for(x: Floats, route: int, metric: Floats, place: Floats, beam: Hypotheses) -> int:
    """The route's slot that is nearest to x, or a new and empty one if that is far.

    ``place`` has each slot's first state under the ``metric``, and a last row to work in.
    """
    n, own, first = len(x), len(place) - 1, beam.first[route]
    for i in range(n):
        value = 0.0
        for j in range(n):
            value += metric[i, j] * x[j]
        place[own, i] = value
    target, nearest, free = first, np.inf, first + beam.used[route]
    for slot in range(first, free):
        distance = 0.0
        for i in range(n):
            distance += (place[slot, i] - place[own, i]) ** 2
        if distance < nearest:
            target, nearest = slot, distance
    if not nearest < beam.merge_limit[route] and free < beam.first[route + 1]:
        target, beam.weight[free] = free, 0.0
        beam.used[route] += 1
        for i in range(n):
            place[free, i] = place[own, i]
    return int(target)
