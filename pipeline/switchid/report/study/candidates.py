"""The candidates for a user's data: ranked by a held-out score, and drawn over the measurements."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from switchid.core.record import Channel
from switchid.report.fit.drawing import WIDTH, axis_label, clipped, draw_measured, draw_run
from switchid.report.study.curves import jobs_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.report.style import PALETTE, colour, plain, styled, subplots

SIMULATION, PREDICTION = "holdout.simulation_bfr", "holdout.prediction_bfr"
_MOST_DRAWN, _MOST_OUTPUTS, _MOST_RECORDS = 6, 3, 2
_MEASURED = "#BBBBBB"


def is_ranked_by(name: str) -> bool:
    return bool(re.match(r"holdout\.\w+_(bfr|rmse)", name))


def candidate_findings(
    title: str,
    frame: pd.DataFrame,
    keys: Sequence[str],
    held_out: Mapping[int, Path],
    objective: str | None,
) -> Findings:
    """Compare the jobs.

    ``frame`` has a row each, and ``held_out`` names the file of scored rows.
    """
    scores = [name for name in map(str, frame) if is_ranked_by(name)]
    if not scores:
        shown = frame.reindex(columns=["job", *keys, "status", "bfr", "verdict"])
        caption = (
            "No rows were held out and scored, so there is no ranking. bfr is on training data."
        )
        return Findings(title=title, results=frame, tables=[Table("summary", caption, shown)])
    score = str(objective) if objective in scores else SIMULATION
    ranked = frame.sort_values(score, ascending="_rmse" in score, kind="stable")
    extra = [objective] if objective in frame and objective not in (*scores, *keys) else []
    table = ranked[["job", *keys, "status", *scores, *extra, "verdict"]].reset_index(drop=True)
    places = pd.Series(range(1, len(table) + 1), dtype=object)
    table.insert(0, "rank", places.where(table[score].notna(), None))
    horizons = "/".join(f"{each:g}" for each in frame["holdout.horizon"].dropna().unique())
    caption = (
        f"The candidates by {score}, best first. The simulation uses the inputs alone, and the "
        f"prediction looks {horizons} samples ahead. BFRs are in percent, and RMS errors in the "
        "output's unit. Where switches have no guard, this simulation draws them by chance, while "
        "the verdict is for a run along given modes."
    )
    findings = Findings(title=title, results=frame, tables=[Table("summary", caption, table)])
    jobs = ranked.dropna(subset=score).to_dict("records")
    if not jobs:
        return findings

    names = [" ".join(f"{key}={job[key]}" for key in keys) or f"job {job['job']}" for job in jobs]
    findings.metrics.update(best_job=jobs[0]["job"], best_objective=jobs[0][score])
    findings.summary.append(f"The best is job {jobs[0]['job']}, {names[0]}: {jobs[0]['model']}")
    drawn, digests = dict[str, pd.DataFrame](), []
    for rank, (job, name) in enumerate(zip(jobs, names, strict=True), 1):
        rows = pd.read_csv(held_out[job["job"]])
        digests.append(held_out_digest(rows))
        if len(drawn) < _MOST_DRAWN and digests[-1] == digests[0]:
            drawn[f"{rank}. {name}"] = rows
    if len(set(digests)) > 1:
        findings.summary.append(
            "The swept keys change the held-out rows, so these scores are not all of one test. "
            "Only the candidates that share the best one's rows are drawn."
        )
    caption = f"The best {len(drawn)} of {len(jobs)} candidates on the held-out rows."
    findings.plots.append(Plot("candidates", caption, overlay_figure(drawn)))
    figure = jobs_figure(frame, keys, [SIMULATION, PREDICTION])
    findings.plots.append(Plot("summary", "The held-out scores against each swept key.", figure))
    return findings


@styled()
def overlay_figure(candidates: Mapping[str, pd.DataFrame]) -> Figure:
    """Draw each output's simulations, and their errors below, in a column for each record."""
    best = next(iter(candidates.values()))
    outputs = [name.removeprefix("measured_") for name in best.columns[2::3]][:_MOST_OUTPUTS]
    records = best["record"].unique()[:_MOST_RECORDS]
    heights = [2.2, 1.3] * len(outputs)
    height = sum(heights) + 0.7 + 0.1 * len(candidates)
    figure, axes = subplots(
        len(heights), len(records), height=height, width=WIDTH, sharex="col", height_ratios=heights
    )
    for column, record in zip(axes.T, records, strict=True):
        own = (best["record"] == record).to_numpy()
        t = best["time"].to_numpy(float)[own]
        for (above, below), output in zip(column.reshape(-1, 2), outputs, strict=True):
            y = best[f"measured_{output}"].to_numpy(float)[own]
            draw_measured(above, t, y, _MEASURED, 3.0)
            for place, rows in enumerate(candidates.values()):
                look = {"color": colour(place), "lw": 1.0, "zorder": 2 + len(PALETTE) - place}
                run = rows[f"simulated_{output}"].to_numpy(float)[own]
                draw_run(above, t, run, y, **look)
                with np.errstate(all="ignore"):
                    draw_run(below, t, run - y, y - pd.Series(y).mean(), **look)
            above.set_ylabel(axis_label(Channel(output)))
            below.set_ylabel("error")
        column[-1].set_xlabel("time [s]")
        column[0].set_title(f"Record {record}" if best["record"].nunique() > 1 else "")
    lines = [Line2D([], [], color=_MEASURED, lw=3, label="measured")]
    for place, name in enumerate(candidates):
        lines.append(Line2D([], [], color=colour(place), label=plain(clipped(name, 60))))
    figure.legend(handles=lines, loc="outside lower center", ncols=2)
    figure.suptitle("Simulation from the inputs alone, on the held-out rows", fontsize=10)
    return figure


def held_out_digest(rows: pd.DataFrame) -> str:
    """Tells whether two candidates were scored on the same measurements."""
    measured = rows.iloc[:, [0, 1, *range(2, rows.shape[1], 3)]]
    return hashlib.sha256(
        ascii(list(rows)).encode() + measured.to_numpy(float).tobytes()
    ).hexdigest()
