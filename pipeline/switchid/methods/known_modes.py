"""The refined fit along modes that are all known. A study tells it the truth, as the limit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from switchid.core.errors import InputError
from switchid.fitting.options import Effort
from switchid.methods.default import Refined

if TYPE_CHECKING:
    from switchid.core.record import Record
    from switchid.fitting.search_result import SearchResult


@dataclass(frozen=True)
class KnownModes(Refined):
    name = "known_modes"
    purpose = ""
    is_told = True

    def search(
        self, records: "Sequence[Record]", modes: int, order: int, effort: Effort
    ) -> "SearchResult":
        if any(each.known_modes is None for each in records):
            raise InputError("the method 'known_modes' needs known modes; 'refined' finds them")
        return super().search(records, modes, order, effort)
