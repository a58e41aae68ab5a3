"""Run a planned command as a plain Hydra application, with one parent run for a sweep."""

import io
import os
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from omegaconf import DictConfig

from switchid.core.errors import InputError, SwitchidError
from switchid.files.output_folder import METRICS, OutputFolder, scratch_folder
from switchid.report.study.folder import write_findings, write_report
from switchid.studies.config import Config, FitConfig
from switchid.studies.execution.cache import RESUME
from switchid.studies.execution.dispatch import answered_ahead
from switchid.studies.execution.workers import dead_worker_explained
from switchid.studies.job import run_job, work_of
from switchid.studies.job_folder import job_folder
from switchid.studies.launching.compose import Plan
from switchid.studies.launching.folders import are_apart, single_folder, whole_sweep_folder
from switchid.studies.launching.optuna_storage import prepare_storage
from switchid.studies.launching.overlaps import current_job
from switchid.studies.launching.session import as_typed, by_key, hydra_main, is_tuning, quoted
from switchid.studies.launching.sweep_summary import JobRow, finished_row, log_ranking, summary
from switchid.studies.published import Finished, disk_errors
from switchid.tracking.processes import host_identity, own_identity, serve
from switchid.tracking.provenance import COMMAND, command_line, provenance
from switchid.tracking.runs import close_abandoned_runs, tracked_run


class JobFailedError(SwitchidError):
    """What Hydra, its callbacks and Optuna see of a failed job."""


class _Refused(BaseException):
    """Hydra lets this through, so it ends the sweep."""


def run_single(plan: Plan, arguments: Sequence[str]) -> Finished:
    """Run a plan of one job. ``arguments`` are Hydra's own."""
    (job,), ended = plan.jobs, list[Finished]()
    folder = single_folder(plan)

    def task(_: DictConfig) -> None:
        try:
            ended.append(run_job(job.config, job.name, folder, shown=True))
        except Exception:
            # Hydra raises it again, after a line of its own that says nothing more.
            silenced.enter_context(redirect_stderr(io.StringIO()))
            raise

    with folder.opened(), ExitStack() as silenced:
        hydra_main(task, [*arguments, f"hydra.run.dir={quoted(folder.path)}"])
    return ended[0]


def run_sweep(plan: Plan, arguments: Sequence[str]) -> Finished:
    """Run a sweep: one parent run, a child for each job, and a summary against the swept keys."""
    root, first = plan.root, plan.jobs[0]
    name = " ".join(["sweep", *dict.fromkeys(job.config.experiment.name for job in plan.jobs)])
    name += f" over {', '.join(first.swept)}" if first.swept else ""
    folder, apart = whole_sweep_folder(plan), are_apart(plan)
    if is_tuning(root):
        prepare_storage(root.hydra.sweeper.storage)
    with (
        env_override(first.store_settings),
        tracked_run("sweep", name, enabled=first.config.tracking) as run,
        disk_errors(),
        folder.backed_up(),
    ):
        placing = [f"hydra.sweep.dir={quoted(folder.path)}"]
        if apart:
            placing.append("hydra.sweep.subdir=''")
        try:
            with folder.opened(), scratch_folder(folder.path) as notes:
                within = replace(folder, parts=(), unstaged=())
                task = _HydraTask(first.swept, tuple(first.typed), apart, run.id, within, notes)
                rows, stopped = _swept(plan, task, [*arguments, *placing])
        finally:
            # A job whose process was stopped could not close its own runs.
            if run.store:
                close_abandoned_runs(run.store)
        keys = list(dict.fromkeys(key for row in rows for key in row.varied))
        run.params({k: ",".join(dict.fromkeys(r.varied.get(k, "") for r in rows)) for k in keys})
        direction = root.hydra.sweeper.direction if is_tuning(root) else None
        direction = getattr(direction, "name", direction)
        findings = summary(name, rows, keys, first.config, direction, folder.path)
        findings.summary.extend(stopped)
        about = {"run": run.id, "command": run.record.get("command_line"), **provenance()}
        # Only now are the folders of all of Optuna's trials known.
        ran = [Path(row.folder) for row in rows if row.folder and not apart]
        finished = any(row.folder for row in rows)
        folder = folder.with_parts(ran) if finished else folder.for_failure()
        with folder.staged() as draft:
            written = [*write_findings(findings, draft), write_report(findings, {}, draft, about)]
        for path in written:
            run.artifact(folder.path / path.name)
        run.metrics(findings.metrics)
        log_ranking(run, findings, first.config.objective)
        if failed := findings.metrics["failed_jobs"]:
            run.fail(f"{failed} of {len(rows)} jobs failed")
    return Finished(findings, {}, folder.path, run.where, sum(row.cached for row in rows))


