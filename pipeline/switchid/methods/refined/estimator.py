"""The refined estimator, as the registry knows it. Its kernels load only when it is used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from switchid.methods.estimator import BaseEstimator
from switchid.methods.refined.options import FREE_RUN_ADVICE, RefinedOptions

if TYPE_CHECKING:
    from switchid.core.model import Model
    from switchid.core.record import Record
    from switchid.core.results import Fit


@dataclass(frozen=True)
class Refined(RefinedOptions, BaseEstimator):
    name = "refined"
    purpose = "for modes that switch for any reason"
    has_likelihood = True
    free_run_advice = FREE_RUN_ADVICE
    stability_advice = "stable=True"
    is_hasty = False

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
        from switchid.methods.refined.automaton.model import without_clocks
        from switchid.methods.refined.fit import fit_refined
        from switchid.methods.refined.search.survey import Run

        own = replace(self, initial=self.initial and without_clocks(self.initial, order))
        options = own.suited_to(records[0], order, modes)
        return fit_refined(records, modes, order, options, Run(starts, seed, n_jobs, self.is_hasty))

    def cleaned(
        self, records: "Sequence[Record]", model: "Model | None" = None
    ) -> "tuple[list[Record], list[str]]":
        return self.without_artefacts(records, model, clipped=True)

    def hasty(self) -> BaseEstimator:
        return _Hasty(**self.given())

    def sizes(self, modes: Any, order: Any) -> tuple[Any, Any]:
        """Those that are left open are a given model's."""
        if self.initial is None:
            return modes, order
        return (
            self.initial.n_modes if modes is None else modes,
            self.initial.order if order is None else order,
        )

    def starting_from(self, model: "Model") -> BaseEstimator:
        return replace(self, initial=model)


class _Hasty(Refined):
    is_hasty = True
