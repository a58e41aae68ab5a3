"""Oversampled records at a lower rate, for a search to begin on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.record import Record
from switchid.dynamics.scaled_data import bridged


def oversampling(u: Floats, y: Floats, fewest: int, input_loss: float, output_loss: float) -> int:
    """How many rows can stand as one, for signals of spread 1 with none missing.

    That may lose these shares of an input's variance, and of an output's beyond its noise.
    """
    # The third difference of white noise has 20 times its variance, and the second 6 times.
    noise, every = np.mean(np.diff(y, 3, axis=0) ** 2, axis=0) / 20, 1
    while len(y) >= fewest * (trial := every + 1 + every // 3):
        blocks = len(y) // trial
        lost = u[: blocks * trial].reshape(blocks, trial, -1).var(axis=1).mean(axis=0)
        # A line between two kept rows misses the middle by an eighth of the second difference.
        curved = (np.mean(np.diff(y[::trial], 2, axis=0) ** 2, axis=0) - 6 * noise) / 64
        if lost.max(initial=0) > input_loss or curved.max() > output_loss:
            break
        every = trial
    return every


def thinned_rows(dt: Floats, u: Floats, y: Floats, every: int) -> tuple[Floats, Floats, Floats]:
    """The longer steps, the inputs' means over them, and the outputs' around each kept row."""
    rows = np.arange(0, len(y), every)
    steps, kept = np.add.reduceat(dt, rows), y[rows]
    around = rows[1:-1, None] + np.arange(-((every - 1) // 2), (every - 1) // 2 + 1)
    means = bridged(np.cumsum(dt) - dt, y)[around].mean(axis=1)
    kept[1:-1] = np.where(np.isfinite(y[around]).any(axis=1), means, np.nan)
    return steps, np.add.reduceat(u * dt[:, None], rows) / steps[:, None], kept


def thinned_records(records: Sequence[Record], every: int) -> list[Record]:
    """A record too short to thin is left out."""
    thinned = []
    for record in records:
        if len(record) > 4 * every:
            dt = np.pad(np.diff(record.t), (0, 1), mode="edge")
            _, u, y = thinned_rows(dt, record.u, record.y, every)
            known = None if record.known_modes is None else record.known_modes[::every]
            thinned.append(replace(record, t=record.t[::every], u=u, y=y, known_modes=known))
    return thinned
