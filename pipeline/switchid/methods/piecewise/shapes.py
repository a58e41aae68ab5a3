"""The inputs' shapes for a model with planes.

Its feedthrough lets it follow either shape, so each is also tried without one. The simpler wins.
"""

from collections.abc import Callable

import numpy as np

from switchid.core.between_samples import Hold
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.input_shapes import Shaped, Shapes, likeliest_shapes
from switchid.fitting.whiteness import PlainErrors, independent_stride
from switchid.methods.piecewise.output_error import NEARLY_SHARP, OutputError
from switchid.methods.piecewise.planes import PlaneModel

_STEPS = 15


def reshaped(
    signals_with: Callable[[Hold], ScaledData], model: PlaneModel, shapes: Shapes
) -> tuple[Hold, PlaneModel]:
    """The likeliest shapes, and the model for them. It is ``model`` itself if they stay."""
    if not shapes.open:
        return shapes.hold, model
    signals = signals_with(shapes.hold)
    errors = PlainErrors(signals.y - OutputError(signals, NEARLY_SHARP).run(model).outputs)
    rows = independent_stride(errors, signals.y)

    def fitted(start: PlaneModel, hold: Hold) -> tuple[PlaneModel, float]:
        cost = OutputError(signals_with(hold), NEARLY_SHARP)
        plain = start.with_zeros("N", np.s_[:, start.order : -1])
        trials = [cost.fitted(each, _STEPS) for each in (plain, start)]
        penalty = np.log(signals.observations / rows) / 2
        criteria = [cost.run(each).cost / rows + penalty * each.count for each in trials]
        return trials[int(np.argmin(criteria))], float(min(criteria))

    first = Shaped(shapes.hold, *fitted(model, shapes.hold))
    inputs = signals.plain_drive.shape[1]
    best, _ = likeliest_shapes(first, shapes, inputs, lambda _, hold, __: fitted(model, hold))
    return best.hold, model if best.hold == shapes.hold else best.trial
