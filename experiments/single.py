"""The paper's single run, on one realisation or many: Table 1, the cost, Bode plots and modes."""

import numpy as np
import pandas as pd

from switchid.core.arrays import Floats
from switchid.core.metrics import mode_fit
from switchid.core.model import Model
from switchid.report.fit.frames import parameter_frame
from switchid.report.study.findings import Findings, Plot, Table
from switchid.report.study.single_figures import (
    bode_figure,
    bode_frequencies,
    cost_figure,
    modes_figure,
)
from switchid.report.study.transfer_functions import written_out
from switchid.studies.config import Config
from switchid.studies.fit_rows import Results, coefficients
from switchid.studies.tasks import Outcome, Task, realisation, run_numbers

POINT = ()
_SCORES = {
    "mode_fit": "mode fit",
    "bfr": "simulated BFR",
    "coefficient_error": "coefficient error",
    "test_bfr": "BFR on a new input",
}


def tasks(config: Config) -> list[Task]:
    return [realisation(config, run) for run in run_numbers(config)]


def findings(config: Config, results: Results) -> Findings:
    measures = pd.DataFrame(
        _measures(task, outcome, config.system.dt)
        for task, outcome in zip(results.tasks, results.outcomes, strict=True)
    )
    shown, choice = _typical(results.frame)
    dataset, outcome = results.tasks[shown].dataset, results.outcomes[shown]
    model, scores = outcome.model, outcome.scores
    modes, initial = outcome.arrays["modes"], outcome.arrays["initial_modes"]
    tables, plots = _mode_by_mode(config, dataset.plant_for(model), model)
    named = (f"{words} {scores[key]:.2f} %" for key, words in _SCORES.items() if key in scores)
    if outcome.cost_history:
        caption = "The winning start's cost at each iteration."
        plots.insert(0, Plot("cost", caption, cost_figure(outcome.cost_history)))
    count = max(model.n_modes, dataset.model.n_modes)
    return Findings(
        title="One fit",
        results=results.frame.join(measures),
        metrics={str(name): float(value) for name, value in measures.median().items()},
        shown=shown,
        summary=[
            choice,
            f"At {dataset.snr_db:.1f} dB: {', '.join(named)}.",
            f"Stop reason: {outcome.notes['stop_reason']}.",
            *(f"Guard, with the modes numbered from 0: {guard}" for guard in model.guards),
            *(
                f"Warning from the estimator, which numbers its own modes from 0: {text}"
                for text in outcome.notes["warnings"]
            ),
        ],
        tables=[
            *tables,
            Table(
                "starts",
                "How each start ended. The highest score wins; agreement is the percentage of "
                "samples that have the winner's mode.",
                pd.DataFrame(outcome.notes["starts"]),
            ),
        ],
        plots=[
            *plots,
            Plot(
                "modes",
                "The winning start's initial modes (top); the true and estimated modes (bottom).",
                modes_figure(dataset.record.t, dataset.modes, initial, modes, count),
            ),
        ],
    )


def _typical(frame: pd.DataFrame) -> tuple[int, str]:
    """The row to show, and a sentence on how it was chosen."""
    finished = frame[frame["status"] == "finished"]
    if len(frame) == 1:
        return 0, (
            "This is one realisation, which may be a lucky one. With experiment.runs=100 the "
            "figures show a typical one."
        )
    score = "coefficient_error" if finished["coefficient_error"].notna().all() else "bfr"
    row = int(finished[score].sort_values(kind="stable").index[len(finished) // 2])
    return row, (
        f"The figures show realisation {row}, a typical one: of {len(finished)}, it has the median "
        f"{_SCORES[score]}."
    )


def _measures(task: Task, outcome: Outcome, dt: float) -> dict[str, float]:
    """What the paper's claims about its single run are judged by."""
    if outcome.error is not None:
        return {}
    found = {"initial_mode_fit": mode_fit(task.dataset.modes, outcome.arrays["initial_modes"])}
    if len(cost := next(iter(outcome.cost_history.values()), np.empty(0))):
        last_tenth = cost[-1 - len(cost) // 10 :]
        found |= {
            "iterations": len(cost),
            # Changes at the size of rounding are not rises.
            "cost_rises": int(np.sum(np.diff(cost) > 1e-9 * np.abs(cost[:-1]))),
            "cost_drift": float(100 * np.ptp(last_tenth) / (abs(cost[-1]) or 1)),
        }
    true, model = task.dataset.plant_for(outcome.model), outcome.model
    if (model.n_modes, model.order) != (true.n_modes, true.order):
        return found
    gap = _bode_gap_db(true, model, bode_frequencies(true, dt))
    return found | coefficients(model, true) | {"bode_gap_db": gap}


def _bode_gap_db(true: Model, model: Model, omega: Floats) -> float:
    exact, found = np.abs(true.frequency_response(omega)), np.abs(model.frequency_response(omega))
    paths = (exact > 0) & (found > 0)
    return float(np.abs(20 * np.log10(found[paths] / exact[paths])).max(initial=0))


def _mode_by_mode(config: Config, true: Model, model: Model) -> tuple[list[Table], list[Plot]]:
    """Compare each mode with the truth, unless the model has other sizes."""
    if (model.n_modes, model.order) != (true.n_modes, true.order):
        return [], []
    table = pd.DataFrame({"true": coefficients(true, true), "estimated": coefficients(model, true)})
    caption = (
        "True and estimated transfer functions (the paper's Table 1). In mode i, Gi_bk "
        "multiplies s^k in the numerator and Gi_ak in the monic denominator."
    )
    tables = [Table("transfer_functions", caption, table.rename_axis("coefficient").reset_index())]
    tables.append(
        Table("table_1", "The same, as the paper prints them.", *written_out(true, model))
    )
    if model.parameters:
        values = {each.name: each.value for each in true.parameters}
        frame = parameter_frame(model).reset_index()
        frame.insert(1, "true", frame["name"].map(values))
        tables = [Table("parameters", "With standard errors and 95 % intervals.", frame)]
    if not model.inputs:
        return tables, []
    figure = bode_figure(true, model, bode_frequencies(true, config.system.dt))
    return tables, [Plot("bode", "True and estimated Bode plots of each mode.", figure)]
