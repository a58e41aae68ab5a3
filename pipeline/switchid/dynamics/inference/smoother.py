"""Choose the modes from the last sample back to the first, with the state integrated out.

This is Rao-Blackwellised backward simulation (Lindsten, Bunch, Särkkä, Schön and Godsill,
"Rao-Blackwellized particle smoothers for conditionally linear Gaussian models", 2016). Once the
later modes are chosen, all that the later outputs say about the state is a pseudo-measurement
r = R x + unit noise. A square-root information filter keeps it as the triangular block [R | r]. A
hypothesis of the beam, with the mean x and the covariance P, then has the weight

    its filtered weight · Pr(next mode | its mode) · N(r; R x, I + R P R')

That recovers what the beam's merging forgot, so the chosen modes fit together.

On a route with a switch, the moment moves the state by d δ, with δ of variance 1. With the
residual v and L L' = I + R P R', it then has the mean (L⁻¹ R d)' L⁻¹ v and the variance 1 - |L⁻¹ R
d|².
"""

import math
from typing import NamedTuple

import numpy as np

from switchid.compiled import inner, kernel
from switchid.core.arrays import Floats, Ints
from switchid.dynamics.inference.beam import BeamHistory, DiscreteModel, Stretch

# Evidence stops growing here, as it would without end through an unstable mode.
_MOST_EVIDENCE = 1e20
# A hypothesis whose cost is this far above the lowest is never drawn.
_HOPELESS = 100


class Future(NamedTuple):
    """What later rows tell each path: [R | r] on the next state, and the next mode or -1."""

    evidence: Floats
    mode: Ints


class Paths(NamedTuple):
    """Each path's ``routes`` (paths, N), and δ's mean and variance for up to two switches on each.

    ``offsets`` is (paths, N, 2, 2), or empty if switches wait for the samples.
    """

    routes: Ints
    offsets: Floats


@kernel
def run_backward(
    system: DiscreteModel,
    stretch: Stretch,
    history: BeamHistory,
    future: Future,
    draws: Floats,
    paths: Paths,
    probabilities: Floats,
    states: Floats,
) -> None:
    """Fill ``paths``. The first takes the likeliest mode at every sample, and its likeliest route.

    The others follow the posterior, by the uniform ``draws``. The mode probabilities of each are
    added to ``probabilities`` (N, K); the first path's count only if it is alone. ``states`` gets
    the smoothed x[k + 1] along the first path.
    """
    routes, table, _, _, switching, grid, output, _, variance, reset_variance, _ = system
    step, drive, y, _, chains = stretch
    ends, gauss, weight, route_of, trust, _, _ = history
    (_, V, n, columns), K, anytime = table.shape, len(output), len(paths.offsets) > 0
    noise, count = columns - n, len(paths.routes)
    L, RP, v = np.zeros((n, n)), np.empty((n, n)), np.empty(n)
    T, W, rows = np.empty((n, noise)), np.empty((1, n, n + 1)), np.empty((n + y.shape[1], n + 1))
    fit, size, chance = np.empty(len(weight)), np.empty(len(weight)), np.empty(V)
    heaviest, most, seen = np.empty(V, np.int64), np.empty(V), np.empty(n)
    for path in range(count):
        R, later = future.evidence[path], future.mode[path]
        for k in range(len(y) - 1, -1, -1):
            first, last = ends[k - 1] if k else 0, ends[k]
            node, nodes, shares = grid.first[step[k]], grid.width[step[k]], grid.weights[step[k]]
            lowest, likeliest = np.inf, first
            # Where the beam holds one route only, there is nothing to weigh.
            certain = path > 0 and route_of[first] == route_of[last - 1]
            for h in range(first, first if certain else last):
                arrives, fit[h - first] = routes.modes[route_of[h], -1], np.inf
                if anytime and later >= 0 and arrives != later:
                    continue
                root = _factor(R, gauss, h, 0.0 if arrives == later else reset_variance, RP, L)
                square = _whitened_residual(R, gauss, h, L, v)
                fit[h - first], size[h - first] = 0.5 * square, weight[h] * root
                if 0.5 * square < lowest:
                    lowest = 0.5 * square
            for route in range(V):
                chance[route], most[route], heaviest[route] = 0.0, 0.0, first
            total, highest = 0.0, 0.0
            for h in range(first, first if certain else last):
                route = route_of[h]
                if later < 0 or anytime:
                    transition = 1.0
                elif len(chains):
                    transition = chains[k, route, later]
                else:
                    transition = 0.0
                    for j in range(nodes):
                        transition += shares[j] * switching[node + j, route, later]
                if fit[h - first] - lowest < _HOPELESS:
                    value = size[h - first] * max(transition, 1e-100)
                    value *= math.exp(lowest - fit[h - first])
                    chance[route] += value
                    total += value
                    if value > most[route]:
                        heaviest[route], most[route] = h, value
                    if value > highest:
                        likeliest, highest = h, value
            if not total > 0:
                chance[route_of[first]] = total = 1.0
            chosen, best, left = 0, 0.0, draws[path, k] * total
            for s in range(K):
                own, favourite = 0.0, routes.first[s]
                for route in range(routes.first[s], routes.first[s + 1]):
                    own += chance[route]
                    favourite = route if chance[route] > chance[favourite] else favourite
                    if path and left >= 0 and chance[route] > 0:
                        chosen = route
                    left -= chance[route]
                if path or count == 1:
                    probabilities[k, s] += own / total
                if not path and own > best:
                    chosen, best = favourite, own
            mode = routes.modes[chosen, 0]
            added = 0.0 if routes.modes[chosen, -1] == later else reset_variance
            paths.routes[path, k], later = chosen, mode
            if path == 0:
                _factor(R, gauss, likeliest, added, RP, L)
                _smoothed(R, gauss, likeliest, RP, L, v, states, k)
            if routes.switches[chosen]:
                _factor(R, gauss, heaviest[chosen], added, RP, L)
                _time_switches(R, gauss, heaviest[chosen], L, v, seen, paths.offsets[path, k])

            # Carry [R | r] back through the chosen route's step, and add y[k] to it.
            for i in range(n):
                for j in range(columns):
                    value = 0.0
                    for r in range(nodes):
                        value += shares[r] * table[node + r, chosen, i, j]
                    if j < noise:
                        T[i, j] = value
                    else:
                        W[0, i, j - noise] = value
                for j in range(n if routes.switches[chosen] else 0):
                    for d in range(n + 1, n + 3):
                        W[0, i, j] += gauss[heaviest[chosen], i, d] * gauss[heaviest[chosen], j, d]
            _factor(R, W, 0, added, RP, L)
            for i in range(n):
                for j in range(n + 1):
                    rows[i, j] = R[i, n] if j == n else 0.0
                for r in range(i, n):
                    for j in range(n):
                        rows[i, j] += R[i, r] * T[r, j]
                    for j in range(n, noise):
                        rows[i, n] -= R[i, r] * T[r, j] * drive[k, j - n]
                for j in range(n + 1):
                    value = rows[i, j]
                    for r in range(i):
                        value -= L[i, r] * rows[r, j]
                    rows[i, j] = value * L[i, i]
            for o in range(y.shape[1]):
                scale, e = trust[k, o] ** 2 / math.sqrt(variance[mode, o]), y[k, o]
                for j in range(n, noise):
                    e -= output[mode, o, j] * drive[k, j - n]
                for j in range(n):
                    rows[n + o, j] = scale * output[mode, o, j]
                rows[n + o, n] = scale * e if scale > 0 else 0.0
            _triangulate(rows, R)
        future.mode[path] = later


