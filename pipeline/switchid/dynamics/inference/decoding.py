"""The mode step: run the beam over each record, given the parameters."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.model import Integrator
from switchid.core.switch_times import SwitchTimes, with_errors_from, within_steps
from switchid.dynamics.inference.beam import BeamHistory, Hypotheses, Stretch, run_forward
from switchid.dynamics.inference.discrete_model import discrete_model
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.inference.routes import SLICES, Routes, at_rows
from switchid.dynamics.inference.smoother import Future, Paths, run_backward
from switchid.dynamics.markov import long_run_shares
from switchid.dynamics.numerics import Diverged
from switchid.dynamics.scaled_data import ScaledData

# The most numbers that the forward pass keeps at once for the backward one.
_LOG_ENTRIES = 8_000_000
# Draws of the modes, for a record of fewer rows than ``_LONG_RECORD`` and of more. A probability
# from n draws has a standard error of at most 0.5 / √n.
MOST_DRAWS, _DRAWS_IF_LONG, _LONG_RECORD = 24, 8, 20_000
# A route with a switch lasts for one step only, so it needs this many times fewer slots.
SWITCH_QUOTA = 6


@dataclass(frozen=True)
class BeamWidth:
    """Slots per mode, the squared merging distance in noise units, and the pruning ratio."""

    quota: int
    cell: float
    negligible: float


# For trial moves, for the turns of a search, and for a result. Each doubles the slots of the last.
QUICK = BeamWidth(quota=6, cell=1.0, negligible=1e-5)
MEDIUM = BeamWidth(quota=12, cell=0.5, negligible=1e-6)
THOROUGH = BeamWidth(quota=24, cell=0.25, negligible=1e-7)


class Decoding(NamedTuple):
    """The decoded modes. ``cost`` is minus the log-likelihood, over all sequences in the beam.

    ``draws`` are mode sequences from the posterior, and ``probabilities`` need them to mean much.
    If switches come at any moment, modes are those at the samples. ``switches`` then has the
    moments on the data's clock, and ``drawn_switches`` those of each draw.
    """

    cost: float
    modes: Ints
    probabilities: Floats
    draws: list[Ints]
    states: Floats
    moments: Floats
    costs: Floats
    switches: SwitchTimes | None = None
    drawn_switches: Sequence[SwitchTimes] = ()


def decode_modes(
    data: ScaledData,
    parameters: Parameters,
    beam: BeamWidth,
    *,
    uncertain_x0: bool = False,
    draws: int = 0,
    rng: np.random.Generator | None = None,
    rule: Integrator = "exact",
    chains: Floats | None = None,
    routes: Routes | None = None,
    backwards: bool = True,
) -> Decoding:
    """Find the likeliest modes by a beam search over Kalman filters.

    With ``uncertain_x0``, a span may begin anywhere that the state is known to go.

    A span whose ``x0`` is NaN begins where the one before it leads. ``chains`` (N, K, K) gives
    the transition probabilities after each row, in place of those of the rates. ``routes`` replace
    those that the parameters allow. Without the pass ``backwards``, only the costs mean anything.
    """
    (K, p, n), samples = parameters.C.shape, len(data.y)
    system, metric = discrete_model(parameters, data.grid, data.ramps.shape[1], rule, routes=routes)
    routes, anytime = system.routes, parameters.anytime
    drive = np.hstack([data.drive, data.ramps]) if data.ramps.size else data.drive
    shares, P0 = long_run_shares(parameters.rates), parameters.state_covariance * uncertain_x0
    slots, *block = first_hypothesis(parameters.state_mean, P0, shares, beam, routes).gauss.shape
    length = min(samples, max(1, _LOG_ENTRIES // (slots * (n * block[1] + 2))))
    kept = np.empty((length * slots, *block)), np.empty(length * slots)
    kept_routes, ends = np.empty(length * slots, np.int64), np.empty(length, np.int64)
    trust, moments, costs = np.empty((samples, p)), np.empty((samples, K, n + 1)), np.zeros(samples)
    paths, probabilities = np.empty((1 + draws, samples), np.int64), np.zeros((samples, K))
    next_states, states = np.empty((samples, n)), np.empty((samples, n))

    def forward(rows: slice, hypotheses: Hypotheses) -> tuple[Stretch, BeamHistory]:
        own = np.empty((0, K, K)) if chains is None else chains[rows]
        stretch = Stretch(data.step[rows], drive[rows], data.y[rows], data.known[rows], own)
        moments[rows] = 0
        history = BeamHistory(ends, *kept, kept_routes, trust[rows], moments[rows], costs[rows])
        run_forward(system, stretch, metric, beam.cell, beam.negligible, hypotheses, history)
        if not np.isfinite(costs[rows]).all():
            raise Diverged("the predictions overflowed under every mode")
        return stretch, history

    timed: list[list[SwitchTimes]] = [[] for _ in paths]
    for x0, span in zip(parameters.x0, data.spans, strict=True):
        x0 = next_states[span.start - 1] if np.isnan(x0).any() else x0
        # A long record's path is rebuilt from checkpoints, piece by piece, to bound the memory.
        pieces = [
            slice(k, min(k + length, span.stop)) for k in range(span.start, span.stop, length)
        ]
        checkpoints = [first_hypothesis(x0, P0, shares, beam, routes)]
        for rows in pieces[:-1]:
            checkpoints.append(deepcopy(checkpoints[-1]))
            forward(rows, checkpoints[-1])
        if not backwards:
            forward(pieces[-1], checkpoints[-1])
            continue
        future = Future(np.zeros((1 + draws, n, n + 1)), np.full(1 + draws, -1))
        for rows in reversed(pieces):
            stretch, history = forward(rows, checkpoints.pop())
            shape = (1 + draws, len(stretch.y))
            uniform = rng.random(shape) if rng else np.zeros(shape)
            chosen = Paths(
                np.empty(shape, np.int64), np.empty((shape[0] * anytime, shape[1], 2, 2))
            )
            filled = probabilities[rows], next_states[rows]
            run_backward(system, stretch, history, future, uniform, chosen, *filled)
            paths[:, rows] = routes.modes[chosen.routes, 0]
            for own, *path in zip(timed, *chosen, strict=False):
                own.append(_switches_on(data, rows, routes, *path))
        R, r = future.evidence[0, :, :n], future.evidence[0, :, n]
        states[span.start] = x0 + P0 @ R.T @ np.linalg.solve(np.eye(n) + R @ P0 @ R.T, r - R @ x0)
        states[span][1:] = next_states[span][:-1]
    cost = float(costs.sum() + 0.5 * np.log(2 * np.pi) * data.observations)
    found = Decoding(
        cost, paths[0], probabilities / max(draws, 1), list(paths[1:]), states, moments, costs
    )
    if not (anytime and backwards):
        return found
    likeliest, *drawn = (SwitchTimes.joined(sorted(own, key=_first_time)) for own in timed)
    return found._replace(switches=with_errors_from(likeliest, drawn), drawn_switches=drawn)


def _first_time(switches: SwitchTimes) -> float:
    return float(switches.time.min(initial=np.inf))


def _switches_on(
    data: ScaledData, rows: slice, routes: Routes, path: Ints, offsets: Floats
) -> SwitchTimes:
    """The switches on a path's routes. A span's last step leads nowhere, and so has none."""
    k, which = np.nonzero((routes.shares[path] > 0) & data.continues[rows, None])
    route, row, (mean, variance) = path[k], rows.start + k, offsets[k, which].T
    share, spread = routes.shares[route, which], routes.spreads[route, which]
    slices = np.rint(share * SLICES).astype(np.int64)
    ends = routes.modes[route, slices - 1], routes.modes[route, slices]
    if routes.at_rows:
        return SwitchTimes(data.t[row + 1] + spread * mean, spread * np.sqrt(variance), *ends)
    time = data.t[row] + data.dt[row] * within_steps(share + spread * mean, row)
    return SwitchTimes(time, data.dt[row] * spread * np.sqrt(variance), *ends)


def sharpened(data: ScaledData, parameters: Parameters, decoded: Decoding, **how: Any) -> Decoding:
    """Time the switches again, now about their own moments and not about their routes'.

    That is one Gauss-Newton step, and takes out what the curvature had left.
    """
    if (switches := decoded.switches) is None or not len(switches.time):
        return decoded
    timed, rows = data.timed(decoded.modes, switches)
    again = decode_modes(timed, parameters, QUICK, routes=at_rows(parameters.modes), **how)
    assert again.switches is not None
    before = switches.rows(data.t)
    moved = switches.time + again.switches.time - timed.t[rows.added]
    shares = within_steps((moved - data.t[before]) / data.dt[before], before)
    switches = switches._replace(time=data.t[before] + shares * data.dt[before])
    return decoded._replace(switches=switches, states=again.states[rows.split.rows])


def draws_for(data: ScaledData) -> int:
    """Enough draws for probabilities within a few points; fewer where each is costly."""
    return MOST_DRAWS if len(data.y) < _LONG_RECORD else _DRAWS_IF_LONG


def first_hypothesis(
    x0: Floats, P0: Floats, shares: Floats, beam: BeamWidth, routes: Routes
) -> Hypotheses:
    """A beam at the state x0 with the covariance P0, and with the modes in their ``shares``."""
    n, anytime = len(x0), routes.switches.any()
    first = np.append(
        0, np.cumsum(np.where(routes.switches, beam.quota // SWITCH_QUOTA, beam.quota))
    )
    gauss, weight = np.zeros((first[-1], n, n + 1 + 2 * anytime)), np.zeros(first[-1])
    used, stays = np.zeros(len(routes.modes), np.int64), routes.first[: -1 if anytime else 1]
    gauss[first[stays], :, : n + 1], used[stays] = np.column_stack([P0, x0]), 1
    weight[first[stays]] = np.maximum(shares, 1e-200) if anytime else 1.0
    chain = np.tile(shares, (len(shares), 1))
    return Hypotheses(first, gauss, weight, used, chain, np.full(len(used), beam.cell))
