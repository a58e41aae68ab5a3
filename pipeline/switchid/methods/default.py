"""The default method, ``refined``: the searches of ``refined/`` and ``automaton/`` in turn.

Importing this loads no numerical library.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from switchid.fitting.options import Effort
from switchid.methods.estimator import BaseEstimator
from switchid.methods.refined.options import FREE_RUN_ADVICE, TERMS, RefinedOptions

if TYPE_CHECKING:
    from switchid.core.model import Model
    from switchid.core.record import Record
    from switchid.fitting.search_result import SearchResult
    from switchid.methods.refined.search.survey import Survey


@dataclass(frozen=True)
class Refined(RefinedOptions, BaseEstimator):
    name = "refined"
    purpose = "for modes that switch for any reason"
    has_likelihood = True
    free_run_advice = FREE_RUN_ADVICE
    stability_advice = "stable=True"
    is_hasty = False

    def search(
        self, records: "Sequence[Record]", modes: int, order: int, effort: Effort
    ) -> "SearchResult":
        import numpy as np

        from switchid.fitting.progress import Progress
        from switchid.methods.automaton.model import without_clocks
        from switchid.methods.refined.fit import survey_of

        own = replace(self, initial=self.initial and without_clocks(self.initial, order))
        options = own.suited_to(records[0], order, modes)
        with np.errstate(all="ignore"), Progress() as say:
            survey = survey_of(records, modes, order, options, effort, self.is_hasty, say)
            return _chain_or_automaton(survey, records)

    def hasty(self) -> BaseEstimator:
        return _HastyRefined(**self.given())

    def sizes(self, modes: Any, order: Any) -> tuple[Any, Any]:
        """Fill the sizes that are left open with those of a given model."""
        if self.initial is None:
            return modes, order
        return (
            self.initial.n_modes if modes is None else modes,
            self.initial.order if order is None else order,
        )

    def starting_from(self, model: "Model") -> BaseEstimator:
        return replace(self, initial=model)


class _HastyRefined(Refined):
    is_hasty = True


def _chain_or_automaton(survey: "Survey", records: "Sequence[Record]") -> "SearchResult":
    """Fit modes with a Markov chain, and prefer an automaton where one runs better."""
    from switchid.methods.automaton.fit import from_chain, from_records
    from switchid.methods.automaton.learning import AutomatonOptions, Learner
    from switchid.methods.refined.fit import ChainSearch
    from switchid.methods.refined.result import ChainResult

    options, search = survey.options, ChainSearch(survey, records)
    learner = Learner(
        records,
        survey.windows.data,
        survey.modes,
        survey.order,
        AutomatonOptions(options.offset, options.process_noise, options.stable, options.initial),
        survey.delays,
        survey.shapes,
        survey.effort.seed,
        survey.say,
    )
    # Of the terms that a user may insist on, an automaton is sure to have only the offsets.
    insists = any(getattr(options, name) for name in TERMS if name != "offset")
    if (
        insists
        or (survey.hasty and records[0].inputs)
        or not (options.automaton and learner.applies)
    ):
        return search.to_the_end().found
    # With no input, the chain's starts have little to go on, so the automaton goes first.
    chain = search.until_costly() if records[0].inputs else survey.shapes.hold
    if not isinstance(chain, ChainResult):
        learner.take_hold(chain)
        if found := from_records(learner):
            return found
        chain = search.to_the_end()
    return from_chain(learner, chain.found, chain.looks_tied) or chain.found
