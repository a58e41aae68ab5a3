"""The standard error of each plane's threshold, as its guard's sentence states it."""

from collections.abc import Iterator

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.guard_wording import condition, signals
from switchid.core.model import Model
from switchid.core.parameter import Parameter
from switchid.core.structure.writing import threshold_parameters
from switchid.dynamics.scaled_data import ScaledData, Units
from switchid.fitting.covariance import covariance_of
from switchid.fitting.whiteness import PlainErrors, independent_stride
from switchid.methods.piecewise.output_error import NEARLY_SHARP, OutputError
from switchid.methods.piecewise.planes import PlaneModel, sign_patterns

# The least eigenvalue of the information with a unit diagonal. Changes of basis lie below it.
_NULL = 1e-9
# The finite differences' step, in standard errors.
_STEP = 1e-5


def thresholds_of(
    model: Model, planes: PlaneModel, regions: list[int], data: ScaledData
) -> tuple[Parameter, ...]:
    """Name the thresholds, with their errors. ``regions`` has each mode's region."""
    if not model.guards:
        return ()
    run = OutputError(data, NEARLY_SHARP).run(planes, True)
    if not np.isfinite(run.cost):
        return ()
    theta, errors = planes.vector(), PlainErrors(data.y - run.outputs)
    # An entry that is zero was left out of the model.
    sizes = np.where(theta != 0, np.inf, 0.0)
    root = covariance_of(
        run.information, data.observations, sizes=sizes, least_eigenvalue=_NULL
    ).root
    # A sandwich's blocks would each cost a run, so coloured errors count as fewer rows instead.
    root *= np.sqrt(independent_stride(errors, data.y))
    models = [planes, *(planes.at(theta + _STEP * each) for each in root.T)]
    return threshold_parameters(model, dict(_errors(model, models, regions, data)))


def _errors(
    model: Model, models: list[PlaneModel], regions: list[int], data: ScaledData
) -> Iterator[tuple[int, float]]:
    """Yield for each plane the guard that the data pass most often, and the error of its level.

    The ``models`` after the first are each moved by a small share of one standard error.
    """
    planes, cost = models[0], OutputError(data, NEARLY_SHARP)
    z = cost.regressors(planes)
    numbers, passed = planes.region_numbers(z), {}
    for plane in range(planes.planes):
        rows = {
            place: np.flatnonzero(
                (numbers[:-1] == regions[g.source]) & (numbers[1:] == regions[g.target])
            )
            for place, g in enumerate(model.guards)
            if regions[g.source] ^ regions[g.target] == 1 << plane
        }
        if any(map(len, rows.values())):
            passed[plane] = max(rows.items(), key=lambda each: len(each[1]))
    # For each model and plane, the mean [x, u, 1] on both sides of its passages.
    sides = [
        {
            plane: own[np.add.outer(rows, np.arange(2))].mean(axis=0)
            for plane, (_, rows) in passed.items()
        }
        for own in map(cost.regressors, models)
    ]
    for plane, (place, _) in passed.items():
        guard, normal = model.guards[place], planes.blocks.normals[plane]
        parts = condition(model, guard).signal.parts
        factors = np.array([parts.get(each.name, 0.0) for each in signals(model, guard.source)])
        # A level of a state means nothing, since the basis is arbitrary.
        if np.count_nonzero(factors) < len(parts):
            continue
        signal = [factors @ _signals(each, regions[guard.source], data.units) for each in models]
        # The plane's sum is nearly this multiple of the signal, less its level.
        scale = np.polyfit(z @ signal[0], z @ normal, 1)[0]
        before, after = sides[0][plane] @ normal
        on_the_plane = np.array([after, -before]) / (after - before)
        levels = [
            on_the_plane @ side[plane] @ (row - each.blocks.normals[plane] / scale)
            for each, side, row in zip(models, sides, signal, strict=True)
        ]
        yield place, float(np.linalg.norm(np.subtract(levels[1:], levels[0])) / _STEP)


def _signals(planes: PlaneModel, region: int, units: Units) -> Floats:
    """The rows of ``signals`` for a scaled [x, u, 1], less their constants."""
    dynamics, outputs = (each[0] for each in planes.regions(sign_patterns(planes.planes)[[region]]))
    n, width = dynamics.shape
    outputs, inputs = outputs * units.y[:, None], np.eye(width)[n:-1] * units.u[:, None]
    return np.vstack([outputs, inputs, outputs[:, :n] @ dynamics / units.time])
