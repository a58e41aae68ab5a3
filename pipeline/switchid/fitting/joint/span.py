"""A stretch of a record with no gap, and the rows that the filter runs over for it."""

from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.between_samples import Hold
from switchid.core.record import Record
from switchid.core.switch_times import SwitchTimes, timed_rows
from switchid.dynamics.running.stepping import TIME, Drive
from switchid.fitting.joint.filter import FilterRows

NO_KICKS = np.empty((0, 2, 0))


class Span(NamedTuple):
    """Rows of a record with no gap. ``imposed`` has a mode where the caller changes it, or -1.

    The caller's ``switches`` between the samples have ``kicks``, from ``SwitchTimes.kicks``.
    So much time of its record has ``elapsed`` before it.
    """

    record: Record
    begins_record: bool
    drive: Drive
    steps: Ints
    imposed: Ints
    switches: SwitchTimes | None = None
    kicks: Floats = NO_KICKS
    elapsed: float = 0.0

    def filter_rows(self, y: Floats, blocks: Ints, hold: Hold) -> tuple[Drive, FilterRows, Ints]:
        """What the filter runs over, with a row at each switch, and the samples' places there."""
        t, rows = self.record.t, self.drive.rows
        if self.switches is None:
            return (
                self.drive,
                FilterRows(y, self.steps, self.imposed, blocks, self.kicks),
                np.arange(len(t)),
            )
        within = self.switches.time < t[-1]
        switches = self.switches.only(within).retimed(t, rows[:, TIME])
        split, imposed, added = timed_rows(
            rows[:, TIME], self.record.u, hold, self.imposed, switches
        )
        steps, kicks = self.steps[split.source], np.zeros((len(split.t), *self.kicks.shape[1:]))
        steps[added - 1] = steps[added] = -1
        kicks[added] = self.kicks[within]
        drive = Drive(
            np.column_stack([split.t, np.diff(split.t, append=split.t[-1]), split.u]),
            self.drive.lags,
        )
        return (
            drive,
            FilterRows(split.outputs(y), steps, imposed, blocks[split.source], kicks),
            split.rows,
        )
