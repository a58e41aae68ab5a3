"""The short summary that ends a study."""

import re
import sys
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from switchid.report.study.findings import Findings
from switchid.report.templating import cell

_LONGEST_TABLE = 40
_PROSE_LENGTH = 20


def print_summary(findings: Findings, folder: Path, where: str, cached: int) -> None:
    print_findings(findings)
    # Plain print, since a path must stay on one line to be clicked.
    print(f"{findings.metrics['fits']} fit(s), {cached} from the cache")
    print(f"Report: {folder / 'report.html'}\n{where}")


def print_findings(findings: Findings) -> None:
    width = None if sys.stdout.isatty() else 160
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    console.print(findings.title, style="bold")
    for table in findings.tables[: findings.leading_tables]:
        if len(table.frame) <= _LONGEST_TABLE:
            console.print(_grid(table.frame))
            console.print(table.caption, end="\n\n")
    for line in findings.summary:
        console.print(line)
    if findings.failure_note:
        console.print(findings.failure_note, style="bold")


def _grid(frame: pd.DataFrame) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in frame:
        numeric = pd.api.types.is_numeric_dtype(frame[name])
        # Only prose gives way to a narrow terminal.
        short = numeric or max(len(cell(value)) for value in frame[name]) < _PROSE_LENGTH
        # A long name over a short number is folded.
        title = re.sub(r"([._])", "\\1\n", str(name)) if "." in str(name) and numeric else str(name)
        grid.add_column(title, justify="right" if numeric else "left", no_wrap=short)
    for row in frame.itertuples(index=False, name=None):
        grid.add_row(*map(cell, row))
    return grid
