"""A comparison's figures, for print: curves with bands, accuracy against time, and a profile."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullFormatter

from switchid.assessment.paired import medians
from switchid.core.arrays import Floats
from switchid.report.study.labels import label_of
from switchid.report.style import BLUE, GREEN, ORANGE, RED, WIDTH_INCHES, plain, styled, subplots
from switchid.report.templating import cell

# In inches: a journal's column, and the least size of a panel.
COLUMN, _PANEL = 3.5, 1.7
# Tick labels are made when a figure is saved, so their size is set on the axes as well.
_POINTS = 7.0
_SMALL: dict[Any, Any] = {"font.size": _POINTS, "lines.linewidth": 1.0, "lines.markersize": 3.2}
# The palette's yellow is too pale for a thin line. The markers tell lines apart without colour.
_COLOURS = (BLUE, RED, GREEN, ORANGE, "#CC79A7", "#56B4E9", "#882255", "#000000", "#777777")
_MARKERS = "osD^vPX*<>"
# A legend names so many lines, with so many letters each. An axis marks so many values.
MOST_NAMED, _LONGEST_NAME, _MOST_TICKS = 16, 40, 5
# Errors beyond this percentage, and factors beyond this one, are all simply wrong.
_WORST_ERROR, _WORST_FACTOR = 1e4, 1e3


@styled()
@matplotlib.rc_context(_SMALL)
def curves_figure(
    scores: pd.DataFrame, lines: "pd.Series[str]", keys: pd.DataFrame, width: float
) -> Figure:
    """A panel for each score and key, with a line for each name in ``lines``.

    All share their rows.
    """
    names = list(lines.unique())
    # With no key, the lines themselves go along the axis.
    axes = list(keys.items()) or [("", lines)]
    panels = list(product(axes, scores.items()))
    columns = scores.shape[1] if scores.shape[1] > 1 else min(len(panels), int(width / _PANEL))
    rows = -(-len(panels) // columns)
    slants = rows * max(_slant(x) for _, x in axes)
    figure, grid = _sheet(rows, columns, width, rows * min(2.1, 0.9 * width / columns) + slants)
    for panel, ((key, x), (score, values)) in zip(grid.flat, panels, strict=False):
        _draw(panel, x, values, lines, names, is_dodged=bool(key))
        _scale(panel, str(score), values)
        panel.set_xlabel(plain(label_of(str(key))))
        if scores.shape[1] == 1 and not panel.get_subplotspec().is_first_col():
            panel.set_ylabel("")
    for panel in grid.flat[len(panels) :]:
        panel.remove()
    return _with_legend(figure, names if len(keys.columns) else [])


def jobs_figure(jobs: pd.DataFrame, keys: Sequence[str], scores: Sequence[str]) -> Figure:
    """The curves of a sweep that has one row of scores for each job."""
    lines = jobs["method"] if "method" in keys else pd.Series("", jobs.index)
    others = [key for key in keys or ["job"] if key != "method"]
    return curves_figure(jobs[list(scores)].astype(float), lines, jobs[others], WIDTH_INCHES)


@styled()
@matplotlib.rc_context(_SMALL)
def time_figure(
    values: "pd.Series[float]", seconds: "pd.Series[float]", lines: "pd.Series[str]", score: str
) -> Figure:
    figure, ((panel,),) = _sheet(1, 1, COLUMN, 2.3)
    groups, names = lines.factorize()
    x, y = (_bands(each, groups, len(names)) for each in (seconds, _bounded(score, values)))
    for place in range(len(names)):
        spans = {"xerr": _reach(x[:, [place]]), "yerr": _reach(y[:, [place]])}
        panel.errorbar(x[0, place], y[0, place], **spans, **_look(place), ms=5, elinewidth=0.7)
    _scale(panel, score, values)
    panel.set_xlabel(label_of("search_seconds"))
    _logarithmic(panel.xaxis, seconds)
    return _with_legend(figure, list(names))


@styled()
@matplotlib.rc_context(_SMALL)
def profile_figure(losses: pd.DataFrame, everyone: Iterable[str]) -> Figure:
    """``losses`` has a row for each record.

    Each column has the look of its place in ``everyone``.
    """
    figure, ((panel,),) = _sheet(1, 1, COLUMN, 2.3)
    # A loss of zero would make every other one infinitely worse.
    values = losses.to_numpy(float)
    losses = losses.clip(lower=float(values[values > 0].min(initial=1.0)) / 2)
    factors, names = losses.div(losses.min(axis=1), axis=0), list(everyone)
    finite = factors.to_numpy()[np.isfinite(factors.to_numpy())]
    grid = np.geomspace(1, np.clip(1.1 * finite.max(initial=1), 2, _WORST_FACTOR), 300)
    for place, name in enumerate(names):
        if name in factors:
            shares = 100 * np.searchsorted(np.sort(factors[name]), grid, "right") / len(factors)
            panel.step(grid, shares, where="post", markevery=(5 * place, 50), **_look(place))
    panel.set(xlabel="Factor over the best", ylabel="Records within it [%]", ylim=(-2, 102))
    _logarithmic(panel.xaxis, grid)
    return _with_legend(figure, [name if name in factors else None for name in names])


def _sheet(rows: int, columns: int, width: float, height: float) -> tuple[Figure, Any]:
    figure, grid = subplots(rows, columns, width=width, height=height)
    for panel in grid.flat:
        panel.tick_params(which="both", labelsize=_POINTS, pad=1.5)
        for axis in (panel.xaxis, panel.yaxis):
            axis.label.set_size(_POINTS)
            axis.labelpad = 2
    return figure, grid


def _look(place: int) -> dict[str, Any]:
    return {"color": _COLOURS[place % len(_COLOURS)], "marker": _MARKERS[place % len(_MARKERS)]}


def _numbers(x: "pd.Series[Any]") -> "pd.Series[float] | None":
    numbers = pd.to_numeric(x, errors="coerce")
    return numbers.astype(float) if numbers.notna().all() else None


def _slant(x: "pd.Series[Any]") -> float:
    """The inches that an axis's names need below it, if they are too many to stand upright."""
    names = [] if _numbers(x) is not None else [_short(cell(each)) for each in x.unique()]
    longest = max(map(len, names), default=0)
    return 0.035 * longest * (longest * len(names) > 16)


