"""The piecewise estimator's options. Importing this loads no numerical library."""

from dataclasses import dataclass

from switchid.core.errors import InputError
from switchid.fitting.options import SharedOptions

MOST_PLANES = 4


@dataclass(frozen=True)
class PiecewiseOptions(SharedOptions):
    """``planes`` is the most planes that the model may have. Held-out data choose within it."""

    planes: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.planes, bool | float) or self.planes not in (
            None,
            *range(MOST_PLANES + 1),
        ):
            raise InputError(f"planes must be None or from 0 to {MOST_PLANES}, not {self.planes!r}")
