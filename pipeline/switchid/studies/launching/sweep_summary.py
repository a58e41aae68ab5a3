"""A sweep's jobs as rows, and their summary against the swept keys."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from switchid.core.errors import InputError
from switchid.report.plain_text import aligned
from switchid.report.study.candidates import candidate_findings, is_ranked_by
from switchid.report.study.curves import jobs_figure
from switchid.report.study.findings import Findings, Link, Plot, Table
from switchid.report.style import WIDTH_INCHES
from switchid.report.templating import cell
from switchid.studies.comparing.arrangement import ENTRANT, arranged
from switchid.studies.comparing.findings import comparison, curves
from switchid.studies.comparing.sources import FOLDER, SOURCE, job_fits
from switchid.studies.config import FitConfig, Settings
from switchid.studies.fit_rows import MAIN_SCORES, decoder_note
from switchid.studies.job_folder import HOLDOUT, job_folders
from switchid.studies.published import Finished
from switchid.tracking.runs import Run
from switchid.tracking.views import RANKED_BY

# The jobs, and the methods by their first two scores.
_DESCRIBED_TABLES = 3


@dataclass(frozen=True)
class JobRow:
    """What a job leaves behind. A ``refusal`` would meet every job, so it ends the sweep.

    A finished job has its ``folder``. One whose fits all failed has left their rows in
    ``failed_in``.
    """

    number: int
    varied: dict[str, str]
    cells: dict[str, Any] = field(default_factory=dict)
    folder: str = ""
    cached: int = 0
    objective: float | None = None
    refusal: str = ""
    failed_in: str = ""

    def save(self, folder: Path) -> None:
        (folder / f"{self.number}.json").write_text(json.dumps(asdict(self), default=float))

    @classmethod
    def saved_in(cls, folder: Path) -> list["JobRow"]:
        rows = (cls(**json.loads(path.read_bytes())) for path in folder.glob("*.json"))
        return sorted(rows, key=lambda row: row.number)


def finished_row(row: JobRow, done: Finished, config: Settings) -> JobRow:
    metrics, objective = done.findings.metrics, config.objective
    cells = {"status": "finished", **{key: metrics[key] for key in ("fits", "failed")}}
    if isinstance(config, FitConfig):
        cells |= {key: value for key, value in metrics.items() if key.startswith("holdout.")}
        cells |= {"bfr": metrics["bfr"], "verdict": done.findings.results["verdict"][0]}
        cells |= {"model": done.model or str(done.folder / "model.json")}
    else:
        # A job of several studies is represented by its Monte-Carlo part.
        cells |= {key: metrics.get(key, metrics.get(f"monte_carlo.{key}")) for key in MAIN_SCORES}
    row = replace(row, cells=cells, folder=str(done.folder), cached=done.cached)
    if objective is None:
        return row
    if objective not in metrics:
        close = get_close_matches(objective, metrics, n=3, cutoff=0)
        refusal = (
            f"objective={objective} is not a metric of this study: the nearest are "
            f"{', '.join(close)}, and {done.folder / 'metrics.json'} has them all"
        )
        return replace(row, refusal=refusal)
    value = float(metrics[objective])
    scored = cells | ({} if objective in row.varied else {objective: value})
    return replace(row, cells=scored, objective=value if math.isfinite(value) else None)


def summary(
    name: str,
    rows: Sequence[JobRow],
    keys: Sequence[str],
    config: Settings,
    direction: str | None,
    home: Path,
) -> Findings:
    """Sum up a sweep, for its folder ``home``. ``direction`` is Optuna's, if it chose the jobs."""
    frame = pd.DataFrame([{"job": row.number, **row.varied, **row.cells} for row in rows])
    objective = config.objective
    if isinstance(config, FitConfig):
        held_out = {row.number: Path(row.folder, HOLDOUT) for row in rows if row.folder}
        findings = candidate_findings(name, frame, keys, held_out, objective)
    else:
        findings = _study_findings(name, frame, keys, objective, _fits_of(rows, home))
    findings.tables[0] = _with_links(findings.tables[0], rows, home)
    failed = [row for row in rows if row.cells["status"] == "failed"]
    metrics: dict[str, float] = {"jobs": len(rows), "failed_jobs": len(failed)}
    metrics |= {key: sum(row.cells.get(key, 0) for row in rows) for key in ("fits", "failed")}
    lines = [f"Job {row.number} failed: {row.cells['error']}" for row in failed]
    if direction and (scored := [row for row in rows if row.objective is not None]):
        pick, word = (max, "highest") if direction == "maximize" else (min, "lowest")
        best = pick(scored, key=lambda row: row.objective or 0.0)
        metrics |= {"best_job": best.number, "best_objective": best.objective or 0.0}
        settings = " ".join(f"{key}={value}" for key, value in best.varied.items())
        lines.append(
            f"Job {best.number} has the {word} {objective}, {best.objective:.6g}, as "
            f"hydra.sweeper.direction={direction} asks: {settings}"
        )
    return replace(findings, metrics=findings.metrics | metrics, summary=findings.summary + lines)


