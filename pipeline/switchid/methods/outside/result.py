"""From what a user's estimator returned to a ``Fit`` of the records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from switchid.core.channels import reordered
from switchid.core.errors import IdentificationError, InputError
from switchid.core.metrics import scored_outputs
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Estimate, Fit, Start
from switchid.dynamics.inference.estimates import negative_log_likelihood
from switchid.dynamics.inference.parameters import degrees_of_freedom
from switchid.fitting.coverage import with_coverage
from switchid.methods.outside.noise import with_noise_and_rates


def as_fit(returned: Any, name: str, records: Sequence[Record], modes: int, order: int) -> Fit:
    given = returned.model if isinstance(returned, Fit) else returned
    if fault := _misfit(given, records[0], modes, order):
        raise IdentificationError(f"{name}.fit returned {fault}")
    try:
        model = with_noise_and_rates(reordered(given, records[0], "the model"), records)
        estimates = tuple(model.decode(record) for record in records)
        cost = sum(negative_log_likelihood(model, record) for record in records)
    except (InputError, IdentificationError) as error:
        raise IdentificationError(f"{name}.fit returned a model of no use: {error}") from None
    if isinstance(returned, Fit) and _explains(returned.estimates, records, model):
        estimates = returned.estimates
    decoded = np.concatenate([each.modes for each in estimates])
    model = with_coverage(model, records, np.concatenate([e.states for e in estimates]), decoded)
    readings = sum(np.isfinite(record.y).sum() for record in records)
    # The rows that a delay hides count as the others do, so that BICs compare.
    cost *= float(readings / np.isfinite(scored_outputs(model, records)).sum())
    found: dict[str, Any] = {
        "model": model,
        "method": name,
        "estimates": tuple(replace(each, model=model) for each in estimates),
        "log_likelihood": -cost,
        "bic": float(2 * cost + degrees_of_freedom(model, len(records)) * np.log(readings)),
    }
    if not isinstance(returned, Fit):
        reason = f"{name} returned a model"
        start = Start(name, reason, score=-found["bic"] / 2, agreement=100.0)
        story: dict[str, Any] = {"stop_reason": reason, "starts": (start,), "cost_history": {}}
        return Fit(**found, **story, initial_modes=np.zeros_like(decoded))
    if estimates is not returned.estimates:
        found |= {"initial_modes": np.zeros_like(decoded)}
    if (given.inputs, given.outputs) != (model.inputs, model.outputs):
        found |= {"uncertainty": None}
    return replace(returned, **found)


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
