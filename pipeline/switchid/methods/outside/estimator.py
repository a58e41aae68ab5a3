"""Call a user's estimator, and trust nothing of what it does."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from switchid.core.errors import IdentificationError, user_code
from switchid.fitting.options import Effort
from switchid.methods.estimator import BaseEstimator

if TYPE_CHECKING:
    from switchid.core.record import Record
    from switchid.fitting.search_result import Searched


@dataclass(frozen=True)
class Outside(BaseEstimator):
    estimator: Any
    name: str
    keep_artefacts: bool = False

    has_likelihood = True
    can_refit = False

    def searched(
        self, records: "Sequence[Record]", modes: int, order: int, effort: Effort
    ) -> "Searched":
        from switchid.fitting.prepare import between_gaps
        from switchid.fitting.search_result import Searched
        from switchid.fitting.stopwatch import searching
        from switchid.methods.outside.result import as_fit

        with user_code(f"{self.name}.fit", IdentificationError):
            named = inspect.signature(self.estimator.fit).parameters
            more = {key: getattr(effort, key) for key in ("starts", "n_jobs") if key in named}
            # These are copies, so it may write to them.
            spans = between_gaps(records)
            with searching():
                returned = self.estimator.fit(spans, modes, order, seed=effort.seed, **more)
        return Searched(as_fit(returned, self.name, records, modes, order))
