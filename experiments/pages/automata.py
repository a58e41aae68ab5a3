"""Learn automata blind, and write the tables of ``docs/automata.md``: ``make automata_page``."""

import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from switchid.assessment.identify import fit_records
from switchid.assessment.scored_run import scored_run
from switchid.core.limits import STARTING_OUTPUTS
from switchid.core.metrics import bfr
from switchid.files.measurements import read_record
from switchid.fitting.progress import quiet
from switchid.tracking.provenance import provenance

from .writing import markdown, run_study, seeded_page


def marble(folder: Path, drop: str, seed: int) -> tuple[float, float, str]:
    """The BFR of the free run on all rows and on those that did not start it, and the rules."""
    record = read_record(folder / f"marble_{drop}_drop.csv", dt=1, outputs="height_px")
    with quiet():
        model = fit_records(record, 1, 2, seed=seed).model
    scored = scored_run(model, record)
    rules = "; ".join(guard.sentence for guard in model.guards)
    return bfr(record.y, scored.run.y_sim), scored.bfr, rules


def results_text(folder: Path, seeds: range, n_jobs: int) -> str:
    overrides = [f"experiment.runs={len(seeds)}", f"seed={seeds[0]}", f"n_jobs={n_jobs}"]
    study, command = run_study(["experiment=automata", *overrides])
    blocks = [f"From `{command}`.", " ".join(study.findings.summary)]
    for table in study.findings.tables:
        blocks += [table.caption, markdown(table.frame)]
    rows = []
    for drop in ("high", "low"):
        *scores, rules = zip(*(marble(folder, drop, seed) for seed in seeds), strict=True)
        ranges = (f"{min(each):.1f} to {max(each):.1f}" for each in scores)
        rows.append((drop, *ranges, rules[0] or "none"))
    titles = ["Drop", "BFR of the whole run", "BFR after those rows", "The first seed's rule"]
    blocks.append(
        f"Two measured drops of a marble, each with {len(seeds)} seeds. The free run is on the "
        f"fitted record, and starts from its first {STARTING_OUTPUTS} rows."
    )
    origin = provenance()
    return "\n\n".join(
        [
            *blocks,
            markdown(pd.DataFrame(rows, columns=titles)),
            f"Run with switchid {origin['version']} on {origin['hardware']['cpu']}.",
        ]
    )


def main(arguments: Sequence[str] | None = None) -> int:
    return seeded_page("docs/automata.md", "Learn automata blind.", results_text, arguments)


if __name__ == "__main__":
    sys.exit(main())
