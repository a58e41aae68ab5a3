"""The options that the paper mentions and does not try, each on the same records."""

from dataclasses import dataclass, replace
from typing import Any

from switchid.core.errors import InputError
from switchid.report.study.figures import variants_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config, Experiment
from switchid.studies.fit_rows import MAIN_SCORES, Results, statistics_by
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("variant",)


@dataclass(frozen=True, kw_only=True)
class Keys(Experiment):
    variants: dict[str, dict[str, Any]]

    def __post_init__(self) -> None:
        if not self.variants:
            raise InputError("experiment.variants must name at least one variant")

    def varied_options(self) -> dict[str, dict[str, Any]]:
        return {f"experiment.variants.{name}": each for name, each in self.variants.items()}


def tasks(config: Config) -> list[Task]:
    assert isinstance(config.experiment, Keys)
    records = [realisation(config, run) for run in run_numbers(config)]
    return [
        replace(task.with_options(**options), labels={"variant": name, **task.labels})
        for name, options in config.experiment.variants.items()
        for task in records
    ]


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    points = statistics_by(frame, list(POINT), list(MAIN_SCORES))
    errors = frame.pivot(index="run", columns="variant", values="coefficient_error")
    wins = errors.lt(errors[points["variant"][0]], axis=0).sum()
    points["runs_improved"] = points["variant"].map(wins)
    limit = config.method.options.get("max_iterations")
    caption = (
        f"{config.experiment.runs} realisations of {config.data.integrator} data, each fitted from "
        f"{config.method.starts} start(s){f' of {limit} iterations' if limit else ''}."
    )
    return Findings(
        title="The paper's other options",
        results=frame,
        metrics={
            f"{row['variant']}.{score}": row[score]
            for row in points.to_dict("records")
            for score in MAIN_SCORES
        },
        tables=[
            Table(
                "options",
                f"Medians in percent of {caption} runs_improved counts those whose coefficient "
                "error is below that of the first row.",
                points,
            )
        ],
        plots=[
            Plot(
                "options",
                f"{caption} Each dot is one of them, and a bar marks the median.",
                variants_figure(frame, ["mode_fit", "coefficient_error"]),
            )
        ],
    )
