"""The piecewise method, as the registry knows it. Its kernels load only when it is used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from switchid.methods.estimator import BaseEstimator
from switchid.methods.piecewise.options import PiecewiseOptions

if TYPE_CHECKING:
    from switchid.core.model import Model
    from switchid.core.record import Record
    from switchid.core.results import Fit


@dataclass(frozen=True)
class Piecewise(PiecewiseOptions, BaseEstimator):
    name = "piecewise"
    purpose = "for modes that follow the state and inputs, where --modes is only the most"
    finds_regions = True
    free_run_advice = (
        "Try another order, or the refined method if the switches have outside causes."
    )
    stability_advice = "stable=True"
    most_rounds = 6

    def fit(
        self,
        records: "Sequence[Record]",
        modes: int,
        order: int,
        *,
        seed: int,
        starts: int = 5,
        n_jobs: int = 1,
    ) -> "Fit":
        from switchid.methods.piecewise.fit import fit_piecewise

        options = self.suited_to(records[0], order)
        return fit_piecewise(records, modes, order, options, starts, seed, n_jobs, self.most_rounds)

    def sizes(self, modes: Any, order: Any) -> tuple[Any, Any]:
        """Those that are left open are a given model's."""
        if self.initial is None:
            return modes, order
        return modes, self.initial.order if order is None else order

    def hasty(self) -> BaseEstimator:
        return _Hasty(**self.given())

    def starting_from(self, model: "Model") -> BaseEstimator:
        return replace(self, initial=model)

    def cleaned(
        self, records: "Sequence[Record]", model: "Model | None" = None
    ) -> "tuple[list[Record], list[str]]":
        # A plane can model a sensor's clipping, and a free run should then show it.
        return self.without_artefacts(records, model, clipped=False)


class _Hasty(Piecewise):
    most_rounds = 3
