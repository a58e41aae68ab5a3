"""What decoding needs and a bare model lacks: noise levels, switching rates and the states' spread.

They are fitted by maximum likelihood, with the matrices held. What the model has is kept.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import minimize

from switchid.core.arrays import Floats
from switchid.core.errors import IdentificationError
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.discretise import step_table
from switchid.dynamics.inference.decoding import QUICK
from switchid.dynamics.inference.estimates import negative_log_likelihood
from switchid.dynamics.markov import counted_rates

_ROWS, _EVALUATIONS_PER_LEVEL = 2000, 25
# Powers of ten: of each output's spread, and of the states' covariance that one step adds.
_NOISE_GUESSES, _DISTURBANCE_GUESSES = (-3.0, -2.0, -1.0), (-8.0, -5.0, -2.0)
_FIRST_SWITCHES_PER_STEP = 0.03


def with_noise_and_rates(model: Model, records: Sequence[Record]) -> Model:
    """Two rounds: the first decodes the states and modes, whose statistics serve the second."""
    lacks_noise, lacks_spread = not model.noise_std.any(), not model.state_covariance.any()
    lacks_rates = model.n_modes > 1 and not (model.guards or model.transition_rates.any())
    if not (lacks_noise or lacks_spread or lacks_rates):
        return model
    K, dt = model.n_modes, np.concatenate([np.append(np.diff(r.t), 0) for r in records])
    if lacks_spread:
        model = replace(model, state_covariance=_visible_spread(model, records))
    if lacks_rates:
        rates = (1 - K * np.eye(K)) * _FIRST_SWITCHES_PER_STEP / (K - 1) / records[0].dt
        model = replace(model, transition_rates=rates)
    for _ in range(2):
        if lacks_noise:
            model = _with_noise(model, records)
        estimates = [model.decode(record) for record in records]
        states = np.concatenate([each.states for each in estimates])
        if lacks_spread:
            # A state that never moved keeps a little of its doubt.
            spread = np.atleast_2d(np.cov(states.T))
            spread += np.diag(1e-9 * np.diag(spread) + 1e-12 * np.trace(spread))
            model = replace(model, state_mean=states.mean(axis=0), state_covariance=spread)
        if lacks_rates:
            modes = np.concatenate([each.modes for each in estimates])
            model = replace(model, transition_rates=counted_rates(modes, dt, K))
    return model


def _visible_spread(model: Model, records: Sequence[Record]) -> Floats:
    """The covariance of states whose effect on the next outputs has the outputs' own size."""
    size = np.sqrt(np.nanmean(np.concatenate([record.y for record in records]) ** 2, axis=0))
    with np.errstate(all="ignore"):
        flows = step_table(model.A, records[0].dt * np.arange(max(10.0, 2 * model.order)))
        seen = model.C / size[:, None] @ flows
        gramian = (seen.mT @ seen).mean(axis=(0, 1))
    if not (np.isfinite(gramian).all() and gramian.any()):
        raise IdentificationError("its states overflow within ten samples, or reach no output")
    # Scaled, so that the states' own units do not decide what counts as unseen.
    scale = np.sqrt(np.where(np.diag(gramian) > 0, np.diag(gramian), 1.0))
    square = np.outer(scale, scale)
    spread = np.linalg.inv(gramian / square + 1e-4 * np.eye(model.order)) / square
    return np.asarray((spread + spread.T) / 2)


def _with_noise(model: Model, records: Sequence[Record]) -> Model:
    spread = np.nanstd(np.concatenate([record.y for record in records]), axis=0)
    starts = np.cumsum([0, *map(len, records)])
    heads = [r[: _ROWS - at] for r, at in zip(records, starts, strict=False) if at < _ROWS - 1]

    def noisy(exponents: Floats) -> Model:
        *noise, disturbance = 10 ** np.clip(exponents, [-7] * len(spread) + [-14], 1)
        process_noise = disturbance * model.state_covariance / records[0].dt
        return replace(model, noise_std=spread * noise, process_noise=process_noise)

    def cost(exponents: Floats) -> float:
        try:
            return sum(negative_log_likelihood(noisy(exponents), head, QUICK) for head in heads)
        except IdentificationError:
            return np.inf

    guesses = product(_NOISE_GUESSES, _DISTURBANCE_GUESSES)
    first = min((np.array([noise] * len(spread) + [more]) for noise, more in guesses), key=cost)
    simplex = np.vstack([first, first + np.diag([0.4] * len(spread) + [1.5])])
    budget = _EVALUATIONS_PER_LEVEL * len(first)
    options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0.03, "fatol": 0.5}
    with np.errstate(all="ignore"):
        return noisy(minimize(cost, first, method="Nelder-Mead", options=options).x)
