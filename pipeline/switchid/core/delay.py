"""Dead time: input j acts ``delay[j]`` after it is logged. Before a record, it had its first value.

A held input that is delayed by part of a step changes between two samples. For exact results a row
is added at that moment. A search can make do with the input's mean over each step.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats, Ints
from switchid.core.between_samples import Hold, straight_inputs
from switchid.core.gaps import gap_rows
from switchid.core.record import Record

# Rows whose inputs were never logged still count if they are this share of a record or more.
MOST_BLIND_SHARE = 0.75


class Split(NamedTuple):
    """Times and acting inputs. ``rows`` are the original ones, and ``source`` each row's last."""

    t: Floats
    u: Floats
    rows: Ints
    source: Ints

    def outputs(self, y: Floats) -> Floats:
        """The first rows' ``y``, with none measured at the added rows."""
        spread = np.full((self.rows[len(y) - 1] + 1, y.shape[1]), np.nan)
        spread[self.rows[: len(y)]] = y
        return spread


def split_inputs(t: Floats, u: Floats, delay: Floats, hold: Hold = "zero") -> Split:
    if not delay.any():
        return Split(t, u, np.arange(len(t)), np.arange(len(t)))
    near = max(1e-6 * float(np.median(np.diff(t))), 4 * float(np.spacing(np.abs(t).max())))
    moving = np.diff(u, axis=0, prepend=u[:1]) != 0
    straight = straight_inputs(hold, len(delay))
    moving[:-1] |= moving[1:] & straight
    changes = np.sort(np.concatenate([t[own] + d for own, d in zip(moving.T, delay, strict=True)]))
    changes = changes[
        (changes > t[0]) & (changes < t[-1]) & (np.diff(changes, prepend=-np.inf) > near)
    ]
    after = np.searchsorted(t, changes)
    apart = (t[after] - changes > near) & (changes - t[after - 1] > near)
    times = np.insert(t, after[apart], changes[apart])
    acting = [
        np.interp(times - d, t, own)
        if is_straight
        else own[np.maximum(np.searchsorted(t + d, times + 2 * near) - 1, 0)]
        for own, d, is_straight in zip(u.T, delay, straight, strict=True)
    ]
    source = np.searchsorted(t, times, side="right") - 1
    return Split(times, np.column_stack(acting), np.searchsorted(times, t), source)


def mean_inputs(t: Floats, u: Floats, delay: Floats, hold: Hold = "zero") -> Floats:
    """The acting inputs' means from each row to the next. Straight ones are read at each row."""
    if not delay.any():
        return u
    split = split_inputs(np.append(t, 2 * t[-1] - t[-2]), np.vstack([u, u[-1:]]), delay, hold)
    rows, first = split.rows[:-1], split.u[split.rows]
    # Averaging the changes leaves an input that is constant over the step exactly as it is.
    areas = (split.u - first[split.source])[:-1] * np.diff(split.t)[:, None]
    changes = np.add.reduceat(areas, rows) / np.diff(split.t[split.rows])[:, None]
    return np.asarray(first[:-1] + np.where(straight_inputs(hold, len(delay)), 0.0, changes))


def since_restart(t: Floats) -> tuple[Floats, Ints]:
    """The time and the rows since the record began, or since its last gap."""
    starts = np.append(0, gap_rows(t) + 1)
    first = starts[np.searchsorted(starts, np.arange(len(t)), side="right") - 1]
    return t - t[first], np.arange(len(t)) - first


def blind_rows(t: Floats, delay: Floats) -> NDArray[np.bool_]:
    """Mark the rows whose acting input was never logged, unless that is most of the record."""
    if not delay.any():
        return np.zeros(len(t), dtype=bool)
    blind = since_restart(t)[0] < delay.max() * (1 - 1e-9)
    return np.asarray(blind & (blind.mean() < MOST_BLIND_SHARE))


def blinding_delays(u: Floats, delay: Floats) -> Floats:
    """Return the delays that hide first rows. One step or pulse begins from rest, so hides none."""
    changes = np.count_nonzero(np.diff(u, axis=0), axis=0)
    return np.where((changes > 0) & (changes <= 2), 0.0, delay)


def explicable(record: Record, delay: Floats) -> Floats:
    """The outputs, less those whose acting inputs were never logged."""
    blind = blind_rows(record.t, blinding_delays(record.u, delay))
    return np.where(blind[:, None], np.nan, record.y)


def split_record(record: Record, delay: Floats, hold: Hold = "zero") -> tuple[Record, Split]:
    """The record as a model without a delay would have to see it."""
    split = split_inputs(record.t, record.u, delay, hold)
    if not delay.any():
        return record, split
    y = split.outputs(explicable(record, delay))
    known = None if record.known_modes is None else record.known_modes[split.source]
    return replace(record, t=split.t, u=split.u, y=y, known_modes=known), split
