"""Measure nonlinear structures, and write docs/nonlinear.md: ``make nonlinear_page``."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from switchid.assessment.scored_run import rms_error
from switchid.core.limits import STARTING_OUTPUTS
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.tracking.models import export_model, load_model

from ..benchmarks import machines, records
from ..benchmarks.exported import Program, fmu_run
from ..benchmarks.measured_fits import written_fit
from ..benchmarks.nonlinear_reference import random_case, reference_states
from .physics import Figure, Measure, record_rows, study_table
from .writing import markdown, seeded_page

# The structures that are run for each seed of the page. Every tenth is built as an FMU too.
_RUNS_FOR_A_SEED, _FMU_EVERY, _FIRST_CASE = 40, 10, 1000


def _error(model: Model, test: Record) -> float:
    run = model.free_run(test.t, test.u, test.y[:STARTING_OUTPUTS])
    return float(rms_error(test.y[STARTING_OUTPUTS:], run.y_sim[STARTING_OUTPUTS:])[0])


def arm(folder: Path, seed: int) -> Iterator[Figure]:
    *training, test = machines.arm(folder, "multisine", "steps", "sweep")
    yield Figure(
        "sweep [°]", _error(written_fit(training, machines.ARM, seed).model, test), high=3.65
    )


def silverbox(
    written: Any, limits: tuple[float, float], folder: Path, seed: int
) -> Iterator[Figure]:
    training, *tests = machines.silverbox(folder, "train", "test", "arrow")
    model = written_fit(training, written, seed).model
    for name, test, limit in zip(("test file", "arrow"), tests, limits, strict=True):
        yield Figure(f"{name} [mV]", 1000 * _error(model, test), high=limit)


def tanks(written: Any, limit: float, folder: Path, seed: int) -> Iterator[Figure]:
    training, (test,), *_ = records.tanks(folder)
    yield Figure(
        "test record [V]", _error(written_fit(training, written, seed).model, test), high=limit
    )


def heater(folder: Path, seed: int) -> Iterator[Figure]:
    model = written_fit(
        machines.heater(folder, "step1", "sin5", "sin50"), machines.HEATER, seed
    ).model
    limits = {"sin2": 1.89, "step2": 1.31, "other": 1.73}
    for (name, limit), test in zip(limits.items(), machines.heater(folder, *limits), strict=True):
        yield Figure(f"{name} [°C]", _error(model, test), high=limit)


RECORDS: dict[str, Measure] = {
    "Arm": arm,
    "Silverbox, Duffing's equation": partial(silverbox, machines.DUFFING, (0.95, 1.0)),
    "Silverbox, three more terms": partial(silverbox, machines.RICH_DUFFING, (0.4, 0.4)),
    "Tanks, with an overflow": partial(tanks, machines.TANKS, 0.36),
    "Tanks, with leaks and an offset too": partial(tanks, machines.RICH_TANKS, 0.36),
    "Heater board": heater,
}


def _differences(seed: int) -> dict[str, float]:
    """Each route's largest difference from the free run, as a share of the largest value."""
    case = random_case(seed)
    model, u = load_model(case.document), case.u[:, None]
    run, n = model.free_run(case.t, u, x0=case.x0), len(case.x0)
    with tempfile.TemporaryDirectory() as scratch:
        program = Program(model, Path(scratch), ("-O0",))
        pairs = {
            "SciPy's integrator": (reference_states(case), run.states[:, :n]),
            "C": (program.run(case.t, u, run.states[0]).states, run.states),
        }
        if seed % _FMU_EVERY == 0:
            (path,) = export_model(model, Path(scratch, "plant.fmu"))
            pairs["FMU"] = fmu_run(path, case.t, u, run.states[0], -1), run.y_sim
    return {
        route: float(np.abs(theirs - ours).max() / np.abs(ours).max())
        for route, (theirs, ours) in pairs.items()
    }


def _run_table(seeds: range, n_jobs: int) -> pd.DataFrame:
    first = _FIRST_CASE + _RUNS_FOR_A_SEED * seeds[0]
    cases = range(first, first + _RUNS_FOR_A_SEED * len(seeds))
    found = Parallel(n_jobs)(map(delayed(_differences), cases))
    rows = []
    for route in found[0]:
        own = np.array([each[route] for each in found if route in each])
        rows.append(
            [
                route,
                f"{np.median(own):.0e}",
                f"{own.max():.0e}",
                f"{np.sum(own <= 1e-6)} of {len(own)}",
            ]
        )
    return pd.DataFrame(rows, columns=["Python's run against", "Median", "Largest", "Within 1e-6"])


def results_text(folder: Path, seeds: range, n_jobs: int) -> str:
    return "\n\n".join(
        [
            f"RMS errors of the free run on public records, as the range over {len(seeds)} seeds:",
            record_rows(RECORDS, folder, seeds, n_jobs),
            study_table("nonlinear", seeds[0], n_jobs),
            "Seeded random structures, by their largest difference over the largest value:",
            markdown(_run_table(seeds, n_jobs)),
        ]
    )


def main(arguments: Sequence[str] | None = None) -> int:
    return seeded_page(
        "docs/nonlinear.md", "Measure nonlinear structures.", results_text, arguments
    )


if __name__ == "__main__":
    sys.exit(main())
