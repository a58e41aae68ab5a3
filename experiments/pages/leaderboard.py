"""Run the leaderboard, and write the results of ``docs/leaderboard.md``."""

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from switchid.report.study.findings import Entry, Findings
from switchid.report.study.labels import label_of

from .study_blocks import pictures_of
from .writing import exit_code, markdown, replace_results, run_study

_OURS, _PAPERS = "refined", "paper"
# Seed 0 was used in development.
_FRESH_SEED = "seed=600"
_PICTURES = ("curves_coefficient_error", "time", "profile")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Run the leaderboard, and write its page.")
    parser.add_argument("overrides", nargs="*", help="added to the study, such as seed=1")
    parser.add_argument("--page", type=Path, default=Path("docs/leaderboard.md"))
    flags = parser.parse_args(arguments)

    def measure() -> str:
        began = time.perf_counter()
        study, command = run_study(["experiment=leaderboard", _FRESH_SEED, *flags.overrides])
        found, minutes = study.findings, (time.perf_counter() - began) / 60
        counts = f"{found.metrics['fits']:,} fits, {study.cached:,} of them cached"
        plots = [
            replace(p, name=f"leaderboard_{p.name}") for p in found.plots if p.name in _PICTURES
        ]
        blocks = [f"From `{command}`: {counts}, in {minutes:.0f} minutes.", *_verdicts(found)]
        blocks += [*pictures_of(replace(found, plots=plots), flags.page.parent), *_tables(found)]
        return "\n\n".join(blocks)

    return exit_code(flags.page, lambda: replace_results(flags.page, measure))


def _verdicts(found: Findings) -> Iterator[str]:
    ranking = found.exports[0].frame
    ours, best = ranking[ranking["method"] == _OURS], ranking[ranking["best"]]
    errors = ours[ours["score"] == "coefficient_error"]
    yield (
        f"The default method has the lowest median coefficient error in {errors['best'].sum()} of "
        f"{len(errors)} cases. It is not the best in these:"
    )
    lost = ours[~ours["best"]].merge(best.drop_duplicates(["score", "case"]), on=["score", "case"])
    names = {"case": "Case", "score": "Score", "median_x": "Ours", "method_y": "Best"}
    names |= {"median_y": "Its median", "p_value_x": "Corrected p"}
    lost["score"] = lost["score"].map(label_of)
    yield markdown(lost[list(names)].rename(columns=names))
    medians = ranking.query("score == 'coefficient_error'").pivot(
        index="case", columns="method", values="median"
    )
    sampled = medians.drop(columns=[_OURS, _PAPERS, "piecewise", "known_modes"], errors="ignore")
    if _PAPERS in medians and len(sampled.columns):
        ahead = medians[_PAPERS] < sampled.min(axis=1)
        yield (
            "The paper argues for fitting in continuous time. Its own algorithm has a lower median "
            f"coefficient error than all of the baselines in sampled time in {ahead.sum()} of "
            f"{len(ahead)} cases. The others are: {', '.join(ahead.index[~ahead]) or 'none'}."
        )


def _tables(found: Findings) -> Iterator[str]:
    def shown(value: object) -> object:
        if not isinstance(value, Entry):
            return value
        plain = str(replace(value, is_best=False))
        return f"**{plain}**" if value.is_best else plain

    yield f"Each cell has {found.tables[0].caption.partition(': ')[2].replace(', or has a *', '')}"
    for table in found.tables:
        yield from (
            f"### {table.caption.partition(':')[0]}",
            markdown(pd.DataFrame(table.frame.map(shown))),
        )


if __name__ == "__main__":
    sys.exit(main())
