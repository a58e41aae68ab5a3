"""``make bench``: measure each row, save it, and log it to MLflow."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from switchid.core.errors import SwitchidError
from switchid.report.plain_text import aligned, show
from switchid.tracking.runs import tracked_run

from . import (
    commands,
    default_costs,
    exports,
    first_calls,
    hard_fits,
    iteration,
    nonlinear_fits,
    peers,
    scaling,
    stepping,
    tanks,
    waits,
    written_fits,
)
from .measuring import SMALL, Size
from .saved_rows import FOLDER, row_folder, save_row, table

ROWS = {
    "first_call": first_calls.first_call,
    "first_command": first_calls.first_command,
    "blind_high_order": first_calls.blind_high_order,
    "verdict": default_costs.verdict,
    "many_records": default_costs.many_records,
    "iteration": iteration.iteration,
    "statsmodels": peers.beside_statsmodels,
    "dynamax": peers.beside_dynamax,
    "jax_sysid": tanks.beside_jax_sysid,
    "samples": scaling.samples,
    "structure": scaling.structure,
    "highest_order": hard_fits.highest_order,
    "full_rate": hard_fits.full_rate,
    "hard_fit": hard_fits.hard_fit,
    "workers": commands.workers,
    "startup": commands.startup,
    "commands": waits.whole_commands,
    "long_file": waits.long_file,
    "compilation": commands.compilation,
    "tracking": commands.tracking,
    "model_logging": waits.model_logging,
    "automata": stepping.automata,
    "step": stepping.step,
    "lid_filter": stepping.lid_filter,
    "written_fits": written_fits.written_fits,
    "nonlinear_fits": nonlinear_fits.nonlinear_fits,
    "exported_automata": exports.automata,
    "exported_fits": exports.fits,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """A missed target is a result like any other, so the status is 0 unless a row breaks."""
    parser = argparse.ArgumentParser(
        prog="python -m switchid.experiments.benchmarks",
        description="Measure speed and memory, each beside a yardstick of the same run.",
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: {' '.join(ROWS)}")
    parser.add_argument("--small", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("--out", type=Path, help=f"default: {FOLDER}, or {FOLDER}-small")
    chosen = parser.parse_args(arguments)
    if unknown := [row for row in chosen.rows if row not in ROWS]:
        parser.error(f"no row is named {unknown[0]!r}; the rows are {', '.join(ROWS)}")
    folder = chosen.out or (Path(f"{FOLDER}-small") if chosen.small else FOLDER)
    try:
        _run(list(dict.fromkeys(chosen.rows or ROWS)), SMALL if chosen.small else Size(), folder)
    except (SwitchidError, OSError) as error:
        print(f"benchmarks: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("benchmarks: interrupted", file=sys.stderr)
        return 130
    return 0


def _run(rows: list[str], size: Size, folder: Path) -> None:
    for row in rows:
        row_folder(folder, row).check()
    with tracked_run("benchmark", "benchmark") as run:
        run.params({"rows": rows, "size": asdict(size)})
        for number, row in enumerate(rows, 1):
            print(f"[{number}/{len(rows)}] {row}", file=sys.stderr)
            measured = ROWS[row](size)
            run.metrics({f"{row}.{line.key}": line.value for line in measured.measurements})
            for path in save_row(folder, row, list(ROWS).index(row), measured, size):
                run.artifact(path)
    frame = table(folder)
    fresh = frame[frame["Row"].isin(rows)]
    show(aligned([list(fresh.columns), *fresh.to_numpy().tolist()]))
    print(f"\nFiles: {folder}\n{run.where}")


if __name__ == "__main__":
    sys.exit(main())
