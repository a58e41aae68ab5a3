"""One mode of a model, without its offsets, as the matrices of a linear system."""

import warnings
from typing import Any

import numpy as np

from switchid.core.arrays import Floats, whole_number
from switchid.core.errors import IdentificationWarning
from switchid.core.model import Model
from switchid.export.pade import without_delay
from switchid.export.sampled import Sampled


def scipy_system(model: Model, mode: int) -> Any:
    from scipy import signal

    return signal.StateSpace(*mode_matrices(model, mode, None))


def mode_matrices(model: Model, mode: int, dt: float | None) -> list[Floats]:
    """A, B, C and D: in continuous time, or else exact for samples ``dt`` apart."""
    mode = whole_number("mode", mode, 0, model.n_modes - 1)
    own = (matrix[mode : mode + 1] for matrix in (model.A, model.B, model.C, model.D))
    kept = ("delay", "hold", "integrator", "inputs", "outputs")
    alone = Model(*own, **{name: getattr(model, name) for name in kept})
    if dt is None:
        warn_if_inexact(model)
        alone = without_delay(alone)
        return [matrix[0].copy() for matrix in (alone.A, alone.B, alone.C, alone.D)]
    # The step is linear, so its answers to the unit vectors are its matrices.
    sampled = Sampled(alone, dt, linear=True)
    size, units = len(sampled.labels), np.eye(len(sampled.labels) + len(model.inputs))
    answers = np.array(
        [np.concatenate(sampled.stepped(each[:size], each[size:])) for each in units]
    ).T
    return [
        answers[:size, :size],
        answers[:size, size:],
        answers[size:, :size],
        answers[size:, size:],
    ]


def warn_if_inexact(model: Model) -> None:
    if model.integrator != "exact":
        warnings.warn(
            f"This model steps by the rule {model.integrator!r}, so in continuous time it runs "
            "otherwise than it was fitted to. to_control(dt=...) keeps its rule.",
            IdentificationWarning,
            stacklevel=5,
        )
