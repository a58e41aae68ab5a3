"""Oversampled records at a lower rate, for a search to begin on."""

from dataclasses import dataclass, replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import straight_inputs
from switchid.core.gaps import consecutive
from switchid.dynamics.scaled_data import ScaledData, Steps, bridged


@dataclass(frozen=True, kw_only=True)
class Thinning:
    """A method's policy: the rows that it needs, and the shares of variance that it can lose.

    An output's share counts only what is beyond its noise.
    """

    fewest_rows: int
    input_loss: float
    output_loss: float

    def stride(self, data: ScaledData) -> int:
        """How many rows can stand as one."""
        return self.stride_of(data.drive, data.filled_y)

    def stride_of(self, u: Floats, y: Floats) -> int:
        """The stride for signals of spread 1, with none missing."""
        # The third difference of white noise has 20 times its variance, and the second 6 times.
        noise, every = np.mean(np.diff(y, 3, axis=0) ** 2, axis=0) / 20, 1
        while len(y) >= self.fewest_rows * (trial := every + 1 + every // 3):
            blocks = len(y) // trial
            lost = u[: blocks * trial].reshape(blocks, trial, -1).var(axis=1).mean(axis=0)
            # A line between two kept rows misses the middle by an eighth of the second difference.
            curved = (np.mean(np.diff(y[::trial], 2, axis=0) ** 2, axis=0) - 6 * noise) / 64
            if lost.max(initial=0) > self.input_loss or curved.max() > self.output_loss:
                break
            every = trial
        return every


def thinned(data: ScaledData, every: int) -> ScaledData:
    """Every so many rows of each span. Time keeps its unit."""
    if every == 1:
        return data
    pieces = [thinned_rows(data.dt[s], data.drive[s], data.y[s], every) for s in data.spans]
    dt, drive, y = map(np.concatenate, zip(*pieces, strict=True))
    rows = np.concatenate([np.arange(span.start, span.stop, every) for span in data.spans])
    # A straight input runs on through its kept values.
    straight = np.flatnonzero(straight_inputs(data.hold, data.plain_drive.shape[1]))
    known, drive[:, straight] = data.known[rows], data.drive[rows][:, straight]
    spans = consecutive([len(piece[0]) for piece in pieces])
    return replace(data, drive=drive, y=y, known=known, steps=Steps(dt), spans=spans)


def thinned_rows(dt: Floats, u: Floats, y: Floats, every: int) -> tuple[Floats, Floats, Floats]:
    """The longer steps, the inputs' means over them, and the outputs' around each kept row."""
    rows = np.arange(0, len(y), every)
    steps, kept = np.add.reduceat(dt, rows), y[rows]
    around = rows[1:-1, None] + np.arange(-((every - 1) // 2), (every - 1) // 2 + 1)
    means = bridged(np.cumsum(dt) - dt, y)[around].mean(axis=1)
    kept[1:-1] = np.where(np.isfinite(y[around]).any(axis=1), means, np.nan)
    return steps, np.add.reduceat(u * dt[:, None], rows) / steps[:, None], kept
