"""The example structures, each fitted to its own simulated records from guesses that are wrong."""

from dataclasses import dataclass, replace

import numpy as np

from switchid.core.errors import InputError
from switchid.report.study.findings import Findings, Table
from switchid.studies.config import Config, Experiment, System
from switchid.studies.fit_rows import Results
from switchid.studies.simulated.generate import Dataset
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("system",)
# A fit has reached the noise floor if its free run's RMS error is within this factor of the noise.
AT_THE_FLOOR = 1.01


@dataclass(frozen=True, kw_only=True)
class Keys(Experiment):
    systems: dict[str, System]


def tasks(config: Config) -> list[Task]:
    assert isinstance(config.experiment, Keys)
    if not config.method.kind.takes_structure:
        raise InputError("experiment=physics needs method=structure")
    made = []
    for name, system in config.experiment.systems.items():
        # The name gives each system inputs, noise and guesses of its own.
        own = replace(config, system=system, data=replace(config.data, stream=f"physics/{name}"))
        for run in run_numbers(config):
            task = realisation(own, run)
            dataset = task.dataset if config.data.snr_db is None else _noise_by_spread(task.dataset)
            made.append(
                replace(
                    task, dataset=dataset, validation=None, labels={"system": name, **task.labels}
                )
            )
    return made


def _noise_by_spread(dataset: Dataset) -> Dataset:
    """A battery's 3.7 V are no signal, so they must not set the noise."""
    clean = dataset.y_clean
    return dataset.with_noise_times(clean.std(axis=0) / np.sqrt(np.mean(clean**2, axis=0)))


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame.reindex(
        columns=results.frame.columns.union(
            ["error_over_noise", "intervals", "coverage"], sort=False
        )
    )
    rows = frame.assign(
        at_the_floor=frame["error_over_noise"] <= AT_THE_FLOOR,
        covering=(frame["coverage"] * frame["intervals"] / 100).round(),
    )
    table = (
        rows.groupby("system", sort=False)
        .agg(
            runs=("at_the_floor", "size"),
            at_the_floor=("at_the_floor", "sum"),
            intervals=("intervals", "sum"),
            covering=("covering", "sum"),
        )
        .astype(int)
    )
    total = table.sum()
    coverage = 100 * total["covering"] / max(total["intervals"], 1)
    return Findings(
        title="Written structures",
        results=frame,
        metrics={
            "noise_floor_percent": float(100 * rows["at_the_floor"].mean()),
            "interval_coverage": float(coverage),
        },
        summary=[
            f"{total['at_the_floor']} of {total['runs']} fits reached the noise floor. Of "
            f"{total['intervals']} nominal 95 % intervals, {coverage:.1f} % held the true value."
        ],
        tables=[
            Table(
                "systems",
                "Counts of fits, and of their parameters' intervals.",
                table.reset_index(),
            )
        ],
    )
