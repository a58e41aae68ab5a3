"""What a method's search returns. ``finish`` fills in the rest, and makes a ``Fit``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from switchid.core.arrays import Floats, Ints
from switchid.core.model import Model
from switchid.core.parameter import Parameter
from switchid.core.record import Record
from switchid.core.results import Fit, Start
from switchid.core.status import Status
from switchid.core.switch_times import SwitchTimes
from switchid.fitting.options import Effort


class Trajectory(NamedTuple):
    """States (N, n) and modes (N,) of the records, end to end. Modes without odds are certain.

    ``timed`` has each record's switches between the samples, if the search has timed any.
    """

    states: Floats
    modes: Ints
    probabilities: Floats | None = None
    timed: Sequence[SwitchTimes | None] = ()


@dataclass(frozen=True, kw_only=True)
class Precision:
    """How well the data determine a model.

    ``deviations`` are those of ``Uncertainty``, and ``parameters`` replace the model's own.
    """

    deviations: Floats | None = None
    parameters: Sequence[Parameter] | None = None
    correlations: Mapping[str, Floats] = field(default_factory=dict)
    profiles: Mapping[str, Floats] = field(default_factory=dict)
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchResult:
    """A model, what the search knows of its states and modes, and how the search went.

    ``estimated`` follows the measured outputs, and ``free_run`` the inputs alone; ``y_sim`` may
    stand for that run. ``records`` lack any readings that the search has set aside. ``cost`` is
    minus the log-likelihood, and the BIC is twice its sum with ``penalty``. ``precision`` is given
    the finished fit, so that only a search's winner pays for standard errors. ``refit`` goes on
    from this model, with no search, to records that begin as these do and may be longer or more.
    """

    model: Model
    records: Sequence[Record]
    stop_reason: str
    estimated: Trajectory | None = None
    free_run: Trajectory | None = None
    y_sim: Floats | None = None
    status: Status = Status.CONVERGED
    starts: Sequence[Start] = ()
    cost_history: Mapping[str, Floats] = field(default_factory=dict)
    initial_modes: Ints | None = None
    cost: float | None = None
    penalty: float = 0.0
    precision: Callable[[Fit], Precision] = lambda _: Precision()
    warnings: Sequence[str] = ()
    refit: "Refit | None" = None

    @property
    def bic(self) -> float | None:
        return None if self.cost is None else float(2 * (self.cost + self.penalty))


Refit = Callable[[Sequence[Record], Effort], SearchResult]


class Searched(NamedTuple):
    """A fit, and the way to go on from it if its method has one."""

    fit: Fit
    refit: Refit | None = None
