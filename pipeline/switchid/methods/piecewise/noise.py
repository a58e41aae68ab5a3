"""The noise levels that ``decode`` and ``predict`` need, by the likelihood of one-step errors.

The process noise is a multiple of the state's covariance plus a multiple of its steps' covariance.
The search is that of Nelder and Mead, "A simplex method for function minimization", 1965.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.inference.guarded_filter import filter_cost
from switchid.dynamics.running.runs import Path

_ROWS, _EVALUATIONS = 3000, 70


def with_noise(model: Model, record: Record, path: Path, free_run_error: Floats) -> Model:
    """``path`` is the model's run, and begins with ``record``."""
    n = model.order
    steps = np.cov(np.diff(path.states, axis=0).T).reshape(n, n)
    share = float(np.mean((free_run_error / (path.outputs.std(axis=0) + free_run_error)) ** 2))
    cost = filter_cost(model, record[:_ROWS], path.states[0], int(path.modes[0]))

    def levels(exponents: Floats) -> tuple[Floats, Floats]:
        output, wide, moving = 10 ** np.clip(exponents, -12, 2)
        process = share * wide * model.state_covariance + moving * steps
        return free_run_error * max(output, 1e-4), process / record.dt

    # Powers of ten, from nearly all measurement noise to mostly process noise.
    guesses = [
        np.array(each, dtype=float) for each in ((0, -8, -8), (-0.5, -3, -3), (-1.5, -5, -2))
    ]
    first = min(guesses, key=lambda guess: cost(*levels(guess)))
    simplex = np.vstack([first, first + np.diag([-0.3, 1, 1])])
    options = {"initial_simplex": simplex, "maxfev": _EVALUATIONS, "xatol": 0.05, "fatol": 0.5}
    found = minimize(lambda at: cost(*levels(at)), first, method="Nelder-Mead", options=options)
    noise_std, process_noise = levels(found.x)
    return replace(model, noise_std=noise_std, process_noise=process_noise)
