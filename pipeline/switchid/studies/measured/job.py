"""One candidate for a user's files: read, identify, assess, report and log."""

import hashlib
import re
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from switchid.assessment.holdout import as_seen, tested
from switchid.assessment.scores import Assessment, Part
from switchid.assessment.single_fit import with_warnings
from switchid.assessment.validated_fit import validated_on
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Estimate, Fit
from switchid.core.start import with_given, without_start
from switchid.export.matlab import export_mat
from switchid.export.model_json import save_model
from switchid.export.structure_yaml import save_structure
from switchid.files.csv_out import write_csv
from switchid.files.measurements import time_warnings
from switchid.files.output_folder import OutputFolder
from switchid.fitting.finish import annotated
from switchid.methods.estimator import BaseEstimator
from switchid.report.fit.frames import estimate_frame, holdout_frame
from switchid.report.fit.free_runs import range_warnings
from switchid.report.fit.summary import fit_text
from switchid.report.plain_text import show
from switchid.report.study.findings import Findings
from switchid.studies.config import FitConfig
from switchid.studies.execution.dispatch import answered
from switchid.studies.execution.workers import Workers
from switchid.studies.job_folder import CONFIG, HOLDOUT, RESULTS
from switchid.studies.measured import publish
from switchid.studies.measured.candidate import Fitted, candidate
from switchid.studies.measured.saved_model import to_remember
from switchid.studies.measured.source import Source, source_of
from switchid.studies.published import Finished, config_file, write_settings
from switchid.tracking.models import log_model, note_model
from switchid.tracking.runs import TRAINING, VALIDATION, Run

STRUCTURE = "structure.yaml"


def run_candidate(
    config: FitConfig, workers: Workers, run: Run, folder: OutputFolder, shown: bool
) -> Finished:
    run.params(_params(config))
    if config.resolved:
        run.text(CONFIG, config_file(config))
    task, source = candidate(config), source_of(config)
    if shown:
        publish.announce(source.readings)
    _log_data(config, source, run)
    with closing(answered(config, [task], workers)) as arriving:
        ((_, outcome, cached),) = arriving
    outcome.raise_failure()
    fit, assessment = _assessed(config, source, task.fitted(outcome))

    findings, notices = _findings(config, assessment, fit), list[str]()
    with folder.staged() as draft:
        reading = to_remember(config.data.reading, source.readings[0])
        save_model(fit.model, draft / "model.json", reading=reading)
        export_mat(fit.model, draft / "model.mat")
        if not config.method.structure:
            notices = _write_structure(fit, folder, draft)
        if fit.model.parameters:
            write_csv(fit.parameters.reset_index(), draft / "parameters.csv")
        _write_tables(assessment, draft, joined=bool(config.data.split))
        publish.write_report(assessment, "fit", f"Model of {title_of(config)}", draft)
        rows = _write_rows(config, findings, assessment, draft) if config.resolved else []
    if shown:
        description = fit_text(replace(fit, warnings=()), scores=False)
        publish.show_assessment(assessment, description, folder.path)
    for notice in notices:
        show(notice, sys.stderr)
    if not (config.method.structure or notices):
        run.artifact(folder.path / STRUCTURE)
    for name in rows:
        run.artifact(folder.path / name, compared=True)
    publish.log_files(run, "fit", folder.path)
    run.params({"verdict": str(fit.verdict)})
    run.lead_with(findings.metrics, config.objective, "holdout.simulation_bfr", "bfr")
    _log_ranking(fit, run)
    run.curves({f"cost.{name}": values for name, values in fit.cost_history.items()})
    address = log_model(run, folder.path / "model.json") or ""
    run.metrics(publish.logged_numbers(assessment))
    return Finished(findings, {}, folder.path, run.where, int(cached), address)


def _log_ranking(fit: Fit, run: Run) -> None:
    """The whole table is the artifact ``structures.csv``."""
    rows = fit.candidates.to_dict("records")
    if rows:
        run.params({"chosen": {key: rows[0][key] for key in ("method", "modes", "order")}})
    for rank, row in enumerate(rows, 1):
        if np.isfinite(score := row["holdout_bfr"]):
            name = f"{rank:02}_{row['method']}_modes_{row['modes']}_order_{row['order']}"
            run.metrics({f"candidate.{name}.holdout_bfr": score})


def _write_structure(fit: Fit, folder: OutputFolder, draft: Path) -> list[str]:
    """The file is there to be edited, so an edit does not stop a fit. Returns why it has none."""
    if not folder.is_free(STRUCTURE):
        path = folder.path / STRUCTURE
        return [f"{path} is your own, and was kept. Move it away to get this fit's."]
    try:
        save_structure(fit.model, draft / STRUCTURE)
    except InputError as error:
        return [f"There is no {STRUCTURE}: {error}"]
    return []


def title_of(config: FitConfig) -> str:
    return Path(config.data.files[0]).name + (" and others" if len(config.data.files) > 1 else "")


def sizes_text(sizes: tuple[int, ...]) -> str:
    if len(sizes) > 1 and sizes == tuple(range(sizes[0], sizes[-1] + 1)):
        return f"{sizes[0]}-{sizes[-1]}"
    return ",".join(map(str, sizes)) or "auto"


