"""Textbook plants that switch by their own state or input, each tested by a free run."""

from dataclasses import dataclass, replace

from switchid.core.errors import InputError
from switchid.report.study.figures import plants_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config, Experiment, System
from switchid.studies.fit_rows import Results
from switchid.studies.simulated.evaluate import SOLVED_TEST_GAP
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("plant",)


@dataclass(frozen=True, kw_only=True)
class Keys(Experiment):
    plants: dict[str, System]

    def __post_init__(self) -> None:
        if guardless := [
            name for name, plant in self.plants.items() if not plant.switches_by_itself
        ]:
            raise InputError(f"experiment.plants.{guardless[0]} has no guards")


def tasks(config: Config) -> list[Task]:
    assert isinstance(config.experiment, Keys)
    made = []
    for name, plant in config.experiment.plants.items():
        # The name gives each plant inputs and noise of its own.
        own = replace(config, system=plant, data=replace(config.data, stream=f"plants/{name}"))
        for run in run_numbers(config):
            task = realisation(own, run)
            made.append(replace(task, labels={"plant": name, **task.labels}))
    return made


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    shortfall = frame["true_test_bfr"] - frame["test_bfr"]
    rows = frame.assign(shortfall=shortfall)
    table = rows.groupby("plant", sort=False).agg(
        runs=("solved", "size"),
        solved=("solved", "sum"),
        true_test_bfr=("true_test_bfr", "median"),
        test_bfr=("test_bfr", "median"),
        largest_shortfall=("shortfall", "max"),
    )
    solved = f"{frame['solved'].sum()} of {len(frame)} runs"
    return Findings(
        title="Plants that switch by themselves",
        results=frame,
        summary=[
            f"In {solved} the test BFR was within {SOLVED_TEST_GAP} points of the true plant's."
        ],
        tables=[
            Table(
                "plants",
                "Each model's free run on a new input. The BFRs are medians, in percent.",
                table.reset_index(),
            )
        ],
        plots=[
            Plot(
                "plants",
                "How far each run's test BFR lies below the true plant's. The line is the limit.",
                plants_figure(rows, SOLVED_TEST_GAP),
            )
        ],
    )
