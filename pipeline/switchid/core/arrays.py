"""Array types, and the one place where a caller's numbers become arrays of our own."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from switchid.core.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
# A first axis of variants: the nominal values, and then a complex step in each unknown.
Variants: TypeAlias = NDArray[Any]


def copy_as_floats(name: str, values: Any) -> Floats:
    """A C-ordered copy in which masked entries and pandas' missing values are NaN."""
    try:
        if hasattr(values, "to_numpy"):
            raw = values.to_numpy()
            values = values.to_numpy(na_value=np.nan) if raw.dtype == object else raw
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype} values")
        floats = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if np.ma.isMaskedArray(values):
        floats[np.ma.getmaskarray(values)] = np.nan
    return floats


def refuse_rows(name: str, values: Floats, bad: NDArray[np.bool_], rule: str) -> None:
    """Raise for the first bad entry, naming its row."""
    if bad.any():
        where = tuple(np.argwhere(bad)[0])
        column = f", column {where[1]}" if values.ndim == 2 and values.shape[1] > 1 else ""
        raise InputError(f"{name} is {values[where]:g} at row {where[0]}{column}: {rule}")


def whole_number(name: str, value: Any, lowest: int, highest: int | None = None) -> int:
    """Return ``value`` as an int, or raise an error that quotes it."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or value < lowest or (highest is not None and value > highest):
        span = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)
