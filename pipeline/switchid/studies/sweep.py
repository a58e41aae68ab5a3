"""A multirun: one parent run, a child for each job, and a summary against the swept keys."""

import os
import tempfile
import traceback
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from switchid.errors import InputError, SwitchidError
from switchid.report.study.figures import sweep_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.report.study.folder import write_findings, write_report
from switchid.studies.compose import Job, hydra_session, quoted
from switchid.studies.fit_rows import MAIN_SCORES
from switchid.studies.job import Finished, disk_errors, output_folder, run_job
from switchid.studies.workers import dead_worker_explained
from switchid.tracking.processes import own_identity, serve
from switchid.tracking.provenance import provenance
from switchid.tracking.runs import close_abandoned_runs, tracked_run


def run_sweep(jobs: Sequence[Job], launcher: Sequence[str]) -> Finished:
    """``launcher`` holds the overrides that choose and set up Hydra's launcher."""
    config, keys = jobs[0].config, list(jobs[0].varied)
    name = " ".join(["sweep", *dict.fromkeys(job.config.experiment.name for job in jobs)])
    name += f" over {', '.join(keys)}" if keys else ""
    with tracked_run("sweep", name, enabled=config.tracking) as run, disk_errors():
        run.params({key: ",".join(dict.fromkeys(job.varied[key] for job in jobs)) for key in keys})
        # Jobs that were each given a folder keep it. Otherwise they are numbered within one.
        apart = len({job.config.output_dir for job in jobs}) == len(jobs) > 1
        folder = output_folder(None if apart else config.output_dir, "sweep")
        task = partial(_job, jobs, None if apart else folder, run.id, own_identity())
        try:
            rows = _launch(task, len(jobs), launcher)
        finally:
            # A job whose process was stopped could not close its own runs.
            if run.store:
                close_abandoned_runs(run.store)
        cached = sum(row.pop("cached") for row in rows)
        findings = _summary(name, pd.DataFrame(rows), keys)
        about = {"run": run.id, "command": run.record.get("command_line"), **provenance()}
        for path in (*write_findings(findings, folder), write_report(findings, {}, folder, about)):
            run.artifact(path)
        run.metrics(findings.metrics)
        if failed := findings.metrics["failed_jobs"]:
            run.fail(f"{failed} of {len(jobs)} jobs failed")
    return Finished(findings, {}, folder, run.where, cached)


def _launch(task: Any, count: int, launcher: Sequence[str]) -> list[dict[str, Any]]:
    """The jobs are composed and checked already, so the launcher is given only their numbers."""
    with tempfile.TemporaryDirectory() as scratch, hydra_session() as hydra:
        numbers = [f"hydra.sweep.dir={quoted(Path(scratch))}", f"+job=range(0,{count})"]
        with dead_worker_explained():
            batches = hydra.multirun("config", task, [*launcher, *numbers])
    return [returned.return_value for batch in batches for returned in batch]


@cache
def _serve_once(parent: str) -> None:
    serve(parent)


def _job(
    jobs: Sequence[Job], folder: Path | None, run_id: str, parent: str, launched: Any
) -> dict[str, Any]:
    job = jobs[launched.job]
    config, row = job.config, {"job": launched.job, **job.varied, "cached": 0}
    try:
        if parent.split()[0] != str(os.getpid()):
            _serve_once(parent)
            # The launcher has the processes, and pools are never nested.
            config = replace(config, n_jobs=1)
            if config.parallel.name == "dask" and config.parallel.address is None:
                raise InputError("parallel=dask needs parallel.address under a parallel launcher")
        done = run_job(config, job.name, folder and folder / str(launched.job), run_id)
    except Exception as error:
        if not isinstance(error, SwitchidError):
            traceback.print_exc()
        return row | {"status": "failed", "error": str(error)}
    metrics = done.findings.metrics
    # A job of several studies is represented by its Monte-Carlo part.
    scores = {key: metrics.get(key, metrics.get(f"monte_carlo.{key}")) for key in MAIN_SCORES}
    counts = {key: metrics[key] for key in ("fits", "failed")}
    return row | {"status": "finished", **counts, **scores, "cached": done.cached}


def _summary(name: str, rows: pd.DataFrame, keys: list[str]) -> Findings:
    columns = dict.fromkeys(["job", *keys, "status", "fits", "failed", *MAIN_SCORES, "error"])
    frame = rows.reindex(columns=list(columns)).astype(dict.fromkeys(MAIN_SCORES, float))
    failed = frame[frame["status"] == "failed"]
    caption = "Each job's median scores, in percent."
    return Findings(
        title=name,
        results=frame,
        metrics={
            "jobs": len(frame),
            "failed_jobs": len(failed),
            **{key: int(frame[key].sum()) for key in ("fits", "failed")},
        },
        summary=[f"Job {row.job} failed: {row.error}" for row in failed.itertuples()],
        tables=[Table("summary", caption, frame.drop(columns="error"))],
        plots=[Plot("summary", caption, sweep_figure(frame, keys or ["job"]))],
    )
