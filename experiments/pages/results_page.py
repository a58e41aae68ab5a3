"""Write ``docs/results.md`` from fresh runs: ``make results``."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from switchid.report.study.findings import Findings
from switchid.tracking.provenance import provenance

from .speed_page import main_lines, write_speed_page
from .study_blocks import pictures_of, tables_of, target_tables
from .writing import exit_code, run_study

_SPEED = (
    "These are the main lines of [the whole table](speed.md). [Benchmarks](benchmarks.md) says how "
    "each row is measured. *That import* is `import mlflow, seaborn`."
)
_PURPOSE = (
    "This page holds the measurements of [the paper's claims](#the-papers-claims), of "
    "[its algorithm against the default method](#the-two-methods-compared), and of "
    "[accuracy](#accuracy-targets) and [speed](#speed-and-memory). `make results` writes it. Each "
    "section names its command, whose `report.html` has more figures."
)
_SCORES = (
    "*Mode fit* is the percentage of samples with the right mode. *Coefficient error* is the "
    "largest relative error among the transfer-function coefficients. *BFR* is the best fit rate "
    "of a simulation along the estimated modes: 100 % is a perfect match, and 0 % is no better "
    "than the mean. A system is *solved* with a mode fit of at least 95 % and a BFR within 1 point "
    "of the true system's. A *realisation* is one simulated record."
)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Run the studies and write the results page.")
    parser.add_argument("overrides", nargs="*", help="added to every study, such as seed=1")
    parser.add_argument("--out", type=Path, default=Path("docs"), help="default: docs")
    chosen = parser.parse_args(arguments)
    cases = yaml.safe_load(Path(__file__).with_name("targets.yaml").read_text(encoding="utf-8"))
    studies = ["experiment=reproduce"], ["experiment=comparison", "experiment.runs=20"]
    write = partial(write_page, chosen.out, *studies, cases, chosen.overrides)
    return exit_code(chosen.out / "results.md", write)


def write_page(
    folder: Path,
    suite: Sequence[str],
    compared: Sequence[str],
    cases: Sequence[dict[str, Any]],
    extra: Sequence[str],
) -> None:
    study, command = run_study([*suite, *extra])
    comparison, comparison_command = run_study([*compared, *extra])
    options, options_command = run_study(["experiment=options", *extra])
    folder.mkdir(parents=True, exist_ok=True)
    blocks = [
        "# Results",
        _PURPOSE,
        _setting(),
        _SCORES,
        "## The paper's claims",
        f"From `{command}`.",
        *study.findings.summary,
        *pictures_of(study.findings, folder),
        *tables_of(study.findings),
        *_grid_search(study.parts),
        "## The two methods compared",
        f"From `{comparison_command}`.",
        *pictures_of(comparison.findings, folder),
        *comparison.findings.summary,
        *tables_of(comparison.findings),
        "## The paper's other options",
        f"From `{options_command}`.",
        *tables_of(options.findings),
        "## Accuracy targets",
        "All but the first are for the refined estimator. A range is a 95 % bootstrap interval.",
        *target_tables(cases, extra),
        *_speed(folder / "speed.md"),
    ]
    (folder / "results.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def _setting() -> str:
    origin = provenance()
    hardware, packages = origin["hardware"], origin["packages"]
    versions = ", ".join(
        f"{name} {packages[name]}" for name in ("python", "numpy", "scipy", "numba")
    )
    return (
        f"Measured with switchid {origin['version']} on {hardware['cpu']} ({hardware['cores']} "
        f"cores, {hardware['system']}), with {versions} and {hardware['blas']}."
    )


def _grid_search(parts: dict[str, Findings]) -> list[str]:
    if "grid_search" not in parts:
        return []
    return [
        "## The grid search",
        " ".join(["From the same command.", *parts["grid_search"].summary]),
    ]


def _speed(page: Path) -> list[str]:
    write_speed_page(page)
    return ["## Speed and memory", _SPEED, lines] if (lines := main_lines(page)) else []


if __name__ == "__main__":
    sys.exit(main())
