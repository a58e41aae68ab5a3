"""The README's headline results, quoted from the pages that the measuring commands write.

Each of those commands calls this after it has written its page, so no figure is copied by hand.
After any other change to a page, run ``python -m switchid.experiments.pages``.
"""

import re
from pathlib import Path

from switchid.core.errors import InputError

SOURCES = (
    "results.md",
    "sampling.md",
    "leaderboard.md",
    "piecewise.md",
    "physics.md",
    "automata.md",
    "verdict.md",
)


def headlines(docs: Path) -> str:
    """The README's block. Raises ``InputError`` if a page lacks a figure that it quotes."""
    results, sampling, leaderboard, piecewise, physics, automata, verdict = (
        docs / name for name in SOURCES
    )
    error = _row(results, "Largest error of all eight (%)")
    modes = _row(results, "Mode fit (%)")
    tuned, refined = (_row(results, "30", method) for method in ("paper_tuned", "refined"))
    precise = _row(sampling, "The paper's system, 50 dB", "median coefficient error (%)")
    waiting = _row(sampling, "The same, with switching=samples given")
    (won,) = _found(leaderboard, r"lowest median coefficient error in (\d+ of \d+) cases")
    intervals, covering = _found(physics, r"Of (\d+) nominal 95 % intervals, ([\d.]+) % held")
    (learned,) = _found(automata, r"At 30 dB, [^.]* and (\d+ of \d+) fits of the held-back")
    understated = _row(verdict, "Called fit to simulate, with over twice the stated error")
    return "\n".join(
        [
            "- **[The paper](docs/results.md#the-papers-claims)** reports that its algorithm gets "
            f"{modes['paper']} % of the modes right, and our median is {modes['our median']} %. "
            f"Its worst coefficient is {error['paper']} % off, but our median is "
            f"{error['our median']} %.",
            "- **[The default method](docs/results.md#the-two-methods-compared)** gets a median "
            f"{refined['mode_fit']} % of the modes right on the paper's system, sampled exactly at "
            f"30 dB, and its worst coefficient is {refined['coefficient_error']} % off. The "
            f"paper's algorithm, tuned, gives {tuned['mode_fit']} % and "
            f"{tuned['coefficient_error']} %.",
            "- **[Beside five tuned methods from the literature](docs/leaderboard.md#results)**, "
            f"the default method has the lowest coefficient error in {won} cases.",
            "- **[When switches fall between the samples](docs/sampling.md#results)**, the worst "
            f"coefficient of the paper's system is a median {precise['Measured']} % off at 50 dB, "
            f"where a fit that puts them at samples is {waiting['Measured']} % off.",
            "- **[On public benchmarks](docs/piecewise.md#results)** that were used in "
            "development, the piecewise method's simulation has a median RMS error of "
            f"{_benchmark(piecewise, 'Tanks', 'V')} on the cascaded tanks, and "
            f"{_benchmark(piecewise, 'EMPS', 'mm')} on the EMPS drive.",
            f"- **[With written physics](docs/physics.md#results)**, {covering} % of {intervals} "
            "nominal 95 % intervals held the true parameter of a simulated plant.",
            "- **[Switching rules learned from data](docs/automata.md#results)** simulate new runs "
            f"with a [best fit rate](docs/terms.md) of 90 % or more in {learned} fits at 30 dB, on "
            "simulated systems that were not used in development.",
            "- **[The error that a fit states](docs/verdict.md#results)** was exceeded more than "
            f"twofold on new data by {understated['count']} of {understated['of']} models called "
            "fit to simulate.",
        ]
    )


def _benchmark(page: Path, record: str, unit: str) -> str:
    row = _row(page, f"{record} [{unit}]")
    median, linear = row["`modes=8`"].split()[0], row["`modes=1`"]
    best = min((score.split()[-1] for score in row["Published"].split(";")), key=float)
    return f"{median} {unit} (a linear model {linear}, the best in Champneys et al. {best})"


def _row(page: Path, *first_cells: str) -> dict[str, str]:
    """The first table row that begins with these cells, by the titles of its columns."""
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text(encoding="utf-8"), re.MULTILINE):
        titles, *rows = (re.split(r" ?(?<!\\)\| ?", line)[1:-1] for line in table.splitlines())
        for row in rows:
            if tuple(row[: len(first_cells)]) == first_cells:
                return dict(zip(titles, row, strict=True))
    raise InputError(f"the README quotes the row {' | '.join(first_cells)!r}, which {page} lacks")


def _found(page: Path, pattern: str) -> tuple[str, ...]:
    if match := re.search(pattern, page.read_text(encoding="utf-8")):
        return match.groups()
    raise InputError(f"the README quotes a sentence like {pattern!r}, which {page} lacks")
