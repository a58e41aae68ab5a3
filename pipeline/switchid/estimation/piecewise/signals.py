"""The records as the piecewise search sees them: centred, scaled, and perhaps thinned or masked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from switchid.arrays import Floats, Ints
from switchid.dynamics.scaled_data import bridged, consecutive, natural_units, unbroken_lengths
from switchid.record import Record

# Thinning may lose this share of an input's variance, and of an output's beyond its noise.
_INPUT_LOSS, _OUTPUT_LOSS = 0.02, 1e-4
_FEWEST_THINNED = 1000


@dataclass(frozen=True)
class Scaling:
    """A signal here is (the user's - centre) / spread, and ``time`` is the unit of time."""

    time: float
    u_centre: Floats
    u_spread: Floats
    y_centre: Floats
    y_spread: Floats


@dataclass(frozen=True, eq=False)
class Signals:
    """Records end to end. Each of ``spans`` has a first state of its own.

    ``drive`` is the inputs and a column of ones, and ``dt[k]`` the step after row k.
    """

    drive: Floats
    y: Floats
    dt: Floats
    spans: tuple[slice, ...]

    @cached_property
    def seen(self) -> NDArray[np.bool_]:
        return np.isfinite(self.y)

    @cached_property
    def counts(self) -> Ints:
        counts: Ints = self.seen.sum(axis=0)
        return counts

    @cached_property
    def step(self) -> float:
        """A long step, but not a rare one."""
        return float(np.quantile(self.dt, 0.75))

    @cached_property
    def duration(self) -> float:
        """Of all the spans together."""
        return float(self.dt.sum())

    @cached_property
    def filled_y(self) -> Floats:
        return bridged(np.cumsum(self.dt) - self.dt, self.y)

    def mean_squares(self, outputs: Floats, floor: float = 0.0) -> Floats:
        errors = np.where(self.seen, outputs - self.y, 0.0)
        squares: Floats = np.einsum("ko,ko->o", errors, errors) / np.maximum(self.counts, 1) + floor
        return squares

    def only(self, rows: NDArray[np.bool_]) -> "Signals":
        """With the outputs of all other rows missing."""
        return replace(self, y=np.where(rows[:, None], self.y, np.nan))

    def excerpt(self, spans: Sequence[slice]) -> "Signals":
        rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        lengths = [span.stop - span.start for span in spans]
        return Signals(self.drive[rows], self.y[rows], self.dt[rows], consecutive(lengths))

    def thinned(self, every: int) -> "Signals":
        """Every so many rows, with the inputs' means over the longer steps. Time keeps its unit."""
        if every == 1:
            return self
        kept = [np.arange(span.start, span.stop, every) for span in self.spans]
        rows = np.concatenate(kept)
        dt = np.add.reduceat(self.dt, rows)
        drive = np.add.reduceat(self.drive * self.dt[:, None], rows) / dt[:, None]
        # Each output is the mean of those around its row, which keeps what they know of the noise.
        y = self.y[rows]
        for own, new in zip(kept, consecutive(list(map(len, kept))), strict=True):
            around = own[1:-1, None] + np.arange(-((every - 1) // 2), (every - 1) // 2 + 1)
            counted = self.seen[around].any(axis=1)
            y[new][1:-1] = np.where(counted, self.filled_y[around].mean(axis=1), y[new][1:-1])
        return Signals(drive, y, dt, consecutive(list(map(len, kept))))

    def oversampling(self) -> int:
        """How many rows can stand as one, with little lost of any input or output."""
        noise = np.mean(np.diff(self.filled_y, 3, axis=0) ** 2, axis=0) / 20
        every = 1
        while len(self.y) >= _FEWEST_THINNED * (trial := every + 1 + every // 3):
            blocks = len(self.y) // trial
            u = self.drive[: blocks * trial].reshape(blocks, trial, -1)
            y = self.filled_y[: blocks * trial : trial]
            # A line between two kept rows misses the middle by an eighth of the second difference.
            curved = (np.mean(np.diff(y, 2, axis=0) ** 2, axis=0) - 6 * noise) / 64
            if u.var(axis=1).mean(axis=0).max() > _INPUT_LOSS or curved.max() > _OUTPUT_LOSS:
                break
            every = trial
        return every


def scaled_signals(records: Sequence[Record]) -> tuple[Signals, Scaling]:
    units = natural_units(records)
    u, y = (np.concatenate([getattr(each, name) for each in records]) for name in "uy")
    scaling = Scaling(units.time, u.mean(axis=0), units.u, np.nanmean(y, axis=0), units.y)
    dt = np.concatenate([np.pad(np.diff(each.t), (0, 1), mode="edge") for each in records])
    spans = consecutive([length for each in records for length in unbroken_lengths(each)])
    dt /= units.time
    # Nothing is simulated past the end of a span.
    dt[[span.stop - 1 for span in spans]] = 1.0
    drive = np.column_stack([(u - scaling.u_centre) / units.u, np.ones(len(u))])
    return Signals(drive, (y - scaling.y_centre) / units.y, dt, spans), scaling
