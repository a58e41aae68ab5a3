"""What the figures against time share. A long record is drawn by its extremes."""

from textwrap import wrap
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.dates import SEC_PER_DAY, AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from switchid.assessment.scored_run import rms_error, scored_rows
from switchid.core.arrays import Floats, Ints
from switchid.core.gaps import gap_rows
from switchid.core.guard_wording import mode_label
from switchid.core.model import Model
from switchid.core.record import Channel
from switchid.report.style import GREY, PALETTE, colour, plain, styled

WIDTH = 8.5
INK = "#111111"
MEASURED = "#8A8A8A"
_BINS = 1500
_SHADE = 0.25


def mode_colour(mode: int) -> str:
    if mode < len(PALETTE):
        return colour(mode)
    return to_hex(matplotlib.colormaps["tab20b"]((5 * mode + 1) % 19))


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def axis_label(channel: Channel) -> str:
    return "\n".join(map(plain, wrap(channel.label, 26, max_lines=2, placeholder="…")))


def name_panel(ax: Axes, text: str) -> None:
    ax.set_title(plain(clipped(text, 110)), loc="right", fontsize=8, pad=2)


def draw_measured(ax: Axes, t: Floats, values: Floats, shade: str, width: float) -> None:
    t, values = thinned(t, np.where(np.abs(values) < 1e300, values, np.nan))
    ax.plot(t, values, color=shade, lw=width)
    # A sample between two missing ones makes no line.
    seen = np.pad(np.isfinite(values), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    ax.plot(t[alone], values[alone], ".", color=shade, markersize=3)


def thinned(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The points of a line, which breaks at each gap."""
    gaps = t[gap_rows(t)]
    if len(t) > 4 * _BINS:
        starts = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], _BINS)))
        extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        t, values = np.repeat(t[starts], 2), np.column_stack(extremes).ravel()
    breaks = np.searchsorted(t, gaps, side="right")
    return np.insert(t, breaks, gaps), np.insert(values.astype(float), breaks, np.nan)


def binned(t: Floats, held: Floats) -> tuple[Floats, Floats]:
    """Edges, and between them the time average of values that are held from sample to sample."""
    if len(t) <= _BINS:
        return t, held[:-1]
    edges = np.linspace(t[0], t[-1], _BINS)
    areas = np.vstack([0 * held[:1], np.cumsum(held[:-1] * np.diff(t)[:, None], axis=0)])
    at_edges = np.column_stack([np.interp(edges, t, area) for area in areas.T])
    return edges, np.diff(at_edges, axis=0) / np.diff(edges)[:, None]


def in_gaps(t: Floats, edges: Floats) -> np.ndarray:
    """Which of the bins between ``edges`` lie in a gap."""
    return np.isin(np.searchsorted(t, (edges[:-1] + edges[1:]) / 2) - 1, gap_rows(t))


def draw_run(
    ax: Axes, t: Floats, simulated: Floats, measured: Floats | None, **look: object
) -> None:
    """A run that diverges must not flatten the measurements."""
    low, high = -1e300, 1e300
    if measured is not None and np.isfinite(measured).any():
        spread = np.nanmax(measured) - np.nanmin(measured)
        low, high = (
            (np.nanmin(measured) - spread, np.nanmax(measured) + spread) if spread else (low, high)
        )
    near = (simulated >= low) & (simulated <= high)
    if not near.all() and not ax.texts:
        ax.text(0.01, 0.97, "a free run leaves the plot", transform=ax.transAxes, va="top")
    style: dict[str, Any] = {"color": INK, "lw": 0.9} | look
    ax.plot(*thinned(t, np.where(near, simulated, np.nan)), **style)


def draw_error(
    ax: Axes, t: Floats, measured: Floats, run: Floats, channel: Channel, skipped: int = 0
) -> None:
    """The RMS leaves out the ``skipped`` rows of each span, which set the run's state."""
    rows = scored_rows(t, skipped)
    rmse = rms_error(measured[rows, None], run[rows, None])[0]
    with np.errstate(all="ignore"):
        errors, spread = measured - run, np.fmax.reduce(measured) - np.fmin.reduce(measured)
        draw_measured(ax, t, np.where(np.abs(errors) <= 2 * spread, errors, np.nan), GREY, 0.8)
    size = f"RMS {rmse:.3g} {channel.unit}".strip() if np.isfinite(rmse) else "no finite RMS"
    name_panel(ax, f"error of the free run of {clipped(channel.name, 50)}: {size}")


def draw_input(ax: Axes, t: Floats, values: Floats, channel: Channel) -> None:
    ax.plot(*thinned(t, values), color=GREY, lw=0.9, drawstyle="steps-post")
    name_panel(ax, f"input {channel.label}")


def shade_modes(ax: Axes, t: Floats, modes: Ints, count: int) -> None:
    ax.set(xlim=(t[0], t[-1]), ylim=ax.get_ylim())
    if count > 1:
        edges, shares = binned(t, np.eye(count)[modes])
        blend = shares @ np.array([to_rgb(mode_colour(mode)) for mode in range(count)])
        blend[in_gaps(t, edges)] = 1
        pale = np.clip(1 - _SHADE * (1 - blend), 0, 1)
        ax.pcolormesh(edges, ax.get_ylim(), pale[None], zorder=0, rasterized=True)
        ax.grid(False)


@styled()
def dated(figure: Figure, origin: pd.Timestamp | None) -> Figure:
    """Mark the dates of a log that has them.

    The seconds stay below, since warnings speak of those.
    """
    if origin is None:
        return figure
    ax, zero = figure.axes[-1], date2num(origin.tz_localize(None).to_datetime64())
    ways: Any = (lambda s: zero + s / SEC_PER_DAY, lambda day: (day - zero) * SEC_PER_DAY)
    dates = ax.secondary_xaxis("bottom", functions=ways).xaxis
    dates.set_major_locator(locator := AutoDateLocator(minticks=4, maxticks=9))
    dates.set_major_formatter(ConciseDateFormatter(locator))
    ax.spines["bottom"].set_position(("outward", 32))
    for each in figure.axes:
        each.grid(False, axis="x")
    return figure


def mode_name(model: Model, mode: int) -> str:
    return plain(clipped(mode_label(model, mode), 24))


def finish(figure: Figure, lines: list[Line2D], model: Model, modes: Ints, title: str) -> None:
    """The title, and a legend of ``lines`` and of the modes that occur."""
    shown = np.unique(modes).tolist() if model.n_modes > 1 else []
    patches = [Patch(color=mode_colour(k), alpha=0.45, label=mode_name(model, k)) for k in shown]
    columns = max(1, min(len(lines) + len(patches), 6))
    figure.legend(handles=[*lines, *patches], loc="outside lower center", ncols=columns)
    figure.suptitle(title, fontsize=10)
    for ax in figure.axes:
        ax.ticklabel_format(scilimits=(-3, 5))
