"""A record as the values that ``zoom.js`` draws, packed small enough for one page."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from switchid.core.arrays import Floats, Ints
from switchid.core.between_samples import shapes_of
from switchid.core.gaps import gap_rows
from switchid.core.guard_wording import mode_label
from switchid.core.results import Estimate
from switchid.report.fit.drawing import INK, MEASURED, mode_colour
from switchid.report.style import GREY

# Each value takes two bytes, and the highest code marks a missing one.
_MISSING = 65535


def zoom_data(
    estimate: Estimate, run: Floats, modes: Ints, most_values: int, origin: pd.Timestamp | None
) -> dict[str, Any]:
    """A record of more values is given by the extremes of short stretches, so no spike is lost."""
    record, model = estimate.record, estimate.model
    traces = 3 * len(model.outputs) + len(model.inputs) + 3
    every = -(-len(record) * traces // most_values)
    starts = np.arange(0, len(record), 1 if every == 1 else 2 * every)
    rows = starts if every == 1 else np.repeat(starts, 2)
    # A missing value at the beginning of each gap breaks the lines there.
    gaps = gap_rows(record.t)
    breaks = np.searchsorted(rows, gaps, side="right")
    rows = np.insert(rows, breaks, gaps)

    def trace(
        values: Floats, colour: str, width: float = 1.0, held: bool = False
    ) -> dict[str, Any]:
        if every > 1:
            extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            values = np.column_stack(extremes).ravel()
        values = np.insert(values, breaks, np.nan)
        return _packed(values) | {"colour": colour, "width": width, "held": held}

    panels = []
    for channel, y, y_run in zip(model.outputs, record.y.T, run.T, strict=True):
        low, high = np.fmin.reduce(y), np.fmax.reduce(y)
        with np.errstate(all="ignore"):
            near = np.where(np.abs(y_run - np.clip(y_run, low, high)) > high - low, np.nan, y_run)
        both = [trace(y, MEASURED, 2.5), trace(near, INK)]
        panels.append({"label": channel.label, "height": 170, "traces": both, "shaded": True})
        error = [trace(y - near, GREY)]
        panels.append({"label": f"error of {channel.label}", "height": 80, "traces": error})
    shapes = shapes_of(model.hold, len(model.inputs))
    for channel, u, shape in zip(model.inputs, record.u.T, shapes, strict=True):
        held = [trace(u, GREY, held=shape == "zero")]
        panels.append({"label": f"input {channel.label}", "height": 80, "traces": held})
    return {
        # The clock's own reading, whatever the reader's time zone.
        "origin": origin and origin.tz_localize(None).timestamp(),
        "start": float(record.t[0]),
        "times": _text((record.t[rows] - record.t[0]).astype("<f4")),
        "modes": _text(modes[rows].astype("u1")),
        "legend": [
            {"colour": mode_colour(mode), "label": mode_label(model, mode)}
            for mode in range(model.n_modes)
            if model.n_modes > 1
        ],
        "panels": panels,
        "every": 1 if every == 1 else 2 * every,
    }


def _packed(values: Floats) -> dict[str, Any]:
    seen = np.abs(values) < 1e300
    low, high = (float(f(values[seen])) if seen.any() else 0.0 for f in (np.min, np.max))
    step = (high - low) / (_MISSING - 1) or 1.0
    codes = np.where(seen, np.round((np.where(seen, values, low) - low) / step), _MISSING)
    return {"low": low, "step": step, "codes": _text(codes.astype("<u2"))}


def _text(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode("ascii")
