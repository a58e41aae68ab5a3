"""From any method's search to its ``Fit``: noise, coverage, estimates and standard errors."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.delay import split_inputs
from switchid.core.gaps import consecutive
from switchid.core.holds import held_times
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import Estimate, Fit
from switchid.core.uncertainty import Uncertainty
from switchid.dynamics.inference.estimates import along_modes, followed
from switchid.dynamics.running.simulate import outputs_of
from switchid.fitting.noise_levels import with_noise_and_rates
from switchid.fitting.options import Effort
from switchid.fitting.search_result import Precision, Searched, SearchResult, Trajectory
from switchid.fitting.stopwatch import searching


def searched_by(search: Callable[[], SearchResult], method: str, effort: Effort) -> Searched:
    with searching():
        found = search()
    return Searched(finished(found, method, effort.is_draft), found.refit)


def finished(found: SearchResult, method: str, is_draft: bool = False) -> Fit:
    """A draft gets rough noise levels, and no standard errors."""
    records, run = found.records, found.free_run
    time_unit = records[0].time_unit or found.model.time_unit
    model = replace(found.model, time_unit=time_unit, expected_error=None)
    with np.errstate(all="ignore"):
        y_sim = found.y_sim if run is None else outputs_along(model, records, run)
        model = with_noise_and_rates(model, records, run, y_sim, is_draft)
        estimates = list(_estimates(model, found, y_sim))
        if model.data_range is None:
            model = _with_coverage(model, records, trajectory_of(estimates))
        rows = sum(map(len, records))
        fit = Fit(
            model=model,
            method=method,
            estimates=tuple(replace(each, model=model) for each in estimates),
            status=found.status,
            stop_reason=found.stop_reason,
            starts=tuple(found.starts),
            cost_history=dict(found.cost_history),
            initial_modes=np.zeros(rows, np.int64)
            if found.initial_modes is None
            else found.initial_modes,
            log_likelihood=None if found.cost is None else -float(found.cost),
            bic=found.bic,
        )
        precision = Precision() if is_draft else found.precision(fit)
    if precision.parameters is not None:
        fit = annotated(fit, parameters=tuple(precision.parameters))
    return replace(
        fit,
        uncertainty=None
        if precision.deviations is None
        else Uncertainty(fit.model, precision.deviations),
        warnings=(*found.warnings, *precision.warnings),
        _correlations=dict(precision.correlations),
        _profiles=dict(precision.profiles),
    )


def annotated(fit: Fit, **notes: Any) -> Fit:
    """The fit with other values in fields of its model that no run depends on, such as names."""
    model, estimates = replace(fit.model, **notes), tuple(map(copy, fit.estimates))
    # A copy keeps the predictions that are already made.
    for each in estimates:
        vars(each)["model"] = model
    uncertainty = fit.uncertainty and replace(fit.uncertainty, model=model)
    return replace(fit, model=model, estimates=estimates, uncertainty=uncertainty)


def _with_coverage(model: Model, records: Sequence[Record], path: Trajectory) -> Model:
    """Note what the training data covered, so that a later run can say when it leaves that."""
    measured = np.concatenate([np.hstack([record.u, record.y]) for record in records])
    extremes = np.hstack(
        [[np.nanmin(each, axis=0), np.nanmax(each, axis=0)] for each in (path.states, measured)]
    )
    inputs = extremes[:, model.order :][:, : len(model.inputs)]
    holds = np.max([held_times(each.t, each.u, *inputs).max(axis=0) for each in records], axis=0)
    return replace(
        model,
        data_range=np.nan_to_num(extremes),
        mode_shares=np.bincount(path.modes, minlength=model.n_modes) / len(path.modes),
        longest_holds=holds if model.inputs else None,
    )


def _estimates(model: Model, found: SearchResult, y_sim: Floats | None) -> Iterator[Estimate]:
    """What the search has not given is decoded, filtered from its run's start, or simulated."""
    estimated, run = found.estimated, found.free_run
    for number, rows in enumerate(consecutive([*map(len, found.records)])):
        record = found.records[number]
        if estimated is None and run is None:
            yield model.decode(record)
            continue
        if estimated is None:
            assert run is not None
            own = followed(
                model, replace(record, known_modes=None), run.states[rows], run.modes[rows]
            )
        else:
            modes, odds = estimated.modes[rows], estimated.probabilities
            states, timed = (
                estimated.states[rows],
                (estimated.timed or [None] * (number + 1))[number],
            )
            own = Estimate(
                model=model,
                record=record,
                modes=modes,
                probabilities=np.eye(model.n_modes)[modes] if odds is None else odds[rows],
                states=states,
                x0=(run or estimated).states[rows.start].copy(),
                y_sim=along_modes(model, record, states, modes, timed)
                if y_sim is None
                else y_sim[rows],
                timed=timed,
            )
        if (known := record.known_modes) is not None:
            own = replace(own, modes=np.where(known == UNKNOWN_MODE, own.modes, known))
        yield replace(own, record=record)


def outputs_along(model: Model, records: Sequence[Record], run: Trajectory) -> Floats:
    splits = (split_inputs(each.t, each.u, model.delay, model.hold) for each in records)
    acting = np.concatenate([each.u[each.rows] for each in splits])
    return outputs_of(model, run.states, acting, run.modes)


def trajectory_of(estimates: Sequence[Estimate]) -> Trajectory:
    states, modes, odds = (
        np.concatenate([getattr(each, name) for each in estimates])
        for name in ("states", "modes", "probabilities")
    )
    return Trajectory(states, modes, odds, [each.timed for each in estimates])
