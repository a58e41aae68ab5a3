"""One sampled experiment. Time runs down the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from switchid.core.arrays import Floats, Ints, copy_as_floats, refuse_rows
from switchid.core.errors import InputError
from switchid.core.headers import split_unit
from switchid.core.limits import MAX_CHANNELS, MAX_SAMPLES
from switchid.core.time_units import checked_time_unit
from switchid.core.units import seconds_in

UNKNOWN_MODE = -1


@dataclass(frozen=True)
class Channel:
    """The name and unit of one input or output."""

    name: str
    unit: str = ""

    @property
    def label(self) -> str:
        """The name and unit, unless the name ends in its unit already."""
        name = self.name.rstrip(")]}）］ ")
        before = name.removesuffix(self.unit)
        has_unit = before != name and not before[-1:].isalnum()
        return self.name if has_unit or not self.unit else f"{self.name} [{self.unit}]"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Record:
    """Checked copies of the time ``t`` (N,), inputs ``u`` (N, m) and outputs ``y`` (N, p).

    ``u=None`` means no input, and NaN in ``y`` a missing sample. ``known_modes`` (N,) counts
    from 0, with -1 or NaN where the mode is unknown. Date-times become seconds from the first
    sample. pandas columns lend the channels their names. ``time_unit`` is empty unless it is
    known, as from date-times or a name such as ``time [min]``.
    """

    t: Floats
    u: Floats
    y: Floats
    known_modes: Ints | None
    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]
    name: str
    time_unit: str

    def __init__(
        self,
        t: Any,
        u: Any,
        y: Any,
        known_modes: Any = None,
        *,
        inputs: Sequence[Channel | str] | None = None,
        outputs: Sequence[Channel | str] | None = None,
        name: str = "",
        time_unit: str = "",
    ) -> None:
        times = checked_time(t)
        u_values = checked_inputs(u, len(times))
        y_values = _columns("y", y, len(times))
        if y_values.shape[1] == 0:
            raise InputError("y has no columns: at least one output is needed")
        refuse_rows("y", y_values, np.isinf(y_values), "mark a missing output with NaN")
        if known_modes is not None:
            known_modes = checked_modes("known_modes", known_modes, len(times), partial=True)
        vars(self).update(
            t=times,
            u=u_values,
            y=y_values,
            known_modes=known_modes,
            inputs=as_channels("u", names_of(u) if inputs is None else inputs, u_values.shape[1]),
            outputs=as_channels(
                "y", names_of(y) if outputs is None else outputs, y_values.shape[1]
            ),
            name=name,
            time_unit=checked_time_unit(time_unit) or time_unit_of(t),
        )

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: slice) -> "Record":
        known = None if self.known_modes is None else self.known_modes[rows]
        return replace(self, t=self.t[rows], u=self.u[rows], y=self.y[rows], known_modes=known)

    def __repr__(self) -> str:
        inputs, outputs = ([c.name for c in side] for side in (self.inputs, self.outputs))
        return f"Record({len(self)} samples, dt={self.dt:.6g}, {inputs=}, {outputs=})"

    @property
    def dt(self) -> float:
        """The median step."""
        return float(np.median(np.diff(self.t)))


def checked_time(t: Any) -> Floats:
    times = copy_as_floats("t", _stamps_as_seconds(t))
    if times.ndim == 2 and times.shape[1] == 1:
        times = times.ravel()
    if times.ndim != 1:
        raise InputError(f"t must have one dimension, but its shape is {times.shape}")
    if not 2 <= len(times) <= MAX_SAMPLES:
        raise InputError(f"t must have 2 to {MAX_SAMPLES:,} samples, not {len(times):,}")
    refuse_rows("t", times, ~np.isfinite(times), "every time must be finite")
    stalled = np.diff(times, prepend=-np.inf) <= 0
    refuse_rows("t", times, stalled, "time must increase from each row to the next")
    return times


def time_unit_of(t: Any) -> str:
    if _stamps_as_seconds(t) is not t:
        return "s"
    unit = split_unit((names_of(t) or [""])[0])[1]
    return unit if seconds_in(unit) else ""


def checked_inputs(u: Any, samples: int) -> Floats:
    values = np.empty((samples, 0)) if u is None else _columns("u", u, samples)
    refuse_rows("u", values, ~np.isfinite(values), "inputs must be finite, with none missing")
    return values


def checked_modes(name: str, modes: Any, samples: int, *, partial: bool = False) -> Ints:
    values = copy_as_floats(name, modes)
    if values.shape != (samples,):
        raise InputError(
            f"{name} must have shape ({samples},), a mode per sample, not {values.shape}"
        )
    rule = "modes are whole numbers from 0"
    if partial:
        values[np.isnan(values)] = UNKNOWN_MODE
        rule += ", with -1 or NaN for unknown"
    lowest = UNKNOWN_MODE if partial else 0
    whole = (values == np.round(values)) & (values >= lowest) & (values < 2**31)
    refuse_rows(name, values, ~whole, rule)
    return values.astype(np.int64)


def as_channels(
    symbol: str, given: Sequence[Channel | str] | None, count: int
) -> tuple[Channel, ...]:
    """The ``count`` channels of one side. Unnamed ones are ``u``, or ``u0``, ``u1`` and so on."""
    if isinstance(given, str | Channel):
        given = [given]
    if given is None or len(given) == 0:
        return tuple(Channel(symbol if count == 1 else f"{symbol}{i}") for i in range(count))
    if len(given) != count:
        raise InputError(f"{symbol} has {count} channel(s), but {len(given)} name(s) were given")
    return tuple(each if isinstance(each, Channel) else Channel(str(each)) for each in given)


def _stamps_as_seconds(t: Any) -> Any:
    """Date-times and durations, in any container, count from the first. All else passes."""
    if getattr(getattr(t, "dtype", None), "kind", None) in ("f", "i", "u"):
        return t
    try:
        values = t if getattr(t, "ndim", None) == 1 else np.ravel(t)
        first = next(iter(values))
        if not isinstance(first, date | timedelta | np.datetime64 | np.timedelta64):
            return t
        import pandas as pd

        lasting = isinstance(first, timedelta | np.timedelta64)
        stamps: Any = pd.Index(
            pd.to_timedelta(values) if lasting else pd.to_datetime(values, utc=True)
        )
        return np.asarray((stamps - stamps[0]) / pd.Timedelta(seconds=1)).reshape(np.shape(t))
    except (StopIteration, TypeError, ValueError):
        # The conversion to numbers then says what is wrong.
        return t


def _columns(name: str, values: Any, samples: int) -> Floats:
    array = copy_as_floats(name, values)
    if array.ndim not in (1, 2) or len(array) != samples:
        hint = "; time runs down the rows, so transpose it" if samples in array.shape[1:2] else ""
        raise InputError(
            f"{name} must have {samples} rows like t, but its shape is {array.shape}{hint}"
        )
    array = array[:, None] if array.ndim == 1 else array
    if array.shape[1] > MAX_CHANNELS:
        raise InputError(f"{name} has {array.shape[1]} columns; the limit is {MAX_CHANNELS}")
    return array


def are_unnamed(symbol: str, channels: Sequence[Channel]) -> bool:
    return [each.name for each in channels] == [
        each.name for each in as_channels(symbol, None, len(channels))
    ]


def names_of(values: Any) -> list[str] | None:
    if hasattr(values, "columns"):
        return [str(column) for column in values.columns]
    name = getattr(values, "name", None)
    return None if name is None else [str(name)]
