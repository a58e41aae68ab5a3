"""Find readings that the logger made up: repeated, frozen or clipped. They become missing.

All three show as runs of exactly equal values. So do a coarse quantiser and a plant at rest, but
those are entered and left by a single level, or with no noise on either side.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats, Ints
from switchid.core.errors import SwitchidError
from switchid.core.metrics import scored_outputs
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.status import Notice
from switchid.fitting.subspace import regress

TAKEN_AS_MISSING = "They were taken as missing. If they are real, pass keep_artefacts=True."
# The lower quartile of |e| for Gaussian noise e, in standard deviations.
_LOWER_QUARTILE = 0.32
# Suspect readings are real if their RMS error is within this factor of the other readings'.
_AS_WELL = 1.2
Rows = NDArray[np.bool_]
# An output with fewer distinct values is not examined.
_FEWEST_LEVELS = 9
# The readings that are compared on each side of a run, and the fewest in a frozen one.
_NEIGHBOURS, _SHORTEST_FREEZE = 8, 5
# So many separate runs at the edge of the range show clipping.
_FLICKERS = 6
# A step is a quantum if the first share of all steps is equal to it, to within the second.
_USUAL_STEP_SHARE, _SAME_STEP = 0.15, 0.05
# Repeats show a pattern only among so many values, and if this share of them is repeated.
_FEWEST_VALUES, _LEAST_REPEATED = 10, 0.2


def without_artefacts(
    records: Sequence[Record], *, clipped: bool = True, model: Model | None = None
) -> tuple[list[Record], list[str]]:
    """The records, and a notice for each kind of artefact in each output.

    Readings that ``model`` explains are kept.
    """
    cleaned = []
    notices: list[str] = []
    for index, record in enumerate(records):
        y = record.y.copy()
        where = f" of {record.name or f'record {index}'}" if len(records) > 1 else ""
        for output, channel in enumerate(record.outputs):
            for kind, find in _KINDS.items():
                rows = np.flatnonzero(np.isfinite(y[:, output]))
                readings = _ValueRuns(y[rows, output], record.u[rows])
                if (kind == _CLIPPED and not clipped) or not readings.suspect:
                    continue
                found = rows[find(readings)]
                if found.size and not (
                    model and _explains(model, replace(record, y=y), found, output)
                ):
                    y[found, output] = np.nan
                    notices.append(
                        Notice(
                            f"Output {channel.name!r}{where} has {len(found):,} {kind}, from "
                            f"time {record.t[found[0]]:.6g} to {record.t[found[-1]]:.6g}. "
                            + TAKEN_AS_MISSING
                        )
                    )
        cleaned.append(replace(record, y=y))
    return cleaned, notices


def _explains(model: Model, record: Record, rows: Ints, output: int) -> bool:
    """Whether it predicts these readings as well as the others, and those no worse for them."""
    hidden = record.y.copy()
    hidden[rows, output] = np.nan
    try:
        y = scored_outputs(model, [record], 1)[:, output]
        kept, without = (
            (y - model.predict(each)[:, output]) ** 2
            for each in (record, replace(record, y=hidden))
        )
    except SwitchidError:
        return False
    suspect = np.isnan(hidden[:, output])
    groups = [np.isfinite(y) & side for side in (suspect, ~suspect)]
    if not all(own.any() for own in groups):
        return False
    ours, others, usual = kept[groups[0]], kept[groups[1]], without[groups[1]]
    # Errors at unforeseen switches can hide much in a mean, so without a gain the median counts.
    measures: list[Any] = (
        [np.mean] if others.mean() < usual.mean() / _AS_WELL else [np.mean, np.median]
    )
    return all(
        size(own) <= _AS_WELL**2 * size(usual) for own in (ours, others) for size in measures
    )


class _ValueRuns:
    """One output's readings, as runs of equal values."""

    def __init__(self, y: Floats, u: Floats) -> None:
        self.y, self.u = y, u
        self.starts = np.flatnonzero(np.diff(y, prepend=np.nan) != 0)
        self.lengths, self.values = np.diff(self.starts, append=len(y)), y[self.starts]
        self.steps = np.diff(self.values)
        levels = np.unique(y)
        self.suspect = _FEWEST_LEVELS <= len(levels) < len(y)
        # The quantiser's step. In a signal that has none, it is merely tiny.
        self.level = float(np.quantile(np.diff(levels), 0.1)) if self.suspect else 0.0
        # The mean of several coarse sensors has levels close together, yet a usual smallest step.
        small = np.quantile(np.abs(self.steps), 0.1) if self.suspect else 0.0
        if (
            small
            and np.mean(np.abs(np.abs(self.steps) / small - 1) < _SAME_STEP) > _USUAL_STEP_SHARE
        ):
            self.level = max(self.level, float(small))

    def rows_after_the_first(self, runs: Rows) -> Rows:
        rows = np.repeat(runs, self.lengths)
        rows[self.starts] = False
        return rows

    def beside(self, run: int, after: bool) -> Floats:
        """The changes on one side of a run, without the one into or out of it."""
        first, last = self.starts[run], self.starts[run] + self.lengths[run]
        return np.diff(
            self.y[last : last + _NEIGHBOURS]
            if after
            else self.y[max(first - _NEIGHBOURS, 0) : first]
        )

    @cached_property
    def noise(self) -> float:
        """What a robust ARX model leaves of the readings that are not in a run."""
        y, u = self.y - self.y.mean(), self.u - self.u.mean(axis=0)
        alone = np.repeat(self.lengths < 3, self.lengths)
        rows = (
            np.flatnonzero(np.all([np.roll(alone, lag) for lag in range(4)], axis=0)[3:])[:20_000]
            + 3
        )
        if len(rows) < 8 * (4 + 4 * u.shape[1]):
            return 0.0
        past = [y[rows - lag, None] for lag in (1, 2, 3)] + [u[rows - lag] for lag in range(4)]
        regressors, weights = np.hstack([*past, np.ones((len(rows), 1))]), np.ones((len(rows), 1))
        for _ in range(12):
            errors = y[rows, None] - regressors @ regress(
                regressors * weights, y[rows, None] * weights, 1e-12
            )
            # A low quantile settles on the best-explained mode, in which only noise is left.
            scale = np.quantile(np.abs(errors), 0.25) + 1e-12 * y.std()
            weights = 1 / np.hypot(1, errors / (3 * scale))
        # A smooth signal shows its noise directly, whatever the model misses.
        # The fifth difference of white noise has 252 times its variance.
        rough = np.abs(np.diff(y, 5))[rows[rows >= 5] - 5] / np.sqrt(252)
        return float(min(scale, np.quantile(rough, 0.25)) / _LOWER_QUARTILE)

    @property
    def noisy(self) -> bool:
        """Whether noise alone would keep two readings in a row from being equal."""
        return bool(self.noise > max(1.2 * self.level, 1e-4 * self.y.std()))


