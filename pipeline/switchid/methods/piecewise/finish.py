"""Refit a chosen model to all of the data, and make it a ``Model`` whose exact run is the best.

The search's run steps by Runge-Kutta's rule, with rounded corners. What it differs by from the
exact run is taken off the measured outputs, and the model is fitted again. That is defect
correction (Stetter, "The defect correction principle and discretization methods", 1978).
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.running.automaton import automaton
from switchid.dynamics.running.runs import Path, run_from
from switchid.dynamics.running.stepping import drive_of
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.piecewise.output_error import NEARLY_SHARP, OutputError, observer_gain
from switchid.methods.piecewise.planes import PlaneModel
from switchid.methods.piecewise.regions import as_model, kept_regions
from switchid.methods.piecewise.trials import log_error

# The most steps of the refit, and the most corrections after it.
_STEPS, _CORRECTIONS = 40, 2
_LAST_STEPS = 150
# The gain in nats at which an exact model has converged. On more rows the search is close enough.
_LAST_GAIN, _MOST_ROWS_TO_SHARPEN = 0.01, 10_000


class FinalPlanes(NamedTuple):
    """The search's end. ``path`` is the exact run of ``model``, and ``error`` its log error."""

    planes: PlaneModel
    model: Model
    path: Path
    error: float
    signals: ScaledData
    regions: list[int]


def sharpened(model: PlaneModel, signals: ScaledData) -> PlaneModel:
    """Converge a model that leaves only noise, and drop the outputs' bends that do not pay.

    The search stops short along a flat valley, where a needless term can shift a threshold.
    """
    if len(signals.y) > _MOST_ROWS_TO_SHARPEN:
        return model
    cost = OutputError(signals, NEARLY_SHARP, worth_a_step=_LAST_GAIN / signals.observations)

    def criterion(planes: PlaneModel) -> float:
        return float(cost.run(planes).cost + planes.count * np.log(signals.observations) / 2)

    with suppress(*NUMERICAL_FAILURES):
        model = cost.fitted(model, _LAST_STEPS)
        for plane in np.flatnonzero(model.blocks.g.any(axis=1)).tolist():
            model = min(
                model, cost.fitted(model.with_zeros("g", plane), _LAST_STEPS), key=criterion
            )
    return model


@dataclass(frozen=True, eq=False)
class Finishing:
    signals: ScaledData
    named_like: Record
    most_regions: int

    def finished(self, start: PlaneModel, noise_ratio: float, stable: bool) -> FinalPlanes | None:
        """The best usable stage, from ``start`` on. None if none has a finite run."""
        signals, stages = self.signals, []
        with suppress(*NUMERICAL_FAILURES):
            stages.append(self._exact(start))
            z = OutputError(signals).regressors(start)
            gain = observer_gain(start, z, noise_ratio * signals.usual_step)
            cost = OutputError(signals, NEARLY_SHARP, gain, stable)
            stages.append(self._exact(cost.fitted(start, _STEPS)))
            # The exact run has no observer, so only a free run can be compared with it.
            corrections = 0 if noise_ratio else _CORRECTIONS
            for _ in range(corrections):
                planes, _, path, *_ = stages[-1]
                defect = self._scaled(path.outputs) - cost.run(planes).outputs
                # A defect with under a thousandth of the error's mean square is left.
                if not np.log(np.mean(defect**2)) > stages[-1].error - 7:
                    break
                corrected = replace(cost, signals=replace(signals, y=signals.y - defect))
                stages.append(self._exact(corrected.fitted(planes, _STEPS // 4)))
        usable = [
            stage
            for stage in stages
            if np.isfinite(stage.error) and len(np.unique(stage.path.modes)) <= self.most_regions
        ]
        return min(usable, key=lambda stage: stage.error, default=None)

    def _exact(self, planes: PlaneModel) -> FinalPlanes:
        signals, units = self.signals, self.signals.units
        z = OutputError(signals).regressors(planes)
        regions = kept_regions(planes, z, self.most_regions, signals.duration)
        model = replace(as_model(planes, regions, units, self.named_like), hold=signals.hold)
        tables, rows = automaton(model, units.time, signals.dt.max()), signals.drive[:, :-1]
        rows = rows * units.u + units.u_centre
        runs = [
            run_from(tables, drive_of(signals.dt[span], rows[span]), x0, 0)
            for span, x0 in zip(signals.spans, planes.x0, strict=True)
        ]
        path = Path(*map(np.concatenate, zip(*runs, strict=True)))
        outputs = self._scaled(path.outputs)
        return FinalPlanes(planes, model, path, log_error(signals, outputs), signals, regions)

    def _scaled(self, y: Floats) -> Floats:
        return (y - self.signals.units.y_centre) / self.signals.units.y
