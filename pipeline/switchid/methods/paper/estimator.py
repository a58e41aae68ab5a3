"""Algorithm 1, as the registry knows it. Its kernels load only when it is used."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from switchid.fitting.options import Effort
from switchid.methods.estimator import BaseEstimator
from switchid.methods.paper.options import PaperOptions

if TYPE_CHECKING:
    from switchid.core.record import Record
    from switchid.core.results import Fit
    from switchid.fitting.search_result import SearchResult


@dataclass(frozen=True)
class Paper(PaperOptions, BaseEstimator):
    name = "paper"
    purpose = "for Algorithm 1"
    fits_noise = False
    can_refit = False
    free_run_advice = "Try more starts, a lower order, or the refined method."

    def search(
        self, records: "Sequence[Record]", modes: int, order: int, effort: Effort
    ) -> "SearchResult":
        from switchid.methods.paper.search import search_paper

        return search_paper(records, modes, order, self, effort)

    def own_scores(self, fit: "Fit") -> dict[str, float]:
        from switchid.methods.paper.statistics import state_bfr

        return {"state_bfr": state_bfr(fit)}
