"""The refined estimator, as the registry knows it. Its kernels load only when it is used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from switchid.methods.estimator import BaseEstimator, Check
from switchid.methods.refined.options import FREE_RUN_ADVICE, RefinedOptions

if TYPE_CHECKING:
    from switchid.core.record import Record
    from switchid.core.results import Fit


@dataclass(frozen=True)
class Refined(RefinedOptions, BaseEstimator):
    name = "refined"
    purpose = "for modes that switch for any reason"
    has_likelihood = True
    free_run_advice = FREE_RUN_ADVICE
    stability_advice = "stable=True"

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
        return fit_refined(records, modes, order, options, Run(starts, seed, n_jobs))

    def cleaned(self, records: "Sequence[Record]") -> "tuple[list[Record], list[str]]":
        return self.without_artefacts(records, clipped=True)

    def own_checks(self) -> Sequence[Check]:
        from switchid.methods.refined import checks

        return checks.no_gain, checks.unfinished, checks.inexact_free_run
