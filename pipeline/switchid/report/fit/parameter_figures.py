"""How the errors of a structure's parameters hang together, and their profile likelihoods."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from switchid.core.model import Model
from switchid.report.fit.drawing import WIDTH, clipped
from switchid.report.style import BLUE, GREY, RED, plain, styled, subplots

_MOST_LABELLED, _COLUMNS = 14, 4


@styled()
def plot_correlations(correlations: pd.DataFrame) -> Figure:
    count, names = len(correlations), [plain(clipped(name, 16)) for name in correlations.index]
    side = min(2.2 + 0.42 * count, WIDTH - 1)
    figure, ((ax,),) = subplots(height=side, width=side + 1)
    image = ax.imshow(correlations.to_numpy(), cmap="RdBu_r", vmin=-1, vmax=1)
    ax.set_xticks(range(count), names, rotation=45, ha="right")
    ax.set_yticks(range(count), names)
    ax.grid(False)
    for (row, column), value in np.ndenumerate(correlations.to_numpy()):
        if count <= _MOST_LABELLED and np.isfinite(value):
            ink = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=ink, fontsize=7)
    figure.colorbar(image, ax=ax, shrink=0.8)
    ax.set_title("Correlations of the errors")
    return figure


@styled()
def plot_profiles(profiles: pd.DataFrame, model: Model) -> Figure:
    named = list(profiles.groupby("parameter", sort=False))
    parameters = {p.name: p for p in model.parameters}
    columns, rows = min(len(named), _COLUMNS), -(-len(named) // _COLUMNS)
    figure, axes = subplots(
        rows, columns, height=0.5 + 2.1 * rows, width=max(3.5, WIDTH * columns / _COLUMNS)
    )
    for ax, (name, own) in zip(axes.flat, named, strict=False):
        parameter = parameters[str(name)]
        ax.plot(own["value"], own["deviance"], "o-", color=BLUE, markersize=3)
        if 0 < parameter.error < np.inf:
            values = np.linspace(own["value"].min(), own["value"].max())
            ax.plot(values, ((values - parameter.value) / parameter.error) ** 2, ":", color=GREY)
        for end in (parameter.low, parameter.high):
            if own["value"].min() <= end <= own["value"].max():
                ax.axvline(end, color=RED, lw=0.9)
        label = f"{name} [{parameter.unit}]" if parameter.unit else str(name)
        ax.set(xlabel=plain(clipped(label, 28)), ylim=(min(-0.3, own["deviance"].min()), 9))
        ax.locator_params(axis="x", nbins=3)
        ax.ticklabel_format(scilimits=(-3, 5))
    for ax in axes.flat[len(named) :]:
        ax.set_visible(False)
    for ax in axes[:, 0]:
        ax.set_ylabel("deviance")
    figure.suptitle("Profile likelihoods", fontsize=10)
    return figure
