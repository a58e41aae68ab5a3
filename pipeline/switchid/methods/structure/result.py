"""From a finished search to a ``Fit``, with its parameters and the doubts that belong to them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.delay import split_inputs
from switchid.core.equations import varied, with_derivatives
from switchid.core.metrics import mode_fit
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE
from switchid.core.results import Estimate, Fit, Start
from switchid.core.status import Status
from switchid.core.uncertainty import Uncertainty
from switchid.dynamics.running.simulate import outputs_of
from switchid.dynamics.scaled_data import consecutive
from switchid.fitting.joint.covariance import Covariance, covariance
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.progress import Progress
from switchid.methods.structure import doubts
from switchid.methods.structure.finish import Finished
from switchid.methods.structure.parameters import correlations_of, parameters_of
from switchid.methods.structure.profiles import profile_of, with_profile
from switchid.methods.structure.search import Ending
from switchid.methods.structure.setting import Setting

NAME = "structure"


def fit_of(
    setting: Setting,
    end: Finished,
    endings: Sequence[Ending],
    profiled: Sequence[str],
    progress: Progress,
) -> Fit:
    (problem, found, _), structure = end.best, setting.structure
    values, sizes = found.point.theta[problem.values], setting.sizes(found.point)
    misfit = doubts.misfit(structure, end)
    spread = None if misfit else covariance(problem, found.point, found.at, sizes, end.outlier)
    if spread and end.rival is not None:
        # If the plant is disturbed after all, the rival's values are the better ones.
        spread = spread._replace(root=np.column_stack([spread.root, (end.rival - values) / 2]))
    parameters = {each.name: each for each in parameters_of(structure, values, spread)}
    profiles = {}
    for place, (name, *_) in enumerate(structure.unknowns):
        if spread and name in profiled:
            progress(f"profiling {name}")
            profiles[name] = profile_of(end.best, place, spread, sizes, end.outlier)
            parameters[name] = with_profile(
                parameters[name], profiles[name], spread.quantile, structure.bounds[:, place]
            )
    model = replace(
        setting.model(end.noisy.found.point, found.at.states), parameters=tuple(parameters.values())
    )
    if setting.labels(problem).any():
        model = replace(model, transition_rates=setting.rates(problem, found.at.modes))
    estimates = tuple(_estimates(setting, end, model))
    readings, free = np.isfinite(problem.y).sum(), len(problem.free(end.noisy.found.point))
    likelihood = float(-end.noisy.cost - readings * np.log(2 * np.pi) / 2)
    names = [each.name for each in structure.unknowns]
    return Fit(
        model=model,
        method=NAME,
        estimates=estimates,
        stop_reason=_stop_reason(end),
        starts=tuple(_start(each, found.at.modes) for each in endings),
        cost_history={"negative_log_likelihood": np.array(found.costs)},
        initial_modes=found.at.modes,
        log_likelihood=likelihood,
        bic=float(free * np.log(readings) - 2 * likelihood),
        uncertainty=spread and _uncertainty(setting, model, values, spread),
        warnings=(*misfit, *doubts.of_parameters(model.parameters, spread), *doubts.of_search(end)),
        status=found.status,
        _correlations=dict(zip(names, correlations_of(spread), strict=True)) if spread else {},
        _profiles=profiles,
    )


def _stop_reason(end: Finished) -> str:
    criterion = "the free run's error" if end.by_free_run else "the likelihood with process noise"
    if end.best.found.status == Status.BUDGET_SPENT:
        return f"at the limit of steps, on {criterion}"
    return f"{end.best.found.status}, on {criterion}"


def _start(ending: Ending, winning_modes: Ints) -> Start:
    _, found, cost = ending.free_run
    if not np.isfinite(cost):
        return Start(ending.kind, "the free run overflows or chatters")
    return Start(
        ending.kind,
        str(found.status),
        len(found.costs),
        -cost,
        mode_fit(winning_modes, found.at.modes),
    )


def _estimates(setting: Setting, end: Finished, model: Model) -> Iterator[Estimate]:
    (problem, (point, at, *_), _), groups = end.best, setting.expansion.groups
    run = problem.evaluate(with_memory(problem, point, np.inf))
    splits = [split_inputs(s.record.t, s.record.u, model.delay, model.hold) for s in problem.spans]
    y_sim = outputs_of(model, run.states, np.concatenate([s.u[s.rows] for s in splits]), run.modes)
    y_sim = y_sim if np.isfinite(run.cost) else y_sim * np.nan
    told = (setting.known != UNKNOWN_MODE) & (setting.known != groups[at.modes])
    modes = np.where(told, np.searchsorted(groups, setting.known), at.modes)
    firsts = problem.first_states(point)[[span.begins_record for span in problem.spans]]
    for record, rows, x0 in zip(
        setting.records, consecutive(list(map(len, setting.records))), firsts, strict=True
    ):
        if record.known_modes is not None:
            record = replace(
                record,
                known_modes=np.where(record.known_modes == UNKNOWN_MODE, UNKNOWN_MODE, modes[rows]),
            )
        yield Estimate(
            model=model,
            record=record,
            modes=modes[rows],
            probabilities=np.eye(model.n_modes)[modes[rows]],
            states=at.states[rows],
            x0=x0,
            y_sim=y_sim[rows],
        )


def _uncertainty(
    setting: Setting, model: Model, values: Floats, spread: Covariance
) -> Uncertainty | None:
    equations = setting.expansion.equations(varied(values))
    blocks = with_derivatives(np.concatenate(equations[:2], axis=2))[..., :-1, 1:]
    if blocks[..., spread.unseen].any():
        return None
    return Uncertainty(model, np.moveaxis(blocks @ spread.root, -1, 0))
