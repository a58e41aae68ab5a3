"""Several studies as one, ending with the table of the paper's claims."""

import pandas as pd

from switchid.report.study.findings import Findings, Table
from switchid.studies.config import Config

from .claims import NOT_MEASURED, NOT_REPRODUCED, REPRODUCED, claims_table


def overview(config: Config, parts: dict[str, Findings]) -> Findings:
    metrics = {
        f"{name}.{key}": value
        for name, part in parts.items()
        for key, value in part.metrics.items()
    }
    rows = {name: part.results for name, part in parts.items()}
    summary = []
    if config.system.name == "paper":
        claims = claims_table(metrics, rows.get("monte_carlo", pd.DataFrame()))
    else:
        claims = claims_table({}, pd.DataFrame())
        summary.append("The claims are about the paper's system, and this study used another.")
    verdicts = claims["verdict"].tolist()
    counts = {name: verdicts.count(name) for name in (REPRODUCED, NOT_REPRODUCED, NOT_MEASURED)}
    summary.append(f"Claims: {', '.join(f'{count} {name}' for name, count in counts.items())}.")
    if config.experiment.name == "quick":
        summary.append("These sizes only try the stages out. Take verdicts from 'make reproduce'.")
    return Findings(
        title="Mejari and Piga's example, reproduced and checked",
        results=pd.concat(rows, names=["experiment"]).reset_index(level=0),
        metrics={
            **{
                key: sum(part.metrics[key] for part in parts.values()) for key in ("fits", "failed")
            },
            **{f"claims_{name.replace(' ', '_')}": count for name, count in counts.items()},
            **metrics,
        },
        summary=summary,
        tables=[
            Table(
                "claims",
                "The paper's claims beside our results. p05 and p95 are percentiles over the "
                "Monte-Carlo runs, which have their own tau and noise level.",
                claims,
            )
        ],
    )
