"""One fit to one record: the paper's Table 1, and its cost, Bode and mode figures."""

import numpy as np
import pandas as pd

from switchid.metrics import mode_fit
from switchid.model import Model
from switchid.report.study.findings import Findings, Plot, Table
from switchid.report.study.single_figures import (
    bode_figure,
    bode_frequencies,
    cost_figure,
    modes_figure,
)
from switchid.studies.config import Config
from switchid.studies.fit_rows import Results, coefficients
from switchid.studies.tasks import Task, realisation

POINT = ()
_SCORES = {
    "mode_fit": "mode fit",
    "bfr": "simulated BFR",
    "coefficient_error": "coefficient error",
    "test_bfr": "BFR on a new input",
}


def tasks(config: Config) -> list[Task]:
    return [realisation(config, 0)]


def findings(config: Config, results: Results) -> Findings:
    dataset, outcome = results.tasks[0].dataset, results.outcomes[0]
    model, scores = outcome.model, outcome.scores
    modes, initial = outcome.arrays["modes"], outcome.arrays["initial_modes"]
    cost = next(iter(outcome.cost_history.values()))
    # Changes at the size of rounding are not rises.
    rises = np.diff(cost) > 1e-9 * np.abs(cost[:-1])
    last_tenth = cost[-1 - len(cost) // 10 :]
    metrics, tables, plots = _mode_by_mode(config, dataset.model, model)
    metrics |= {
        "initial_mode_fit": mode_fit(dataset.modes, initial),
        "iterations": len(cost),
        "cost_rises": int(rises.sum()),
        "cost_drift": float(100 * np.ptp(last_tenth) / (np.ptp(cost) or 1)),
    }
    named = (f"{words} {scores[key]:.2f} %" for key, words in _SCORES.items() if key in scores)
    count = max(model.n_modes, dataset.model.n_modes)
    return Findings(
        title="One fit",
        results=results.frame,
        metrics=metrics,
        summary=[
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
            Plot(
                "cost",
                "The winning start's cost at each iteration.",
                cost_figure(outcome.cost_history),
            ),
            *plots,
            Plot(
                "modes",
                "The winning start's initial modes (top); the true and estimated modes (bottom).",
                modes_figure(dataset.record.t, dataset.modes, initial, modes, count),
            ),
        ],
    )


def _mode_by_mode(
    config: Config, true: Model, model: Model
) -> tuple[dict[str, float], list[Table], list[Plot]]:
    """Nothing, if the piecewise method has found another number of regions."""
    if model.n_modes != true.n_modes:
        return {}, [], []
    estimated = coefficients(model, true)
    table = pd.DataFrame({"true": coefficients(true, true), "estimated": estimated})
    omega = bode_frequencies(true, config.system.dt)
    exact, found = np.abs(true.frequency_response(omega)), np.abs(model.frequency_response(omega))
    paths = (exact > 0) & (found > 0)
    gap = float(np.abs(20 * np.log10(found[paths] / exact[paths])).max(initial=0))
    caption = (
        "True and estimated transfer functions (the paper's Table 1). In mode i, Gi_bk "
        "multiplies s^k in the numerator and Gi_ak in the monic denominator."
    )
    return (
        estimated | {"bode_gap_db": gap},
        [Table("transfer_functions", caption, table.rename_axis("coefficient").reset_index())],
        [
            Plot(
                "bode",
                "True and estimated Bode plots of each mode.",
                bode_figure(true, model, omega),
            )
        ],
    )
