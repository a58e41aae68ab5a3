"""A model's equations as rows that multiply z = [x, u, 1]."""

from typing import TYPE_CHECKING

import numpy as np

from switchid.core.arrays import Floats

if TYPE_CHECKING:
    from switchid.core.model import Model


def slope_rows(model: "Model") -> Floats:
    """[A | B | state_offset] by mode."""
    return np.concatenate([model.A, model.B, model.state_offset[..., None]], axis=2)


def output_rows(model: "Model") -> Floats:
    """[C | D | output_offset] by mode."""
    return np.concatenate([model.C, model.D, model.output_offset[..., None]], axis=2)
