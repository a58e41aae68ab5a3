"""Figures over many fits, each drawn from the rows of ``results.csv``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogFormatter, MaxNLocator

from switchid.report.study.labels import LABELS
from switchid.report.style import BLUE, HEAT_MAP, PALETTE, RED, colour, plain, styled, subplots

_MARKERS = "osD^vP*X"


@styled()
def tau_figure(frame: pd.DataFrame, best: dict[float, float]) -> Figure:
    figure, axes = subplots(height=3.6)
    panel = axes[0, 0]
    for index, (noise, rows) in enumerate(frame.groupby("noise_std")):
        label = f"σ = {noise:g} ({rows['measured_snr_db'].median():.0f} dB)"
        _median_and_quartiles(panel, rows, "tau", "mode_fit", index, label)
    for index, noise in enumerate(sorted(frame["noise_std"].unique())):
        # The dashes are staggered, so that lines at the same τ all show.
        if noise in best:
            panel.axvline(best[noise], color=colour(index), ls=(3 * index, (3, 9)), lw=1.4)
    panel.set(xscale="log", xlabel="Transition weight τ", ylabel=LABELS["mode_fit"])
    panel.legend()
    return figure


@styled()
def box_figure(frame: pd.DataFrame, columns: Sequence[str]) -> Figure:
    figure, axes = subplots(1, len(columns), height=3.0)
    for panel, column in zip(axes[0], columns, strict=True):
        values = _finite(frame[column]).dropna().to_numpy()
        panel.boxplot(values, widths=0.6, showfliers=False, medianprops={"color": RED, "lw": 2})
        across = np.linspace(0.8, 1.2, len(values) + 2)[1:-1]
        panel.plot(across, values, ".", color=BLUE, alpha=0.6, markersize=4)
        panel.set(ylabel=LABELS[column], xticks=[])
        if column == "coefficient_error":
            _log_scale(panel, values)
        # Otherwise rounding noise around 100 % would be blown up to fill the panel.
        elif len(values) and np.ptp(values) < 0.5:
            panel.set_ylim(values.min() - 0.5, values.max() + 0.1)
    return figure


@styled()
def grid_figure(frame: pd.DataFrame, columns: Sequence[str], best: tuple[float, float]) -> Figure:
    figure, axes = subplots(1, len(columns), height=3.0)
    for panel, column in zip(axes[0], columns, strict=True):
        grid: Any = _finite(frame.groupby(["alpha", "tau"])[column].median()).unstack()
        _heat_map(panel, grid, ".1f", LABELS[column])
        corner = (list(grid.columns).index(best[1]), list(grid.index).index(best[0]))
        panel.add_patch(Rectangle(corner, 1, 1, fill=False, ec=RED, lw=2.5, clip_on=False))
        panel.set(xlabel="Transition weight τ", ylabel="State weight α")
    return figure


@styled()
def comparison_figure(frame: pd.DataFrame, labels: Mapping[str, str]) -> Figure:
    """Draw the methods that ``labels`` names. One that is given the modes has no mode fit."""
    figure, axes = subplots(1, 2, height=3.1, sharex=True)
    for panel, column in zip(axes[0], ("mode_fit", "coefficient_error"), strict=True):
        for index, (method, label) in enumerate(labels.items()):
            rows = frame[frame["method"] == method]
            if len(rows) and (method, column) != ("known_modes", "mode_fit"):
                _median_and_quartiles(panel, rows, "snr_db", column, index, plain(label))
        panel.set(xlabel="Signal-to-noise ratio [dB]", ylabel=LABELS[column])
    _log_scale(axes[0, 1], frame["coefficient_error"])
    lines = axes[0, 1].get_legend_handles_labels()
    figure.legend(*lines, loc="outside upper center", ncols=4 if len(lines[0]) < 5 else 3)
    return figure


@styled()
def sampling_figure(frame: pd.DataFrame, limit: str) -> Figure:
    """The method ``limit`` is drawn in black."""
    figure, axes = subplots(1, 2, height=3.3, sharey=True, width_ratios=(3, 2))
    for panel, against, key in zip(
        axes[0], ("step", "jitter"), ("samples_per_stay", "jitter"), strict=True
    ):
        own = frame[frame["against"] == against]
        for index, (method, rows) in enumerate(own.groupby("method", sort=False)):
            look = len(PALETTE) - 1 if method == limit else index
            _median_and_quartiles(panel, rows, key, "coefficient_error", look, plain(method))
    step, jitter = axes[0]
    step.set(xscale="log", xlabel="Samples in a mean stay", ylabel=LABELS["coefficient_error"])
    step.set_xticks(counts := frame["samples_per_stay"].unique(), labels=counts)
    step.set_xticks([], minor=True)
    jitter.set(xlabel="Jitter, as a share of the step")
    _log_scale(step, frame["coefficient_error"])
    # Beyond this a model is simply wrong, and the others would be squeezed together.
    step.set_ylim(top=min(step.get_ylim()[1], 2000))
    figure.legend(
        *step.get_legend_handles_labels(), loc="outside upper center", ncols=5, columnspacing=1
    )
    return figure


@styled()
def robustness_figure(frame: pd.DataFrame) -> Figure:
    figure, axes = subplots(1, 2, height=3.1)
    scatter, shares = axes[0]
    for solved, label, look in ((1, "Solved", "o"), (0, "Not solved", "x")):
        rows = frame[frame["solved"] == solved]
        shortfall = _finite(rows["true_bfr"] - rows["bfr"]) if "true_bfr" in rows else rows["bfr"]
        scatter.plot(rows["mode_fit"], shortfall, look, markersize=4, alpha=0.7, label=label)
    scatter.set_yscale("symlog", linthresh=1)
    scatter.yaxis.set_major_formatter("{x:g}")
    scatter.set(xlabel=LABELS["mode_fit"], ylabel="BFR short of the true system's [points]")
    scatter.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    grid = 100 * frame.groupby(["modes", "order"])["solved"].mean().unstack()
    _heat_map(shares, grid, ".0f", "Solved [%]", (0, 100))
    shares.set(xlabel="Order", ylabel="Modes")
    return figure


@styled()
def plants_figure(frame: pd.DataFrame, limit: float) -> Figure:
    plants = list(frame.groupby("plant", sort=False))
    figure, axes = subplots(height=1 + 0.28 * len(plants))
    panel = axes[0, 0]
    for row, (_, runs) in enumerate(plants):
        # A run that failed or diverged is drawn at the right edge.
        shortfall = runs["shortfall"].fillna(100).clip(upper=100)
        panel.plot(shortfall, np.full(len(runs), row), "o", color=BLUE, markersize=4, alpha=0.6)
    panel.axvline(limit, color=RED)
    panel.set_xscale("symlog", linthresh=0.1)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set_yticks(range(len(plants)), [plain(name) for name, _ in plants])
    panel.set(xlabel="Test BFR short of the true plant's [points]", ylim=(len(plants) - 0.5, -0.5))
    return figure


@styled()
def variants_figure(frame: pd.DataFrame, columns: Sequence[str]) -> Figure:
    variants = list(frame.groupby("variant", sort=False))
    figure, axes = subplots(1, len(columns), height=0.8 + 0.32 * len(variants), sharey=True)
    for panel, column in zip(axes[0], columns, strict=True):
        for row, (_, runs) in enumerate(variants):
            values = _finite(runs[column]).dropna()
            panel.plot(values, np.full(len(values), row), "o", color=BLUE, markersize=4, alpha=0.5)
            panel.plot(values.median(), row, "|", color=RED, markersize=14, markeredgewidth=2)
        panel.set(xlabel=LABELS[column], ylim=(len(variants) - 0.5, -0.5))
        if column == "coefficient_error" and (frame[column] > 0).any():
            panel.set_xscale("log")
    axes[0, 0].set_yticks(range(len(variants)), [plain(name) for name, _ in variants])
    return figure


@styled()
def structure_figure(frame: pd.DataFrame, modes: Sequence[int], orders: Sequence[int]) -> Figure:
    cases = list(frame.groupby("case", sort=False))
    figure, axes = subplots(1, len(cases), height=2.8)
    for panel, (case, rows) in zip(axes[0], cases, strict=True):
        counts = rows.groupby(["chosen_modes", "chosen_order"]).size()
        everything = pd.MultiIndex.from_product([sorted(modes), sorted(orders)])
        grid = counts.reindex(everything, fill_value=0).unstack()
        _heat_map(panel, grid, ".0f", "Runs", (0, len(rows)))
        panel.set(title=f"Data: {case}", xlabel="Order chosen", ylabel="Modes chosen")
    return figure


def _median_and_quartiles(
    panel: Any, rows: pd.DataFrame, x: str, y: str, index: int, label: str
) -> None:
    groups = _finite(rows[y]).groupby(rows[x])
    median, look = groups.median(), _MARKERS[index % len(_MARKERS)] + "-"
    panel.plot(median.index, median, look, color=colour(index), markersize=4, label=label)
    quartiles = (groups.quantile(0.25), groups.quantile(0.75))
    panel.fill_between(median.index, *quartiles, color=colour(index), alpha=0.15, linewidth=0)


def _heat_map(
    panel: Any, grid: pd.DataFrame, digits: str, label: str, span: tuple[float, float] | None = None
) -> None:
    import seaborn

    if span is None:
        # Neither one diverged cell nor a trifling difference may take the whole colour scale.
        values = pd.Series(grid.to_numpy().ravel()).dropna()
        top = values.max()
        span = (np.clip(values.min(), top - 30, top - 5), top) if len(values) else (0, 100)
    panel.set_facecolor("#EEEEEE")
    panel.grid(False)
    seaborn.heatmap(
        grid.astype(float),
        ax=panel,
        vmin=span[0],
        vmax=span[1],
        annot=grid.map(lambda value: f"{value:{digits}}" if value >= 0 else "< 0"),
        fmt="",
        annot_kws={"size": 8},
        cmap=HEAT_MAP,
        cbar_kws={"label": label, "ticks": MaxNLocator(6, integer=True)},
        xticklabels=[f"{value:g}" for value in grid.columns],
        yticklabels=[f"{value:g}" for value in grid.index],
    )
    panel.invert_yaxis()
    panel.tick_params(labelrotation=0, labelsize=8, length=0)


def _log_scale(panel: Any, values: Any) -> None:
    if np.any(values > 0):
        panel.set_yscale("log")
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))


def _finite(values: "pd.Series[Any]") -> "pd.Series[Any]":
    return values.where(np.isfinite(values))
