"""Choose the number of modes and the order by the Bayesian information criterion."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from switchid.assessment.identify import checked_records, fit_records
from switchid.core.arrays import whole_number
from switchid.core.errors import IdentificationError, InputError
from switchid.core.limits import MAX_MODES, MAX_ORDER
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.methods.registry import estimator_for, with_likelihood

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The ``fits`` by (modes, order), best first, and why any ``failures`` have none."""

    fits: dict[tuple[int, int], Fit]
    failures: dict[tuple[int, int], str]

    @property
    def best(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def table(self) -> "pd.DataFrame":
        """A row per structure, the lowest BIC first."""
        import pandas as pd

        rows: list[dict[str, Any]] = [
            {
                "modes": modes,
                "order": order,
                "bic": fit.bic,
                "log_likelihood": fit.log_likelihood,
                "bfr": fit.bfr,
                "switches": sum(each.switches for each in fit.estimates),
                "stop_reason": fit.stop_reason,
            }
            for (modes, order), fit in self.fits.items()
        ]
        rows += [
            {"modes": modes, "order": order, "stop_reason": reason}
            for (modes, order), reason in self.failures.items()
        ]
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return self.table.to_string(index=False)


def select_structure(
    records: Record | Sequence[Record],
    modes: int | Iterable[int] = range(1, 4),
    order: int | Iterable[int] = range(1, 4),
    starts: int = 5,
    seed: int = 0,
    n_jobs: int = 1,
    **options: Any,
) -> Selection:
    """Fit every pair of ``modes`` and ``order`` with the refined estimator, and rank them.

    Args:
        records: A ``Record``, or a list of records with the same channels.
        modes, order: A number, or the numbers to try.
        starts, seed, n_jobs, options: As for ``identify``. ``method`` may be an ``Estimator``.

    Returns:
        A ``Selection``, whose ``best`` is the ``Fit`` with the lowest BIC.

    Example:
        >>> switchid.select_structure(switchid.Record(t, u, y), [1, 2], 1).best.model.n_modes
        2
    """
    estimator = estimator_for(options.pop("method", "refined"), options)
    if not estimator.has_likelihood:
        raise InputError(
            f"choosing the structure needs a likelihood, so method must be {with_likelihood()!r} "
            "or an estimator of your own"
        )
    counts, orders = _choices("modes", modes, MAX_MODES), _choices("order", order, MAX_ORDER)
    # A request that is too large for the data is refused before any fit.
    records = checked_records(records, counts[-1], orders[-1])
    known = [record.known_modes.max() for record in records if record.known_modes is not None]
    counts = [count for count in counts if count > max(known, default=0)]
    fits, failures = {}, {}
    for pair in product(counts, orders):
        try:
            fits[pair] = fit_records(records, *pair, estimator, starts, seed, n_jobs)
        except IdentificationError as error:
            failures[pair] = str(error)
    if not fits:
        raise IdentificationError(f"no structure could be fitted: {next(iter(failures.values()))}")
    return Selection(dict(sorted(fits.items(), key=lambda item: item[1].bic or 0.0)), failures)


def _choices(name: str, given: int | Iterable[int], highest: int) -> list[int]:
    listed = given if np.iterable(given) else [given]
    values = sorted({whole_number(name, value, 1, highest) for value in listed})
    if not values:
        raise InputError(f"{name} is an empty range")
    return values
