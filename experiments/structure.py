"""Does the structure search find the true number of modes and order, and no switching in none?"""

from dataclasses import replace

from switchid.report.study.figures import structure_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config
from switchid.studies.fit_rows import Results
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("case", "run", "switch_probability")


def tasks(config: Config) -> list[Task]:
    structures = (config.experiment.modes, config.experiment.orders)
    listed = []
    for case, probability in {"switching": config.data.switch_probability, "steady": 0.0}.items():
        for run in run_numbers(config):
            task = realisation(config, run, switch_probability=probability)
            truth = {
                "true_modes": len(set(task.dataset.modes.tolist())),
                "true_order": task.dataset.model.order,
            }
            labels = {"case": case, **task.labels, **truth}
            listed.append(replace(task, structures=structures, labels=labels))
    return listed


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    # A failed search chose nothing, so it counts as wrong.
    modes_right = frame["chosen_modes"] == frame["true_modes"]
    both_right = modes_right & (frame["chosen_order"] == frame["true_order"])
    marks = frame[["case"]].assign(right_modes=modes_right, right_structure=both_right)
    shares = 100 * marks.groupby("case", sort=False).mean()
    metrics = {
        f"{case}.{name}": float(share) for name in shares for case, share in shares[name].items()
    }
    return Findings(
        title="Structure search",
        results=frame,
        metrics=metrics,
        tables=[
            Table(
                "structure",
                f"The percentage of {config.experiment.runs} runs in which the search chose the "
                "true number of modes, and the true order as well. Steady data never switch.",
                shares.reset_index(),
            )
        ],
        plots=[
            Plot(
                "structure",
                "How often each structure had the lowest BIC.",
                structure_figure(frame, config.experiment.modes, config.experiment.orders),
            )
        ],
    )
