"""Fit written structures to public records, and write docs/physics.md: ``make physics_page``."""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.io import loadmat

from switchid.assessment.scored_run import rms_error
from switchid.core.results import Fit
from switchid.files.measurements import read_record
from switchid.tracking.provenance import provenance

from ..benchmarks.measured_fits import marble_fit, thermostat_fit, written_fit
from ..benchmarks.records import EMPS, drive_cycles, emps_record
from .writing import markdown, run_study, seeded_page

DAY = 86_400.0
PENDULUM = {
    "states": ["angle", "rate"],
    "outputs": ["angle"],
    "parameters": {
        name: {"guess": guess, "min": 0}
        for name, guess in (("w2", 65), ("dry", 0.15), ("viscous", 0.06))
    },
    "flow": {"angle": "rate", "rate": "-w2 * angle - viscous * rate - dry * sign(rate)"},
}


class Figure(NamedTuple):
    """One seed's value, which meets the target from ``low`` to ``high``."""

    name: str
    value: float
    low: float = -np.inf
    high: float = np.inf


def _near(
    fit: Fit, published: dict[str, tuple[float, float]], scale: float = 1
) -> Iterator[Figure]:
    for name, (value, margin) in published.items():
        yield Figure(
            name, float(fit.parameters["value"][name]) / scale, value - margin, value + margin
        )


def house(folder: Path, seed: int) -> Iterator[Figure]:
    columns: dict[str, Any] = {
        "time": "Time",
        "time_unit": "s",
        "inputs": "T_ext,P_hea",
        "outputs": "T_int",
    }
    fit = written_fit(
        read_record(folder / "house_armadillo_data_H2.csv", **columns)[:-1], "house", seed
    )
    yield from _near(fit, {"Ro": (0.01759, 0.00093), "Ri": (0.001984, 0.000075)})
    yield from _near(fit, {"Cw": (169.6, 7.7), "Ci": (18.95, 0.77)}, DAY)


def emps(folder: Path, seed: int) -> Iterator[Figure]:
    record = emps_record(folder / EMPS)
    fit = written_fit(replace(record, u=record.u * loadmat(folder / EMPS)["gtau"]), "drive", seed)
    published = {"mass": 95.11, "viscous": 203.5, "coulomb": 20.39}
    yield from _near(fit, {name: (value, value / 10) for name, value in published.items()})


def marble(drop: str, folder: Path, seed: int) -> Iterator[Figure]:
    fit = marble_fit(drop, folder, seed)
    yield Figure("g", float(fit.parameters["value"]["g"]), 0.28, 0.32)
    yield Figure("BFR", fit.bfr, 93.5)
    yield Figure("travel in the last 20 frames", float(np.ptp(fit.y_sim[-20:]).round(9)), high=0)


def pendulum(folder: Path, seed: int) -> Iterator[Figure]:
    fit = written_fit(
        read_record(folder / "pendulum_free_swing.csv", time="time", outputs="angle_rad"),
        PENDULUM,
        seed,
    )
    yield Figure("BFR", fit.bfr, 95)
    yield Figure("travel in the last second", float(np.ptp(fit.y_sim[-200:]).round(9)), high=0)


def battery(folder: Path, seed: int) -> Iterator[Figure]:
    training, *tests = drive_cycles(folder)
    model = written_fit(training, "battery", seed).model
    for test, name, limit in zip(tests, ("cycle 2", "US06"), (32, 28), strict=True):
        error = rms_error(test.y, model.free_run(test.t, test.u).y_sim)[0]
        yield Figure(f"RMS error on {name} [mV]", 1000 * error, high=limit)
    rest = model.free_run([0, 3600, DAY], [0, 0, 0], x0=[0.5, -0.05]).y_sim[:, 0]
    yield Figure(
        "change from 1 h to 24 h of rest [mV]", 1000 * abs(rest[2] - rest[1]).round(9), high=0
    )


def incubator(folder: Path, seed: int) -> Iterator[Figure]:
    fit = thermostat_fit(folder, seed)
    yield from _near(fit, {"low": (36, 0.3), "high": (38, 0.3)})
    cooled = fit.model.simulate([0, DAY], [23, 23], [0, 0], x0=[37, 14])[-1, 0]
    yield Figure("after a day unheated, in a room of 23 °C", float(cooled), 22.99, 23.01)


Measure = Callable[[Path, int], Iterator[Figure]]
RECORDS: dict[str, Measure] = {
    "House": house,
    "EMPS": emps,
    "Marble, high drop": partial(marble, "high"),
    "Marble, low drop": partial(marble, "low"),
    "Pendulum": pendulum,
    "Battery": battery,
    "Thermostat": incubator,
}


def _figures(measure: Measure, folder: Path, seed: int) -> list[Figure]:
    return list(measure(folder, seed))


def _row(title: str, seeds: Sequence[Figure]) -> tuple[str, ...]:
    (name, _, low, high), values = seeds[0], np.array([each.value for each in seeds])
    found = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (values.min(), values.max())))
    target = (
        f"≤ {high:g}"
        if np.isinf(low)
        else f"≥ {low:g}"
        if np.isinf(high)
        else f"{low:.4g} to {high:.4g}"
    )
    return (
        title,
        name,
        found,
        target,
        f"{np.sum((low <= values) & (values <= high))} of {len(values)}",
    )


def record_rows(records: dict[str, Measure], folder: Path, seeds: range, n_jobs: int) -> str:
    with Parallel(n_jobs) as parallel:
        rows = [
            _row(title, each)
            for title, measure in records.items()
            for each in zip(
                *parallel(delayed(_figures)(measure, folder, s) for s in seeds), strict=True
            )
        ]
    return markdown(pd.DataFrame(rows, columns=["Record", "Quantity", "Measured", "Target", "Met"]))


def study_table(name: str, seed: int, n_jobs: int) -> str:
    study, command = run_study([f"experiment={name}", f"seed={seed}", f"n_jobs={n_jobs}"])
    counts = study.findings.tables[0].frame
    table = markdown(counts.rename(columns=lambda name: name.replace("_", " ").capitalize()))
    return f"On simulated records at 30 dB, by `{command}`. {study.findings.summary[0]}\n\n{table}"


def results_text(folder: Path, seeds: range, n_jobs: int) -> str:
    origin = provenance()
    return "\n\n".join(
        [
            f"On public records, as the range over {len(seeds)} seeds:",
            record_rows(RECORDS, folder, seeds, n_jobs),
            study_table("physics", seeds[0], n_jobs),
            f"Run with switchid {origin['version']} on {origin['hardware']['cpu']}.",
        ]
    )


def main(arguments: Sequence[str] | None = None) -> int:
    return seeded_page(
        "docs/physics.md", "Fit written structures to SWITCHID_DATA.", results_text, arguments
    )


if __name__ == "__main__":
    sys.exit(main())
