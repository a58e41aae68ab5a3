"""The same fit on many realisations of the input, the switching and the noise."""

import pandas as pd

from switchid.report.study.figures import box_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config, System
from switchid.studies.fit_rows import Results, coefficients, spread
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("run",)


def tasks(config: Config) -> list[Task]:
    return [realisation(config, run) for run in run_numbers(config)]


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    if isinstance(config.system, System):
        true = results.tasks[0].dataset.model
        estimates = [
            coefficients(o.model, true) if "coefficient_error" in o.scores else {}
            for o in results.outcomes
        ]
        frame = frame.join(pd.DataFrame(estimates))
    scores = [
        name
        for name in ("state_bfr", "bfr", "test_bfr", "mode_fit", "coefficient_error")
        if name in frame and frame[name].notna().any()
    ]
    summary = []
    if "coverage" in frame:
        summary.append(
            f"The nominal 95 % intervals hold {frame['coverage'].mean():.1f} % of the true "
            f"{'parameters' if 'intervals' in frame else 'transfer-function coefficients'}."
        )
    caption = (
        f"Scores in percent over {len(frame)} realisations of {config.method.starts} start(s)."
    )
    return Findings(
        title="Monte-Carlo study",
        results=frame,
        summary=summary,
        tables=[Table("spread", caption, spread(frame, scores))],
        plots=[
            Plot("monte_carlo", f"{caption} Each dot is one of them.", box_figure(frame, scores))
        ],
    )
