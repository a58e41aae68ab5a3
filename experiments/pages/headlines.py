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
    "speed.md",
)


def headlines(docs: Path) -> str:
    """The README's block. Raises ``InputError`` if a page lacks a figure that it quotes."""
    results, sampling, leaderboard, piecewise, physics, automata, verdict, speed = (
        docs / name for name in SOURCES
    )
    error = _row(results, "Largest error of all eight (%)")
    tuned, refined = (_row(results, "30", method) for method in ("paper_tuned", "refined"))
    precise = _row(sampling, "The paper's system, 50 dB", "median coefficient error (%)")
    waiting = _row(sampling, "The same, with switching=samples given")
    (won,) = _found(leaderboard, r"lowest median coefficient error in (\d+ of \d+) cases")
    intervals, covering = _found(physics, r"Of (\d+) nominal 95 % intervals, ([\d.]+) % held")
    (learned,) = _found(automata, r"At 30 dB, [^.]* and (\d+ of \d+) fits of the held-back")
    understated = _row(verdict, "Called fit to simulate, with over twice the stated error")
    tanks = _row(piecewise, "Tanks [V]")
    best = min((score.split()[-1] for score in tanks["Published"].split(";")), key=float)
    quick = _row(speed, "first_call", "Textbook plants, median time")
    lines = [
        "[The paper](docs/results.md#the-papers-claims) reports a worst coefficient that is "
        f"{error['paper']} % off, but in our reruns the median is {error['our median']} %.",
        "On [the leaderboard](docs/leaderboard.md#results), our default method has the lowest "
        f"coefficient error in {won} cases.",
        "On [the paper's system](docs/results.md#the-two-methods-compared), that method's worst "
        f"coefficient is {_short(refined)} % off, and the tuned paper algorithm's is "
        f"{_short(tuned)} % off.",
        "With [switches between the samples](docs/sampling.md#results), timing them cuts the error "
        f"at 50 dB from {waiting['Measured']} % to {precise['Measured']} %.",
        "[A fit with no settings](docs/benchmarks.md#the-first-call) takes a median "
        f"{quick['Measured']} on a textbook plant with 2,000 samples.",
        "On [the cascaded tanks](docs/piecewise.md#results), which we used in development, our "
        f"simulation errs by {tanks['`modes=8`'].split()[0]} V, and the best in Champneys et al. "
        f"by {best} V.",
        f"With [written physics](docs/physics.md#results), {covering} % of {intervals} nominal "
        "95 % intervals held the true parameter of a simulated plant.",
        "[Learned switching rules](docs/automata.md#results) reach a "
        f"[best fit rate](docs/terms.md) of 90 % on new runs in {learned} fits.",
        "[The error that a fit states](docs/verdict.md#results) was exceeded more than twofold on "
        f"new data by {understated['count']} of {understated['of']} models called fit to simulate.",
    ]
    return "\n".join(f"- {line}" for line in lines)


def _short(row: dict[str, str]) -> str:
    return f"{float(row['coefficient_error']):.3g}"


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
