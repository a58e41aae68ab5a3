"""Run one job: generate, identify, evaluate, report and log."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from switchid.errors import IdentificationError, SwitchidError
from switchid.files.models import save_model
from switchid.report.study.findings import Findings
from switchid.report.study.folder import write_findings, write_report, write_table
from switchid.studies import cache
from switchid.studies.config import SWEPT_BY, Config
from switchid.studies.dispatch import fit_all, label_text
from switchid.studies.fit_rows import Results, statistics
from switchid.studies.interface import study_named, suite_named
from switchid.studies.workers import Workers
from switchid.tracking.provenance import provenance
from switchid.tracking.runs import Run, flattened, tracked_run


@dataclass(frozen=True)
class Finished:
    """A job's findings, each part's, and where they went."""

    findings: Findings
    parts: dict[str, Findings]
    folder: Path
    where: str
    cached: int


def run_job(config: Config, name: str, folder: Path | None = None, parent: str = "") -> Finished:
    began = time.perf_counter()
    with (
        tracked_run(
            "study", name, config=config.resolved, parent=parent, enabled=config.tracking
        ) as run,
        Workers(config) as workers,
        disk_errors(),
    ):
        folder = folder or output_folder(config.output_dir, config.experiment.name)
        run.tag("switchid.output_dir", str(folder.resolve()))
        parts, cached = {}, 0
        if config.parts:
            _log_settings(config, run, folder)
            for part in config.parts:
                key, part = part.experiment.name, replace(part, cache=config.cache)
                with run.child("part", key) as child:
                    parts[key], hits = _run_study(part, workers, child, folder / key)
                run.data(key, child.record["data"][key])
                cached += hits
            findings = suite_named(config.experiment.name).overview(config, parts)
            _publish(findings, run, folder)
        else:
            findings, cached = _run_study(config, workers, run, folder)
        about = {"run": run.id, "command": run.record.get("command_line"), **provenance()}
        about |= {"seed": config.seed, "data": run.record["data"], "config": config_text(config)}
        run.artifact(write_report(findings, parts, folder, about))
        run.tag("switchid.cached_fits", str(cached))
        run.metrics({"seconds": time.perf_counter() - began})
    return Finished(findings, parts, folder, run.where, cached)


def work_list(config: Config) -> Iterator[tuple[str, bool]]:
    """Each fit's name, and whether the cache holds it."""
    for part in config.parts or [config]:
        for task in study_named(part.experiment.name).tasks(part):
            name = f"{part.experiment.name} {label_text(task.labels)}"
            yield name, config.cache and cache.load(task) is not None


def output_folder(given: str | None, name: str) -> Path:
    """The folder that the user named, or a new one that no other process has."""
    if given is not None:
        folder = Path(given).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    stem = Path("outputs", name, time.strftime("%Y-%m-%d_%H-%M-%S"))
    stem.parent.mkdir(parents=True, exist_ok=True)
    attempts = itertools.count(2)
    folder = stem
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            folder = stem.with_name(f"{stem.name}_{next(attempts)}")


def config_text(config: Config) -> str:
    return yaml.safe_dump(config.resolved, sort_keys=False, default_flow_style=None)


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SwitchidError(
            f"cannot write {error.filename or 'the results'}: {error.strerror or error}. "
            "Finished fits stay in the cache"
        ) from None


def _run_study(config: Config, workers: Workers, run: Run, folder: Path) -> tuple[Findings, int]:
    study = study_named(config.experiment.name)
    _log_settings(config, run, folder)
    tasks = study.tasks(config)
    run.data(config.experiment.name, Results(tasks, []).data_digest)
    results, cached = fit_all(config, tasks, study.POINT, workers, run)
    if all(outcome.error is not None for outcome in results.outcomes):
        run.artifact(write_table(results.frame, folder / "results.csv"))
        raise IdentificationError(
            f"all {len(tasks)} fit(s) of {config.experiment.name} failed; the first: "
            f"{results.outcomes[0].error}"
        )
    findings = study.findings(config, results)
    findings = replace(findings, metrics=statistics(results.frame) | findings.metrics)
    _publish(findings, run, folder)
    run.artifact(_save_data(results, folder / "data.npz"))
    if len(tasks) == 1 or findings.shown is not None:
        shown = results.outcomes[findings.shown or 0]
        run.curves(shown.cost_history, points=1000)
        save_model(shown.model, folder / "model.json")
        run.artifact(folder / "model.json", compared=True)
    return findings, cached


def _log_settings(config: Config, run: Run, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(config_text(config), encoding="utf-8")
    run.artifact(folder / "config.yaml")
    run.params(_params(config))


def _params(config: Config) -> dict[str, Any]:
    """The settings that decide the results. A swept key has its values in the nested runs."""
    values = config.resolved
    experiment = {key: value for key, value in values["experiment"].items() if key != "parts"}
    swept = {key for key, listed in SWEPT_BY.items() if listed in experiment}
    if swept & (noise := {"data.noise_std", "data.snr_db"}):
        swept |= noise
    shared = flattened({key: values[key] for key in ("seed", "system", "data", "method")})
    return {key: shared[key] for key in shared if key not in swept} | {"experiment": experiment}


def _publish(findings: Findings, run: Run, folder: Path) -> None:
    # Everything is on the disk before the store is asked for anything.
    for path in write_findings(findings, folder):
        run.artifact(path, compared=path.suffix == ".csv")
    run.metrics(findings.metrics)


def _save_data(results: Results, path: Path) -> Path:
    """Each record once, under the start of its ``data_sha256`` in ``results.csv``."""
    datasets = [d for task in results.tasks for d in (task.dataset, task.validation) if d]
    arrays: dict[str, Any] = {
        f"{each.digest[:12]}/{name}": array
        for each in datasets
        for name, array in each.arrays.items()
    }
    np.savez(path, **arrays)
    return path
