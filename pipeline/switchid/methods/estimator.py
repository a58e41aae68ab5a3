"""What an estimator is. Importing this loads no numerical library."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

from switchid.fitting.options import Effort

if TYPE_CHECKING:
    from switchid.core.model import Model
    from switchid.core.record import Record
    from switchid.core.results import Fit
    from switchid.fitting.search_result import Searched, SearchResult


@runtime_checkable
class Estimator(Protocol):
    """Any class with this ``fit``. Its options are its constructor's keywords.

    Pass an instance as ``identify(..., method=Mine())``, or name the class in a study with
    ``method=custom method._target_=mine.Mine``.
    """

    def fit(
        self, records: "Sequence[Record]", modes: int, order: int, *, seed: int
    ) -> "Model | tuple[Model, Sequence[Any]] | Fit":
        """A model of at most ``modes`` modes and ``order`` states, with the records' channels.

        It may come with each record's modes, which are else decoded. Noise levels and switching
        rates that it lacks are fitted afterwards. ``starts`` and ``n_jobs`` are passed too, if the
        signature names them.
        """


class BaseEstimator:
    """An estimator as the pipeline runs it. Shared code asks it these, and never for its name.

    A method gives its ``search``. Shared code prepares the records, and finishes the fit.
    """

    name: str
    keep_artefacts: bool = False
    # What it suits, for --help.
    purpose: ClassVar[str] = ""
    # Its fits have a BIC, so it can choose the number of modes and the order.
    has_likelihood: ClassVar[bool] = False
    # Its modes are regions of state and input. They share their parameters, ``modes`` is only the
    # most that the data may visit, and none can be known beforehand.
    finds_regions: ClassVar[bool] = False
    # Its option ``structure`` gives the modes, the order, and which parameters there are.
    takes_structure: ClassVar[bool] = False
    # A study gives it the true modes, and the moments at which they change.
    is_told: ClassVar[bool] = False
    # Its searches can go on to more rows.
    can_refit: ClassVar[bool] = True
    # Its noise levels are good enough for tests on the one-step errors.
    fits_noise: ClassVar[bool] = True
    free_run_advice: ClassVar[str] = "Try a lower order, or other options."
    stability_advice: ClassVar[str] = "the refined method with stable=True"

    def searched(
        self, records: "Sequence[Record]", modes: int, order: int, effort: Effort
    ) -> "Searched":
        from switchid.fitting.finish import searched_by

        return searched_by(lambda: self.search(records, modes, order, effort), self.name, effort)

    def search(
        self, records: "Sequence[Record]", modes: int, order: int, effort: Effort
    ) -> "SearchResult":
        raise NotImplementedError

    @property
    def models_clipping(self) -> bool:
        """Whether its models can clip an output, so that clipped readings are no artefact."""
        return self.finds_regions

    def rivals(self) -> "Sequence[BaseEstimator]":
        """The estimators that it stands for, the cheapest first."""
        return [self]

    def sizes(self, modes: Any, order: Any) -> tuple[Any, Any]:
        """The modes and the order to fit, from those asked for. None is left to the data."""
        return modes, order

    def fewest_modes(self, modes: int) -> int:
        """The modes that the data must suffice for."""
        return 1 if self.finds_regions else modes

    def cleaned(
        self, records: "Sequence[Record]", model: "Model | None" = None
    ) -> "tuple[list[Record], list[str]]":
        """The records less the readings that a logger made up, and a notice of each kind.

        Readings that ``model`` explains are kept.
        """
        from switchid.fitting.artefacts import without_artefacts

        if self.keep_artefacts:
            return list(records), []
        return without_artefacts(records, clipped=not self.models_clipping, model=model)

    def hasty(self) -> "BaseEstimator":
        """The same with a short search, for a first look at one of many candidates."""
        return self

    def starting_from(self, model: "Model") -> "BaseEstimator":
        """The same with ``model`` as one of its starts, if it can take one."""
        return self

    def own_scores(self, fit: "Fit") -> dict[str, float]:
        """More columns for a study's ``results.csv``."""
        return {"guards": len(fit.model.guards)}
