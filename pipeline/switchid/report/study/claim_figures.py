"""The paper's numbers against the distribution of ours."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from switchid.core.arrays import Floats
from switchid.report.style import BLUE, RED, styled, subplots

_COLUMNS, _BINS = 4, 20


class Published(NamedTuple):
    name: str
    paper: float
    truth: float | None
    ours: Floats


@styled()
def published_figure(numbers: Sequence[Published]) -> Figure:
    """A panel for each number, and one for the legend."""
    rows = math.ceil((len(numbers) + 1) / _COLUMNS)
    figure, axes = subplots(rows, _COLUMNS, height=1.55 * rows)
    for panel, number in zip(axes.flat, numbers, strict=False):
        _histogram(panel, number)
    for panel in axes.flat[len(numbers) :]:
        panel.set_axis_off()
    axes[-1, -1].legend(*axes[0, 0].get_legend_handles_labels(), loc="center", fontsize=8)
    return figure


def _histogram(panel: Any, number: Published) -> None:
    ours = number.ours[np.isfinite(number.ours)]
    ours = ours if len(ours) else np.array([number.paper])
    lowest, low, high, highest = np.percentile(ours, [1, 5, 95, 99], method="nearest")
    panel.axvspan(low, high, color=BLUE, alpha=0.12, linewidth=0, label="Our 5 to 95 %")
    shown = np.clip(ours, lowest, highest)
    panel.hist(shown, _edges(shown), color=BLUE, alpha=0.7, label="Our runs")
    panel.axvline(number.paper, color=RED, linewidth=1.8, label="The paper")
    if number.truth is not None:
        panel.axvline(number.truth, color="black", ls=":", linewidth=1.1, label="The true value")
    panel.set_title(number.name, fontsize=7.5)
    panel.set_yticks([])
    panel.spines["left"].set_visible(False)
    panel.grid(False)
    panel.xaxis.set_major_locator(MaxNLocator(4))
    panel.tick_params(labelsize=7.5)


def _edges(values: Floats) -> Floats:
    """A score that moves in steps gets a bar for each step. Even bins would leave false gaps."""
    levels = np.unique(values.round(9))
    if not 1 < len(levels) <= _BINS:
        return np.histogram_bin_edges(values, _BINS)
    step = max(np.diff(levels).min(), np.ptp(levels) / (2 * _BINS))
    return np.arange(levels[0] - step / 2, levels[-1] + step, step)
