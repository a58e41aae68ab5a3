"""A sweep's jobs as rows, and their summary against the swept keys."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import pandas as pd

from switchid.report.study.figures import sweep_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.fit_rows import MAIN_SCORES
from switchid.studies.job import Finished


@dataclass(frozen=True)
class JobRow:
    """What a job gives back. A ``refusal`` would meet every job, so it ends the sweep."""

    cells: dict[str, Any]
    cached: int = 0
    objective: float | None = None
    refusal: str = ""

    def __float__(self) -> float:
        """For Optuna, which counts a trial as failed if this raises."""
        if self.objective is None:
            raise ValueError("the job has no objective")
        return self.objective


def finished_row(cells: dict[str, Any], done: Finished, objective: str | None) -> JobRow:
    metrics = done.findings.metrics
    # A job of several studies is represented by its Monte-Carlo part.
    scores = {key: metrics.get(key, metrics.get(f"monte_carlo.{key}")) for key in MAIN_SCORES}
    cells = cells | {
        "status": "finished",
        **{key: metrics[key] for key in ("fits", "failed")},
        **scores,
    }
    if objective is None:
        return JobRow(cells, done.cached)
    if objective not in metrics:
        close = get_close_matches(objective, metrics, n=3, cutoff=0)
        refusal = (
            f"objective={objective} is not a metric of this study: the nearest are "
            f"{', '.join(close)}, and {done.folder / 'metrics.json'} has them all"
        )
        return JobRow(cells, done.cached, refusal=refusal)
    value = float(metrics[objective])
    return JobRow(cells | {objective: value}, done.cached, value if math.isfinite(value) else None)


def summary(
    name: str,
    rows: Sequence[JobRow],
    keys: Sequence[str],
    objective: str | None,
    direction: str | None,
) -> Findings:
    """``direction`` is Optuna's, if it chose the jobs."""
    scores = list(dict.fromkeys([*([objective] if objective else []), *MAIN_SCORES]))
    columns = dict.fromkeys(["job", *keys, "status", "fits", "failed", *scores, "error"])
    frame = pd.DataFrame([row.cells for row in rows]).reindex(columns=list(columns))
    frame = frame.astype(dict.fromkeys(scores, float))
    failed = frame[frame["status"] == "failed"]
    metrics: dict[str, float] = {"jobs": len(frame), "failed_jobs": len(failed)}
    metrics |= {key: int(frame[key].sum()) for key in ("fits", "failed")}
    lines = [f"Job {row.job} failed: {row.error}" for row in failed.itertuples()]
    if direction and (scored := [row for row in rows if row.objective is not None]):
        pick, word = (max, "highest") if direction == "maximize" else (min, "lowest")
        best = pick(scored, key=float)
        metrics |= {"best_job": best.cells["job"], "best_objective": float(best)}
        settings = " ".join(f"{key}={best.cells[key]}" for key in keys)
        lines.append(
            f"Job {best.cells['job']} has the {word} {objective}, {float(best):.6g}, as "
            f"hydra.sweeper.direction={direction} asks: {settings}"
        )
    caption = "Each job's median scores, in percent."
    return Findings(
        title=name,
        results=frame,
        metrics=metrics,
        summary=lines,
        tables=[Table("summary", caption, frame.drop(columns="error"))],
        plots=[Plot("summary", caption, sweep_figure(frame, keys or ["job"], scores[:3]))],
    )