def _swept(plan: Plan, task: "_HydraTask", arguments: list[str]) -> tuple[list[JobRow], list[str]]:
    """Each job's row, and a line if the sweep ended early."""
    stopped = []
    try:
        with dead_worker_explained(), _fitted_ahead(plan), suppress(_Refused):
            hydra_main(task, ["--multirun", *arguments])
    except JobFailedError:
        stopped = ["The search stopped early, as hydra.sweeper.max_failure_rate asks."]
    except (RuntimeError, ValueError) as error:
        rows, reason = JobRow.saved_in(task.notes), " ".join(str(error).split())[:400].rstrip(".")
        if isinstance(error, SwitchidError):
            raise
        if isinstance(error, RuntimeError) and not any(row.refusal for row in rows):
            if is_tuning(plan.root) and isinstance(error, NotImplementedError):
                raise InputError(f"Optuna cannot search this: {reason}") from None
            # Such as a job that SLURM refused or cancelled. A job's own errors are in its row.
            raise SwitchidError(f"Hydra's launcher failed: {reason}. {RESUME}") from None
        if not rows and is_tuning(plan.root):
            raise InputError(f"Optuna cannot search this: {reason}") from None
        # Optuna has no best trial if all of them failed, and the summary says why they did.
        if not rows or any(row.objective is not None for row in rows):
            raise
    rows = JobRow.saved_in(task.notes)
    if refusal := next((row.refusal for row in rows if row.refusal), None):
        raise InputError(refusal)
    return rows, stopped


@contextmanager
def _fitted_ahead(plan: Plan) -> Iterator[None]:
    """A candidate is one task, so jobs that run in turn would leave all workers but one idle."""
    configs, first, tasks = [job.config for job in plan.jobs], plan.jobs[0].config, []
    in_turn = not is_tuning(plan.root) and plan.root.hydra.launcher._target_.endswith(
        "BasicLauncher"
    )
    alike = len({(each.parallel, each.n_jobs, each.cache) for each in configs}) == 1
    if in_turn and alike and (first.n_jobs != 1 or first.parallel.name == "dask"):
        for config in configs:
            # Its own job will say what is wrong with it.
            with suppress(SwitchidError):
                tasks += (
                    [task for _, task in work_of(config)] if isinstance(config, FitConfig) else []
                )
    with answered_ahead(first, tasks):
        yield


@dataclass(frozen=True)
class _HydraTask:
    """Hydra's task function. It may run in another process, or on another host.

    Sweepers drop what a job returns, or stop at what it raises, so it leaves its row in ``notes``.
    """

    swept: tuple[str, ...]
    planned_keys: tuple[str, ...]
    apart: bool
    parent_run: str
    sweep_folder: OutputFolder
    notes: Path
    command: tuple[str, ...] = field(default_factory=lambda: tuple(command_line()))
    parent_process: tuple[str, str] = field(
        default_factory=lambda: (host_identity(), own_identity())
    )

    def __call__(self, settings: DictConfig) -> float | None:
        hydra: Any = HydraConfig.get()
        values = by_key(as_typed(hydra.overrides.task))
        # Optuna may also search keys that no override names.
        swept = (*self.swept, *(key for key in values if key not in self.planned_keys))
        row = JobRow(hydra.job.num, {key: values.get(key, "") for key in swept})
        token, path = COMMAND.set(self.command), None
        try:
            job = current_job(settings, swept)
            config = self._placed(job.config, hydra.launcher)
            path = Path(str(config.output_dir) if self.apart else hydra.runtime.output_dir)
            folder = job_folder(config, path.expanduser(), self.sweep_folder)
            folder = replace(folder, is_part=folder.is_part and not self.apart)
            row = finished_row(row, run_job(config, job.name, folder, self.parent_run), config)
        except Exception as error:
            if not isinstance(error, SwitchidError):
                traceback.print_exc()
            # Results that are there beside metrics are an earlier command's.
            own = path and path.is_dir() and not (path / METRICS).exists()
            cells = {"status": "failed", "error": str(error)}
            replace(row, cells=cells, failed_in=str(path) if own else "").save(self.notes)
            raise JobFailedError(str(error)) from None
        finally:
            COMMAND.reset(token)
        row.save(self.notes)
        if row.refusal:
            raise _Refused
        return row.objective

    def _placed(self, config: Config | FitConfig, launcher: Any) -> Config | FitConfig:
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
