"""Write ``docs/speed.md`` from the saved benchmark rows, and quote its main lines."""

from itertools import chain, groupby
from pathlib import Path

from ..benchmarks import saved_rows

_HEAD = (
    "# All speed and memory figures\n\n"
    "This page lists every quantity that `make bench` measures, and `make results` writes it. "
    "[Benchmarks](benchmarks.md) says how each row is measured."
)
# The quantities that a user meets first, for the results page.
_MAIN = (
    "Textbook plants, median time",
    "Refined, median time",
    "Refined time / statsmodels time",
    "Refined mode errors / statsmodels mode errors",
    "Piecewise time / jax-sysid time",
    "Piecewise test error / jax-sysid's",
    "SciPy's fit of the tank / ours",
    "refined: time at 400,000 samples",
    "refined: peak memory at 400,000 samples",
    "refined: 2 modes of order 10",
    "A fit of the tank / that import",
    "refined: first process",
    "A step of the tank / x = A @ x + B @ u",
)


def write_speed_page(page: Path) -> None:
    """A row that ``make bench`` has not measured in this folder keeps its lines of the old page."""
    if not any(saved_rows.FOLDER.glob("row_*.json")):
        return
    table, machines = saved_rows.markdown_table().strip().split("\n\n")
    rows: dict[str, list[str]] = {}
    for lines in (_table_lines(page), table.splitlines()):
        rows |= {name: list(own) for name, own in groupby(lines, lambda line: line.split("|")[1])}
    blocks = [_HEAD, "\n".join(chain(*rows.values())), machines]
    page.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def main_lines(page: Path) -> str:
    """The table of the page's main quantities, each from the first row that has it."""
    lines = _table_lines(page)
    by_quantity = {line.split("|")[2].strip(): line for line in reversed(lines[2:])}
    return "\n".join([*lines[:2], *(by_quantity[name] for name in _MAIN if name in by_quantity)])


def _table_lines(page: Path) -> list[str]:
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    return [line for line in text.splitlines() if line.startswith("|")]
