"""The front door: check the request, run an estimator, and judge its fit."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from switchid.assessment.choice.request import chosen_fit, space_of
from switchid.core.errors import IdentificationWarning, InputError
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.fitting.options import Effort
from switchid.methods.estimator import BaseEstimator, Estimator
from switchid.methods.registry import (
    UNSAID,
    Unsaid,
    estimator_for,
    method_for_structure,
    unsaid_method,
)

Sizes = int | Iterable[int] | None


def identify(
    t: Any,
    u: Any,
    y: Any,
    modes: Sizes = None,
    order: Sizes = None,
    method: str | Estimator | None = UNSAID,
    starts: int = 5,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    known_modes: Any = None,
    structure: Any = None,
    holdout: bool = True,
    budget: float | None = None,
    **options: Any,
) -> Fit:
    """Find each mode's continuous-time matrices, and when each mode was active.

    The model is dx/dt = A[s] x + B[s] u, y = C[s] x + D[s] u, with the mode s. The data decide
    whether s changes only at samples, and whether each input is held between them or runs straight.

    Args:
        t: Increasing times (N,), evenly spaced or not. For several records, pass a list of
            arrays here and for ``u``, ``y`` and ``known_modes``.
        u: Inputs (N,) or (N, m), or None.
        y: Outputs (N,) or (N, p). NaN marks a missing sample.
        modes: The number of modes; several to choose from; or None to leave it to the data. For
            "piecewise", the most regions that the data may visit.
        order: The number of states, likewise.
        method: "refined" (maximum likelihood, for modes that switch for any reason; it learns
            any guards, resets and timers), "piecewise" (planes in state and input, grown by
            free-run error) or "paper" (Algorithm 1). Or an ``Estimator`` of your own. If you
            name none and leave a size open, the first two are both tried.
        starts: How many starting points to try.
        seed: Fixes the result, for any ``n_jobs``.
        n_jobs: Processes that share the starts; -1 means one per core.
        known_modes: (N,) modes from 0, with -1 or NaN where unknown.
        structure: Your physics: a YAML file's path, the same as a dict, or a shipped example's
            name. It takes the place of ``modes``, ``order`` and ``method``.
        holdout: False skips the test on held-out rows. The verdict then rests on the training rows.
        budget: About the most seconds to spend on a choice among models.
        options: The method's settings, listed in ``docs/python-api.md``.

    Returns:
        A ``Fit``. Each of its ``warnings`` is also issued as an ``IdentificationWarning``.

    Example:
        >>> switchid.identify(t, u, y, modes=2, order=1).model.A.round(1).tolist()
        [[[-0.5]], [[-3.0]]]
        >>> switchid.identify(t, u, y).model
        Model(2 modes, order 1, inputs=['u'], outputs=['y'])
    """
    records, search = as_records(t, u, y, known_modes), (method, starts, seed, n_jobs)
    options |= {"structure": structure, "holdout": holdout, "budget": budget}
    return warned(fit_records(records, modes, order, *search, **options))


def identify_records(
    records: Record | Sequence[Record],
    modes: Sizes = None,
    order: Sizes = None,
    method: str | Estimator | None = UNSAID,
    starts: int = 5,
    seed: int = 0,
    n_jobs: int = 1,
    **options: Any,
) -> Fit:
    """Run ``identify`` on ``Record``s, whose channel names and units the model keeps.

    Args:
        records: A ``Record``, or a list of records with the same channels.
        modes, order, method, starts, seed, n_jobs, options: As for ``identify``.

    Returns:
        A ``Fit``, with an ``Estimate`` for each record.

    Example:
        >>> record = switchid.Record(t, u, y, inputs="valve", outputs="level")
        >>> switchid.identify_records([record[:300], record[300:]], modes=2, order=1).model
        Model(2 modes, order 1, inputs=['valve'], outputs=['level'])
    """
    options.setdefault("holdout", True)
    return warned(fit_records(records, modes, order, method, starts, seed, n_jobs, **options))


def fit_records(
    records: Record | Sequence[Record],
    modes: Sizes = None,
    order: Sizes = None,
    method: str | Estimator | BaseEstimator | None = UNSAID,
    starts: int = 5,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    holdout: bool = False,
    budget: float | None = None,
    **options: Any,
) -> Fit:
    """Run ``identify_records`` for a caller that shows the warnings and tests the fit itself."""
    if (structure := options.pop("structure", None)) is not None:
        from switchid.files.structure_file import read_structure

        method = method_for_structure(method or UNSAID)
        options["structure"] = read_structure(structure)
    elif method is None or isinstance(method, Unsaid):
        method = unsaid_method(options, modes is not None and order is not None)
    space = space_of(estimator_for(method, options), modes, order)
    return chosen_fit(records, space, Effort(starts, seed, n_jobs), holdout, budget)


def warned(fit: Fit) -> Fit:
    for message in fit.warnings:
        warnings.warn(message, IdentificationWarning, stacklevel=3)
    return fit


def as_records(t: Any, u: Any, y: Any, known_modes: Any) -> list[Record]:
    if not (isinstance(t, list | tuple) and t and np.size(t[0]) > 1):
        return [Record(t, u, y, known_modes)]
    columns = []
    for name, values in (("u", u), ("y", y), ("known_modes", known_modes)):
        values = [None] * len(t) if values is None else values
        if not isinstance(values, list | tuple) or len(values) != len(t):
            raise InputError(f"t is a list of {len(t)} records, so {name} must be one too")
        columns.append(values)
    records = []
    for index, arrays in enumerate(zip(t, *columns, strict=True)):
        try:
            records.append(Record(*arrays))
        except InputError as error:
            raise InputError(f"record {index}: {error}") from None
    return records
