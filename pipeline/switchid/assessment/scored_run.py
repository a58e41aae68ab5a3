"""A free run beside measured outputs. The first few set its state, and the rest score it."""

from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from switchid.assessment.exceedance import excess_warnings
from switchid.core.arrays import Floats, Ints
from switchid.core.channels import matched
from switchid.core.delay import blind_rows
from switchid.core.gaps import spans_of
from switchid.core.limits import STARTING_OUTPUTS
from switchid.core.metrics import bfr
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import FreeRun
from switchid.core.start import without_start
from switchid.dynamics.running.automaton import unguarded_rates


class ScoredRun(NamedTuple):
    """A free run beside the measured outputs ``y``, which is None where there are none."""

    run: FreeRun
    y: Floats | None
    start_rows: int

    @property
    def bfr(self) -> float:
        return joint_bfr([self])

    @property
    def rmse(self) -> Floats:
        return joint_rmse([self])

    @property
    def excesses(self) -> list[str]:
        """A warning for each output whose error is far over the one that the model states."""
        if self.y is None:
            return []
        run, rows = self.run, scored_rows(self.run.t, self.start_rows)
        return list(excess_warnings(run.model, run.t[rows], self.y[rows], run.y_sim[rows]))


def scored_run(
    model: Model, record: Record, start_rows: int | None = None, seed: int = 0
) -> ScoredRun:
    """The run begins afresh after each gap. By default up to a quarter of the rows set a state."""
    record, blind = matched(record, model), int(blind_rows(record.t, model.delay).argmin())
    rows = start_rows or blind + max(1, min(STARTING_OUTPUTS, (len(record) - blind) // 4))
    runs = []
    for span in spans_of(record.t):
        t, u, start = record.t[span], record.u[span], record.y[span][: _starting(span, rows)]
        own = without_start(model, t[0] - record.t[0]) if span.start else model
        with np.errstate(over="ignore"):
            runs.append(own.free_run(t, u, start if np.isfinite(start).any() else None, seed=seed))
    arrays = [each.name for each in fields(FreeRun) if each.name not in ("model", "failure")]
    whole = {name: np.concatenate([getattr(each, name) for each in runs]) for name in arrays}
    return ScoredRun(
        FreeRun(model=model, failure=" ".join(filter(None, (r.failure for r in runs))), **whole),
        record.y,
        rows,
    )


def scored_rows(t: Floats, start_rows: int) -> Ints:
    """The rows that do not set a state."""
    spans = spans_of(t)
    return np.concatenate([np.arange(s.start + _starting(s, start_rows), s.stop) for s in spans])


def _starting(span: slice, start_rows: int) -> int:
    """How many rows set a span's state. One that follows a gap keeps half of them to be scored."""
    length: int = span.stop - span.start
    return min(start_rows, length // 2 if span.start else length)


def runs_by_itself(model: Model) -> bool:
    """Whether the inputs alone decide the run, with nothing left to chance."""
    return model.n_modes == 1 or (bool(model.guards) and not unguarded_rates(model).any())


def joint_bfr(tests: Sequence[ScoredRun]) -> float:
    return bfr(*_compared(tests)) if tests else np.nan


def joint_rmse(tests: Sequence[ScoredRun]) -> Floats:
    return rms_error(*_compared(tests))


def rms_error(y: Floats, y_sim: Floats) -> Floats:
    """Return each output's RMS error over its readings. It is infinite if the run overflowed."""
    seen = np.isfinite(y)
    with np.errstate(all="ignore"):
        errors = np.where(seen, np.nan_to_num(y_sim - y, nan=np.inf), 0)
        rmse: Floats = np.sqrt((errors**2).sum(axis=0) / seen.sum(axis=0))
    return rmse


def _compared(tests: Sequence[ScoredRun]) -> tuple[Floats, Floats]:
    pairs = [
        (y[rows := scored_rows(run.t, start_rows)], run.y_sim[rows])
        for run, y, start_rows in tests
        if y is not None
    ]
    y, y_sim = map(np.concatenate, zip(*pairs, strict=True))
    return y, y_sim
