"""Run a planned command under Hydra: its folders, callbacks, sweeper and launcher."""

import io
import os
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.callbacks import Callbacks
from hydra.core import utils
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, flag_override

from switchid.errors import InputError, SwitchidError
from switchid.report.study.folder import write_findings, write_report
from switchid.studies.cache import RESUME
from switchid.studies.compose import Plan, is_tuning, sweeper_for
from switchid.studies.config import Config
from switchid.studies.hydra_session import as_typed, by_key, composed, literal, quoted
from switchid.studies.job import Finished, disk_errors, output_folder, run_job
from switchid.studies.overlaps import current_job
from switchid.studies.sweep_summary import JobRow, finished_row, summary
from switchid.studies.workers import dead_worker_explained
from switchid.tracking.processes import host_identity, own_identity, serve
from switchid.tracking.provenance import provenance
from switchid.tracking.runs import close_abandoned_runs, tracked_run


def run_single(plan: Plan) -> Finished:
    root, (job,) = plan.root, plan.jobs
    with disk_errors():
        given = job.config.output_dir or _given_folder(root, "run")
        folder = output_folder(given, job.config.experiment.name)
    with flag_override(root.hydra, "readonly", False):
        root.hydra.run.dir = literal(folder)
    utils.configure_log(root.hydra.hydra_logging, root.hydra.verbose)
    callbacks = Callbacks(root)
    callbacks.on_run_start(config=root, config_name=plan.config_name)
    context = HydraContext(GlobalHydra.instance().config_loader(), callbacks)
    returned = utils.run_job(
        lambda _: run_job(job.config, job.name, folder), root, "hydra.run.dir", None, context
    )
    callbacks.on_run_end(config=root, config_name=plan.config_name, job_return=returned)
    # This raises what the job raised, after a line of Hydra's that says nothing more.
    with redirect_stderr(io.StringIO()):
        finished: Finished = returned.return_value
    return finished


def run_sweep(plan: Plan) -> Finished:
    """One parent run, a child for each job, and a summary against the swept keys."""
    config, keys = plan.jobs[0].config, plan.jobs[0].swept
    name = " ".join(["sweep", *dict.fromkeys(job.config.experiment.name for job in plan.jobs)])
    name += f" over {', '.join(keys)}" if keys else ""
    with tracked_run("sweep", name, enabled=config.tracking) as run, disk_errors():
        # Jobs that were each given a folder keep it. Otherwise they get Hydra's.
        apart = len({job.config.output_dir for job in plan.jobs}) == len(plan.jobs) > 1
        root, folder = _with_folder(plan, apart)
        task = _Task(keys, apart, run.id, (host_identity(), own_identity()))
        rows: list[JobRow] = []
        try:
            _sweep(root, plan.config_name, task, rows)
        finally:
            run.params(
                {
                    key: ",".join(dict.fromkeys(row.cells[key] for row in rows))
                    for key in keys
                    if rows
                }
            )
            # A job whose process was stopped could not close its own runs.
            if run.store:
                close_abandoned_runs(run.store)
        direction = root.hydra.sweeper.direction if is_tuning(root) else None
        findings = summary(
            name, rows, keys, config.objective, getattr(direction, "name", direction)
        )
        about = {"run": run.id, "command": run.record.get("command_line"), **provenance()}
        for path in (*write_findings(findings, folder), write_report(findings, {}, folder, about)):
            run.artifact(path)
        run.metrics(findings.metrics)
        if failed := findings.metrics["failed_jobs"]:
            run.fail(f"{failed} of {len(rows)} jobs failed")
    return Finished(findings, {}, folder, run.where, sum(row.cached for row in rows))


def _given_folder(root: DictConfig, section: str) -> str | None:
    """None for our default, which two commands begun in one second must not share."""
    shipped = yaml.safe_load((files("switchid.conf") / "config.yaml").read_text(encoding="utf-8"))
    unresolved: Any = OmegaConf.to_container(root.hydra[section])
    if unresolved["dir"] == shipped["hydra"][section]["dir"]:
        return None
    return str(root.hydra[section].dir)


