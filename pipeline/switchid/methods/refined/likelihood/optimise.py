"""The parameter step: Levenberg-Marquardt on the likelihood, given the modes.

All entries of the matrices are free. The damping takes care of the directions that only change
the state basis, so no canonical form, with its bad conditioning, is needed.
"""

from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.status import Status
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.least_squares import levenberg_marquardt
from switchid.fitting.stability import with_pole_penalty
from switchid.fitting.workers import stop_if_called_off
from switchid.methods.refined.likelihood.evaluation import Likelihood, LikelihoodValue, ModePath
from switchid.methods.refined.likelihood.layout import ParameterLayout

# The least factor on a noise variance in one step, and the first damping of a start far off.
_SHARPEST_FALL, _CAUTIOUS = 0.2, 1e-3
# The mean's derivatives cost n² for each parameter, and the gain's n³.
_HIGH_ORDER = 4


class Optimum(NamedTuple):
    parameters: Parameters
    cost: float
    states: Floats
    costs: Floats
    status: Status


def is_high_order(order: int) -> bool:
    """Whether the gain's derivatives cost so much that the search does without."""
    return order >= _HIGH_ORDER


def optimise(
    data: ScaledData,
    start: Parameters,
    modes: ModePath,
    steps: int,
    tolerance: float,
    mode_errors: Floats | None = None,
    prior_std: float | None = None,
) -> Optimum:
    """Take at most ``steps`` steps; stop when one gains less than ``tolerance`` nats.

    ``prior_std`` is for a start far from any optimum. The entries of [A | B] then have a Gaussian
    prior of that size, Q is a multiple of the identity, and the first step is a cautious one.
    """
    far = prior_std is not None
    # With no process noise, the gain only stands for the uncertainty of the modes.
    hold_gain = far or is_high_order(start.order) or not start.terms.process_noise
    likelihood = Likelihood(data, start, mode_errors, hold_gain, isotropic=far)
    layout, levels = likelihood.layout, likelihood.layout.noise_levels
    floor = np.full(layout.size, -np.inf)
    floor[layout.noise_scale], floor[layout.sigma] = 0.0, np.log(data.noise_floor)

    def evaluate(theta: Floats, derivatives: bool) -> LikelihoodValue:
        stop_if_called_off()
        here = likelihood.evaluate(theta, modes, derivatives)
        if start.stable and here.cost < np.inf:
            here = _held_stable(here, layout, theta, data, derivatives)
        if prior_std is not None:
            here = _with_prior(here, theta, layout.dynamics, prior_std**-2)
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
    damping = _CAUTIOUS if far else float(np.clip(1e-2 * start.sigma.min() ** 2, 1e-11, 1e-5))
    theta = np.maximum(layout.vector(start), floor)
    theta, at, status = levenberg_marquardt(
        evaluate, theta, steps, tolerance, damping, advance, local=layout.x0
    )
    return Optimum(layout.parameters(theta), at.cost, at.states, at.costs, status)


def _with_prior(
    here: LikelihoodValue, theta: Floats, entries: slice, precision: float
) -> LikelihoodValue:
    if len(here.gradient):
        own = np.arange(len(theta))[entries]
        here.gradient[own] += precision * theta[own]
        here.information[own, own] += precision
    return here._replace(cost=here.cost + precision * float(theta[entries] @ theta[entries]) / 2)


def _held_stable(
    here: LikelihoodValue,
    layout: ParameterLayout,
    theta: Floats,
    data: ScaledData,
    derivatives: bool,
) -> LikelihoodValue:
    """Growth by a factor of e over the data costs as much as several nats for every value."""
    n = layout.template.order

    def by_theta(mode: int, by_A: Floats) -> Floats:
        row, places = np.zeros(layout.size), layout.blocks(np.arange(layout.size, dtype=float))[0]
        row[places[mode, :, :n].astype(int)] = by_A
        return row

    A = layout.blocks(theta)[0][..., :n] + np.eye(n) * 0.01 / data.duration
    weight = 3 * np.sqrt(data.observations) * data.duration
    return with_pole_penalty(here, A, weight, by_theta if derivatives else None)
