"""What a study has to show. The same value feeds the files, the page, MLflow and the terminal."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Entry:
    """A cell of a comparison: a number with a ``mark``, and ``notes`` in small print."""

    value: str
    mark: str
    notes: tuple[str, ...]
    is_best: bool

    def __str__(self) -> str:
        notes = f" ({'; '.join(self.notes)})" if self.notes else ""
        return f"{self.value}{'*' * self.is_best}{self.mark}{notes}"


@dataclass(frozen=True)
class Link:
    """A cell that leads to another page, at a relative ``address``."""

    text: str
    address: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, eq=False)
class Table:
    """``latex`` replaces what would be made from the frame. If it is empty, no file is written."""

    name: str
    caption: str
    frame: pd.DataFrame
    latex: str | None = None


@dataclass(frozen=True, eq=False)
class Plot:
    name: str
    caption: str
    figure: "Figure"


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What a study found. ``results`` has a row per fit, and ``shown`` is the row in the figures.

    The terminal shows the first ``leading_tables``. ``exports`` are saved, and shown nowhere.
    """

    title: str
    results: pd.DataFrame
    metrics: dict[str, float] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    exports: list[Table] = field(default_factory=list)
    leading_tables: int = 1
    shown: int | None = None

    @property
    def failure_note(self) -> str:
        """Shown wherever the statistics are, and empty if no fit failed."""
        if not self.metrics.get("failed"):
            return ""
        return (
            f"{self.metrics['failed']} of {self.metrics['fits']} fits failed. They count as not "
            "solved, and as the worst in a comparison. The other statistics cover the rest. Each "
            "one's row gives its error."
        )
