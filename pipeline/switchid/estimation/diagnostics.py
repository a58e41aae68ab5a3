"""Reasons to doubt a finished fit, each in one plain sentence with a remedy."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from switchid.dynamics.simulate import simulate
from switchid.metrics import bfr_per_output
from switchid.results import Fit

_SAMPLES_PER_PARAMETER = 10
_EXCITATION_FLOOR = 1e-8


def doubts(fit: Fit) -> list[str]:
    checks = [_too_few_samples, _poor_excitation]
    # Regions share their parameters, and the starts their models.
    if fit.method != "piecewise":
        checks += [_idle_modes, _duplicate_modes, _lone_start]
    return [message for check in checks for message in check(fit)]


def _parameters_per_mode(fit: Fit) -> int:
    return fit.model.order * (len(fit.model.inputs) + len(fit.model.outputs))


def _too_few_samples(fit: Fit) -> Iterator[str]:
    seen = sum(int(np.isfinite(each.record.y).sum()) for each in fit.estimates)
    parameters = (1 if fit.method == "piecewise" else fit.model.n_modes) * _parameters_per_mode(fit)
    if seen < _SAMPLES_PER_PARAMETER * parameters:
        yield (
            f"Too few samples: {seen} output values for at least {parameters} parameters. "
            "Record more data, or lower the order or the number of modes."
        )


def _poor_excitation(fit: Fit) -> Iterator[str]:
    """An input excites order n when n + 1 shifted copies of it are independent."""
    lags, channels = fit.model.order + 1, fit.model.inputs
    inputs = [each.record.u for each in fit.estimates if len(each.record) > lags]
    if not channels or not inputs:
        return
    products = np.zeros((len(channels) * lags,) * 2)
    mean = np.concatenate(inputs).mean(axis=0)
    for u in inputs:
        shifted = sliding_window_view(u - mean, lags, axis=0).reshape(-1, len(products))
        products += shifted.T @ shifted
    size = np.sqrt(np.diag(products))
    size[size == 0] = 1
    products /= np.outer(size, size)
    poor = [
        channel.name
        for channel, first in zip(channels, range(0, len(size), lags), strict=True)
        if np.linalg.eigvalsh(products[first : first + lags, first : first + lags])[0]
        < _EXCITATION_FLOOR
    ]
    for name in poor:
        yield (
            f"Input {name!r} is poorly exciting: it varies too little to determine a model of "
            f"order {fit.model.order}. Use a richer signal, or leave it out."
        )
    if not poor and np.linalg.eigvalsh(products)[0] < _EXCITATION_FLOOR:
        yield (
            "The inputs are poorly exciting: they move together, so their effects cannot be "
            "told apart. Leave one out."
        )


def _idle_modes(fit: Fit) -> Iterator[str]:
    counts = np.bincount(fit.modes, minlength=fit.model.n_modes)
    for mode, count in enumerate(counts):
        if count <= _parameters_per_mode(fit):
            yield (
                f"Mode {mode} is unused or nearly so ({count} samples), and its matrices mean "
                "little. Try fewer modes."
            )


def _duplicate_modes(fit: Fit) -> Iterator[str]:
    """Two modes are alike when one can stand in for the other at little cost to the free run."""
    y = np.concatenate([each.record.y for each in fit.estimates])
    error = 100 - bfr_per_output(y, fit.y_sim)
    # A free run that is poor anyway cannot show what a mode adds.
    if not np.all(error < 50):
        return

    def replaceable(old: int, new: int) -> bool:
        runs = [
            simulate(
                fit.model, e.record.t, e.record.u, np.where(e.modes == old, new, e.modes), e.x0
            )
            for e in fit.estimates
        ]
        changed = 100 - bfr_per_output(y, np.concatenate([outputs for _, outputs in runs]))
        return bool(np.all(changed < error * np.sqrt(1 + 0.5 * np.mean(fit.modes == old))))

    for first, second in combinations(np.unique(fit.modes).tolist(), 2):
        if replaceable(first, second) or replaceable(second, first):
            yield (
                f"Modes {first} and {second} are near duplicates: they differ by less than the "
                "noise. Try fewer modes."
            )


def _leaves_white_noise(fit: Fit) -> bool:
    """Whether the free run explains most of the outputs, and all but uncorrelated noise."""
    residuals = np.nan_to_num(np.concatenate([e.record.y for e in fit.estimates]) - fit.y_sim)
    if not fit.bfr > 50:
        return False
    correlation = (residuals[1:] * residuals[:-1]).sum(axis=0) / (residuals**2).sum(axis=0)
    return bool(np.all(np.abs(correlation) < 3 / np.sqrt(len(residuals))))


def _lone_start(fit: Fit) -> Iterator[str]:
    if len(fit.starts) > 1 and fit.agreeing_starts < 2 and not _leaves_white_noise(fit):
        yield (
            f"The starts disagree: {fit.agreeing_starts} of {len(fit.starts)} found these modes, "
            "so a better fit may exist. Try more starts."
        )
