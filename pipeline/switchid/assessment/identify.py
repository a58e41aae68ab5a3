"""The front door: check the request, run an estimator, and warn of doubts."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from switchid.assessment.checks.doubts import doubts
from switchid.core.arrays import refuse_rows, whole_number
from switchid.core.channels import matched
from switchid.core.errors import IdentificationWarning, InputError
from switchid.core.limits import MAX_MODES, MAX_ORDER, MAX_SAMPLES, MAX_STARTS
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.core.status import led_by_verdict
from switchid.dynamics.numerics import one_blas_thread
from switchid.methods.estimator import Estimator
from switchid.methods.registry import estimator_for, method_for_structure


def identify(
    t: Any,
    u: Any,
    y: Any,
    modes: int | None = None,
    order: int | None = None,
    method: str | Estimator = "refined",
    starts: int = 5,
    seed: int = 0,
    n_jobs: int = 1,
    *,
    known_modes: Any = None,
    structure: Any = None,
    **options: Any,
) -> Fit:
    """Find each mode's continuous-time matrices, and when each mode was active.

    The model is dx/dt = A[s] x + B[s] u, y = C[s] x + D[s] u, where the mode s and the input u
    are held from each sample to the next, unless ``hold="linear"`` lets u run straight.

    Args:
        t: Increasing times (N,), evenly spaced or not. For several records, pass a list of
            arrays here and for ``u``, ``y`` and ``known_modes``.
        u: Inputs (N,) or (N, m), or None.
        y: Outputs (N,) or (N, p). NaN marks a missing sample.
        modes: The number of modes. For "piecewise", the most regions that the data may visit.
        order: The number of states.
        method: "refined" (maximum likelihood, for modes that switch for any reason; it learns
            any guards, resets and timers), "piecewise" (planes in state and input, grown by
            free-run error) or "paper" (Algorithm 1). Or an ``Estimator`` of your own.
        starts: How many starting points to try.
        seed: Fixes the result, for any ``n_jobs``.
        n_jobs: Processes that share the starts; -1 means one per core.
        known_modes: (N,) modes from 0, with -1 or NaN where unknown.
        structure: Your physics: a YAML file's path, the same as a dict, or a shipped example's
            name. It takes the place of ``modes``, ``order`` and ``method``.
        options: The method's settings, listed in ``docs/python-api.md``.

    Returns:
        A ``Fit``. Each of its ``warnings`` is also issued as an ``IdentificationWarning``.

    Example:
        >>> switchid.identify(t, u, y, modes=2, order=1).model.A.round(1).tolist()
        [[[-0.5]], [[-3.0]]]
    """
    records, search = as_records(t, u, y, known_modes), (method, starts, seed, n_jobs)
    return warned(fit_records(records, modes, order, *search, structure=structure, **options))


def identify_records(
    records: Record | Sequence[Record],
    modes: int | None = None,
    order: int | None = None,
    method: str | Estimator = "refined",
    starts: int = 5,
    seed: int = 0,
    n_jobs: int = 1,
    **options: Any,
) -> Fit:
    """``identify`` for ``Record``s, whose channel names and units the model keeps.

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
    return warned(fit_records(records, modes, order, method, starts, seed, n_jobs, **options))


def fit_records(
    records: Record | Sequence[Record],
    modes: int | None = None,
    order: int | None = None,
    method: str | Estimator = "refined",
    starts: int = 5,
    seed: int = 0,
    n_jobs: int = 1,
    **options: Any,
) -> Fit:
    """``identify_records`` for callers that show ``Fit.warnings`` themselves."""
    if (structure := options.pop("structure", None)) is not None:
        method = _written(structure, method, options)
        options = {}
    estimator = estimator_for(method, options)
    modes, order = estimator.sizes(modes, order)
    modes = whole_number("modes", modes, 1, MAX_MODES)
    order = whole_number("order", order, 1, MAX_ORDER)
    starts = whole_number("starts", starts, 1, MAX_STARTS)
    seed = whole_number("seed", seed, 0)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}")
    fewest = estimator.fewest_modes(modes)
    records = checked_records(records, fewest, order)
    with one_blas_thread():
        cleaned, notices = estimator.cleaned(records)
        records = _enough_left(cleaned, fewest, order, notices)
        fit = estimator.fit(records, modes, order, seed=seed, starts=starts, n_jobs=int(n_jobs))
        with np.errstate(all="ignore"):
            return with_doubts(fit, [*notices, *doubts(fit, estimator)])


def _written(structure: Any, method: Any, options: dict[str, Any]) -> Estimator:
    from switchid.files.structure_file import read_structure

    return estimator_for(
        method_for_structure(method), options | {"structure": read_structure(structure)}
    )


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


def checked_records(given: Record | Sequence[Record], modes: int, order: int) -> tuple[Record, ...]:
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
            rule = f"with modes={modes} they run from 0 to {modes - 1}"
            refuse_rows("known_modes", known.astype(float), known >= modes, rule)
    checked = tuple(matched(record, first) for record in checked)
    y = np.concatenate([record.y for record in checked])
    if len(y) > MAX_SAMPLES:
        raise InputError(f"the records hold {len(y):,} samples; the limit is {MAX_SAMPLES:,}")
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
