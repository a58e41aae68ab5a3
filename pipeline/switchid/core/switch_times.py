"""Switches that fall between the samples, and the rows that a run along them needs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.between_samples import Hold, straight_inputs
from switchid.core.delay import Split

# The least distance of a switch from a sample and from the next switch, as a share of the step.
MARGIN = 1e-4
# The standard deviation of a moment that may lie anywhere in a step, as a share of the step.
WITHIN_A_STEP = 12**-0.5
# The same for each of two moments in one step, in their order.
ONE_OF_TWO = 18**-0.5


class SwitchTimes(NamedTuple):
    """Switches in their order: each one's time and its standard error, and its two modes."""

    time: Floats
    error: Floats
    source: Ints
    target: Ints

    @classmethod
    def from_array(cls, rows: np.ndarray) -> "SwitchTimes":
        """The reverse of ``np.array``."""
        return cls(rows[0], rows[1], rows[2].astype(np.int64), rows[3].astype(np.int64))

    @classmethod
    def joined(cls, parts: Iterable["SwitchTimes"]) -> "SwitchTimes":
        columns: list[np.ndarray] = [np.empty((4, 0)), *map(np.array, parts)]
        return cls.from_array(np.hstack(columns))

    def only(self, which: np.ndarray) -> "SwitchTimes":
        return self.from_array(np.array(self)[:, which])

    def between(self, start: float, stop: float) -> "SwitchTimes":
        return self.only((self.time > start) & (self.time < stop))

    def relabelled(self, labels: Ints) -> "SwitchTimes":
        """Mode s becomes ``labels[s]``."""
        return self._replace(source=labels[self.source], target=labels[self.target])

    def retimed(self, old: Floats, new: Floats) -> "SwitchTimes":
        """The same switches on another clock, which shows ``new`` at the rows timed ``old``."""
        rows = self.rows(old)
        pace = np.diff(new)[rows] / np.diff(old)[rows]
        time = new[rows] + pace * (self.time - old[rows])
        return self._replace(time=time, error=pace * self.error)

    def rows(self, t: Floats) -> Ints:
        """The row before each switch."""
        return np.asarray(np.clip(np.searchsorted(t, self.time) - 1, 0, len(t) - 2))

    def kicks(self, t: Floats, z: Floats, order: int, dynamics: Floats) -> Floats:
        """The mean and the spread of what each moment does to the state: (switches, 2, n).

        The moment is taken as anywhere in its step, and its effect as linear about its estimate.
        ``z`` has [x, u, 1] at the samples, and ``dynamics`` each mode's rows on it.
        """
        rows = self.rows(t)
        steps, at = np.diff(t)[rows], z[rows]
        shares = (self.time - t[rows]) / steps
        at[:, :order] += shares[:, None] * (z[rows + 1] - at)[:, :order]
        gaps = np.einsum("sij,sj->si", dynamics[self.source] - dynamics[self.target], at)
        first, stop = (np.searchsorted(rows, rows, side) for side in ("left", "right"))
        means = (np.arange(len(rows)) - first + 1) / (stop - first + 1)
        prior = np.array([means - shares, np.where(stop - first > 1, ONE_OF_TWO, WITHIN_A_STEP)])
        return np.asarray((prior * steps).T[..., None] * gaps[:, None])

    def nearest_modes(self, t: Floats, modes: Ints) -> Ints:
        """The modes in the middle of each step, given those at the samples."""
        rows, nearest = self.rows(t), modes.copy()
        early = self.time - t[rows] < t[rows + 1] - self.time
        nearest[rows[early]] = self.target[early]
        return nearest


def counterparts(first: SwitchTimes, second: SwitchTimes) -> tuple[Ints, Ints]:
    """The places of the pairs that join the same modes, and are the nearest such to each other."""
    pairs = [np.empty((2, 0), np.int64)]
    for source, target in {*zip(first.source.tolist(), first.target.tolist(), strict=True)}:
        ours, theirs = (
            np.flatnonzero((s.source == source) & (s.target == target)) for s in (first, second)
        )
        if len(theirs):
            nearest = theirs[_nearest(second.time[theirs], first.time[ours])]
            mutual = ours[_nearest(first.time[ours], second.time[nearest])] == ours
            pairs.append(np.array([ours, nearest])[:, mutual])
    ours, theirs = np.hstack(pairs)
    return ours, theirs


def with_errors_from(found: SwitchTimes, draws: Iterable[SwitchTimes]) -> SwitchTimes:
    """Give each switch the RMS distance to its counterparts in ``draws`` from the posterior."""
    squares, counts = np.zeros((2, len(found.time)))
    for draw in draws:
        ours, theirs = counterparts(found, draw)
        squares[ours] += (draw.time[theirs] - found.time[ours]) ** 2 + draw.error[theirs] ** 2
        counts[ours] += 1
    error = np.where(counts, np.sqrt(squares / np.maximum(counts, 1)), found.error)
    return found._replace(error=error)


def _nearest(ordered: Floats, times: Floats) -> Ints:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, times)


class TimedRows(NamedTuple):
    """Samples with a row added at each switch, which ``added`` lists, and each row's mode."""

    split: Split
    modes: Ints
    added: Ints


def timed_rows(t: Floats, u: Floats, hold: Hold, modes: Ints, switches: SwitchTimes) -> TimedRows:
    """Add the rows. ``modes`` are those at the samples, and the inputs keep their shape."""
    before = switches.rows(t)
    straight = np.array(straight_inputs(hold, u.shape[1]), bool)
    shares = (switches.time - t[before]) / (t[before + 1] - t[before])
    inputs = u[before] + np.outer(shares, straight) * (u[before + 1] - u[before])
    source = np.insert(np.arange(len(t)), before + 1, before)
    split = Split(
        np.insert(t, before + 1, switches.time),
        np.insert(u, before + 1, inputs, axis=0),
        np.searchsorted(source, np.arange(len(t))),
        source,
    )
    added = before + 1 + np.arange(len(before))
    return TimedRows(split, np.insert(modes, before + 1, switches.target), added)


def within_steps(shares: Floats, rows: Ints) -> Floats:
    """Keep each switch's share of its step inside that step, and after the switch before it."""
    shares = np.clip(shares, 2 * MARGIN, 1 - 2 * MARGIN)
    crossed = np.flatnonzero((np.diff(rows) == 0) & (np.diff(shares) < MARGIN))
    middle = (shares[crossed] + shares[crossed + 1]) / 2
    shares[crossed], shares[crossed + 1] = middle - MARGIN / 2, middle + MARGIN / 2
    return shares
