"""One fit of one size, with the doubts that its own rows can raise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from switchid.assessment.checks.doubts import doubts
from switchid.core.arrays import refuse_rows, whole_number
from switchid.core.channels import matched
from switchid.core.errors import InputError
from switchid.core.limits import MAX_MODES, MAX_ORDER, MAX_SAMPLES, MAX_STARTS
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.core.status import led_by_verdict
from switchid.dynamics.numerics import one_blas_thread
from switchid.methods.estimator import BaseEstimator

_HASTY_STARTS = 3


@dataclass(frozen=True)
class Effort:
    """What every method's search is told."""

    starts: int = 5
    seed: int = 0
    n_jobs: int = 1

    def __post_init__(self) -> None:
        if (
            isinstance(jobs := self.n_jobs, bool)
            or not isinstance(jobs, int | np.integer)
            or not jobs
        ):
            raise InputError(f"n_jobs must be a number of processes, or -1 for all, not {jobs!r}")
        vars(self).update(
            starts=whole_number("starts", self.starts, 1, MAX_STARTS),
            seed=whole_number("seed", self.seed, 0),
            n_jobs=int(jobs),
        )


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
        """With the method's own warnings alone."""
        estimator, sizes = self.estimator, (self.estimator.fewest_modes(self.modes), self.order)
        records = checked_records(records, *sizes)

        def fit_of(cleaned: list[Record], notices: list[str]) -> Fit:
            left = _enough_left(cleaned, *sizes, notices)
            fit = estimator.fit(left, self.modes, self.order, **vars(self.effort))
            return with_doubts(fit, notices)

        with one_blas_thread():
            cleaned, notices = estimator.cleaned(records)
            fit = fit_of(cleaned, notices)
            if notices and (again := estimator.cleaned(records, fit.model))[1] != notices:
                return fit_of(*again)
        return fit

    def doubted(self, fit: Fit) -> Fit:
        with one_blas_thread(), np.errstate(all="ignore"):
            return with_doubts(fit, doubts(fit, self.estimator))

    def hasty(self) -> "Recipe":
        effort = replace(self.effort, starts=min(self.effort.starts, _HASTY_STARTS))
        return replace(self, estimator=self.estimator.hasty(), effort=effort)


def with_doubts(fit: Fit, more: Sequence[str]) -> Fit:
    verdict, listed = led_by_verdict([*fit.warnings, *more])
    return replace(fit, verdict=verdict, warnings=listed)


def _enough_left(
    records: list[Record], modes: int, order: int, notices: list[str]
) -> tuple[Record, ...]:
    try:
        return checked_records(records, modes, order)
    except InputError as error:
        raise InputError(f"{error}. {' '.join(notices)}") from None


def checked_records(
    given: Record | Sequence[Record], modes: int | None, order: int
) -> tuple[Record, ...]:
    """``modes`` is None where their number is open."""
    records = tuple(given) if isinstance(given, list | tuple) else (given,)
    checked = tuple(record for record in records if isinstance(record, Record))
    if not checked or len(checked) != len(records):
        raise InputError("records must be a Record or a non-empty list of them")
    first = checked[0]
    for index, record in enumerate(checked):
        if (len(record.inputs), len(record.outputs)) != (len(first.inputs), len(first.outputs)):
            raise InputError(
                f"record {index} has {len(record.inputs)} input(s) and {len(record.outputs)} "
                f"output(s), but record 0 has {len(first.inputs)} and {len(first.outputs)}"
            )
        if (known := record.known_modes) is not None:
            most = modes or MAX_MODES
            rule = f"with modes={most} they run from 0 to {most - 1}"
            refuse_rows("known_modes", known.astype(float), known >= most, rule)
    checked = tuple(matched(record, first) for record in checked)
    y = np.concatenate([record.y for record in checked])
    if len(y) > MAX_SAMPLES:
        raise InputError(f"the records hold {len(y):,} samples; the limit is {MAX_SAMPLES:,}")
    modes = modes or 1
    needed = (modes + 1) * (order + len(first.inputs) + 1)
    for channel, values in zip(first.outputs, y.T, strict=True):
        seen = values[~np.isnan(values)]
        if len(seen) < needed:
            raise InputError(
                f"y has too few samples: output {channel.name!r} has {len(seen)}, and "
                f"{modes} mode(s) of order {order} need at least {needed}"
            )
        if np.ptp(seen) == 0:
            raise InputError(f"y is constant in output {channel.name!r}: there is nothing to fit")
    return checked
