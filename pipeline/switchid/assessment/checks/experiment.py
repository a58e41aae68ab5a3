"""Warnings about the data: too few, too poor, or left unexplained."""

from collections.abc import Iterator

import numpy as np

from switchid.assessment.data_split import is_too_short
from switchid.core.results import Fit
from switchid.core.status import BarsSimulation
from switchid.fitting.excitation import EXCITATION_FLOOR, has_frequencies
from switchid.fitting.residuals import SOME_SHARE, Residuals, added_share, clipped, lagged

# The usual rule of thumb for a regression.
_SAMPLES_PER_PARAMETER = 10
# With fewer readings than a test on held-out rows needs, nothing shows that any model holds.
_FEWEST_READINGS = 20
# A smooth input moves by less than this share of its spread in a sample.
_SMOOTH = 0.25
# A gain has begun to fall off once it is down to this share: 3 dB.
_FALLEN = 0.7


def parameters_per_mode(fit: Fit) -> int:
    return fit.model.order * (len(fit.model.inputs) + len(fit.model.outputs))


def hardly_any_samples(fit: Fit, residuals: Residuals) -> Iterator[str]:
    if (seen := int(np.isfinite(residuals.y).sum(axis=0).min())) < _FEWEST_READINGS:
        yield BarsSimulation(
            f"Too few samples: {seen} readings cannot show that a model holds. Record more data."
        )


def too_few_samples(fit: Fit, residuals: Residuals) -> Iterator[str]:
    seen = int(np.isfinite(residuals.y).sum())
    parameters = (1 if residuals.regions else fit.model.n_modes) * parameters_per_mode(fit)
    if _FEWEST_READINGS <= seen < _SAMPLES_PER_PARAMETER * parameters:
        yield _gravity(fit)(
            f"Too few samples: {seen} output values for at least {parameters} parameters. "
            "Record more data, or lower the order or the number of modes."
        )


def _gravity(fit: Fit) -> type[str]:
    """A warning about the data bars simulation if they are also too few for a test to dispel it."""
    return BarsSimulation if is_too_short([each.record for each in fit.estimates]) else str


def poor_excitation(fit: Fit, _: Residuals) -> Iterator[str]:
    """A model of order n has 2n parameters for each path, and a frequency determines two."""
    order, records, poor = fit.model.order, [each.record for each in fit.estimates], False
    u = np.concatenate([record.u for record in records])
    for j, channel in enumerate(fit.model.inputs):
        if np.ptp(u[:, j]) == 0:
            poor = True
            yield _gravity(fit)(
                f"Input {channel.name!r} is poorly exciting: it is constant, so its gain cannot be "
                "told from an offset. If the record begins with a step, add some rows of rest "
                "before it. Otherwise leave the input out."
            )
        elif not has_frequencies(records, j, order):
            poor = True
            yield BarsSimulation(
                f"Input {channel.name!r} is poorly exciting: it has too few frequencies to "
                f"determine a model of order {order}. Use a richer signal, such as random steps."
            )
    if not poor and u.shape[1] > 1 and np.linalg.eigvalsh(np.corrcoef(u.T))[0] < EXCITATION_FLOOR:
        yield BarsSimulation(
            "The inputs are poorly exciting: they move together, so their effects cannot be "
            "told apart. Leave one out."
        )


def hidden_order(fit: Fit) -> Iterator[str]:
    """The smallest model that fits is the plant only if the inputs could show a larger one."""
    order, records = fit.model.order, [each.record for each in fit.estimates]
    inputs = range(len(fit.model.inputs))
    lacks = {
        j: "has too few frequencies"
        for j in inputs
        if has_frequencies(records, j, order) and not has_frequencies(records, j, order + 1)
    }
    if inputs and all(_is_slower_than_the_model(fit, j) for j in inputs):
        lacks = lacks or {0: "changes too slowly"}
    for j, lack in lacks.items():
        yield BarsSimulation(
            f"Input {fit.model.inputs[j].name!r} is poorly exciting: it {lack} to show whether "
            f"order {order} is enough. Use a richer signal, such as random steps, or give "
            "the order."
        )


def _is_slower_than_the_model(fit: Fit, j: int) -> bool:
    """Whether the input is smooth, and the gain has not yet fallen off at its steepest slope."""
    records = [each.record for each in fit.estimates]
    spread = np.concatenate([each.u[:, j] for each in records]).std()
    steepest = max(np.abs(np.diff(each.u[:, j])).max(initial=0) for each in records)
    if not 0 < steepest < _SMOOTH * spread:
        return False
    omega = steepest / spread / records[0].dt
    response = fit.model.frequency_response([omega / 10, omega])[np.unique(fit.modes), :, :, j]
    slow, fast = np.linalg.norm(response, axis=(0, 2))
    return bool(fast > _FALLEN * slow)


def tied_to_the_input(fit: Fit, residuals: Residuals) -> Iterator[str]:
    """Errors that the inputs' past explains, in any mode, are dynamics that the model lacks."""
    if residuals.white or not fit.model.inputs:
        return
    errors, u = clipped(residuals.innovations), residuals.acting_inputs
    u = (u - u.mean(axis=0)) / (u.std(axis=0) + 1e-300)
    past = lagged(u, [0, 1, 2, 3, 4, 6, 9, 14, 20, 30])
    visited = np.flatnonzero(np.bincount(fit.modes) > len(u) / 20)
    recent = lagged(u, [1, 2, 3])
    by_mode = np.hstack([past, *(recent * (fit.modes == mode)[:, None] for mode in visited[1:])])
    shares = [added_share(own, np.empty((len(u), 0)), by_mode) for own in errors.T]
    if max(shares) > SOME_SHARE:
        yield (
            f"The errors in {fit.model.outputs[int(np.argmax(shares))].name!r} are tied to the "
            f"inputs, which explain {100 * max(shares):.0f} % of them. The model lacks some "
            "dynamics: try a higher order."
        )
