"""Estimates against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from switchid.core.metrics import scored_outputs
from switchid.core.results import Estimate
from switchid.report.fit.drawing import (
    INK,
    MEASURED,
    WIDTH,
    axis_label,
    binned,
    clipped,
    draw_error,
    draw_input,
    draw_measured,
    draw_run,
    finish,
    in_gaps,
    mode_colour,
    name_panel,
    shade_modes,
)
from switchid.report.fit.quantities import run_name
from switchid.report.style import GREY, plain, styled, subplots

_MAX_PANELS = 32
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
    _finish(figure, estimates)
    return figure


@styled()
def plot_record(estimate: Estimate, data: str, rows: slice = slice(None)) -> Figure:
    """The outputs, their errors, inputs and mode probabilities on one time axis."""
    record, model = estimate.record, estimate.model
    t, p, m = record.t[rows], len(model.outputs), len(model.inputs)
    heights = [1.9] * p + [0.95] * (2 * p + m + (model.n_modes > 1))
    figure, grid = subplots(
        len(heights), height=1.1 + sum(heights), width=WIDTH, sharex=True, height_ratios=heights
    )
    axes = iter(grid[:, 0])
    errors = scored_outputs(model, [record], 1) - estimate.y_pred
    for output in range(p):
        _draw_output(next(axes), estimate, output, rows)
    scored = scored_outputs(model, [record])
    for output, channel in enumerate(model.outputs):
        draw_error(next(axes), t, scored[rows, output], estimate.y_sim[rows, output], channel)
        ax = next(axes)
        draw_measured(ax, t, errors[rows, output], GREY, 0.8)
        name_panel(ax, f"error of the causal one-step prediction of {channel.label}")
    for index, channel in enumerate(model.inputs):
        draw_input(next(axes), t, record.u[rows, index], channel)
    if model.n_modes > 1:
        ax = next(axes)
        edges, shares = binned(t, estimate.probabilities[rows])
        colours = [mode_colour(mode) for mode in range(model.n_modes)]
        shares = shares * ~in_gaps(t, edges)[:, None]
        stacked = np.vstack([shares, shares[-1:]]).T
        ax.stackplot(edges, stacked, colors=colours, step="post", linewidth=0, alpha=0.8)
        ax.set_ylim(0, 1)
        name_panel(ax, "probability of each mode, given the whole record")
    grid[-1, 0].set_xlabel("time [s]")
    _finish(figure, [estimate], data)
    return figure


def detail_rows(estimate: Estimate) -> slice | None:
    """A dozen switches from the middle, if the whole record is too dense to show them."""
    switches = np.flatnonzero(np.diff(estimate.modes))
    if len(switches) <= 4 * _SWITCHES_IN_DETAIL:
        return None
    first, last = switches[len(switches) // 2 :][[0, _SWITCHES_IN_DETAIL]]
    return slice(max(0, first - 5), min(last + 5, first + _SAMPLES_IN_DETAIL))


def _draw_output(ax: Axes, estimate: Estimate, output: int, rows: slice) -> None:
    t, measured = estimate.record.t[rows], estimate.record.y[rows, output]
    draw_measured(ax, t, measured, MEASURED, 2.0)
    draw_run(ax, t, estimate.y_sim[rows, output], measured)
    ax.set_ylabel(axis_label(estimate.model.outputs[output]))
    shade_modes(ax, t, estimate.modes[rows], estimate.model.n_modes)


def _finish(figure: Figure, estimates: Sequence[Estimate], data: str = "") -> None:
    lines = [
        Line2D([], [], color=MEASURED, lw=2, label="measured"),
        Line2D([], [], color=INK, lw=0.9, label="free run"),
    ]
    model, modes = estimates[0].model, np.concatenate([each.modes for each in estimates])
    finish(figure, lines, model, modes, run_name(model).capitalize() + (data and f", {data}"))
