"""A finished search's model, with its parameters and the warnings that belong to them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.equations import varied, with_derivatives
from switchid.core.gaps import consecutive
from switchid.core.metrics import mode_fit
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import Fit, Start
from switchid.core.status import Status
from switchid.core.switch_times import SwitchTimes
from switchid.fitting.covariance import Covariance
from switchid.fitting.finish import trajectory_of
from switchid.fitting.input_shapes import covering_rivals
from switchid.fitting.joint.descent import covariance
from switchid.fitting.joint.observability import with_memory
from switchid.fitting.progress import Progress
from switchid.fitting.search_result import Precision, SearchResult, Trajectory
from switchid.methods.structure import diagnostics
from switchid.methods.structure.finish import FinalSolution
from switchid.methods.structure.parameters import by_record, correlations_of, parameters_of
from switchid.methods.structure.profiles import profile_of, with_profile
from switchid.methods.structure.search import Ending, cheapest
from switchid.methods.structure.setting import Setting


def result_of(
    setting: Setting,
    end: FinalSolution,
    rivals: dict[int, Floats],
    endings: Sequence[Ending],
    profiled: Sequence[str],
) -> SearchResult:
    """``rivals`` has, by input, the change of the values under a shape that is not ruled out."""
    (problem, found, _), structure = end.best, by_record(setting.structure, len(setting.records))
    values, sizes = found.point.theta[problem.parameters], setting.sizes(found.point)
    misfit = diagnostics.misfit(structure, end)
    spread = None if misfit else covariance(problem, found.point, found.at, sizes, end.outlier)
    if spread and end.rival is not None:
        # If the plant is disturbed after all, the rival's values are the better ones.
        spread = spread._replace(root=np.column_stack([spread.root, (end.rival - values) / 2]))
    notices: list[str] = []
    if spread:
        root, notices = covering_rivals(spread.root, rivals, structure.inputs)
        spread = spread._replace(root=root)
    parameters = {each.name: each for each in parameters_of(structure, values, spread)}
    for name in {each.name for each in setting.structure.per_record} & structure.given.keys():
        parameters[name] = replace(parameters[name], note="the mean over the records")
    model = replace(
        setting.model(problem, end.noisy.found.point, found.at.states),
        parameters=tuple(parameters.values()),
    )
    if setting.labels(problem).any():
        model = replace(model, transition_rates=setting.rates(problem, found.at.modes))
    readings, free = np.isfinite(problem.y).sum(), len(problem.free(end.noisy.found.point))
    names = [each.name for each in structure.unknowns]

    def precision(_fit: Fit) -> Precision:
        own, profiles = dict(parameters), {}
        with Progress() as progress:
            for place, (name, *_) in enumerate(setting.structure.unknowns):
                if spread and name in profiled:
                    progress(f"profiling {name}")
                    profiles[name] = profile_of(end.best, place, spread, sizes, end.outlier)
                    bounds = structure.bounds[:, place]
                    own[name] = with_profile(own[name], profiles[name], spread.quantile, bounds)
        return Precision(
            deviations=spread and _deviations(setting, model, values, spread),
            parameters=[*own.values()],
            correlations=dict(zip(names, correlations_of(spread), strict=True)) if spread else {},
            profiles=profiles,
            warnings=(
                *misfit,
                *diagnostics.of_parameters([*own.values()], spread),
                *diagnostics.of_search(end),
                *notices,
            ),
        )

    records, estimated, free_run = _trajectories(setting, end)
    if problem.anytime and not model.guards:
        # The beam knows how sure the modes and their moments are.
        estimated, free_run = trajectory_of([model.decode(record) for record in records]), None
    return SearchResult(
        model=model,
        records=records,
        estimated=estimated,
        free_run=free_run,
        status=found.status,
        stop_reason=_stop_reason(end),
        starts=[_start(each, endings) for each in endings],
        cost_history={"negative_log_likelihood": np.array(found.costs)},
        initial_modes=found.at.modes,
        cost=end.noisy.cost - end.noisy.found.at.penalty + readings * np.log(2 * np.pi) / 2,
        penalty=free * np.log(readings) / 2,
        precision=precision,
    )


def _stop_reason(end: FinalSolution) -> str:
    criterion = "the free run's error" if end.by_free_run else "the likelihood with process noise"
    if end.best.found.status == Status.BUDGET_SPENT:
        return f"at the limit of steps, on {criterion}"
    return f"{end.best.found.status}, on {criterion}"


def _start(ending: Ending, endings: Sequence[Ending]) -> Start:
    winning_modes = cheapest(each.free_run for each in endings).found.at.modes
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


def _trajectories(
    setting: Setting, end: FinalSolution
) -> tuple[list[Record], Trajectory, Trajectory | None]:
    """The records with their known modes as regions, the filter's trajectory, and the free run."""
    (problem, (point, at, *_), _), groups = end.best, setting.expansion.groups
    unkicked = tuple(span._replace(kicks=0 * span.kicks) for span in problem.spans)
    run = replace(problem, spans=unkicked, is_strict=True).evaluate(
        with_memory(problem, point, np.inf)
    )
    states, firsts = run.states, [rows.start for rows in problem.rows]
    if not np.isfinite(run.cost):
        states = np.full_like(states, np.nan)
        states[firsts] = problem.first_states(point)
    is_known = setting.known != UNKNOWN_MODE
    overruled = is_known & (setting.known != groups[at.modes])
    modes = np.where(overruled, np.searchsorted(groups, setting.known), at.modes)
    known = np.where(is_known, modes, UNKNOWN_MODE)
    records = [
        record if record.known_modes is None else replace(record, known_modes=known[rows])
        for record, rows in zip(
            setting.records, consecutive([*map(len, setting.records)]), strict=True
        )
    ]
    begins = np.cumsum([span.begins_record for span in problem.spans]) - 1
    timed = [
        SwitchTimes.joined(
            s.switches
            for s, own in zip(problem.spans, begins, strict=True)
            if own == number and s.switches
        )
        for number in range(len(records) * problem.anytime)
    ]
    return records, Trajectory(at.states, modes, timed=timed), Trajectory(states, run.modes)


def _deviations(
    setting: Setting, model: Model, values: Floats, spread: Covariance
) -> Floats | None:
    shared = np.arange(len(setting.structure.unknowns))
    equations, spread = setting.expansion.equations(varied(values[shared])), spread.among(shared)
    rows = np.concatenate(equations.tangents(np.concatenate(model.operating_point)), axis=2)
    blocks = with_derivatives(rows)[..., :-1, 1:]
    return None if blocks[..., spread.unseen].any() else np.moveaxis(blocks @ spread.root, -1, 0)
