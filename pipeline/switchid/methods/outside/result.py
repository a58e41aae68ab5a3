"""From what a user's estimator returned to a ``Fit`` of the records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from switchid.core.channels import reordered
from switchid.core.errors import IdentificationError, InputError
from switchid.core.gaps import consecutive, spans_of
from switchid.core.metrics import scored_outputs
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Estimate, Fit, Start
from switchid.core.switch_times import SwitchTimes
from switchid.dynamics.inference.estimates import negative_log_likelihood
from switchid.dynamics.inference.parameters import degrees_of_freedom
from switchid.fitting.finish import finished
from switchid.fitting.noise_levels import with_noise_and_rates
from switchid.fitting.prepare import between_gaps
from switchid.fitting.search_result import Precision, SearchResult, Trajectory


def as_fit(returned: Any, name: str, records: Sequence[Record], modes: int, order: int) -> Fit:
    given, own = (
        returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, None)
    )
    given = given.model if isinstance(returned, Fit) else given
    fault = _misfit(given, records[0], modes, order)
    if fault or (fault := _misfit_of_modes(own, between_gaps(records), given.n_modes)):
        raise IdentificationError(f"{name}.fit returned {fault}")
    try:
        model = reordered(given, records[0], "the model")
        model = with_noise_and_rates(model, records, None, None)
        cost = sum(negative_log_likelihood(model, record) for record in records)
        readings = sum(np.isfinite(record.y).sum() for record in records)
        found = SearchResult(
            model=model,
            records=records,
            stop_reason=f"{name} returned a model",
            # The rows that a delay hides count as the others do, so that BICs compare.
            cost=cost * readings / np.isfinite(scored_outputs(model, records)).sum(),
            penalty=degrees_of_freedom(model, len(records)) * np.log(readings) / 2,
        )
        if isinstance(returned, Fit):
            found = _as_told(returned, found)
        else:
            start = Start(name, found.stop_reason, score=-(found.bic or 0) / 2, agreement=100.0)
            estimated = None if own is None else _along(model, records, own)
            found = replace(found, starts=[start], estimated=estimated)
        is_own = found.estimated is not None and getattr(returned, "own_modes", True)
        return replace(finished(found, name), own_modes=is_own)
    except (InputError, IdentificationError) as error:
        raise IdentificationError(f"{name}.fit returned a model of no use: {error}") from None


def _along(model: Model, records: Sequence[Record], modes: Sequence[Any]) -> Trajectory:
    """The estimator's own modes, with the states that the outputs show along them."""
    joined = np.concatenate(modes).astype(np.int64)
    # Its modes change at the samples, whatever the model says of new data.
    model, rows = replace(model, switching="samples"), consecutive([*map(len, records)])
    told = (replace(r, known_modes=joined[own]) for r, own in zip(records, rows, strict=True))
    return Trajectory(np.concatenate([model.decode(record).states for record in told]), joined)


def _as_told(fit: Fit, found: SearchResult) -> SearchResult:
    """Add a returned fit's history, and its estimates and errors if they still apply."""
    model, own = found.model, fit.model
    is_alike = (own.inputs, own.outputs) == (model.inputs, model.outputs)
    deviations = fit.uncertainty.deviations if fit.uncertainty and is_alike else None
    precision = Precision(
        deviations=deviations, correlations=fit._correlations, profiles=fit._profiles
    )
    found = replace(
        found,
        status=fit.status,
        stop_reason=fit.stop_reason,
        starts=fit.starts,
        cost_history=fit.cost_history,
        precision=lambda _: precision,
        warnings=fit.warnings,
    )
    if not _explains(fit.estimates, between_gaps(found.records), model):
        return found
    estimated = Trajectory(fit.states, fit.modes, fit.probabilities, _timed(fit, found.records))
    return replace(found, estimated=estimated, y_sim=fit.y_sim, initial_modes=fit.initial_modes)


def _timed(fit: Fit, records: Sequence[Record]) -> list[SwitchTimes | None]:
    """Each record's switches between the samples, from those of its spans."""
    spans = iter(fit.estimates)
    parts = [[*filter(None, (next(spans).timed for _ in spans_of(r.t)))] for r in records]
    return [SwitchTimes.joined(own) if own else None for own in parts]


def _misfit(model: Any, record: Record, modes: int, order: int) -> str:
    if not isinstance(model, Model):
        shape = f" of shape {model.shape}" if hasattr(model, "shape") else ""
        return f"a value of type {type(model).__name__}{shape}, not a switchid.Model or Fit"
    for side in ("inputs", "outputs"):
        if (found := len(getattr(model, side))) != (needed := len(getattr(record, side))):
            return f"a model of the wrong shape: it has {found} {side}, and the data have {needed}"
    if model.n_modes > modes or model.order > order:
        return (
            f"a model of the wrong shape: it has {model.n_modes} mode(s) of order {model.order}, "
            f"and at most modes={modes} and order={order} were asked for"
        )
    return ""


def _misfit_of_modes(modes: Any, records: Sequence[Record], count: int) -> str:
    if modes is None:
        return ""
    try:
        found = [np.asarray(each, dtype=float) for each in modes]
    except (TypeError, ValueError):
        return "modes that are not a list with an array of whole numbers for each record"
    shapes, needed = [each.shape for each in found], [record.t.shape for record in records]
    if shapes != needed:
        shown = f"the shapes {shapes}" if len(shapes) <= len(needed) else f"{len(shapes)} entries"
        return f"modes with {shown}, where the records need a list of arrays of the shapes {needed}"
    if not np.isin(np.concatenate(found), range(count)).all():
        return f"modes that are not all whole numbers from 0 to {count - 1}"
    return ""


def _explains(estimates: Sequence[Estimate], records: Sequence[Record], model: Model) -> bool:
    """Whether the estimates are of these very records, and not of a part or a filtered copy."""
    return len(estimates) == len(records) and all(
        np.array_equal(each.record.y, record.y, equal_nan=True)
        and np.array_equal(each.record.u, record.u)
        and (np.shape(each.modes), np.shape(each.y_sim)) == (record.t.shape, record.y.shape)
        and np.shape(each.states) == (len(record), model.order)
        and np.shape(each.probabilities) == (len(record), model.n_modes)
        and np.isin(each.modes, range(model.n_modes)).all()
        for each, record in zip(estimates, records, strict=True)
    )
