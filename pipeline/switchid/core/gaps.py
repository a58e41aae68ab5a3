"""What counts as a gap in a record, for the estimator and for ``switchid inspect`` alike."""

import numpy as np

from switchid.core.arrays import Floats, Ints

RATIO, NEIGHBOURS = 3.5, 8


def gap_rows(t: Floats) -> Ints:
    """The rows followed by a step over ``RATIO`` times any of the ``NEIGHBOURS`` on either side."""
    dt = np.diff(t)
    if not len(dt) or dt.max() <= RATIO * dt.min():
        return np.empty(0, dtype=np.int64)
    longest_near = np.zeros_like(dt)
    for shift in range(1, NEIGHBOURS + 1):
        np.maximum(longest_near[shift:], dt[:-shift], out=longest_near[shift:])
        np.maximum(longest_near[:-shift], dt[shift:], out=longest_near[:-shift])
    return np.flatnonzero((dt > RATIO * longest_near) & (longest_near > 0))
