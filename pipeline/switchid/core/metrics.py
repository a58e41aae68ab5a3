"""Scores, all in percent. Modes are only known up to a relabelling, so scores search for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from switchid.core.arrays import Floats, Ints, copy_as_floats
from switchid.core.delay import blind_rows, blinding_delays, since_restart
from switchid.core.errors import InputError
from switchid.core.gaps import gap_rows
from switchid.core.model import Model
from switchid.core.record import Record, checked_modes

# A BFR below this says only that the run has left the data's scale.
_DIVERGED_BFR = -1e4


def bfr(y: Any, y_model: Any) -> float:
    """The best fit rate 100 (1 - |y - y_model| / |y - mean y|), averaged over the outputs.

    Args:
        y: (N,) or (N, p) measured outputs. Missing ones, NaN, are skipped.
        y_model: A model's outputs, of the same shape.

    Returns:
        A percentage, not clipped at 0. A run that overflowed scores minus infinity, and an
        output that is constant or all missing is left out. With no other, the result is NaN.

    Example:
        >>> switchid.bfr([0, 2], [0.5, 1.5])
        50.0
    """
    scores = bfr_per_output(y, y_model)
    return float(np.nanmean(scores)) if not np.isnan(scores).all() else np.nan


def scored_outputs(model: Model, records: Sequence[Record], steps: int = 0) -> Floats:
    """The outputs end to end, with NaN at the rows that no model could be expected to match.

    After the start and after each gap, a delayed input is unknown for a while. A predictor of
    ``steps`` ahead also needs a sample per state first; its errors until then would drown the rest.
    That holds after a gap in the readings too, where its last reading is much further back.
    """
    outputs = []
    for record in records:
        skipped = blind_rows(record.t, blinding_delays(record.u, model.delay))
        if steps:
            since = since_restart(record.t)[1]
            skipped = since < since[skipped].max(initial=-1) + model.order + steps
            read = np.flatnonzero(np.isfinite(record.y).any(axis=1))
            for last in gap_rows(record.t[read]):
                skipped[read[last + 1 : last + 1 + model.order + steps]] = True
        outputs.append(np.where(skipped[:, None], np.nan, record.y))
    return np.concatenate(outputs)


def bfr_per_output(y: Any, y_model: Any) -> Floats:
    measured, modelled = copy_as_floats("y", y), copy_as_floats("y_model", y_model)
    if measured.ndim not in (1, 2) or measured.size == 0:
        raise InputError(f"y must have a row for each sample, but its shape is {measured.shape}")
    measured, modelled = (a[:, None] if a.ndim == 1 else a for a in (measured, modelled))
    if measured.shape != modelled.shape:
        raise InputError(f"y has shape {measured.shape}, but y_model has {modelled.shape}")
    scores = np.full(measured.shape[1], np.nan)
    for channel, (values, estimates) in enumerate(zip(measured.T, modelled.T, strict=True)):
        seen = ~np.isnan(values)
        if seen.any() and np.ptp(values[seen]) > 0:
            with np.errstate(all="ignore"):
                error = np.sqrt(np.mean((values[seen] - estimates[seen]) ** 2))
                score = 100 * (1 - error / values[seen].std())
            scores[channel] = score if np.isfinite(score) else -np.inf
    return scores


def match_modes(true: Ints, estimated: Ints, count: int = 0) -> Ints:
    """The best relabelling: entry i is the estimated mode that stands for true mode i.

    It is a linear assignment problem, which SciPy solves as in Crouse, "On implementing 2D
    rectangular assignment algorithms", 2016.
    """
    count = max(count, int(true.max()) + 1, int(estimated.max()) + 1)
    shared = np.bincount(true * count + estimated, minlength=count**2).reshape(count, count)
    return np.asarray(linear_sum_assignment(shared, maximize=True)[1], dtype=np.int64)


def mode_fit(true: Any, estimated: Any) -> float:
    """The percentage of samples with the right mode, under the best relabelling.

    Args:
        true, estimated: (N,) whole numbers from 0.

    Example:
        >>> switchid.mode_fit([0, 0, 1, 1], [1, 1, 0, 1])
        75.0
    """
    if np.ndim(true) != 1 or len(true) == 0:
        raise InputError(f"true must list a mode for each sample; its shape is {np.shape(true)}")
    true, estimated = (
        np.unique(checked_modes(name, modes, len(true)), return_inverse=True)[1]
        for name, modes in (("true", true), ("estimated", estimated))
    )
    return float(100 * np.mean(match_modes(true, estimated)[true] == estimated))


def coefficient_error(true: Model, estimated: Model) -> float:
    """The largest relative error among the true model's non-zero transfer-function coefficients.

    The models must have the same structure and matching labels.
    """
    if (true.B.shape, true.C.shape) != (estimated.B.shape, estimated.C.shape):
        raise InputError(f"the models must have the same structure, not {true} and {estimated}")
    errors = []
    with np.errstate(all="ignore"):
        # A wild model's coefficients may overflow.
        wild = [np.where(np.isnan(each), np.inf, each) for each in estimated.transfer_function()]
    for exact, found in zip(true.transfer_function(), wild, strict=True):
        # Coefficients are compared at the poles' own frequency, where rounding shows as tiny.
        frequency = np.abs(true.poles()).max() or 1.0
        size = np.abs(exact) / frequency ** np.arange(true.order + 1)
        counted = size > 1e-12 * size.max(axis=-1, keepdims=True)
        errors.append(np.abs(found[counted] / exact[counted] - 1))
    return float(100 * np.concatenate(errors).max())


def bfr_in_words(score: float) -> str:
    return f"BFR {score:.0f} %" if score > _DIVERGED_BFR else "it diverges"
