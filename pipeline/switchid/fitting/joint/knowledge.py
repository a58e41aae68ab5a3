"""What a user knows beyond the equations: priors, and which states are constants or the time."""

from dataclasses import dataclass, field

import numpy as np

from switchid.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Knowledge:
    """The states at the places ``per_record`` have one value in each record, within ``bounds``.

    ``priors`` has a mean and a standard deviation for each unknown and then for each of those
    states, or is empty. The state ``time_state`` grows by ``time_rate`` from a record's start.
    """

    per_record: tuple[int, ...] = ()
    bounds: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    priors: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    time_state: int | None = None
    time_rate: float = 1.0

    @property
    def undisturbed(self) -> list[int]:
        """The states that no noise drives."""
        return [*self.per_record, *([] if self.time_state is None else [self.time_state])]
