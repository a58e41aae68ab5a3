"""The parameter step: Levenberg-Marquardt on the likelihood, given the modes.

All entries of the matrices are free. The damping takes care of the directions that only change
the state basis, so no canonical form, with its bad conditioning, is needed.
"""

from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.status import Status
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.least_squares import levenberg_marquardt
from switchid.fitting.stability import with_barrier
from switchid.fitting.workers import stop_if_called_off
from switchid.methods.refined.likelihood.evaluation import Evaluation, Likelihood
from switchid.methods.refined.likelihood.layout import Layout

_SHARPEST_FALL = 0.2


class Optimum(NamedTuple):
    parameters: Parameters
    cost: float
    states: Floats
    costs: Floats
    status: Status


def is_high_order(order: int) -> bool:
    """Whether the gain's derivatives are so dear that the search mostly does without."""
    return order >= 6


def optimise(
    data: ScaledData,
    start: Parameters,
    modes: Ints,
    steps: int,
    tolerance: float,
    mode_errors: Floats | None = None,
    hold_gain: bool = False,
) -> Optimum:
    """Take at most ``steps`` steps; stop when one gains less than ``tolerance`` nats."""
    likelihood = Likelihood(data, start, mode_errors, hold_gain)
    layout, levels = likelihood.layout, likelihood.layout.noise_levels
    floor = np.full(layout.size, -np.inf)
    floor[layout.noise_scale], floor[layout.sigma] = 0.0, np.log(data.noise_floor)

    def evaluate(theta: Floats, derivatives: bool) -> Evaluation:
        stop_if_called_off()
        here = likelihood.evaluate(theta, modes, derivatives)
        if start.stable and here.cost < np.inf:
            here = _held_stable(here, layout, theta, data, derivatives)
        if derivatives:
            for held in np.flatnonzero((theta <= floor) & (here.gradient > 0)):
                here.gradient[held] = here.information[held] = here.information[:, held] = 0
        return here

    def advance(theta: Floats, change: Floats) -> Floats:
        # The step is right for the variance itself. A sudden fall is held back, or the
        # samples that are merely not fitted yet would all turn into outliers.
        change[levels] = np.log(np.maximum(1 + 2 * change[levels], _SHARPEST_FALL)) / 2
        return np.maximum(theta + change, floor)

    # The more precise the data, the wider the gap between the curvature's extremes.
    damping = float(np.clip(1e-2 * start.sigma.min() ** 2, 1e-11, 1e-5))
    theta = np.maximum(layout.vector(start), floor)
    theta, at, status = levenberg_marquardt(evaluate, theta, steps, tolerance, damping, advance)
    return Optimum(layout.parameters(theta), at.cost, at.states, at.costs, status)


def _held_stable(
    here: Evaluation, layout: Layout, theta: Floats, data: ScaledData, derivatives: bool
) -> Evaluation:
    """Growth by a factor of e over the data costs as much as several nats for every value."""
    n = layout.template.order

    def by_theta(mode: int, slopes: Floats) -> Floats:
        row, places = np.zeros(layout.size), layout.blocks(np.arange(layout.size, dtype=float))[0]
        row[places[mode, :, :n].astype(int)] = slopes
        return row

    A = layout.blocks(theta)[0][..., :n] + np.eye(n) * 0.01 / data.duration
    weight = 3 * np.sqrt(data.observations) * data.duration
    return with_barrier(here, A, weight, by_theta if derivatives else None)
