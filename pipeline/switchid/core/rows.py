"""A model's equations as rows that multiply z = [x, u, 1]."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from switchid.core.arrays import Floats

if TYPE_CHECKING:
    from switchid.core.model import Model


def dynamics_rows(model: "Model") -> Floats:
    """[A | B | state_offset] by mode."""
    return np.concatenate([model.A, model.B, model.state_offset[..., None]], axis=2)


def output_rows(model: "Model") -> Floats:
    """[C | D | output_offset] by mode."""
    return np.concatenate([model.C, model.D, model.output_offset[..., None]], axis=2)


def matrices_of(dynamics: Floats, outputs: Floats) -> dict[str, Any]:
    """The reverse of those two, as keywords for ``Model``."""
    n = dynamics.shape[1]
    parts = (rows[..., own] for own in (slice(n), slice(n, -1), -1) for rows in (dynamics, outputs))
    return dict(zip(("A", "C", "B", "D", "state_offset", "output_offset"), parts, strict=True))


def with_ramps(rows: Floats, straight: Sequence[bool]) -> Floats:
    """Rows of [x, u, 1] as rows of [x, u, v, 1], if any input runs ``straight``.

    v is constant over a step. It has the slope of a straight input, and the value of a held one.
    """
    if not any(straight):
        return rows
    inputs, moves = rows[..., -1 - len(straight) : -1], np.array(straight)
    parts = rows[..., : -1 - len(straight)], inputs * moves, inputs * ~moves, rows[..., -1:]
    return np.concatenate(parts, axis=-1)


def ramped_dynamics(dynamics: Floats, straight: Sequence[bool]) -> Floats:
    """An input that runs straight is one more state, whose slope is held in its place."""
    if not any(straight):
        return dynamics
    (*leading, n, _), m = dynamics.shape, len(straight)
    ramps = np.eye(m, n + 2 * m + 1, n + m) * np.array(straight)[:, None]
    return np.concatenate([with_ramps(dynamics, straight), np.tile(ramps, (*leading, 1, 1))], -2)