def _repeated(readings: _ValueRuns) -> Rows:
    """A logger that is faster than its sensor."""
    lengths, none = readings.lengths[1:-1], np.zeros(len(readings.y), dtype=bool)
    repeats = lengths > 1
    if len(lengths) < _FEWEST_VALUES or repeats.mean() < _LEAST_REPEATED:
        return none
    period = int(np.gcd.reduce(lengths))
    if period > 1:
        return np.asarray((np.arange(len(none)) - readings.starts[1]) % period != 0)
    around = np.minimum(np.abs(readings.steps[:-1]), np.abs(readings.steps[1:]))[repeats]
    regular = np.quantile(lengths, 0.9) <= 2 * np.median(lengths[repeats])
    if (
        regular
        and np.median(around) > 2.5 * readings.level
        and np.median(around) > 0.2 * np.median(np.abs(readings.steps))
        and not _chance_ties(readings, repeats.mean())
    ):
        return readings.rows_after_the_first(readings.lengths > 1)
    return none


def _chance_ties(readings: _ValueRuns, share: float) -> bool:
    """Whether ties come by chance. Then a change of one level is at least as common as none."""
    return bool(np.mean(np.abs(readings.steps) < 1.5 * readings.level) > share / 3)


def _clipped(readings: _ValueRuns) -> Rows:
    """A pile of readings at the very edge of the range, which noise would have spread."""
    y, found = readings.y, np.zeros(len(readings.y), dtype=bool)
    levels, counts = np.unique(y, return_counts=True)
    for edge, inner in ((0, slice(1, 4)), (-1, slice(-4, -1))):
        if counts[edge] >= max(4, 4 * counts[inner].max()):
            runs = np.flatnonzero(readings.values == levels[edge])[:50]
            # Noise makes a signal flicker in and out of its limit, however slowly it gets there.
            if len(runs) >= _FLICKERS or np.mean([_abrupt(readings, run) for run in runs]) > 0.5:
                found |= y == levels[edge]
    return found & (found.any() and readings.noisy)


def _frozen(readings: _ValueRuns) -> Rows:
    """A long run that ends in a jump, or that stands amid noise."""
    lengths, frozen = readings.lengths, np.zeros(len(readings.lengths), dtype=bool)
    # Chance ties make no run this long.
    ties = min(np.mean(lengths > 1) + 0.01, 0.99)
    shortest = max(_SHORTEST_FREEZE, 1 + np.log(1e-3 / len(readings.y)) / np.log(ties))
    inside = (readings.values > readings.y.min()) & (readings.values < readings.y.max())
    for run in np.flatnonzero((lengths >= shortest) & inside).tolist():
        sides = [side for after in (False, True) if len(side := readings.beside(run, after)) > 3]
        usual = max([np.abs(side).max() for side in sides], default=np.inf)
        jump = abs(readings.steps[run]) if run < len(readings.steps) else 0.0
        restless = all(np.median(np.abs(np.diff(side))) > 1.5 * readings.level for side in sides)
        frozen[run] = jump > 3 * max(usual, readings.level) or (
            restless and readings.noisy and _abrupt(readings, run)
        )
    return readings.rows_after_the_first(frozen)


def _abrupt(readings: _ValueRuns, run: int) -> bool:
    """A plant slows down before it comes to rest, and picks up speed after."""
    edges = np.abs(readings.steps[max(run - 1, 0) : run + 1])
    before, after = (readings.beside(run, side) for side in (False, True))
    steady = len(before) > 3 and abs(np.sign(before[-3:]).sum()) == 3
    slowing = steady and np.all(np.diff(np.abs([*before[-2:], edges[0]])) < 0)
    # Under a steady brake, the last step is at most what the brake took off the one before.
    slowing = slowing and edges[0] < 2 * (abs(before[-1]) - edges[0])
    speeding = len(after) == 0 or abs(after[0]) > edges[-1]
    # A lag creeps into its rest, level by level, and leaves it at full speed.
    crept = run == 0 or np.abs([*before, edges[0]]).max() <= 2.5 * readings.level
    return bool(not crept and not (slowing and speeding))


_CLIPPED = "readings clipped at the edge of its range"
_KINDS = {
    "readings that only repeat the one before": _repeated,
    _CLIPPED: _clipped,
    "frozen readings": _frozen,
}
