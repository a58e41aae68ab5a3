"""One fit of one size, with the warnings that its own rows can raise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from switchid.assessment.checks.suite import fit_warnings
from switchid.core.arrays import whole_number
from switchid.core.errors import InputError
from switchid.core.limits import MAX_MODES, MAX_ORDER
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.core.status import led_by_verdict
from switchid.dynamics.numerics import one_blas_thread
from switchid.fitting.finish import searched_by
from switchid.fitting.options import Effort
from switchid.fitting.prepare import checked_records, gap_notices
from switchid.fitting.search_result import Refit, Searched
from switchid.methods.estimator import BaseEstimator

# A fit that only ranks a size needs the basin, and not the last digit.
_HASTY_STARTS = 3


@dataclass(frozen=True, eq=False)
class Recipe:
    """A method with its sizes, to be fitted to any records."""

    estimator: BaseEstimator
    modes: int
    order: int
    effort: Effort

    def __post_init__(self) -> None:
        vars(self).update(
            modes=whole_number("modes", self.modes, 1, MAX_MODES),
            order=whole_number("order", self.order, 1, MAX_ORDER),
        )

    def fitted(self, records: Record | Sequence[Record]) -> Fit:
        """Fit the records. The result has only the method's own warnings."""
        return self.searched(records).fit

    def searched(self, records: Record | Sequence[Record], refit: Refit | None = None) -> Searched:
        """The same, with a way to go on. An earlier search's ``refit`` takes the place of one."""
        estimator, sizes = self.estimator, (self.estimator.fewest_modes(self.modes), self.order)
        records = checked_records(records, *sizes)

        def fit_of(cleaned: list[Record], notices: list[str]) -> Searched:
            left = _enough_left(cleaned, *sizes, notices)
            found = (
                searched_by(partial(refit, left, self.effort), estimator.name, self.effort)
                if refit
                else estimator.searched(left, self.modes, self.order, self.effort)
            )
            return found._replace(fit=with_warnings(found.fit, [*notices, *gap_notices(records)]))

        with one_blas_thread():
            cleaned, notices = estimator.cleaned(records)
            found = fit_of(cleaned, notices)
            if notices and (again := estimator.cleaned(records, found.fit.model))[1] != notices:
                return fit_of(*again)
        return found

    def search_from(self, model: Model) -> "Recipe":
        """A whole search, of which ``model`` is one start if the method can take it."""
        return replace(self, estimator=self.estimator.starting_from(model))

    def with_effort(self, **changes: Any) -> "Recipe":
        return replace(self, effort=replace(self.effort, **changes))

    def with_checks(self, fit: Fit) -> Fit:
        with one_blas_thread(), np.errstate(all="ignore"):
            return with_warnings(fit, fit_warnings(fit, self.estimator))

    def hasty(self) -> "Recipe":
        starts = min(self.effort.starts, _HASTY_STARTS if self.modes > 1 else 1)
        return replace(self.with_effort(starts=starts), estimator=self.estimator.hasty())


def with_warnings(fit: Fit, more: Sequence[str]) -> Fit:
    verdict, listed = led_by_verdict([*fit.warnings, *more])
    return replace(fit, verdict=verdict, warnings=listed)


def _enough_left(
    records: list[Record], modes: int, order: int, notices: list[str]
) -> tuple[Record, ...]:
    try:
        return checked_records(records, modes, order)
    except InputError as error:
        raise InputError(f"{error}. {' '.join(notices)}") from None
