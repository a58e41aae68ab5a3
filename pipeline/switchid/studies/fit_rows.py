"""A study's finished tasks, as rows and as statistics."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from switchid.core.model import Model
from switchid.studies.tasks import Outcome, Task

MAIN_SCORES = ("mode_fit", "bfr", "coefficient_error")
_OTHER_MEDIANS = (
    "decoded_mode_fit",
    "test_bfr",
    "state_bfr",
    "validation_bfr",
    "validation_prediction_bfr",
    "validation_mode_fit",
    "validation_known_bfr",
    "measured_snr_db",
    "switch_time_error",
)


@dataclass(frozen=True, eq=False)
class Results:
    tasks: Sequence[Task]
    outcomes: Sequence[Outcome]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A row per fit, failed ones too. It holds no timing, so equal runs give equal files."""
        return pd.DataFrame(list(map(_row, self.tasks, self.outcomes)))

    @property
    def timings(self) -> pd.DataFrame:
        """The same rows, with the CPU time of the search and the wall time of the whole fit."""
        named = self.frame.loc[:, :"status"].assign(data_sha256=self.frame["data_sha256"])
        notes = pd.DataFrame([each.notes for each in self.outcomes])
        return named.join(notes.reindex(columns=["search_seconds", "seconds"]))

    @property
    def data_digest(self) -> str:
        datasets = [d for task in self.tasks for d in (task.dataset, task.validation) if d]
        return hashlib.sha256("".join(each.digest for each in datasets).encode()).hexdigest()


def statistics(frame: pd.DataFrame) -> dict[str, float]:
    """Medians over the finished fits. A failed fit is counted, and counts as not solved."""
    finished = frame[frame["status"] == "finished"]
    found: dict[str, float] = {"fits": len(frame), "failed": len(frame) - len(finished)}
    for name in (*MAIN_SCORES, *_OTHER_MEDIANS):
        if name in finished and len(values := finished[name].dropna()):
            found[name] = float(values.median())
    if len(finished):
        found["mode_fit_min"] = float(finished["mode_fit"].min())
    for name in ("coverage", "switch_time_coverage"):
        if name in finished:
            found[name] = float(finished[name].mean())
    for name in ("right_hold", "right_switching"):
        if name in finished:
            found[f"{name}_percent"] = float(100 * finished[name].mean())
    if "guards" in finished and len(counts := finished["guards"].dropna()):
        found["guardless_percent"] = float(100 * (counts == 0).mean())
    found["warned_percent"] = float(100 * (frame["warnings"] != "").mean())
    found["solved_percent"] = float(100 * frame["solved"].mean())
    return found


def statistics_by(frame: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """A row of ``statistics`` for each value of ``keys``, in the order of the tasks."""
    rows = [
        dict(zip(keys, values, strict=True)) | statistics(group)
        for values, group in frame.groupby(keys, sort=False)
    ]
    return pd.DataFrame(rows).reindex(columns=[*keys, "fits", "failed", *columns])


def decoder_note(frame: pd.DataFrame) -> str:
    """A sentence that names the methods whose mode fit is not their own, if there are any."""
    names = frame.loc[frame["own_modes"] == 0, "method"].unique() if "own_modes" in frame else []
    if not len(names):
        return ""
    return (
        f"The mode fit of {', '.join(names)} is that of switchid's decoder, since it gave no modes."
    )


def spread(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """A row per score, with its extremes and quartiles."""
    levels = {
        "lowest": 0,
        "lower_quartile": 0.25,
        "median": 0.5,
        "upper_quartile": 0.75,
        "highest": 1,
    }
    # Interpolating next to a diverged run's infinite score would give NaN.
    scores = frame[columns].clip(-1e300, 1e300)
    table = pd.DataFrame({name: scores.quantile(level) for name, level in levels.items()})
    return table.rename_axis("score").reset_index()


def coefficients(model: Model, true: Model) -> dict[str, float]:
    """Name the coefficients: ``G1_b0`` and ``G1_a0`` multiply s⁰ above and below in mode 1.

    Modes, outputs and inputs count from 1 here, as in the paper's table.
    """
    with np.errstate(all="ignore"):
        numerators, denominators = model.transfer_function()
    n, first = model.order, 0 if true.D.any() else 1
    found = {}
    for mode in range(model.n_modes):
        for row, column in np.ndindex(numerators.shape[1:3]):
            path = "" if numerators.shape[1:3] == (1, 1) else f"_y{row + 1}u{column + 1}"
            for index in range(first, n + 1):
                found[f"G{mode + 1}{path}_b{n - index}"] = numerators[mode, row, column, index]
        found |= {f"G{mode + 1}_a{n - i}": denominators[mode, i] for i in range(1, n + 1)}
    return {name: float(value) for name, value in found.items()}


def _row(task: Task, outcome: Outcome) -> dict[str, Any]:
    return {
        **task.labels,
        "method": task.labels.get("method", task.method.title),
        "status": "finished" if outcome.error is None else "failed",
        **dict.fromkeys(MAIN_SCORES, np.nan),
        "solved": 0,
        **outcome.scores,
        "measured_snr_db": task.dataset.snr_db,
        "stop_reason": outcome.notes.get("stop_reason"),
        "warnings": " ".join(outcome.notes.get("warnings", ())),
        "error": outcome.error,
        "starts_seed": task.seed,
        "data_sha256": task.dataset.digest,
    }
