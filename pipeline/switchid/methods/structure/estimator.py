"""The fit of a written structure, as the registry knows it. Its kernels load only when used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from switchid.core.between_samples import Switching, checked_switching
from switchid.core.errors import InputError
from switchid.fitting.options import Effort, SharedOptions
from switchid.methods.estimator import BaseEstimator

if TYPE_CHECKING:
    from switchid.core.model import Model
    from switchid.core.record import Record
    from switchid.core.results import Fit
    from switchid.core.structure.physics import Structure
    from switchid.fitting.search_result import SearchResult


@dataclass(frozen=True, kw_only=True)
class Written(BaseEstimator):
    """The fit of written physics. ``structure`` is a ``Structure``, or the plain values of one.

    ``delay``, ``hold`` and ``switching`` replace its own, and ``initial`` has other guesses.
    ``profile`` names the parameters to profile, or is True for all.
    """

    structure: Any = None
    delay: Any = None
    hold: Any = None
    switching: Switching | None = None
    initial: "Model | None" = None
    profile: Any = False
    keep_artefacts: bool = False

    name = "structure"
    takes_structure = True
    free_run_advice = (
        "A plant that oscillates by itself, or is disturbed, may only have fallen out of step. "
        "Otherwise check the equations and the units."
    )
    stability_advice = "bounds that keep the parameters' signs"

    def __post_init__(self) -> None:
        shared = SharedOptions(
            delay=self.delay,
            hold=self.hold,
            initial=self.initial,
            keep_artefacts=self.keep_artefacts,
        )
        vars(self).update(delay=shared.delay, hold=shared.hold)
        checked_switching(self.switching, may_be_open=True)
        if not isinstance(self.profile, bool | str | list | tuple):
            raise InputError(
                f"profile must be True, False or parameters' names, not {self.profile!r}"
            )

    @cached_property
    def physics(self) -> "Structure":
        from switchid.core.structure.entries import structure_from
        from switchid.core.structure.physics import Structure

        if (given := self.structure) is None:
            raise InputError(
                "the method 'structure' needs the option structure, a file of your physics"
            )
        return given if isinstance(given, Structure) else structure_from(given)

    def sizes(self, modes: Any, order: Any) -> tuple[int, int]:
        own = len(self.physics.modes), len(self.physics.states)
        asked = zip((modes, order), own, strict=True)
        if any(size not in (None, n, [n], (n,)) for size, n in asked):
            raise InputError(
                f"the structure lists {own[0]} mode(s) and {own[1]} state(s), so leave out modes "
                "and order"
            )
        return own

    def search(
        self, records: "Sequence[Record]", modes: int, order: int, effort: Effort
    ) -> "SearchResult":
        from switchid.methods.structure.matching import search_by_names

        return search_by_names(self, records, effort)

    @property
    def models_clipping(self) -> bool:
        return self.physics.has_kinked_output

    def starting_from(self, model: "Model") -> BaseEstimator:
        return replace(self, initial=model)

    def own_scores(self, fit: "Fit") -> dict[str, float]:
        values = {f"parameter.{each.name}": each.value for each in fit.model.parameters}
        return super().own_scores(fit) | values
