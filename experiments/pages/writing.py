"""What the programs that write the manual's results share."""

import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from switchid.core.errors import InputError, SwitchidError
from switchid.files.writing import replacing
from switchid.report.templating import cell
from switchid.studies.job import run_job
from switchid.studies.launching.compose import compose_jobs
from switchid.studies.published import Finished

_RESULTS = re.compile(r"(?<=<!-- results -->\n).*(?=<!-- end of results -->)", re.DOTALL)


def markdown(frame: pd.DataFrame) -> str:
    rows = [tuple(frame), ("---",) * frame.shape[1], *frame.itertuples(index=False, name=None)]
    return "\n".join(
        "| " + " | ".join(cell(value).replace("|", r"\|") for value in row) + " |" for row in rows
    )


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
    try:
        write()
    except SwitchidError as error:
        print(f"switchid: error: {error}", file=sys.stderr)
        return 1
    print(f"Wrote {page}")
    return 0
