"""The piecewise method, as the registry knows it. Its kernels load only when it is used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from switchid.fitting.options import Effort
from switchid.methods.estimator import BaseEstimator
from switchid.methods.piecewise.options import PiecewiseOptions

if TYPE_CHECKING:
    from switchid.core.model import Model
    from switchid.core.record import Record
    from switchid.fitting.search_result import SearchResult


@dataclass(frozen=True)
class Piecewise(PiecewiseOptions, BaseEstimator):
    name = "piecewise"
    purpose = "for modes that follow the state and inputs, where --modes is only the most"
    finds_regions = True
    free_run_advice = (
        "Try another order, or the refined method if the switches have outside causes."
    )
    stability_advice = "stable=True"
    is_hasty = False

    def search(
        self, records: "Sequence[Record]", modes: int, order: int, effort: Effort
    ) -> "SearchResult":
        from switchid.methods.piecewise.fit import search_piecewise

        options = self.suited_to(records[0], order)
        return search_piecewise(records, modes, order, options, effort, self.is_hasty)

    def sizes(self, modes: Any, order: Any) -> tuple[Any, Any]:
        """Fill an order that is left open with that of a given model."""
        if self.initial is None:
            return modes, order
        return modes, self.initial.order if order is None else order

    def hasty(self) -> BaseEstimator:
        return _HastyPiecewise(**self.given())

    def starting_from(self, model: "Model") -> BaseEstimator:
        return replace(self, initial=model)


class _HastyPiecewise(Piecewise):
    is_hasty = True
