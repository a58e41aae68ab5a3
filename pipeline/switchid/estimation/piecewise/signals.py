"""The records as the piecewise search sees them: centred, scaled, and perhaps thinned or masked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from switchid.arrays import Floats, Ints
from switchid.dynamics.scaled_data import bridged, consecutive, natural_units, unbroken_lengths
from switchid.estimation.dead_time import delayed_rows
from switchid.estimation.thinning import oversampling, thinned_rows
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
        pieces = [thinned_rows(self.dt[s], self.drive[s], self.y[s], every) for s in self.spans]
        dt, drive, y = map(np.concatenate, zip(*pieces, strict=True))
        return Signals(drive, y, dt, consecutive([len(piece[0]) for piece in pieces]))

    def oversampling(self) -> int:
        return oversampling(self.drive, self.filled_y, _FEWEST_THINNED, _INPUT_LOSS, _OUTPUT_LOSS)

    def delayed(
        self, delay: Floats, *, exact: bool = False, blind: float | None = None
    ) -> "Signals":
        rows = delayed_rows(self.dt, self.drive, self.y, self.spans, delay, exact, blind)
        return Signals(rows.drive, rows.y, rows.dt, rows.spans)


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
