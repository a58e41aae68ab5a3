"""A study on simulated data: generate, identify, evaluate, report and log."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from switchid.core.errors import IdentificationError
from switchid.export.model_json import save_model
from switchid.files.csv_out import write_csv
from switchid.files.output_folder import OutputFolder
from switchid.report.study.findings import Findings, Table
from switchid.report.study.folder import write_findings, write_report
from switchid.studies.config import Config
from switchid.studies.config.sections import SWEPT_BY
from switchid.studies.execution.workers import Workers
from switchid.studies.fit_rows import MAIN_SCORES, Results, decoder_note, statistics
from switchid.studies.interface import study_of, suite_named
from switchid.studies.job_folder import CONFIG, RESULTS, TIMINGS, is_repeatable
from switchid.studies.points import fit_all, label_text
from switchid.studies.published import Finished, config_file, config_text, write_settings
from switchid.studies.tasks import Task
from switchid.tracking.provenance import provenance
from switchid.tracking.runs import TRAINING, VALIDATION, Run, flattened


def run_studies(config: Config, workers: Workers, run: Run, folder: OutputFolder) -> Finished:
    """The one study, or each of its parts and then their overview."""
    if not config.parts:
        findings, cached = _run_study(config, workers, run, folder, with_report=True)
        return Finished(findings, {}, folder.path, run.where, cached)
    parts, cached = {}, 0
    _log_settings(config, run)
    with folder.backed_up(), replace(folder, unstaged=()).opened():
        for part, place in zip(config.parts, folder.parts, strict=True):
            key, part = part.experiment.name, replace(part, cache=config.cache)
            with run.child("part", key) as child:
                parts[key], hits = _run_study(part, workers, child, place, with_report=False)
            run.data(key, child.record["data"][key], TRAINING)
            cached += hits
        findings = suite_named(config.experiment.name).overview(config, parts)
        with _published(config, run, folder) as draft:
            write_findings(findings, draft)
            write_report(findings, parts, draft, _about(config, run), folder.path)
    # The list of runs has a column for each of these, and the Monte-Carlo part stands for the
    # whole.
    typical = parts.get("monte_carlo", findings).metrics
    run.metrics({name: typical.get(name) for name in MAIN_SCORES} | findings.metrics)
    return Finished(findings, parts, folder.path, run.where, cached)


def named_tasks(config: Config) -> Iterator[tuple[str, Task]]:
    for part in config.parts or [config]:
        study, part = study_of(part)
        for task in study.tasks(part):
            yield f"{part.experiment.name} {label_text(task.labels)}", task


def _run_study(
    config: Config, workers: Workers, run: Run, folder: OutputFolder, *, with_report: bool
) -> tuple[Findings, int]:
    _log_settings(config, run)
    study, config = study_of(config)
    name = config.experiment.name
    tasks = study.tasks(config)
    run.data(name, Results(tasks, []).data_digest, TRAINING)
    if fresh := "".join(task.validation.digest for task in tasks if task.validation):
        run.dataset(name, hashlib.sha256(fresh.encode()).hexdigest(), VALIDATION)
    results, cached = fit_all(config, tasks, study.POINT, workers, run)
    # Beside other methods too, the one that was asked for must have something to show.
    pairs = zip(tasks, results.outcomes, strict=True)
    asked = [outcome for task, outcome in pairs if task.method.name == config.method.name]
    asked = asked or list(results.outcomes)
    if all(outcome.error is not None for outcome in asked):
        with _published(config, run, folder.for_failure()) as draft:
            write_csv(results.frame, draft / RESULTS)
        raise IdentificationError(
            f"all {len(asked)} fit(s) of {name} failed; the first: {asked[0].error}"
        )
    findings = study.findings(config, results)
    findings = replace(findings, metrics=statistics(results.frame) | findings.metrics)
    findings = _crediting(findings, decoder_note(results.frame))
    alone = len(tasks) == 1 or findings.shown is not None
    shown = results.outcomes[findings.shown or 0] if alone else None
    with _published(config, run, folder) as draft:
        write_findings(findings, draft)
        write_csv(results.timings, draft / TIMINGS)
        _save_data(results, draft / "data.npz")
        if shown:
            save_model(shown.model, draft / "model.json")
        if with_report:
            write_report(findings, {}, draft, _about(config, run))
    run.lead_with(findings.metrics, config.objective, *MAIN_SCORES)
    run.metrics(findings.metrics)
    run.curves(shown.cost_history if shown else {}, points=1000)
    return findings, cached


def _crediting(findings: Findings, note: str) -> Findings:
    """Put the note on the decoder under each table that has a mode fit, and in the summary."""

    def has_mode_fit(table: Table) -> bool:
        return any("mode_fit" in str(name) for name in [*table.frame, *table.frame.iloc[:, 0]])

    if not note:
        return findings
    tables = [
        replace(each, caption=f"{each.caption} {note}") if has_mode_fit(each) else each
        for each in findings.tables
    ]
    return replace(findings, tables=tables, summary=[*findings.summary, note])


def _about(config: Config, run: Run) -> dict[str, Any]:
    """The provenance that the report shows."""
    about = {"run": run.id, "command": run.record.get("command_line"), **provenance()}
    return about | {"seed": config.seed, "data": run.record["data"], "config": config_text(config)}


def _log_settings(config: Config, run: Run) -> None:
    run.text(CONFIG, config_file(config))
    run.params(_params(config))


def _params(config: Config) -> dict[str, Any]:
    """The settings that decide the results. A swept key has its values in the nested runs."""
    values = config.resolved
    experiment = {key: value for key, value in values["experiment"].items() if key != "parts"}
    swept = {key for key, listed in SWEPT_BY.items() if listed in experiment}
    if swept & (noise := {"data.noise_std", "data.snr_db"}):
        swept |= noise
    shared = flattened({key: values[key] for key in ("seed", "system", "data", "method")})
    shared["method.name"] = config.method.name
    return {key: shared[key] for key in shared if key not in swept} | {"experiment": experiment}


@contextmanager
def _published(config: Config, run: Run, folder: OutputFolder) -> Iterator[Path]:
    """A draft to write in. All of it is in the folder before the store is asked for anything."""
    with folder.staged() as draft:
        yield draft
        names = sorted(path.name for path in draft.iterdir())
        write_settings(config, draft)
    for name in names:
        run.artifact(folder.path / name, compared=is_repeatable(name))


def _save_data(results: Results, path: Path) -> None:
    """Save each record once, under the start of its ``data_sha256`` in ``results.csv``."""
    datasets = [d for task in results.tasks for d in (task.dataset, task.validation) if d]
    arrays: dict[str, Any] = {
        f"{each.digest[:12]}/{name}": array
        for each in datasets
        for name, array in each.arrays.items()
    }
    np.savez(path, **arrays)
