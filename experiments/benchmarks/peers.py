"""The refined estimator beside two libraries' switched ARX(2,2) fits, on the same records.

y[k] is regressed on two lags of y and u, and its regime stands for the mode of step k - 1. The
first and last samples have no such regime, so every method is scored without them.
"""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.metrics import mode_fit
from switchid.studies.tasks import Task, realisation

from .measuring import (
    Measured,
    Measurement,
    Size,
    fit_of,
    in_fresh_process,
    median_of,
    monte_carlo_config,
    on_one_core,
    timed,
)

# Takes the lagged signals, the outputs and a seed, and returns a regime for each output.
Peer = Callable[[Floats, Floats, int], Any]

_STARTS = 5
# More iterations than these do not raise its mode fit.
_EM_ITERATIONS = 20


def beside_statsmodels(size: Size) -> Measured:
    return _compared("statsmodels", _statsmodels_peer, size, time=("≤", 1), errors=("≤", 0.25))


def beside_dynamax(size: Size) -> Measured:
    return _compared("dynamax", _dynamax_peer, size, lead=(">", 0))


def _compared(name: str, make_peer: Callable[[], Peer], size: Size, **targets: Any) -> Measured:
    if find_spec(name) is None:
        return Measured(
            [Measurement("time", f"{name} is missing: install the 'peers' extra", None)]
        )
    config = monte_carlo_config(
        "method=refined", "data.integrator=exact", f"data.samples={size.samples}"
    )
    tasks = [realisation(config, run) for run in range(size.peer_records)]
    readings = in_fresh_process(_race, make_peer, tasks)
    columns = {key: np.array([each[key] for each in readings]) for key in readings[0]}
    ours, theirs = median_of(readings, "our_mode_fit"), median_of(readings, "peer_mode_fit")
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.sum(100 - columns["our_mode_fit"]) / np.sum(100 - columns["peer_mode_fit"])
    faster = np.sum(columns["peer_s"] < columns["our_s"])
    better = np.sum(columns["peer_mode_fit"] > columns["our_mode_fit"])
    lines = [
        (
            "time",
            f"Refined time / {name} time",
            columns["our_s"].sum() / columns["peer_s"].sum(),
            "×",
        ),
        ("errors", f"Refined mode errors / {name} mode errors", errors, "×"),
        ("lead", "Lead in median mode fit", ours - theirs, "points"),
        ("our_time", "Refined, median time", median_of(readings, "our_s"), "s"),
        ("peer_time", f"{name}, median time", median_of(readings, "peer_s"), "s"),
        ("our_mode_fit", "Refined, median mode fit", ours, "%"),
        ("peer_mode_fit", f"{name}, median mode fit", theirs, "%"),
        ("peer_faster", f"Records where {name} is faster", faster, f"of {len(tasks)}"),
        (
            "peer_better",
            f"Records where {name} has the better mode fit",
            better,
            f"of {len(tasks)}",
        ),
    ]
    return Measured(
        [Measurement(key, text, float(x), unit, targets.get(key)) for key, text, x, unit in lines],
        readings,
    )


def _race(make_peer: Callable[[], Peer], tasks: list[Task]) -> list[dict[str, Any]]:
    on_one_core()
    peer, readings = make_peer(), []
    # The first record runs twice, and its first time, which compiles, is dropped.
    for task in [tasks[0], *tasks]:
        u, y, true = task.record.u[:, 0], task.record.y[:, 0], task.dataset.modes[1:-1]
        lags = np.column_stack([y[1:-1], y[:-2], u[1:-1], u[:-2]])
        our_seconds, fit = timed(fit_of, task)
        peer_seconds, regimes = timed(peer, lags, y[2:], task.labels["run"])
        readings.append(
            {
                "run": task.labels["run"],
                "our_s": our_seconds,
                "peer_s": peer_seconds,
                "our_mode_fit": mode_fit(true, fit.modes[1:-1]),
                "peer_mode_fit": mode_fit(true, regimes),
            }
        )
    return readings[1:]


def _statsmodels_peer() -> Peer:
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    def regimes(lags: Floats, y: Floats, seed: int) -> Any:
        model = MarkovRegression(y, 2, trend="n", exog=lags)
        with warnings.catch_warnings(action="ignore"):
            # No covariance of the estimates: it would add to the time and not to the fit.
            fit = model.fit(search_reps=_STARTS, cov_type="none", rng=np.random.default_rng(seed))
        return fit.smoothed_marginal_probabilities.argmax(axis=1)

    return regimes


def _dynamax_peer() -> Peer:
    import jax
    from dynamax.hidden_markov_model import LinearRegressionHMM

    hmm = LinearRegressionHMM(num_states=2, input_dim=4, emission_dim=1)

    def one_start(weights: Any, variance: Any, lags: Any, y: Any) -> Any:
        start, free = hmm.initialize(
            initial_probs=jax.numpy.full(2, 0.5),
            transition_matrix=jax.numpy.array([[0.9, 0.1], [0.1, 0.9]]),
            emission_weights=weights,
            emission_biases=jax.numpy.zeros((2, 1)),
            emission_covariances=jax.numpy.full((2, 1, 1), variance),
        )
        fitted, _ = hmm.fit_em(start, free, y, lags, num_iters=_EM_ITERATIONS, verbose=False)
        posterior = hmm.smoother(fitted, y, lags)
        return posterior.marginal_loglik, posterior.smoothed_probs.argmax(axis=1)

    # Compiled once for all records. A bare call of fit_em would compile on every fit.
    all_starts = jax.jit(jax.vmap(one_start, in_axes=(0, None, None, None)))

    def regimes(lags: Floats, y: Floats, seed: int) -> Any:
        # The library's own start is near zero. The one-regime fit, perturbed, serves it better.
        pooled = np.linalg.lstsq(lags, y)[0]
        variance = np.var(y - lags @ pooled)
        spread = np.sqrt(variance) / lags.std(axis=0) / 2
        weights = np.random.default_rng(seed).normal(pooled, spread, (_STARTS, 2, 1, 4))
        likelihoods, found = map(np.asarray, all_starts(weights, variance, lags, y[:, None]))
        return found[np.nanargmax(likelihoods)]

    return regimes