@inner
def _factor(R: Floats, gauss: Floats, at: int, added: float, RP: Floats, L: Floats) -> float:
    """L L' = I + R (P + added I) R', with L's diagonal stored inverted. Returns 1 / det L."""
    n, root = len(L), 1.0
    for i in range(n):
        for j in range(n):
            value = added * R[i, j]
            for r in range(i, n):
                value += R[i, r] * gauss[at, j, r]
            RP[i, j] = value
        for j in range(i + 1):
            value = 0.0
            for r in range(j, n):
                value += RP[i, r] * R[j, r]
            for r in range(j):
                value -= L[i, r] * L[j, r]
            L[i, j] = value * L[j, j] if j < i else 1 / math.sqrt(1 + max(value, 0.0))
        root *= L[i, i]
    return root


@inner
def _whitened_residual(R: Floats, gauss: Floats, at: int, L: Floats, v: Floats) -> float:
    """v = L⁻¹ (r - R x). Returns |v|²."""
    n, square = len(L), 0.0
    for i in range(n):
        value = R[i, n]
        for j in range(i, n):
            value -= R[i, j] * gauss[at, j, n]
        for j in range(i):
            value -= L[i, j] * v[j]
        v[i] = value * L[i, i]
        square += v[i] * v[i]
    return square


@inner
def _time_switches(
    R: Floats, gauss: Floats, at: int, L: Floats, v: Floats, seen: Floats, offsets: Floats
) -> None:
    """Put the mean and the variance of each δ in ``offsets``, from the ``L`` of ``_factor``."""
    n = len(L)
    _whitened_residual(R, gauss, at, L, v)
    for which in range(2):
        mean, variance = 0.0, 1.0
        for i in range(n):
            value = 0.0
            for j in range(i, n):
                value += R[i, j] * gauss[at, j, n + 1 + which]
            for j in range(i):
                value -= L[i, j] * seen[j]
            seen[i] = value * L[i, i]
            mean, variance = mean + seen[i] * v[i], variance - seen[i] * seen[i]
        offsets[which, 0], offsets[which, 1] = mean, max(variance, 0.0)


@inner
def _smoothed(
    R: Floats, gauss: Floats, at: int, RP: Floats, L: Floats, v: Floats, states: Floats, k: int
) -> None:
    """x + P R' (I + R P R')⁻¹ (r - R x), from the ``RP`` and ``L`` that ``_factor`` left."""
    n = len(L)
    _whitened_residual(R, gauss, at, L, v)
    for i in range(n):
        states[k, i] = gauss[at, i, n]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            v[i] -= L[j, i] * v[j]
        v[i] *= L[i, i]
        for j in range(n):
            states[k, j] += RP[i, j] * v[i]


@inner
def _triangulate(rows: Floats, R: Floats) -> None:
    """The triangular [R | r] that holds the same evidence as ``rows``, by Gram-Schmidt."""
    n = len(R)
    for j in range(n):
        square = 1e-300
        for i in range(len(rows)):
            square += rows[i, j] * rows[i, j]
        inverse = 1 / square
        scale = math.sqrt(min(square, _MOST_EVIDENCE))
        R[j, j] = scale
        for c in range(j + 1, n + 1):
            along = 0.0
            for i in range(len(rows)):
                along += rows[i, j] * rows[i, c]
            along *= inverse
            R[j, c] = along * scale
            for i in range(len(rows)):
                rows[i, c] -= along * rows[i, j]