def log_ranking(run: Run, findings: Findings, objective: str | None) -> None:
    """The first tables as the run's description, which its page in MLflow opens on."""
    lines: list[str] = []
    for table in findings.tables[:_DESCRIBED_TABLES]:
        rows = [tuple(table.frame), *table.frame[:20].itertuples(index=False, name=None)]
        texts = [[" ".join(cell(value).split()) for value in row] for row in rows]
        lines += [*["", table.name] * bool(lines), *aligned(texts).split("\n")]
    # Indented, it is a block of code, in which no value is taken for Markdown or HTML.
    run.tag("mlflow.note.content", "\n".join(f"    {line}" for line in lines))
    if objective and is_ranked_by(objective):
        run.tag(RANKED_BY, objective)


def _with_links(table: Table, rows: Sequence[JobRow], home: Path) -> Table:
    pages = {
        row.number: Link(
            str(row.number), Path(os.path.relpath(row.folder, home), "report.html").as_posix()
        )
        for row in rows
        if row.folder
    }
    jobs = table.frame["job"].map(lambda number: pages.get(number, number))
    return replace(table, frame=table.frame.assign(job=jobs))


def _fits_of(rows: Sequence[JobRow], home: Path) -> list[pd.DataFrame]:
    """The jobs' fits, as ``switchid compare`` reads them."""
    folders = (Path(place) for row in rows if (place := row.folder or row.failed_in))
    try:
        return [
            fits.assign(**{SOURCE: ".", FOLDER: Path(os.path.relpath(job, home)).as_posix()})
            for folder in folders
            for job in job_folders(folder)
            if (fits := job_fits(job)) is not None
        ]
    except InputError:
        # A user's study may keep rows of its own kind. Its sweep still gets the table of jobs.
        return []


def _study_findings(
    name: str,
    frame: pd.DataFrame,
    keys: Sequence[str],
    objective: str | None,
    jobs: Sequence[pd.DataFrame],
) -> Findings:
    scores = list(dict.fromkeys([*([objective] if objective else []), *MAIN_SCORES]))
    columns = dict.fromkeys(["job", *keys, "status", "fits", "failed", *scores, "error"])
    frame = frame.reindex(columns=list(columns)).astype(dict.fromkeys(scores, float))
    caption, drawn = "Each job's median scores, in percent.", scores[:3]
    found, plot = Findings(title=name, results=frame), None
    if jobs:
        arrangement = arranged(jobs)
        found = comparison(arrangement, with_curves=False)
        caption = f"{caption} {decoder_note(arrangement.fits)}".strip()
        # Seeds are pooled, and an objective may be a figure of a whole job.
        has_axes = arrangement.conditions or arrangement.fits[ENTRANT].nunique() > 1
        if has_axes and set(drawn) <= set(arrangement.fits):
            plot = curves(arrangement, drawn, WIDTH_INCHES, "summary")
    plot = plot or Plot("summary", caption, jobs_figure(frame, keys, drawn))
    return replace(
        found,
        title=name,
        results=frame,
        tables=[Table("summary", caption, frame.drop(columns="error")), *found.tables],
        plots=[plot, *found.plots],
        leading_tables=1,
    )
