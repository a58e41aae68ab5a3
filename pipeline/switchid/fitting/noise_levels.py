"""What decoding needs and a bare model lacks: noise levels, switching rates and the states' spread.

They are fitted by maximum likelihood, with the matrices held. What the model has is kept. The
process noise is a multiple of the state's covariance, plus one of its steps' if a free run shows
those. The search is that of Nelder and Mead, "A simplex method for function minimization", 1965.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.optimize import minimize

from switchid.core.arrays import Floats
from switchid.core.errors import IdentificationError
from switchid.core.metrics import scored_outputs
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.discretise import step_table
from switchid.dynamics.inference.decoding import QUICK
from switchid.dynamics.inference.estimates import negative_log_likelihood
from switchid.dynamics.inference.guarded_filter import filter_cost
from switchid.dynamics.markov import counted_rates
from switchid.fitting.search_result import Trajectory
from switchid.fitting.whiteness import PlainErrors, is_white

# The likelihood is that of so many first rows, and is evaluated so often for each level and in all.
_ROWS, _EVALUATIONS_PER_LEVEL, _MOST_EVALUATIONS = 2000, 25, 100
# First guesses, as powers of ten: of each output's error, of the state's covariance that one step
# adds, and of the steps' covariance. Without a free run, the error is the output's whole spread.
_GUESSES = list(product((-3.0, -2.0, -1.0), (-8.0, -5.0, -2.0)))
_GUESSES_BY_RUN = [(0.0, -8.0, -8.0), (-0.5, -3.0, -3.0), (-1.5, -5.0, -2.0)]
# The first simplex's edge along a noise level and along a process noise, in powers of ten.
_NOISE_STEP, _PROCESS_STEP = -0.3, 1.0
# The least noise level, as a share of an output's spread.
_LEAST_NOISE = 1e-7
# The rate that a model without rates is first decoded with: one switch in about 30 steps.
_FIRST_SWITCHES_PER_STEP = 0.03


def with_noise_and_rates(
    model: Model,
    records: Sequence[Record],
    run: Trajectory | None,
    y_sim: Floats | None,
    is_rough: bool = False,
) -> Model:
    """The statistics are those of a free ``run`` with the outputs ``y_sim``, if there is one.

    Otherwise there are two rounds: the first decodes the states and modes for the second.
    """
    lacks_noise, lacks_spread = not model.noise_std.any(), not model.state_covariance.any()
    lacks_rates = model.n_modes > 1 and not (model.guards or model.transition_rates.any())
    if run is not None:
        model = _with_spread(model, run.states) if lacks_spread else model
        return _with_noise(model, records, run, y_sim, is_rough) if lacks_noise else model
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
            model = _with_noise(model, records, None, None, is_rough)
        estimates = [model.decode(record) for record in records]
        if lacks_spread:
            model = _with_spread(model, np.concatenate([each.states for each in estimates]))
        if lacks_rates:
            modes = np.concatenate([each.modes for each in estimates])
            model = replace(model, transition_rates=counted_rates(modes, dt, K))
    return model


def _with_spread(model: Model, states: Floats) -> Model:
    # A state that never moved keeps a little variance.
    spread = np.atleast_2d(np.cov(states.T))
    spread += np.diag(1e-9 * np.diag(spread) + 1e-12 * (np.trace(spread) or 1.0))
    return replace(model, state_mean=states.mean(axis=0), state_covariance=spread)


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


def _with_noise(
    model: Model,
    records: Sequence[Record],
    run: Trajectory | None,
    y_sim: Floats | None,
    is_rough: bool,
) -> Model:
    y = scored_outputs(model, records)
    error = spread = np.nanstd(y, axis=0)
    shapes, guesses = [model.state_covariance], np.array(_GUESSES)
    if run is not None and y_sim is not None:
        error = np.sqrt(np.nanmean((y - y_sim) ** 2, axis=0))
        share = np.mean((error / (y_sim.std(axis=0) + error + 1e-300)) ** 2)
        steps = np.atleast_2d(np.cov(np.diff(run.states, axis=0).T))
        shapes, guesses = [share * model.state_covariance, steps], np.array(_GUESSES_BY_RUN)
    p = len(spread)

    def levels(exponents: Floats) -> tuple[Floats, Floats]:
        factors = 10 ** np.clip(exponents, -14, 2)
        noise_std = np.maximum(error * factors[:p], _LEAST_NOISE * spread)
        return noise_std, np.tensordot(factors[p:], shapes, 1) / records[0].dt

    starts = guesses[:, [0] * p + list(range(1, len(shapes) + 1))]
    if y_sim is not None and is_white(
        PlainErrors(y - y_sim, len(records) * model.order / y.size), y
    ):
        # A free run that leaves only noise needs no correction.
        return _with_levels(model, *levels(starts[0]))
    cost = _likelihood(model, records, run)
    first = min(starts, key=lambda each: cost(*levels(each)))
    if is_rough:
        return _with_levels(model, *levels(first))
    edges = np.diag([_NOISE_STEP] * p + [_PROCESS_STEP] * len(shapes))
    options = {
        "initial_simplex": np.vstack([first, first + edges]),
        "maxfev": min(_EVALUATIONS_PER_LEVEL * len(first), _MOST_EVALUATIONS),
        "xatol": 0.05,
        "fatol": 0.5,
    }
    best = minimize(lambda at: cost(*levels(at)), first, method="Nelder-Mead", options=options).x
    return _with_levels(model, *levels(best))


def _with_levels(model: Model, noise_std: Floats, process_noise: Floats) -> Model:
    return replace(model, noise_std=noise_std, process_noise=process_noise)


def _likelihood(
    model: Model, records: Sequence[Record], run: Trajectory | None
) -> Callable[[Floats, Floats], float]:
    """Minus the log-likelihood of the first rows, by ``noise_std`` and ``process_noise``."""
    if run is not None:
        return filter_cost(model, records[0][:_ROWS], run.states[0], int(run.modes[0]))
    starts = np.cumsum([0, *map(len, records)])
    heads = [r[: _ROWS - at] for r, at in zip(records, starts, strict=False) if at < _ROWS - 1]

    def cost(noise_std: Floats, process_noise: Floats) -> float:
        noisy = replace(model, noise_std=noise_std, process_noise=process_noise)
        try:
            return sum(negative_log_likelihood(noisy, head, QUICK) for head in heads)
        except IdentificationError:
            return np.inf

    return cost
