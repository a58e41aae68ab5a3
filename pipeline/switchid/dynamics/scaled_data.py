"""Records in the estimator's own units: a median step of 1, and signals of size 1.

Every threshold of the estimator is set in these units, which is why the user's do not matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats, Ints
from switchid.core.between_samples import Hold, straight_inputs
from switchid.core.delay import Split
from switchid.core.gaps import consecutive, spans_of
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.switch_times import SwitchTimes, TimedRows, timed_rows
from switchid.dynamics.step_grid import StepGrid, step_grid

# Noise-free data would otherwise drive the likelihood to infinity.
_SMALLEST_NOISE = 1e-7
# A signal with no more levels than this takes them by its nature, and not by rounding.
_MOST_DISCRETE_LEVELS = 8


@dataclass(frozen=True)
class Units:
    """A scaled signal is (the user's - centre) / unit, and ``time`` is the unit of time."""

    time: float
    u: Floats
    y: Floats
    u_centre: Floats | float = 0.0
    y_centre: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Steps:
    """The step ``dt[k]`` after each row k. Data that differ only in their values share one."""

    dt: Floats

    @cached_property
    def gridded(self) -> tuple[StepGrid, Ints]:
        return step_grid(self.dt)

    def cut(self, split: Split) -> "Steps":
        """The steps between the rows of ``split``. Those that stay whole keep their grid."""
        (grid, index), dt = self.gridded, self.dt[split.source]
        is_piece = (np.bincount(split.source) > 1)[split.source]
        dt[is_piece], index = np.diff(split.t)[is_piece[:-1]], index[split.source]
        more, index[is_piece] = step_grid(dt[is_piece], pieces=True)
        index[is_piece] += len(grid.first)
        steps = Steps(dt)
        vars(steps)["gridded"] = grid.extended(more), index
        return steps


@dataclass(frozen=True, eq=False)
class ScaledData:
    """Records joined end to end; ``spans`` parts them again, and at gaps too.

    Each span has a first state of its own. ``drive`` is the inputs and then a column of ones,
    which carries the offsets.
    """

    drive: Floats
    y: Floats
    known: Ints
    steps: Steps
    spans: tuple[slice, ...]
    units: Units
    hold: Hold = "zero"

    @property
    def dt(self) -> Floats:
        return self.steps.dt

    @property
    def grid(self) -> StepGrid:
        return self.steps.gridded[0]

    @property
    def step(self) -> Ints:
        """Each row's index in ``grid``."""
        return self.steps.gridded[1]

    @cached_property
    def usual_step(self) -> float:
        """A long step, but not a rare one."""
        return float(np.quantile(self.dt, 0.75))

    @cached_property
    def duration(self) -> float:
        """The time that all the spans last together."""
        return float(self.dt.sum())

    @cached_property
    def t(self) -> Floats:
        """Each row's time, on a clock that runs on through all the spans."""
        return np.append(0.0, np.cumsum(self.dt[:-1]))

    @cached_property
    def seen(self) -> NDArray[np.bool_]:
        return np.isfinite(self.y)

    @cached_property
    def counts(self) -> Ints:
        """The readings of each output."""
        counts: Ints = self.seen.sum(axis=0)
        return counts

    @cached_property
    def centre(self) -> Floats:
        """What to subtract from ``drive`` so that no input resembles the column of ones."""
        return np.append(self.drive[:, :-1].mean(axis=0), 0.0)

    @cached_property
    def centred_drive(self) -> Floats:
        return self.drive - self.centre

    @cached_property
    def plain_drive(self) -> Floats:
        return np.ascontiguousarray(self.drive[:, :-1])

    @cached_property
    def ramps(self) -> Floats:
        """Each input's slope until the next row. It has no columns if all inputs are held."""
        straight = np.array(straight_inputs(self.hold, self.plain_drive.shape[1]), bool)
        u = self.plain_drive * straight if straight.any() else self.drive[:, :0]
        ramps: Floats = np.diff(u, axis=0, append=u[-1:]) / self.dt[:, None]
        ramps[~self.continues] = 0
        return ramps

    @cached_property
    def filled_y(self) -> Floats:
        """The outputs with straight lines for missing values. Only first guesses use these."""
        return bridged(self.t, self.y)

    @cached_property
    def observations(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def unseen_share(self) -> float:
        """The share of the rows that have no output at all."""
        return float(np.isnan(self.y).all(axis=1).mean())

    @cached_property
    def continues(self) -> np.ndarray:
        """Whether sample k + 1 belongs to the same span as sample k."""
        mask = np.ones(len(self.y), dtype=bool)
        mask[[span.stop - 1 for span in self.spans]] = False
        return mask

    @cached_property
    def noise_floor(self) -> Floats:
        """The rounding noise of each output: a model cannot be more precise than its data."""
        floors = []
        for values in self.y.T:
            levels = np.unique(values[np.isfinite(values)])
            rounded = _MOST_DISCRETE_LEVELS < len(levels) < np.isfinite(values).sum() / 2
            floors.append(np.quantile(np.diff(levels), 0.1) / np.sqrt(12) if rounded else 0.0)
        return np.maximum(floors, _SMALLEST_NOISE)

    @property
    def cost_of_units(self) -> float:
        """What to add to minus the log-likelihood to have it in the user's units."""
        return float(self.counts @ np.log(self.units.y))

    @property
    def labelled(self) -> bool:
        return bool((self.known != UNKNOWN_MODE).any())

    @property
    def fully_labelled(self) -> bool:
        return bool((self.known != UNKNOWN_MODE).all())

    def with_known(self, modes: Ints) -> Ints:
        """Overrule ``modes`` wherever the user gave the mode."""
        return np.where(self.known == UNKNOWN_MODE, modes, self.known)

    def stays(self, modes: Ints) -> tuple[Ints, Ints]:
        """Return where each unbroken stay in one mode starts and stops."""
        starts = np.flatnonzero((np.diff(modes, prepend=-1) != 0) | ~np.roll(self.continues, 1))
        return starts, np.append(starts[1:], len(modes))

    def blurred(self, modes: Ints) -> "ScaledData":
        """Blank the outputs on either side of a switch, which may be a sample out of place."""
        switches = np.flatnonzero((np.diff(modes) != 0) & (self.known[1:] == UNKNOWN_MODE))
        y = self.y.copy()
        if 4 * len(switches) < len(y):
            y[switches] = y[switches + 1] = np.nan
        return replace(self, y=y)

    def only(self, rows: NDArray[np.bool_]) -> "ScaledData":
        """Blank the outputs of all other rows."""
        return replace(self, y=np.where(rows[:, None], self.y, np.nan))

    def mean_squares(self, outputs: Floats, floor: float = 0.0) -> Floats:
        errors = np.where(self.seen, outputs - self.y, 0.0)
        squares: Floats = np.einsum("ko,ko->o", errors, errors) / np.maximum(self.counts, 1) + floor
        return squares

    def in_longer_steps(self, factor: float) -> "ScaledData":
        """The same data, with a unit of time that is ``factor`` times as long."""
        units = replace(self.units, time=self.units.time * factor)
        return replace(self, steps=Steps(self.dt / factor), units=units)

    def timed(self, modes: Ints, switches: SwitchTimes) -> tuple["ScaledData", TimedRows]:
        """The data with a row at each switch, and with every row's mode known."""
        rows = timed_rows(self.t, self.plain_drive, self.hold, modes, switches)
        if not len(rows.added):
            return replace(self, known=modes), rows
        split, firsts = rows.split, [span.start for span in self.spans]
        return replace(
            self,
            drive=np.column_stack([split.u, np.ones(len(split.t))]),
            y=split.outputs(self.y),
            known=rows.modes,
            steps=self.steps.cut(split),
            spans=consecutive(np.diff([*split.rows[firsts], len(split.t)]).tolist()),
        ), rows

    def excerpt(self, spans: Sequence[slice]) -> "ScaledData":
        """The given stretches, each as a record of its own."""
        rows = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        arrays = {name: getattr(self, name)[rows] for name in ("drive", "y", "known")}
        lengths = [span.stop - span.start for span in spans]
        return replace(self, **arrays, steps=Steps(self.dt[rows]), spans=consecutive(lengths))


def bridged(t: Floats, y: Floats) -> Floats:
    """Fill the missing values of ``y`` with straight lines."""
    filled = np.zeros_like(y)
    for channel, seen in enumerate(np.isfinite(y).T):
        if seen.any():
            filled[:, channel] = np.interp(t, t[seen], y[seen, channel])
    return filled


def natural_units(records: Sequence[Record]) -> Units:
    u = np.concatenate([record.u for record in records])
    y = np.concatenate([record.y for record in records])
    largest = np.abs(u).max(axis=0)
    largest[largest == 0] = 1
    spread = (u / largest).std(axis=0)
    u_unit = np.where(spread > 1e-12, spread, 1.0) * largest
    y_largest = np.nanmax(np.abs(y), axis=0)
    time = np.median(np.concatenate([np.diff(record.t) for record in records]))
    return Units(float(time), u_unit, np.nanstd(y / y_largest, axis=0) * y_largest)


def scaled_data(records: Sequence[Record], units: Units, hold: Hold = "zero") -> ScaledData:
    u = (np.concatenate([record.u for record in records]) - units.u_centre) / units.u
    dt = np.concatenate([np.pad(np.diff(record.t), (0, 1), mode="edge") for record in records])
    known = [
        np.full(len(record), UNKNOWN_MODE) if record.known_modes is None else record.known_modes
        for record in records
    ]
    return ScaledData(
        drive=np.column_stack([u, np.ones(len(u))]),
        y=(np.concatenate([record.y for record in records]) - units.y_centre) / units.y,
        known=np.concatenate(known).astype(np.int64),
        steps=Steps(dt / units.time),
        spans=consecutive([s.stop - s.start for record in records for s in spans_of(record.t)]),
        units=units,
        hold=hold,
    )
