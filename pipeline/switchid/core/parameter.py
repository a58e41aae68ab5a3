"""A named parameter of a written structure, as a fit found it."""

import math
from dataclasses import dataclass

FIXED = "fixed"


@dataclass(frozen=True)
class Parameter:
    """``error`` is its standard error, and ``low`` and ``high`` end its 95 % interval.

    They are NaN where there is none, and infinite where the data do not determine the value.
    ``note`` then says why.
    """

    name: str
    value: float
    unit: str = ""
    error: float = math.nan
    low: float = math.nan
    high: float = math.nan
    note: str = ""