def _draw(
    panel: Any,
    x: "pd.Series[Any]",
    values: "pd.Series[float]",
    lines: "pd.Series[str]",
    names: list[str],
    *,
    is_dodged: bool,
) -> None:
    numbers = _numbers(x)
    at, levels = x.factorize() if numbers is None else numbers.factorize(sort=True)
    groups = lines.factorize()[0] * len(levels) + at
    found = _bands(_bounded(str(values.name), values), groups, len(names) * len(levels))
    # Points that a search has scattered are one job each, so no line joins them.
    is_curve = numbers is not None and len(levels) <= 4 * _MOST_TICKS
    for place, own in enumerate(np.split(found, len(names), axis=1)):
        where, look = np.asarray(levels), _look(place)
        if numbers is None:
            shift = 0.8 * ((place + 0.5) / len(names) - 0.5) * is_dodged
            where = np.arange(len(levels)) + shift
        where, own = where[~np.isnan(own[0])], own[:, ~np.isnan(own[0])]
        if is_curve and len(where) > 1:
            panel.plot(where, own[0], **look)
            panel.fill_between(where, *own[1:], color=look["color"], alpha=0.15, linewidth=0)
        else:
            panel.errorbar(where, own[0], _reach(own), linestyle="", elinewidth=0.7, **look)
    if numbers is None:
        slanted = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if _slant(x) else {}
        panel.set_xticks(range(len(levels)), [plain(_short(cell(v))) for v in levels], **slanted)
        panel.set_xticks(np.arange(len(levels) + 1) - 0.5, minor=True)
        panel.tick_params(which="minor", bottom=False)
        panel.grid(False, axis="x")
        panel.grid(True, which="minor", axis="x")
    else:
        _number_axis(panel, np.asarray(levels), str(x.name))


