"""The records as the piecewise search sees them: centred, and perhaps thinned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from switchid.core.record import UNKNOWN_MODE, Record
from switchid.dynamics.scaled_data import ScaledData, Steps, consecutive, natural_units, scaled_data
from switchid.fitting.thinning import oversampling, thinned_rows

# Thinning may lose this share of an input's variance, and of an output's beyond its noise.
_INPUT_LOSS, _OUTPUT_LOSS = 0.02, 1e-4
_FEWEST_THINNED = 1000


def centred_data(records: Sequence[Record]) -> ScaledData:
    u, y = (np.concatenate([getattr(each, name) for each in records]) for name in "uy")
    units = replace(natural_units(records), u_centre=u.mean(axis=0), y_centre=np.nanmean(y, axis=0))
    data = scaled_data(records, units)
    # Nothing is simulated past the end of a span.
    return replace(data, steps=Steps(np.where(data.continues, data.dt, 1.0)))


def thinning_stride(data: ScaledData) -> int:
    return oversampling(data.drive, data.filled_y, _FEWEST_THINNED, _INPUT_LOSS, _OUTPUT_LOSS)


def thinned(data: ScaledData, every: int) -> ScaledData:
    """Every so many rows, with the inputs' means over the longer steps. Time keeps its unit."""
    if every == 1:
        return data
    pieces = [thinned_rows(data.dt[s], data.drive[s], data.y[s], every) for s in data.spans]
    dt, drive, y = map(np.concatenate, zip(*pieces, strict=True))
    spans = consecutive([len(piece[0]) for piece in pieces])
    return ScaledData(drive, y, np.full(len(y), UNKNOWN_MODE), Steps(dt), spans, data.units)
