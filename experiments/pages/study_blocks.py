"""A study's findings and its targets, as blocks of a page of the manual."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from switchid.report.study.findings import Findings
from switchid.report.style import png_bytes
from switchid.report.templating import cell

from ..verdicts import judged
from .writing import markdown, run_study


def pictures_of(findings: Findings, folder: Path) -> Iterator[str]:
    for plot in findings.plots:
        (folder / f"{plot.name}.png").write_bytes(png_bytes(plot.figure, dpi=110))
        yield from (f"![{findings.title}]({plot.name}.png)", plot.caption)


def tables_of(findings: Findings) -> Iterator[str]:
    for table in findings.tables:
        yield from (markdown(table.frame), table.caption)
    if findings.failure_note:
        yield findings.failure_note


def target_tables(cases: Sequence[dict[str, Any]], extra: Sequence[str]) -> list[str]:
    """A target's ``over`` has further overrides, for a second run whose metric divides it."""
    rows, commands = [], []
    for case in cases:
        study, command = run_study([*case["overrides"], *extra])
        metrics = study.findings.metrics
        commands.append((case["case"], metrics["fits"], metrics["failed"], f"`{command}`"))
        for target in case["targets"]:
            measured = metrics.get(target["metric"], math.nan)
            if "over" in target:
                other = run_study([*case["overrides"], *target["over"], *extra])[0]
                measured /= other.findings.metrics[target["metric"]]
            wording, met = judged(target, measured)
            shown, ends = (
                cell(measured),
                [metrics.get(f"{target['metric']}.{e}") for e in ("low", "high")],
            )
            shown += "" if None in ends else f" ({cell(ends[0], 3)} to {cell(ends[1], 3)})"
            verdict = ("yes" if met else "no") if wording else None
            rows.append((case["case"], target["what"], wording or None, shown, verdict))
    return [
        markdown(pd.DataFrame(rows, columns=["Case", "Figure", "Target", "Measured", "Met"])),
        markdown(pd.DataFrame(commands, columns=["Case", "Fits", "Failed", "Command"])),
    ]
