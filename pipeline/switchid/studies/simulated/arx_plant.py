"""A switched ARX plant: it lives in sampled time, and its noise enters its equation."""

from typing import Any

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.model import Model
from switchid.dynamics.sampled_models import from_steps, observer_form


def arx_model(system: Any) -> Model:
    """Each mode's twin in continuous time. They run alike, but for a few steps after a switch."""
    a, b = (np.array(each, dtype=float)[..., None, None] for each in (system.a, system.b))
    F, G, C = observer_form(a, b)
    return from_steps(F, np.dstack([G, 0 * G]), C, system.dt)


def arx_outputs(system: Any, u: Floats, modes: Ints, errors: Floats) -> Floats:
    """(N, 1), from rest. ``modes[k]`` makes the step to row k + 1."""
    a, b = (np.array(each, dtype=float)[:, ::-1] for each in (system.a, system.b))
    lags = a.shape[1]
    y, past = (np.append(np.zeros(lags - 1), each) for each in (errors, u[:, 0]))
    with np.errstate(all="ignore"):
        for k, mode in enumerate(modes[:-1].tolist()):
            y[k + lags] += a[mode] @ y[k : k + lags] + b[mode] @ past[k : k + lags]
    return y[lags - 1 :, None]
