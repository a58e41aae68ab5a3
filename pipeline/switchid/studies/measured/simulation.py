"""The work of ``switchid simulate``, apart from its flags so that ``--help`` loads no library."""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from switchid.assessment.scored_run import ScoredRun, runs_by_itself, scored_run
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.dynamics.running.automaton import unguarded_rates
from switchid.files.measurements import Reading, reading_warnings
from switchid.files.output_folder import OutputFolder
from switchid.report.fit.frames import run_frame
from switchid.report.fit.free_runs import range_warnings, run_facts
from switchid.report.fit.page import simulation_page
from switchid.report.plain_text import aligned
from switchid.studies.measured import publish
from switchid.studies.measured.saved_model import model_and_reading
from switchid.tracking.models import note_model
from switchid.tracking.runs import EVALUATION, tracked_run


def run_simulation(flags: Namespace, folder: OutputFolder, arguments: Sequence[str]) -> None:
    model, reading, options = model_and_reading(flags, inputs_only=True)
    record = reading.record
    if (flags.start_rows or 0) >= len(record):
        raise InputError(f"--start-rows must be under the {len(record):,} rows of {flags.file}")
    publish.announce([reading])
    enabled = not flags.no_tracking
    with tracked_run("simulate", record.name, arguments=arguments, enabled=enabled) as tracked:
        note_model(tracked, flags.model)
        tracked.data_file(flags.file, EVALUATION)
        tracked.params({"model": flags.model, "seed": flags.seed, "reading": options.given()})
        if options.outputs:
            test = scored_run(model, record, flags.start_rows, flags.seed)
        else:
            with np.errstate(over="ignore"):
                test = ScoredRun(model.free_run(record.t, record.u, seed=flags.seed), None, 0)
        warnings = [*_run_warnings(model, reading, flags.seed), *range_warnings([test], "new")]
        warnings += test.excesses if runs_by_itself(model) else []
        if test.y is not None and np.isnan(test.y[: test.start_rows]).all():
            warnings.append(
                f"The first {test.start_rows} outputs are missing, so none set the state. Raise "
                "--start-rows, or begin later with --window."
            )
        numbers = {"samples": len(record), "switches": test.run.switches}
        scores = {"outside_percent": 100 * test.run.outside.mean()}
        if test.y is not None:
            scores |= {"free_run_bfr": test.bfr}
        with folder.staged() as draft:
            publish.write_table(run_frame(test.run, test.y), draft / "simulation.csv")
            publish.write_table(test.run.events, draft / "events.csv")
            page = simulation_page(test, reading, warnings, f"{flags.model} run on {record.name}")
            publish.write_page(page, "simulate", {**numbers, **scores, "warnings": warnings}, draft)
        publish.show_results(aligned(run_facts(test)), warnings, folder.path)
        tracked.metrics({**numbers, **scores})
        publish.log_files(tracked, "simulate", folder.path)
    print(tracked.where)


def _run_warnings(model: Model, reading: Reading, seed: int) -> list[str]:
    warnings = list(reading_warnings([reading], model))
    if unguarded_rates(model).any():
        warnings.append(
            f"Some of this model's switches follow no guard, and were drawn at random with --seed "
            f"{seed}. The run is one possible course, not a forecast."
        )
    return warnings
