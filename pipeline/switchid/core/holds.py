"""How long inputs stay low or high. A plant's slow dynamics show only while they do.

The two bands overlap, so that noise about the middle of the range does not end a stay.
"""

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats
from switchid.core.model import Model

# Each band's share of an input's range; and a stay so many times the longest seen is far longer.
_BAND, _FAR_LONGER = 0.6, 3.0


def held_times(t: Floats, u: Floats, low: Floats, high: Floats) -> Floats:
    """(N, 2, m): the time since each input entered the lower band of its range, and the upper."""
    width = _BAND * (high - low)
    inside = np.stack([u <= low + width, u >= high - width], axis=1)
    after_last_exit = np.where(inside, 0, np.arange(1, len(t) + 1)[:, None, None])
    ends = np.append(t, 2 * t[-1] - t[-2])
    return np.asarray(ends[1:, None, None] - ends[np.maximum.accumulate(after_last_exit, axis=0)])


def overheld(model: Model, t: Floats, u: Floats) -> NDArray[np.bool_]:
    """(N, m): where an input has stayed low, or high, far longer than in the training data."""
    if model.longest_holds is None or model.data_range is None:
        return np.zeros(u.shape, bool)
    low, high = model.data_range[:, model.order :][:, : len(model.inputs)]
    return np.asarray((held_times(t, u, low, high) > _FAR_LONGER * model.longest_holds).any(axis=1))
