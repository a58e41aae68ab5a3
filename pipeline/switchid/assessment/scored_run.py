"""A free run beside measured outputs. The first few set its state, and the rest score it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.channels import matched
from switchid.core.delay import blind_rows
from switchid.core.limits import STARTING_OUTPUTS
from switchid.core.metrics import bfr
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import FreeRun
from switchid.dynamics.running.automaton import unguarded_rates


class ScoredRun(NamedTuple):
    """``y`` is None where nothing was measured."""

    run: FreeRun
    y: Floats | None
    start_rows: int

    @property
    def bfr(self) -> float:
        return joint_bfr([self])

    @property
    def rmse(self) -> Floats:
        return joint_rmse([self])


def scored_run(
    model: Model, record: Record, start_rows: int | None = None, seed: int = 0
) -> ScoredRun:
    """By default no more than a quarter of the rows set the state."""
    record, blind = matched(record, model), int(blind_rows(record.t, model.delay).argmin())
    rows = start_rows or blind + max(1, min(STARTING_OUTPUTS, (len(record) - blind) // 4))
    start = record.y[:rows] if np.isfinite(record.y[:rows]).any() else None
    return ScoredRun(model.free_run(record.t, record.u, start, seed=seed), record.y, rows)


def runs_by_itself(model: Model) -> bool:
    """Whether the inputs alone decide the run, with nothing left to chance."""
    return model.n_modes == 1 or (bool(model.guards) and not unguarded_rates(model).any())


def joint_bfr(tests: Sequence[ScoredRun]) -> float:
    return bfr(*_scored_rows(tests)) if tests else np.nan


def joint_rmse(tests: Sequence[ScoredRun]) -> Floats:
    return rms_error(*_scored_rows(tests))


def rms_error(y: Floats, y_sim: Floats) -> Floats:
    """Of each output, over its readings. It is infinite for a run that overflowed."""
    seen = np.isfinite(y)
    with np.errstate(all="ignore"):
        errors = np.where(seen, np.nan_to_num(y_sim - y, nan=np.inf), 0)
        rmse: Floats = np.sqrt((errors**2).sum(axis=0) / seen.sum(axis=0))
    return rmse


def _scored_rows(tests: Sequence[ScoredRun]) -> tuple[Floats, Floats]:
    pairs = [(y[rows:], run.y_sim[rows:]) for run, y, rows in tests if y is not None]
    y, y_sim = map(np.concatenate, zip(*pairs, strict=True))
    return y, y_sim
