"""Random systems whose records have a logger's faults, a delay, or far too many samples."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from switchid.core.record import Record
from switchid.report.study.findings import Findings, Table
from switchid.studies.config import Config, Experiment
from switchid.studies.fit_rows import Results
from switchid.studies.simulated.generate import Dataset, derived_seed
from switchid.studies.simulated.spoiling import SPOILERS
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("fault",)
_OVERSAMPLING = 10


@dataclass(frozen=True, kw_only=True)
class Keys(Experiment):
    faults: tuple[
        Literal["none", "frozen", "repeated", "clipped", "ringing", "delayed", "oversampled"], ...
    ]


def tasks(config: Config) -> list[Task]:
    assert isinstance(config.experiment, Keys)
    made = []
    for fault in config.experiment.faults:
        # Each fault gets systems of its own.
        own = replace(config, data=replace(config.data, stream=f"spoilt/{fault}"))
        for run in run_numbers(config):
            task = realisation(own, run)
            seed = derived_seed(config.seed, f"{fault}/{run}")
            spoil = {**SPOILERS, "oversampled": _oversampled}.get(fault)
            dataset = spoil(task.dataset, np.random.default_rng(seed)) if spoil else task.dataset
            if task.validation and fault == "delayed":
                # A delay belongs to the plant, and the other faults to one record.
                late = SPOILERS[fault](task.validation, np.random.default_rng(seed))
                task = replace(task, validation=late)
            made.append(replace(task, dataset=dataset, labels={"fault": fault, **task.labels}))
    return made


def _oversampled(dataset: Dataset, rng: np.random.Generator) -> Dataset:
    """The first half of the same experiment, sampled ten times as fast."""
    record = dataset.record[: len(dataset.record) // 2]
    u = np.repeat(record.u, _OVERSAMPLING, axis=0)
    t = np.arange(len(u)) * record.dt / _OVERSAMPLING
    modes, switches = np.repeat(dataset.modes[: len(record)], _OVERSAMPLING), dataset.switches
    if switches:
        switches = switches.between(0, t[-1])
        modes = np.append(modes[0], switches.target)[np.searchsorted(switches.time, t)]
    fast = replace(dataset, record=Record(t, u, np.zeros(len(t))), modes=modes, switches=switches)
    y_clean = fast.run_of(dataset.model)
    y = rng.normal(y_clean, np.nanstd(dataset.record.y - dataset.y_clean, axis=0))
    return replace(fast, record=Record(t, u, y), y_clean=y_clean)


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    # A fit that failed has said so.
    warned = frame["doubts"].fillna(1) > 0
    rows = frame.assign(warned=warned, silent=~warned & (frame["solved"] == 0))
    table = rows.groupby("fault", sort=False).agg(
        runs=("solved", "size"),
        solved=("solved", "sum"),
        warned=("warned", "sum"),
        wrong_and_unwarned=("silent", "sum"),
        mode_fit=("mode_fit", "median"),
    )
    spoilt, sound = rows[rows["fault"] != "none"], rows[rows["fault"] == "none"]
    metrics = {
        "spoilt_solved_percent": 100 * spoilt["solved"].mean(),
        "spoilt_unwarned_percent": 100 * spoilt["silent"].mean(),
        "sound_warned_percent": 100 * (sound["warnings"] != "").mean(),
    }
    return Findings(
        title="Spoilt records",
        results=frame,
        metrics={name: float(value) for name, value in metrics.items() if not np.isnan(value)},
        summary=[
            f"{spoilt['solved'].sum()} of {len(spoilt)} spoilt records were solved, and "
            f"{spoilt['silent'].sum()} were wrong with no warning."
        ],
        tables=[
            Table(
                "faults",
                "Counts of runs, and the median mode fit. A notice that readings were taken as "
                "missing does not count as a warning here.",
                table.reset_index(),
            )
        ],
    )
