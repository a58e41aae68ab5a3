"""A model's equations as rows that multiply z = [x, u, 1], or [x, u, w, 1] with its terms w."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats

if TYPE_CHECKING:
    from switchid.core.model import Model


def dynamics_rows(model: "Model") -> Floats:
    """[A | B | state_offset] by mode."""
    return np.concatenate([model.A, model.B, model.state_offset[..., None]], axis=2)


def output_rows(model: "Model") -> Floats:
    """[C | D | output_offset] by mode."""
    return np.concatenate([model.C, model.D, model.output_offset[..., None]], axis=2)


def whole_rows(model: "Model") -> tuple[Floats, Floats]:
    """The exact dynamics and outputs. Those two are only the tangents of a nonlinear model."""
    own = model.nonlinear
    return (own.dynamics, own.outputs) if own else (dynamics_rows(model), output_rows(model))


def signals_of(model: "Model", x: Floats, u: Floats, undefined: float = 0.0) -> Floats:
    """Return what the whole rows multiply, for rows of x and u."""
    if model.nonlinear:
        return model.nonlinear.own_terms.signals(np.hstack([x, u]), undefined)
    return np.column_stack([x, u, np.ones(len(x))])


def signals_read(model: "Model", rows: Floats) -> NDArray[np.bool_]:
    """Say whether each of some whole rows depends on each state and input."""
    return model.nonlinear.own_terms.read_by(rows) if model.nonlinear else rows[..., :-1] != 0


def matrices_of(dynamics: Floats, outputs: Floats) -> dict[str, Any]:
    """Rows on [x, u, 1], as keywords for ``Model``."""
    n = dynamics.shape[1]
    parts = (rows[..., own] for own in (slice(n), slice(n, -1), -1) for rows in (dynamics, outputs))
    return dict(zip(("A", "C", "B", "D", "state_offset", "output_offset"), parts, strict=True))


def with_ramps(rows: Floats, order: int, straight: Sequence[bool]) -> Floats:
    """Put v after the inputs of some rows, if any input runs ``straight``.

    v is constant over a step. It has the slope of a straight input, and the value of a held one.
    """
    if not any(straight):
        return rows
    states, inputs, rest = np.split(rows, [order, order + len(straight)], axis=-1)
    moves = np.array(straight)
    return np.concatenate([states, inputs * moves, inputs * ~moves, rest], axis=-1)


def ramped_dynamics(dynamics: Floats, straight: Sequence[bool]) -> Floats:
    """An input that runs straight is one more state, whose slope is held in its place."""
    if not any(straight):
        return dynamics
    (*leading, n, width), m = dynamics.shape, len(straight)
    ramps = np.eye(m, width + m, n + m) * np.array(straight)[:, None]
    return np.concatenate([with_ramps(dynamics, n, straight), np.tile(ramps, (*leading, 1, 1))], -2)