def _with_folder(plan: Plan, apart: bool) -> tuple[DictConfig, Path]:
    """The sweep's config and folder. Each job composes its own config from the overrides."""
    named = None if apart else plan.jobs[0].config.output_dir
    if named is None and (given := _given_folder(plan.root, "sweep")):
        return plan.root, Path(given)
    folder = output_folder(named, "sweep")
    more = [f"hydra.sweep.dir={quoted(folder)}", *["hydra.sweep.subdir=''"] * apart]
    return composed(plan.config_name, [*plan.overrides, *more], RunMode.MULTIRUN), folder


def _sweep(root: DictConfig, config_name: str, task: "_Task", rows: list[JobRow]) -> None:
    """What ``Hydra.multirun`` does, but it keeps each job's row, which Optuna would drop."""
    utils.configure_log(root.hydra.hydra_logging, root.hydra.verbose)
    callbacks = Callbacks(root)
    callbacks.on_multirun_start(config=root, config_name=config_name)
    sweeper, caller = sweeper_for(root, task, callbacks)
    caller.launcher = _Collecting(caller.launcher, rows)
    try:
        sweeper.sweep(as_typed(root.hydra.overrides.task))
    except ValueError:
        # Optuna has no best trial if all of them failed, and the summary says why they did.
        if not rows or any(row.objective is not None for row in rows) or rows[-1].refusal:
            raise
    callbacks.on_multirun_end(config=root, config_name=config_name)


@dataclass(frozen=True)
class _Collecting:
    launcher: Any
    rows: list[JobRow]

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Any:
        try:
            with dead_worker_explained():
                returned = self.launcher.launch(job_overrides, initial_job_idx=initial_job_idx)
        except RuntimeError as error:
            # Such as a job that SLURM refused or cancelled. A job's own errors are in its row.
            reason = " ".join(str(error).split())[:400].rstrip(".")
            raise SwitchidError(f"Hydra's launcher failed: {reason}. {RESUME}") from None
        self.rows.extend(each.return_value for each in returned)
        if refusal := next((row.refusal for row in self.rows if row.refusal), None):
            raise InputError(refusal)
        return returned


@dataclass(frozen=True)
class _Task:
    """Hydra's task function. It may run in another process, or on another host."""

    swept: tuple[str, ...]
    apart: bool
    parent_run: str
    parent_process: tuple[str, str]

    def __call__(self, settings: DictConfig) -> JobRow:
        hydra: Any = HydraConfig.get()
        values = by_key(as_typed(hydra.overrides.task))
        cells = {"job": hydra.job.num, **{key: values.get(key, "") for key in self.swept}}
        try:
            job = current_job(settings, self.swept)
            folder = None if self.apart else Path(hydra.runtime.output_dir)
            done = run_job(
                self._placed(job.config, hydra.launcher), job.name, folder, self.parent_run
            )
        except Exception as error:
            if not isinstance(error, SwitchidError):
                traceback.print_exc()
            return JobRow(cells | {"status": "failed", "error": str(error)})
        return finished_row(cells, done, job.config.objective)

    def _placed(self, config: Config, launcher: Any) -> Config:
        host, parent = self.parent_process
        if (host, parent.split()[0]) == (host_identity(), str(os.getpid())):
            return config
        if config.parallel.name == "dask" and config.parallel.address is None:
            raise InputError("parallel=dask needs parallel.address under a parallel launcher")
        if "joblib" in launcher._target_:
            _serve_once(parent)
            # The launcher has the processes, and pools are never nested.
            return replace(config, n_jobs=1)
        # A cluster's job has the cores that it asked for, not the whole node.
        asked = launcher.get("cpus_per_task") or 1
        return replace(config, n_jobs=asked) if config.n_jobs == -1 else config


@cache
def _serve_once(parent: str) -> None:
    serve(parent)
