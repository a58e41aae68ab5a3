"""Each mode on its own: Bode, step and pole plots, with 95 % bands where the fit has them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.uncertainty import Uncertainty
from switchid.report.fit.drawing import WIDTH, clipped, mode_colour, mode_name
from switchid.report.fit.quantities import BAND, path_zeros, step_response
from switchid.report.style import GREY, plain, styled, subplots

# An output and an input.
Path = tuple[int, int]
_POINTS, _FAR_ZERO = 300, 100
_MARKERS = "x+1234"


@styled()
def plot_paths(
    model: Model, uncertainty: Uncertainty | None, paths: Sequence[Path], dt: float, span: float
) -> Figure:
    """Magnitude, phase and step response, a row per path, over what the record can show."""
    speeds = np.abs(model.poles())
    lowest = np.clip(speeds.min() / 30, 1 / span, 0.03 / dt) if span > 40 * dt else 1 / span
    omega = np.geomspace(lowest, np.pi / dt, _POINTS)
    times = np.linspace(0, _settling_time(model, dt, span), _POINTS)
    with np.errstate(all="ignore"):
        gains = model.frequency_response(omega)
        magnitude = 20 * np.log10(np.abs(gains))
        phase = np.degrees(np.unwrap(np.angle(gains), axis=1))
        # A negative gain would begin at either of ±180°, so always take the lower.
        phase -= 360 * (phase[:, :1] > 135)
        steps = step_response(model.A, model.B, model.C, model.D, times)
        errors: Sequence[Floats | None] = [None] * 3
        if uncertainty:
            step_error = uncertainty.standard_error(partial(step_response, times=times))
            errors = [*uncertainty.bode(omega), step_error]
    figure, axes = subplots(len(paths), 3, height=0.6 + 2.5 * len(paths), width=WIDTH)
    views = [
        (omega, magnitude, "ω [rad/s]", "magnitude [dB]", "log"),
        (omega, phase, "ω [rad/s]", "phase [°]", "log"),
        (times, steps, "time [s]", "unit step response", "linear"),
    ]
    for (output, source), row in zip(paths, axes, strict=True):
        for ax, (x, curves, across, up, scale), error in zip(row, views, errors, strict=True):
            band = None if error is None else BAND * error[:, :, output, source]
            late = model.delay[source] if scale == "linear" else 0.0
            _draw_curves(ax, x + late, curves[:, :, output, source], band)
            ax.set(xlabel=across, ylabel=up, xscale=scale, xlim=(x[0], x[-1] + late))
        row[2].ticklabel_format(scilimits=(-3, 4))
        names = (clipped(side.name, 40) for side in (model.inputs[source], model.outputs[output]))
        row[0].set_title(plain(" → ".join(names)), loc="left")
    figure.suptitle("Frequency and step responses", fontsize=10)
    _mode_legend(figure, model)
    return figure


@styled()
def plot_poles(model: Model, uncertainty: Uncertainty | None) -> Figure:
    figure, axes = subplots(height=3.2, width=6)
    ax, poles = axes[0, 0], model.poles()
    ax.axvline(0, color=GREY, lw=0.8)
    ax.axhline(0, color=GREY, lw=0.8)
    for mode, own in enumerate(poles):
        marker = _MARKERS[mode % len(_MARKERS)]
        ax.plot(own.real, own.imag, marker, color=mode_colour(mode), ms=9, mew=1.8)
    # Zeros far beyond the poles do little, and would squeeze them together.
    zeros = [own[np.abs(own) < _FAR_ZERO * np.abs(poles).max()] for own in path_zeros(model)]
    for mode, own in enumerate(zeros):
        ax.plot(own.real, own.imag, "o", color=mode_colour(mode), ms=7, mew=1.3, mfc="none")
    # Poles that lie decades apart would otherwise merge at the origin.
    sizes = np.abs(np.concatenate([*poles, *zeros]))
    sizes = sizes[sizes > 0]
    if len(sizes) and sizes.max() > 100 * sizes.min():
        floor = 10 ** np.floor(np.log10(max(sizes.min(), 1e-6 * sizes.max())))
        ax.set_xscale("symlog", linthresh=floor)
    ax.margins(0.2)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if uncertainty:
        across, up = (BAND * np.nan_to_num(error, posinf=0) for error in uncertainty.poles())
        for mode, own in enumerate(poles):
            ax.errorbar(
                own.real, own.imag, up[mode], across[mode], "none", ecolor=mode_colour(mode)
            )
    ax.set(xlabel="real part [1/s]", ylabel="imaginary part [rad/s]")
    has_zeros = any(map(len, zeros))
    figure.suptitle(
        "Poles, and each path's zeros as circles" if has_zeros else "Poles", fontsize=10
    )
    _mode_legend(figure, model)
    return figure


def _settling_time(model: Model, dt: float, span: float) -> float:
    """Long enough for the slowest pole, but not for an unstable one to dwarf the rest."""
    rates = model.poles().real
    slowest, growth = max(np.abs(rates).min(), 5 / span), max(rates.max(), 3 / span)
    return float(min(max(5 / slowest, 10 * dt), 3 / growth))


def _draw_curves(ax: Axes, x: Floats, curves: Floats, bands: Floats | None) -> None:
    curves = np.where(np.isfinite(curves), curves, np.nan)
    for mode, curve in enumerate(curves):
        ax.plot(x, curve, color=mode_colour(mode))
    # The curves set the scale, since the band of a poorly known mode can be of any width.
    ax.margins(y=0.15)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high)
    for mode, band in enumerate([] if bands is None else bands):
        lower, upper = (np.clip(curves[mode] + sign * band, low, high) for sign in (-1, 1))
        ax.fill_between(x, lower, upper, color=mode_colour(mode), alpha=0.2, lw=0)


def _mode_legend(figure: Figure, model: Model) -> None:
    modes = range(model.n_modes)
    handles = [
        Line2D([], [], color=mode_colour(mode), label=mode_name(model, mode)) for mode in modes
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6))