def _number_axis(panel: Any, levels: Floats, key: str) -> None:
    """The axis is logarithmic if that spaces its values more evenly."""

    def unevenness(places: Floats) -> float:
        return float(np.diff(places).std() / np.ptp(places))

    is_wide = 0 < 4 * levels[0] <= levels[-1]
    is_weight = key.endswith(("tau", "alpha")) and levels[0] > 0
    if is_weight or (is_wide and unevenness(np.log(levels)) < unevenness(levels) + 1e-9):
        _logarithmic(panel.xaxis, levels)
    elif len(levels) > _MOST_TICKS:
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=not (levels % 1).any()))
    spacing = np.diff(panel.xaxis.get_transform().transform(levels))
    if len(levels) <= _MOST_TICKS and (spacing > 0.15 * spacing.sum()).all():
        panel.set_xticks(levels, list(map(_tick, levels)))
        panel.set_xticks([], minor=True)


def _bands(values: "pd.Series[float]", groups: Any, count: int) -> Floats:
    """``medians`` of what was measured. An infinite one is not drawn."""
    measured = values.notna().to_numpy()
    found = medians(np.asarray(values, np.float64)[measured], groups[measured], count)
    return np.where(np.isfinite(found), found, np.nan)


def _reach(bands: Floats) -> Floats:
    return np.asarray(np.nan_to_num(np.abs(bands[1:] - bands[0])))


def _bounded(score: str, values: "pd.Series[float]") -> "pd.Series[float]":
    """Put failures at the edge of the score's useful range, so that they squeeze nothing."""
    if score == "coefficient_error":
        return values.clip(upper=_WORST_ERROR)
    return values.clip(lower=0) if score.endswith(("bfr", "mode_fit")) else values


def _scale(panel: Any, score: str, values: "pd.Series[float]") -> None:
    panel.set_ylabel(plain(label_of(score)))
    low, high = panel.dataLim.intervaly
    if score.endswith(("error", "seconds")) and 0 < 8 * low < high:
        _logarithmic(panel.yaxis, values)


def _logarithmic(axis: Any, values: Any) -> None:
    if np.any(values > 0):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        axis.set_major_formatter(_tick)
        low, high = axis.get_data_interval()
        axis.set_minor_formatter(NullFormatter() if high > 100 * low else _minor_tick)


def _tick(value: float, _: int = 0) -> str:
    return f"{value:.5g}".replace("e-0", "e-").replace("e+0", "e")


def _minor_tick(value: float, _: int) -> str:
    return _tick(value) if f"{value:.0e}"[0] in "25" else ""


def _short(name: str) -> str:
    """Names often differ only at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _with_legend(figure: Figure, names: Sequence[str | None]) -> Figure:
    """Put the legend on top, and make the figure that much taller."""
    shown = [(place, _short(name)) for place, name in enumerate(names) if name is not None]
    if not 1 < len(shown) <= MOST_NAMED:
        return figure
    width, height = figure.get_size_inches()
    entry = 0.35 + 0.058 * max(len(name) for _, name in shown)
    columns = int(np.clip(width / entry, 1, len(shown)))
    figure.set_size_inches(width, height + 0.14 * -(-len(shown) // columns))
    handles = [Line2D([], [], label=plain(name), **_look(place)) for place, name in shown]
    spacing = {"columnspacing": 0.8, "handlelength": 1.6, "labelspacing": 0.25}
    figure.legend(handles=handles, loc="outside upper center", ncols=columns, **spacing)
    return figure
