"""The work of ``switchid fit``, apart from its flags so that ``--help`` loads no library."""

import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from switchid.errors import IdentificationError, InputError
from switchid.estimation.api import (
    checked_records,
    cleaned_for,
    fewest_modes,
    fit_records,
    with_doubts,
)
from switchid.estimation.progress import quiet
from switchid.files.measurements import Reading, read_measurement
from switchid.files.mode_labels import numbered
from switchid.files.models import export_mat, load_model, save_model
from switchid.files.options import ReadOptions
from switchid.files.output_folder import staged
from switchid.own_data import publish
from switchid.record import Record
from switchid.report.fit.frames import estimate_frame
from switchid.report.fit.free_runs import range_warnings
from switchid.report.fit.scores import Assessment, Part, validation_doubts
from switchid.report.fit.summary import fit_text, table_text
from switchid.results import Fit
from switchid.tracking.runs import tracked_run


def run_fit(flags: Namespace, options: ReadOptions, folder: Path, arguments: Sequence[str]) -> None:
    readings, mode_names, warnings = _read(flags, options)
    records = [reading.record for reading in readings]
    training, held_out = records[: len(flags.files)], records[len(flags.files) :]
    if flags.split:
        halves = [_split(record, flags.split) for record in training]
        training, held_out = [half[0] for half in halves], [half[1] for half in halves]
    checked_records(training, fewest_modes(flags.method, max(flags.modes)), max(flags.order))
    publish.announce(readings)

    title = Path(flags.files[0]).name + " and others" * (len(flags.files) > 1)
    search = {key: vars(flags)[key] for key in ("starts", "seed", "n_jobs")}
    with tracked_run("fit", title, arguments=arguments, enabled=not flags.no_tracking) as run:
        for file in dict.fromkeys([*flags.files, *flags.validate, *filter(None, [flags.initial])]):
            run.data_file(file)
        asked = {"modes": _span_text(flags.modes), "order": _span_text(flags.order)}
        run.params(asked | search | {"method": flags.method, "split": flags.split})
        run.params({"set": dict(flags.settings), "reading": options.given()})

        fit, structures = _identify(training, flags, search)
        fit = _named(fit, mode_names)
        if flags.method != "paper" and not dict(flags.settings).get("keep_artefacts"):
            held_out, notices = cleaned_for(flags.method, held_out)
            warnings += [f"In the validation data: {notice}" for notice in notices]
        parts, doubts = _assess(fit, held_out, **search)
        fit = with_doubts(fit, [*warnings, *doubts])
        assessment = Assessment(parts, readings, fit.warnings, fit, structures)
        with staged(folder, "fit") as draft:
            save_model(fit.model, draft / "model.json", reading=options.remembered())
            export_mat(fit.model, draft / "model.mat")
            _write_tables(assessment, draft, joined=bool(flags.split))
            publish.write_report(assessment, "fit", f"Model of {title}", draft)
        tables = [table_text(structures.round(2))] if len(structures) else []
        description = "\n\n".join([*tables, fit_text(replace(fit, warnings=()), scores=False)])
        publish.show_assessment(assessment, description, folder)
        run.curves({f"cost.{name}": values for name, values in fit.cost_history.items()})
        publish.log_assessment(run, assessment, "fit", folder)
    print(run.where)


def _named(fit: Fit, labels: list[str]) -> Fit:
    """Words in the column of known modes become the modes' names."""
    if not any(re.search(r"[^\W\d_]", label) for label in labels):
        return fit
    unlabelled = (f"mode {mode}" for mode in range(len(labels), fit.model.n_modes))
    model = replace(fit.model, mode_names=(*labels, *unlabelled))
    estimates = tuple(replace(each, model=model) for each in fit.estimates)
    return replace(fit, model=model, estimates=estimates)


def _assess(fit: Fit, held_out: Sequence[Record], **search: Any) -> tuple[list[Part], list[str]]:
    """The training and validation parts, each with the one-mode baselines, and any doubts."""
    baselines, doubts = [], []
    training = [replace(each.record, known_modes=None) for each in fit.estimates]
    alike: dict[str, Any] = {"delay": fit.model.delay, "keep_artefacts": True}
    # The best linear model for prediction is seldom the best for a free run.
    for method in ("refined", "piecewise") if fit.model.n_modes > 1 else ():
        try:
            with quiet():
                baseline = fit_records(training, 1, fit.model.order, method, **search, **alike)
            baselines.append(baseline)
        except IdentificationError as error:
            doubts.append(f"The {method} one-mode baseline is missing, as its fit failed: {error}")
    parts = [Part("training", fit.estimates, [each.estimates for each in baselines])]
    if held_out:
        plain = [
            [each.model.decode(replace(r, known_modes=None)) for r in held_out]
            for each in baselines
        ]
        parts.append(Part("validation", [fit.model.decode(each) for each in held_out], plain))
        doubts += range_warnings(parts[-1].runs, "validation")
        doubts += validation_doubts(parts[-1])
    return parts, doubts


def _read(flags: Namespace, options: ReadOptions) -> tuple[list[Reading], list[str], list[str]]:
    """The files to fit, then those to validate on, which are taken whole; labels and doubts."""
    readings = [read_measurement(file, options) for file in flags.files]
    readings += [read_measurement(file, replace(options, window=None)) for file in flags.validate]
    warnings = list(publish.reading_warnings(readings, readings[0].record))
    names: list[str] = []
    if labels := [reading.labels for reading in readings if reading.labels is not None]:
        names, renumbering = numbered(labels, min(flags.modes))
        readings = [reading.with_modes(names) for reading in readings]
        warnings += renumbering
    if any(Path(one).samefile(other) for one in flags.validate for other in flags.files):
        warnings.append("A validation file is also fitted, so its scores are no test.")
    return readings, names, warnings


def _span_text(span: range) -> str:
    return str(span[0]) if len(span) == 1 else f"{span[0]}-{span[-1]}"


def _split(record: Record, share: float) -> tuple[Record, Record]:
    first = round(len(record) * (1 - share))
    if min(first, len(record) - first) < 2:
        raise InputError(f"--split {share} leaves a part of {record.name} with under 2 samples")
    return record[:first], record[first:]


def _identify(
    records: list[Record], flags: Namespace, search: dict[str, Any]
) -> tuple[Fit, pd.DataFrame]:
    settings: dict[str, Any] = (
        search
        | dict(flags.settings)
        | ({"initial": load_model(flags.initial)} if flags.initial else {})
    )
    if len(flags.modes) * len(flags.order) == 1:
        fit = fit_records(records, flags.modes[0], flags.order[0], flags.method, **settings)
        return fit, pd.DataFrame()
    from switchid.estimation.selection import select_structure

    selection = select_structure(records, modes=flags.modes, order=flags.order, **settings)
    return selection.best, selection.table


def _write_tables(assessment: Assessment, folder: Path, *, joined: bool) -> None:
    """``estimate.csv`` has every sample of the fitted files, and so their held-out ends too."""
    frames = {part.name: estimate_frame(part.estimates) for part in assessment.parts}
    samples = frames["training"]
    if joined:
        samples = pd.concat(frames.values(), ignore_index=True)
        samples["part"] = np.repeat(list(frames), [len(frame) for frame in frames.values()])
        samples = samples.sort_values("record", kind="stable") if "record" in samples else samples
    elif "validation" in frames:
        publish.write_table(frames["validation"], folder / "validation.csv")
    publish.write_table(samples, folder / "estimate.csv")
    if len(assessment.structures):
        publish.write_table(assessment.structures, folder / "structures.csv")
