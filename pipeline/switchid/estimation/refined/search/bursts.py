"""Bursts of noise at the switches, such as a converter's ringing. They are no part of any mode."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_closing, label, maximum_filter1d

from switchid.arrays import Floats, Ints
from switchid.dynamics.scaled_data import ScaledData
from switchid.estimation.refined.alternation.turns import Candidate

# A row is in a burst if it costs this many nats more than a usual one.
_SURPRISE = 3.5
_CONTEXT = 100
_NEAR, _LONGEST, _FEWEST, _MOST_ROWS = 4, 30, 4, 0.3


def burst_rows(data: ScaledData, candidate: Candidate, again: bool) -> NDArray[np.bool_] | None:
    """None unless most surprises lie at switches, and many switches have one, or had ``again``."""
    costs, seen = candidate.decoded.costs, np.isfinite(data.y).any(axis=1)
    switches = np.diff(candidate.modes, prepend=candidate.modes[0]) != 0
    # An unforeseen switch costs something even where nothing rings.
    usual = np.median(costs[seen]) + np.log(len(costs) / max(switches.sum(), 1)) / 2
    bursts, count = label(binary_closing(seen & (costs > usual + _SURPRISE), np.ones(3)))
    firsts = np.flatnonzero(np.diff(bursts > 0, prepend=False) & (bursts > 0))
    lengths = np.bincount(bursts)[1:]
    at_switch = maximum_filter1d(switches, 2 * _NEAR + 1)[firsts] & (lengths <= _LONGEST)
    if (
        at_switch.sum() < (1 if again else max(_FEWEST, 0.2 * switches.sum()))
        or at_switch.sum() < 0.6 * count
    ):
        return None
    # A burst's tail is too faint to see, but not to mislead.
    reach, rows = (
        int(1.5 * np.quantile(lengths[at_switch], 0.75)) + 2,
        np.zeros(len(costs), dtype=bool),
    )
    if (
        not again
        and np.mean([_rings(data.filled_y, first, reach) for first in firsts[at_switch][:200]])
        < 0.5
    ):
        return None
    for first, length in zip(firsts[at_switch], lengths[at_switch], strict=True):
        rows[first : first + max(reach, length)] = True
    return rows if rows.mean() < _MOST_ROWS else None


def _rings(y: Floats, first: int, reach: int) -> bool:
    """A switch bends an output once, or steps it. A burst bends it to and fro, and sharply."""
    around = y[max(first - _CONTEXT, 0) : first + _CONTEXT]
    for lag in (1, 3):
        near = y[max(first - 2 * lag, 0) : first + reach + 2 * lag]
        if len(near) <= 2 * lag:
            continue
        bends, usual = (
            each[2 * lag :] - 2 * each[lag:-lag] + each[: -2 * lag] for each in (near, around)
        )
        large = np.abs(bends) > np.maximum(
            5 * np.median(np.abs(usual), axis=0), np.abs(bends).max(axis=0) / 5
        )
        turns = (
            np.count_nonzero(np.diff(np.sign(own[big])))
            for own, big in zip(bends.T, large.T, strict=True)
        )
        if max(turns) >= 2:
            return True
    return False


def modes_between_bursts(data: ScaledData, modes: Ints) -> Ints:
    """Each stretch of missing rows takes the commonest mode of the next few that were measured."""
    seen, filled = np.isfinite(data.y).any(axis=1), modes.copy()
    edges = np.flatnonzero(np.diff(seen, prepend=True, append=True)).reshape(-1, 2)
    for (first, stop), end in zip(edges, [*edges[1:, 0], len(modes)], strict=True):
        if len(after := modes[stop : min(stop + _LONGEST // 3, end)]):
            filled[first : stop + len(after)] = np.bincount(after).argmax()
    return filled
