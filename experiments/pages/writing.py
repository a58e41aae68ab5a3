"""What the programs that write the manual's results share."""

import argparse
import os
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from switchid.core.errors import InputError, SwitchidError
from switchid.files.writing import replacing
from switchid.report.templating import cell
from switchid.studies.job import run_job
from switchid.studies.launching.compose import compose_jobs
from switchid.studies.published import Finished

from ..benchmarks.records import records_folder
from .headlines import SOURCES, headlines

_RESULTS = re.compile(r"(?<=<!-- results -->\n).*(?=<!-- end of results -->)", re.DOTALL)


def markdown(frame: pd.DataFrame) -> str:
    rows = [tuple(frame), ("---",) * frame.shape[1], *frame.itertuples(index=False, name=None)]
    return "\n".join(
        "| " + " | ".join(cell(value).replace("|", r"\|") for value in row) + " |" for row in rows
    )


def spread(values: Any, form: str = ".3g") -> str:
    """The median, and the range unless its ends print alike."""
    median, least, most = (format(each(values), form) for each in (np.median, np.min, np.max))
    return median if least == most else f"{median} ({least} to {most})"


def run_study(overrides: list[str]) -> tuple[Finished, str]:
    command = shlex.join(["switchid", "run", *overrides])
    print(command, flush=True)
    (job,) = compose_jobs(overrides, sweep=False, config_dir=None)
    return run_job(job.config, job.name), command


def replace_results(page: Path, measure: Callable[[], str]) -> None:
    """Replace what lies between the page's two markers, which are looked for before any work."""
    if not page.is_file() or not _RESULTS.search(page.read_text(encoding="utf-8")):
        raise InputError(f"{page} must exist, with the markers that enclose the results")
    results = f"\n{measure()}\n\n"
    text = _RESULTS.sub(lambda _: results, page.read_text(encoding="utf-8"))
    with replacing(page) as draft:
        draft.write_text(text, encoding="utf-8")


def exit_code(page: Path, write: Callable[[], None]) -> int:
    """Write a page, and then the README's headlines if they quote it."""
    readme = page.resolve().parent.parent / "README.md"
    try:
        write()
        print(f"Wrote {page}")
        if page.name in SOURCES and page.resolve().parent.name == "docs" and readme.is_file():
            replace_results(readme, lambda: headlines(page.parent))
            print(f"Wrote the headlines of {readme}")
    except SwitchidError as error:
        print(f"switchid: error: {error}", file=sys.stderr)
        return 1
    return 0


def data_folder(page: Path) -> Path:
    if not os.environ.get("SWITCHID_DATA"):
        raise InputError(f"set SWITCHID_DATA to a folder laid out as {page} says")
    return records_folder()


def seeded_page(
    page: str,
    purpose: str,
    results: Callable[..., str],
    arguments: Sequence[str] | None,
    reports: Path | None = None,
) -> int:
    """The program for a page whose ``results`` take the data's folder, the seeds and n_jobs.

    With a default folder for ``reports``, they also take the folder that ``--out`` names.
    """
    parser = argparse.ArgumentParser(description=purpose)
    if reports:
        parser.add_argument("--out", type=Path, default=reports, help="for the reports")
    parser.add_argument("--page", type=Path, default=Path(page))
    parser.add_argument("--seeds", type=int, default=5, help="how many (default: 5)")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=-1, help="default: one per core")
    flags = parser.parse_args(arguments)
    if flags.seeds < 1 or flags.first_seed < 0:
        parser.error("--seeds must be at least 1, and --first-seed not negative")
    seeds = range(flags.first_seed, flags.first_seed + flags.seeds)

    def measure() -> str:
        out = [flags.out] if reports else []
        return results(data_folder(flags.page), seeds, flags.n_jobs, *out)

    return exit_code(flags.page, lambda: replace_results(flags.page, measure))
