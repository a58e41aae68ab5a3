"""How often a method solves a system that it has never seen."""

from dataclasses import dataclass, replace
from itertools import cycle, product

import numpy as np
import pandas as pd

from switchid.core.between_samples import Switching
from switchid.report.study.figures import robustness_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config, Experiment
from switchid.studies.fit_rows import Results, statistics_by
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("run", "modes", "order", "inputs", "outputs", "hold", "switching")


@dataclass(frozen=True, kw_only=True)
class Keys(Experiment):
    switchings: tuple[Switching, ...] = ()


def tasks(config: Config) -> list[Task]:
    switchings = getattr(config.experiment, "switchings", ()) or [config.data.switching]
    kinds = cycle(product(switchings, config.experiment.holds))
    drawn = [
        realisation(config, run, hold=hold, switching=switching)
        for run, (switching, hold) in zip(run_numbers(config), kinds, strict=False)
    ]
    return [replace(task, labels=task.labels | _sizes(task)) for task in drawn]


def _sizes(task: Task) -> dict[str, int]:
    true = task.dataset.model
    return {
        "modes": true.n_modes,
        "order": true.order,
        "inputs": len(true.inputs),
        "outputs": len(true.outputs),
        "per_mode_C": int(np.ptp(true.C, axis=0).any()),
    }


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    groups = [
        statistics_by(frame.sort_values(key), [key], ["solved_percent", "mode_fit"])
        .rename(columns={key: "value"})
        .assign(property=key)
        .set_index("property")
        for key in (*POINT[1:], "per_mode_C")
    ]
    return Findings(
        title="Robustness on random systems",
        results=frame,
        summary=[f"{frame['solved'].sum()} of {len(frame)} systems were solved."],
        tables=[
            Table(
                "solved",
                "The share of systems solved and the median mode fit, by each property.",
                pd.concat(groups).reset_index(),
            )
        ],
        plots=[
            Plot(
                "robustness",
                "Each system's scores (left), and the share solved at each size (right).",
                robustness_figure(frame),
            )
        ],
    )
