"""The one look of every figure. Nothing here touches pyplot or leaves a global setting changed.

Decorate a function that draws with ``@styled()``, and start it with ``subplots``.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.rcsetup import cycler

# Okabe and Ito's colours stay distinct under the common kinds of colour blindness.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PALETTE = (BLUE, RED, GREEN, ORANGE, "#CC79A7", "#56B4E9", "#F0E442", "#000000")
GREY = "#666666"
HEAT_MAP = "viridis"
WIDTH_INCHES = 7.0

# A letter that the first font lacks comes from these, as Linux, macOS and Windows install them.
_EAST_ASIAN = (
    *("Noto Sans CJK JP", "Noto Sans JP", "Droid Sans Fallback", "IPAGothic", "Hiragino Sans"),
    *("PingFang SC", "Arial Unicode MS", "Yu Gothic", "Microsoft YaHei", "Malgun Gothic"),
)
_INSTALLED = set(fontManager.get_font_names())
_LOOK: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#444444",
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.facecolor": "white",
    "font.family": ["DejaVu Sans", *(name for name in _EAST_ASIAN if name in _INSTALLED)],
    "font.size": 9,
    "grid.color": "#E5E5E5",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    # Journals refuse the default Type 3 fonts.
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """A context manager and decorator that holds the look while figures are made or rendered."""
    with matplotlib.rc_context(_LOOK), warnings.catch_warnings():
        # A channel named in a script that no font has is drawn as boxes; the figure stands.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does")
        yield


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot."""
        return png_bytes(self)


def subplots(
    rows: int = 1,
    columns: int = 1,
    *,
    height: float = 3.0,
    width: float = WIDTH_INCHES,
    **options: Any,
) -> tuple[Figure, Any]:
    """A figure and its axes, always as a (rows, columns) array. Sizes are in inches."""
    with styled():
        figure = _Figure(figsize=(width, height), layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False, **options)


def colour(index: int) -> str:
    """The colour of a mode or series."""
    return PALETTE[index % len(PALETTE)]


def plain(text: object) -> str:
    """A user's text as a label: never parsed as mathematics, nor hidden from a legend."""
    label = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def png_bytes(figure: Figure, dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def save_figure(figure: Figure, folder: Path, name: str) -> Path:
    """Write ``name.png`` and ``name.pdf``, and return the path of the first."""
    png = folder / f"{name}.png"
    png.write_bytes(png_bytes(figure, dpi=max(150, round(1050 / figure.get_figwidth()))))
    with styled():
        # The layout is settled by now, and solving it again would double the time.
        figure.set_layout_engine(None)
        figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
    return png
