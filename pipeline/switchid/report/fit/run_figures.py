"""A run from inputs alone, and the regions that the guards cut the data into."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from switchid.core.arrays import Floats
from switchid.core.guard_wording import signals
from switchid.core.record import Channel
from switchid.core.results import Estimate, FreeRun
from switchid.core.rows import signals_of
from switchid.report.fit.drawing import (
    INK,
    MEASURED,
    WIDTH,
    axis_label,
    draw_error,
    draw_input,
    draw_measured,
    draw_run,
    finish,
    mode_colour,
    shade_modes,
    thinned,
)
from switchid.report.style import styled, subplots

_LINEAR, _OUTSIDE = "#7B3294", "#C00000"
_MOST_POINTS = 6000


@styled()
def plot_run(
    run: FreeRun,
    measured: Floats | None = None,
    linear: FreeRun | None = None,
    title: str = "Free run from the inputs alone",
    time_label: str = "time",
    start_rows: int = 0,
) -> Figure:
    model, t = run.model, run.t
    errors = 0 if measured is None else len(model.outputs)
    heights = [2.1] * len(model.outputs) + [0.95] * (errors + len(model.inputs))
    figure, grid = subplots(
        len(heights), height=1.2 + sum(heights), width=WIDTH, sharex=True, height_ratios=heights
    )
    axes = iter(grid[:, 0])
    lines = [Line2D([], [], color=INK, lw=0.9, label="free run")]
    if measured is not None:
        lines.insert(0, Line2D([], [], color=MEASURED, lw=2, label="measured"))
    if linear:
        lines.append(Line2D([], [], color=_LINEAR, lw=0.9, ls="--", label="best linear"))
    if run.outside.any():
        lines.append(Line2D([], [], color=_OUTSIDE, lw=4, label="outside the training data"))
    for output, channel in enumerate(model.outputs):
        ax, y = next(axes), None if measured is None else measured[:, output]
        if y is not None:
            draw_measured(ax, t, y, MEASURED, 2.0)
        if linear:
            draw_run(ax, t, linear.y_sim[:, output], y, color=_LINEAR, ls="--")
        draw_run(ax, t, run.y_sim[:, output], y)
        ax.set_ylabel(axis_label(channel))
        shade_modes(ax, t, run.modes, model.n_modes)
        marks = thinned(t, np.where(run.outside, 1.0, np.nan))
        ax.plot(
            *marks, "s", color=_OUTSIDE, ms=3, transform=ax.get_xaxis_transform(), clip_on=False
        )
    for channel, y, y_sim in zip(
        model.outputs, () if measured is None else measured.T, run.y_sim.T, strict=False
    ):
        draw_error(next(axes), t, y, y_sim, channel, start_rows)
    for index, channel in enumerate(model.inputs):
        draw_input(next(axes), t, run.u[:, index], channel)
    grid[-1, 0].set_xlabel(time_label)
    finish(figure, lines, model, run.modes, title)
    return figure


@styled()
def plot_regions(estimates: Sequence[Estimate], data: str) -> Figure:
    """The samples by mode, against the three signals that the guards follow most closely."""
    model = estimates[0].model
    z = np.concatenate(
        [np.column_stack([e.states, e.record.u, np.ones(len(e.modes))]) for e in estimates]
    )
    modes = np.concatenate([each.modes for each in estimates])
    rows = np.flatnonzero(np.isfinite(z).all(axis=1))[:: 1 + len(z) // _MOST_POINTS]
    z, modes = z[rows], modes[rows]
    by_mode = [signals(model, mode) for mode in range(model.n_modes)]
    values = np.einsum(
        "ksz,kz->ks", np.array([[s.weights for s in own] for own in by_mode])[modes], z
    )
    whole = signals_of(model, z[:, : model.order], z[:, model.order : -1])
    sums = whole @ np.vstack([guard.weights for guard in model.guards]).T
    closeness = np.abs(_standard(values).T @ _standard(sums)).max(axis=1)
    pairs = list(combinations(np.sort(np.argsort(-closeness)[:3]), 2))
    figure, axes = subplots(1, len(pairs), height=3.6, width=min(WIDTH, 5 * len(pairs)))
    colours = [mode_colour(mode) for mode in modes]
    for ax, pair in zip(axes[0], pairs, strict=True):
        ax.scatter(*values[:, pair].T, c=colours, s=5, alpha=0.6, linewidths=0, rasterized=True)
        across, up = (axis_label(Channel(*by_mode[0][index][:2])) for index in pair)
        ax.set(xlabel=across, ylabel=up)
    finish(figure, [], model, modes, f"The modes over the {data}")
    return figure


def _standard(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    return np.asarray(centred / (np.linalg.norm(centred, axis=0) + 1e-300))
