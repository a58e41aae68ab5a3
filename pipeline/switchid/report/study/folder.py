"""A study's output folder: its rows, metrics, tables, figures and page."""

import json
import math
from pathlib import Path
from typing import Any

from switchid.core.errors import InputError
from switchid.files.csv_out import write_csv
from switchid.report.study.findings import Findings
from switchid.report.study.latex import latex
from switchid.report.style import save_figure
from switchid.report.templating import render_page

METRICS_FORMAT = 1


def write_findings(findings: Findings, folder: Path) -> list[Path]:
    """Returns the files written."""
    metrics = {
        key: value if math.isfinite(value) else None for key, value in findings.metrics.items()
    }
    document = json.dumps({"format_version": METRICS_FORMAT, **metrics}, indent=2)
    return [
        write_csv(findings.results, folder / "results.csv"),
        _write(folder / "metrics.json", document + "\n"),
        *write_tables_and_plots(findings, folder),
    ]


def write_tables_and_plots(findings: Findings, folder: Path) -> list[Path]:
    tables, written = [*findings.tables, *findings.exports], []
    for name in [*(each.name for each in tables), *(each.name for each in findings.plots)]:
        if Path(str(name)).name != str(name):
            raise InputError(f"a table's or a plot's name must be a file's, not the path {name!r}")
    for table in tables:
        written.append(write_csv(table.frame, folder / f"{table.name}.csv"))
        if text := latex(table):
            written.append(_write(folder / f"{table.name}.tex", text))
    for plot in findings.plots:
        png = save_figure(plot.figure, folder, plot.name)
        written += [png, png.with_suffix(".pdf")]
    return written


def write_report(
    findings: Findings,
    parts: dict[str, Findings],
    folder: Path,
    about: dict[str, Any],
    parts_folder: Path | None = None,
) -> Path:
    """The page, from the figures that ``write_findings`` saved. ``about`` is its provenance."""
    values = {"findings": findings, "parts": parts, "folder": folder, "about": about}
    values["parts_folder"] = parts_folder or folder
    page = render_page("study.html.jinja", title=findings.title, **values)
    return _write(folder / "report.html", page)


def _write(path: Path, text: str) -> Path:
    path.write_text(text, encoding="utf-8", errors="replace")
    return path