def _params(config: FitConfig) -> dict[str, Any]:
    method, data = config.method, config.data
    shared = {
        "method": method.name,
        "modes": sizes_text(config.modes),
        "order": sizes_text(config.order),
        "seed": config.seed,
        "split": data.split,
        "method.name": method.name,
        "holdout.horizon": config.experiment.horizon,
    }
    if structure := method.structure:
        named = config.structure if isinstance(config.structure, str) else "in the config"
        shared |= {"structure": named} | {
            f"parameter.{k}.unit": v for k, v in structure.units.items() if v
        }
    if config.resolved:
        given = {key: value for key, value in config.resolved["data"].items() if value is not None}
        options = {f"method.{k}": v for k, v in config.resolved["method"].items() if k != "name"}
        return shared | options | {"data": given, "experiment.name": config.experiment.name}
    search = {"starts": method.starts, "n_jobs": config.n_jobs}
    return (
        shared
        | search
        | {
            "set": {k: v for k, v in method.options.items() if k != "structure"},
            "reading": data.reading.given(),
        }
    )


def _log_data(config: FitConfig, source: Source, run: Run) -> None:
    for file in config.data.files:
        run.data_file(file, TRAINING, source.digests[file])
    for file in config.data.files if config.data.split else config.data.validate:
        digest = source.digests[file]
        if file in config.data.files:
            # MLflow gives a data set one role in a run, so its held-out rows are another.
            part = f"{digest} {config.data.split}".encode()
            run.dataset(file, hashlib.sha256(part).hexdigest(), VALIDATION)
        else:
            run.data_file(file, VALIDATION, digest)
    if config.structure_file:
        run.data_file(config.structure_file, None)
    if structure := config.method.structure:
        run.text(
            STRUCTURE,
            yaml.safe_dump(dict(structure.document), sort_keys=False, allow_unicode=True),
        )
    if config.initial:
        note_model(run, config.initial)


def _assessed(config: FitConfig, source: Source, fitted: Fitted) -> tuple[Fit, Assessment]:
    fit, warnings = (
        _named(fitted.fit, [] if config.method.structure else source.labels),
        list(source.warnings),
    )
    parts, out_of_range, holdout = [Part("training", fit.estimates, fitted.baselines)], [], None
    if source.validation:
        estimator = _estimator_of(config, fit)
        records, notices = estimator.cleaned(source.validation, fit.model)
        if config.method.structure and fit.model.n_modes > min(config.modes):
            # Known modes are the written ones, and do not say which of their regions is active.
            records = [replace(record, known_modes=None) for record in records]
        warnings += [f"In the validation data: {notice}" for notice in notices]
        plain = [
            [each[0].model.decode(replace(record, known_modes=None)) for record in records]
            for each in fitted.baselines
        ]
        models = [fit.model] * len(records)
        if config.data.split:
            models = [*map(_resumed, fit.estimates, records)]
        estimates = [model.decode(each) for model, each in zip(models, records, strict=True)]
        parts.append(Part("validation", estimates, plain))
        out_of_range = range_warnings(parts[-1].runs, "validation")
        fit = validated_on(fit, as_seen(source.tests, records), fitted.baselines, estimator)
        holdout = tested(fit.model, source.tests, config.experiment.horizon, fit.estimates)
    warnings += time_warnings(source.readings, fit.model)
    fit = with_warnings(fit, [*warnings, *fitted.baseline_warnings, *out_of_range])
    return fit, Assessment(parts, source.readings, fit.warnings, fit, holdout)


def _resumed(fitted: Estimate, end: Record) -> Model:
    """The model for a record's held-out end, which has that record's time and constants."""
    model = without_start(fitted.model, float(end.t[0] - fitted.record.t[0]))
    return with_given(model, {place: fitted.x0[place] for place in model.per_record})


def _estimator_of(config: FitConfig, fit: Fit) -> BaseEstimator:
    rivals = config.method.estimator().rivals()
    return next((each for each in rivals if each.name == fit.method), rivals[0])


def _named(fit: Fit, labels: list[str]) -> Fit:
    """Words in the column of known modes become the modes' names."""
    if not any(re.search(r"[^\W\d_]", each) for each in labels):
        return fit
    unlabelled = (f"mode {mode}" for mode in range(len(labels), fit.model.n_modes))
    return annotated(fit, mode_names=(*labels, *unlabelled))


def _findings(config: FitConfig, assessment: Assessment, fit: Fit) -> Findings:
    numbers = {k: v for k, v in publish.logged_numbers(assessment).items() if v is not None}
    row = {"method": fit.method, "status": "finished", "verdict": str(fit.verdict), **numbers}
    results = pd.DataFrame([row | {"warnings": " ".join(fit.warnings)}])
    metrics = {"fits": 1, "failed": 0, **numbers}
    return Findings(title=f"Model of {title_of(config)}", results=results, metrics=metrics)


def _write_rows(
    config: FitConfig, findings: Findings, assessment: Assessment, draft: Path
) -> list[str]:
    """Write what a job of ``switchid run`` adds. Returns the tables that a replay compares."""
    write_settings(config, draft)
    write_csv(findings.results, draft / RESULTS)
    if not (assessment.holdout and assessment.fit):
        return [RESULTS]
    publish.write_table(holdout_frame(assessment.holdout, assessment.fit.model), draft / HOLDOUT)
    return [RESULTS, HOLDOUT]


def _write_tables(assessment: Assessment, folder: Path, *, joined: bool) -> None:
    """Write the CSV files. ``estimate.csv`` has every fitted file's samples, held-out ends too."""
    frames = {part.name: estimate_frame(part.estimates) for part in assessment.parts}
    samples = frames["training"]
    if joined:
        samples = pd.concat(frames.values(), ignore_index=True)
        samples["part"] = np.repeat(list(frames), [len(frame) for frame in frames.values()])
        samples = samples.sort_values("record", kind="stable") if "record" in samples else samples
    elif "validation" in frames:
        publish.write_table(frames["validation"], folder / "validation.csv")
    publish.write_table(samples, folder / "estimate.csv")
    if assessment.fit and len(candidates := assessment.fit.candidates):
        publish.write_table(candidates, folder / "structures.csv")
