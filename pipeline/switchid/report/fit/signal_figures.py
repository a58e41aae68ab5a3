"""Figures against time. A long record is drawn by its extremes, so no spike is lost."""

from collections.abc import Sequence
from textwrap import wrap

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from switchid.arrays import Floats
from switchid.record import Channel
from switchid.report.style import GREY, PALETTE, colour, plain, styled, subplots
from switchid.results import Estimate

WIDTH = 8.5
INK = "#111111"
_MEASURED = "#8A8A8A"
_BINS = 1500
_MAX_PANELS = 32
_SHADE = 0.25
_SWITCHES_IN_DETAIL = 12
_SAMPLES_IN_DETAIL = 2000


@styled()
def plot_estimates(estimates: Sequence[Estimate]) -> Figure:
    """Measured against simulated outputs, with the modes shaded: a panel per record and output."""
    outputs = len(estimates[0].model.outputs)
    shown = estimates[: max(1, _MAX_PANELS // outputs)]
    panels = len(shown) * outputs
    figure, axes = subplots(panels, height=1.2 + 1.9 * panels, width=WIDTH)
    for index, (estimate, rows) in enumerate(zip(shown, axes.reshape(-1, outputs), strict=True)):
        for output, ax in enumerate(rows):
            _draw_output(ax, estimate, output, slice(None))
        # Only a record read from a file, and so named, is known to be in seconds.
        rows[-1].set_xlabel("time [s]" if estimate.record.name else "time")
        if len(estimates) > 1:
            title = f"record {index} of 0 to {len(estimates) - 1}  {estimate.record.name}"
            rows[0].set_title(plain(clipped(title, 90)), loc="left")
    _finish(figure, estimates[0], "Free run along the decoded modes")
    return figure


@styled()
def plot_record(estimate: Estimate, data: str, rows: slice = slice(None)) -> Figure:
    """The outputs, prediction errors, inputs and mode probabilities on one time axis."""
    record, model = estimate.record, estimate.model
    t, p, m = record.t[rows], len(model.outputs), len(model.inputs)
    heights = [1.9] * p + [0.95] * (p + m + (model.n_modes > 1))
    figure, grid = subplots(
        len(heights), height=1.1 + sum(heights), width=WIDTH, sharex=True, height_ratios=heights
    )
    axes = iter(grid[:, 0])
    errors = record.y - estimate.y_pred
    errors[: model.order] = np.nan
    for output in range(p):
        _draw_output(next(axes), estimate, output, rows)
    for output, channel in enumerate(model.outputs):
        ax = next(axes)
        _draw_measured(ax, t, errors[rows, output], GREY, 0.8)
        _name_panel(ax, f"error of the causal one-step prediction of {channel.label}")
    for index, channel in enumerate(model.inputs):
        ax = next(axes)
        ax.plot(*_thinned(t, record.u[rows, index]), color=GREY, lw=0.9, drawstyle="steps-post")
        _name_panel(ax, f"input {channel.label}")
    if model.n_modes > 1:
        ax = next(axes)
        edges, shares = _binned(t, estimate.probabilities[rows])
        colours = [mode_colour(mode) for mode in range(model.n_modes)]
        stacked = np.vstack([shares, shares[-1:]]).T
        ax.stackplot(edges, stacked, colors=colours, step="post", linewidth=0, alpha=0.8)
        ax.set_ylim(0, 1)
        _name_panel(ax, "probability of each mode, given the whole record")
    grid[-1, 0].set_xlabel("time [s]")
    _finish(figure, estimate, f"Free run along the decoded modes, {data}")
    return figure


def detail_rows(estimate: Estimate) -> slice | None:
    """A dozen switches from the middle, if the whole record is too dense to show them."""
    switches = np.flatnonzero(np.diff(estimate.modes))
    if len(switches) <= 4 * _SWITCHES_IN_DETAIL:
        return None
    first, last = switches[len(switches) // 2 :][[0, _SWITCHES_IN_DETAIL]]
    return slice(max(0, first - 5), min(last + 5, first + _SAMPLES_IN_DETAIL))


def mode_colour(mode: int) -> str:
    if mode < len(PALETTE):
        return colour(mode)
    return to_hex(matplotlib.colormaps["tab20b"]((5 * mode + 1) % 19))


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def _axis_label(channel: Channel) -> str:
    return "\n".join(map(plain, wrap(channel.label, 26, max_lines=2, placeholder="…")))


def _name_panel(ax: Axes, text: str) -> None:
    ax.set_title(plain(clipped(text, 110)), loc="right", fontsize=8, pad=2)


def _draw_output(ax: Axes, estimate: Estimate, output: int, rows: slice) -> None:
    t, measured = estimate.record.t[rows], estimate.record.y[rows, output]
    simulated = estimate.y_sim[rows, output]
    _draw_measured(ax, t, measured, _MEASURED, 2.0)
    # A run that diverges must not flatten the measurements.
    if np.isfinite(measured).any() and (spread := np.nanmax(measured) - np.nanmin(measured)):
        low, high = np.nanmin(measured) - spread, np.nanmax(measured) + spread
        near = (simulated >= low) & (simulated <= high)
        if not near.all():
            ax.text(0.01, 0.97, "the free run leaves the plot", transform=ax.transAxes, va="top")
        simulated = np.where(near, simulated, np.nan)
    ax.plot(*_thinned(t, simulated), color=INK, lw=0.9)
    ax.set(xlim=(t[0], t[-1]), ylim=ax.get_ylim())
    ax.set_ylabel(_axis_label(estimate.model.outputs[output]))
    if (count := estimate.model.n_modes) > 1:
        edges, shares = _binned(t, np.eye(count)[estimate.modes[rows]])
        blend = shares @ np.array([to_rgb(mode_colour(mode)) for mode in range(count)])
        pale = np.clip(1 - _SHADE * (1 - blend), 0, 1)
        ax.pcolormesh(edges, ax.get_ylim(), pale[None], zorder=0, rasterized=True)
        ax.grid(False)


def _draw_measured(ax: Axes, t: Floats, values: Floats, shade: str, width: float) -> None:
    t, values = _thinned(t, np.where(np.abs(values) < 1e300, values, np.nan))
    ax.plot(t, values, color=shade, lw=width)
    # A sample between two missing ones makes no line.
    seen = np.pad(np.isfinite(values), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    ax.plot(t[alone], values[alone], ".", color=shade, markersize=3)


def _thinned(t: Floats, values: Floats) -> tuple[Floats, Floats]:
    if len(t) <= 4 * _BINS:
        return t, values
    starts = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], _BINS)))
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(t[starts], 2), extremes.ravel()


def _binned(t: Floats, held: Floats) -> tuple[Floats, Floats]:
    """Edges, and between them the time average of values that are held from sample to sample."""
    if len(t) <= _BINS:
        return t, held[:-1]
    edges = np.linspace(t[0], t[-1], _BINS)
    areas = np.vstack([0 * held[:1], np.cumsum(held[:-1] * np.diff(t)[:, None], axis=0)])
    at_edges = np.column_stack([np.interp(edges, t, area) for area in areas.T])
    return edges, np.diff(at_edges, axis=0) / np.diff(edges)[:, None]


def _finish(figure: Figure, estimate: Estimate, title: str) -> None:
    handles: list[Line2D | Patch] = [
        Line2D([], [], color=_MEASURED, lw=2, label="measured"),
        Line2D([], [], color=INK, lw=0.9, label="free run"),
    ]
    if (count := estimate.model.n_modes) > 1:
        handles += [
            Patch(color=mode_colour(k), alpha=0.45, label=f"mode {k}") for k in range(count)
        ]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 7))
    figure.suptitle(title, fontsize=10)
    for ax in figure.axes:
        ax.ticklabel_format(scilimits=(-3, 5))
