"""Algorithm 1 from several starts. The start whose free run fits best is the result.

Mejari and Piga, "Direct identification of continuous-time linear switched state-space models",
submitted to the IFAC World Congress 2023.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.gaps import consecutive
from switchid.core.metrics import bfr
from switchid.core.model import Integrator, Model
from switchid.core.record import Record
from switchid.core.results import Start
from switchid.core.status import Status
from switchid.dynamics.scaled_data import bridged
from switchid.fitting.options import Effort
from switchid.fitting.prepare import between_gaps
from switchid.fitting.search_result import SearchResult, Trajectory
from switchid.fitting.starts import best_start, run_starts, with_agreement
from switchid.fitting.subspace import canonical_states
from switchid.methods.paper.descent import CONVERGED, DIVERGED, descend
from switchid.methods.paper.elements import sample
from switchid.methods.paper.options import PaperOptions
from switchid.methods.paper.problem import Objective, Unknowns, problem_of, unknowns_from
from switchid.methods.paper.scheme import scheme_of, through
from switchid.methods.paper.statistics import with_statistics

_KIND = "subspace"
_INTEGRATORS: dict[str, Integrator] = {
    "rectangle": "euler",
    "trapezoid": "trapezoid",
    "gauss": "exact",
}
# The iterations with a common C before each mode gets its own, and the subspace fit's horizon.
_WARM_UP, _HORIZON = 100, 10
# The result is the best of whole starts, so a fit cannot go on from a draft, which gets fewer.
_DRAFT_STARTS = 2
# The state equation's term may be this many times the outputs' power before it rules the cost.
_MOST_IMBALANCE = 10


@dataclass(frozen=True)
class _Descent:
    start: Start
    status: Status
    unknowns: Unknowns
    initial_modes: Ints
    history: dict[str, Floats]


def search_paper(
    records: Sequence[Record], modes: int, order: int, options: PaperOptions, effort: Effort
) -> SearchResult:
    spans = between_gaps(records)
    problem = problem_of(spans, modes, options)
    one_mode_states = options.state_scale * subspace_states(spans, order)
    descent = partial(_descent, spans, modes, one_mode_states, options)
    starts = min(effort.starts, _DRAFT_STARTS) if effort.is_draft else effort.starts
    runs = run_starts(descent, starts, effort.seed, effort.n_jobs)
    best = runs[best_start([run.start for run in runs])]
    found = _trajectory(best.unknowns)
    return SearchResult(
        model=with_statistics(_model_of(spans, options, best.unknowns), problem, best.unknowns),
        records=records,
        estimated=found,
        status=best.status,
        stop_reason=best.start.stop_reason,
        starts=[
            with_agreement(run.start, None if run.start.failed else run.unknowns.modes, found.modes)
            for run in runs
        ],
        cost_history=best.history,
        initial_modes=best.initial_modes,
        warnings=_scale_warnings(problem, options),
    )


def subspace_states(records: Sequence[Record], order: int) -> Floats:
    """States (N, order) of a one-mode model, uncorrelated and each of RMS 1, or zero if unseen."""
    signals = [np.hstack([bridged(each.t, each.y), each.u]) for each in records]
    samples, width, p = sum(map(len, signals)), signals[0].shape[1], len(records[0].outputs)
    size = np.sqrt(sum((signal**2).sum(axis=0) for signal in signals) / samples)
    signals = [signal / np.where(size > 0, size, 1) for signal in signals]
    # Long horizons see slow dynamics, but the regression needs more rows than columns.
    horizon = max(min(max(_HORIZON, 2 * order), samples // (6 * width)), -(-order // p))
    basis, sizes, _ = np.linalg.svd(canonical_states(signals, p, order, horizon), False)
    whitened: Floats = basis * np.sqrt(samples) * (sizes > 1e-10 * sizes[0])
    return whitened


def starting_point(
    records: Sequence[Record],
    problem: Objective,
    one_mode_states: Floats,
    options: PaperOptions,
    generator: np.random.Generator,
) -> Unknowns:
    """Perturbed states of the one-mode model, and modes drawn at random."""
    states = generator.normal(one_mode_states, options.perturbation)
    modes = generator.integers(len(problem.mode_cost), size=len(states))
    return unknowns_from(problem, states, np.concatenate([each.u for each in records]), modes)


def _scale_warnings(problem: Objective, options: PaperOptions) -> tuple[str, ...]:
    """alpha has units. In very small units of y, it holds the states away from the outputs."""
    output_power = np.sum(problem.y**2) / len(problem.dt)
    balance = options.alpha * problem.weights.mean() * options.state_scale**2 / output_power
    if balance < _MOST_IMBALANCE:
        return ()
    return (
        f"alpha={options.alpha:g} is large for the units of these data, so the states barely "
        f"follow the outputs. Try alpha={options.alpha / balance / 1000:.0e}.",
    )


def _descent(
    records: Sequence[Record],
    modes: int,
    one_mode_states: Floats,
    options: PaperOptions,
    _index: int,
    generator: np.random.Generator,
) -> _Descent:
    # Arrays sent to a worker can arrive read-only, and numba would compile again for those.
    problem = problem_of(records, modes, options)
    unknowns = starting_point(records, problem, one_mode_states, options, generator)
    initial_modes, general = unknowns.modes.copy(), None
    if not options.is_on_samples:
        scheme, unknowns = scheme_of(records, options), unknowns._replace(areas=0 * unknowns.xu)
        general = scheme, through(scheme, _trajectory(unknowns).states, options.degree)
        sample(*general, unknowns)
    if options.per_mode_output:
        # Separate Cs would explain the outputs along the random modes, and so freeze them.
        briefly = replace(options, max_iterations=min(options.max_iterations, _WARM_UP))
        descend(problem._replace(per_mode_output=False), unknowns, briefly, general)
    history, reason = descend(problem, unknowns, options, general)
    score, status = None, Status.CONVERGED if reason == CONVERGED else Status.BUDGET_SPENT
    if reason != DIVERGED:
        model, (states, path, *_) = _model_of(records, options, unknowns), _trajectory(unknowns)
        runs = [
            model.simulate(record.t, record.u, path[rows], states[rows.start])
            for record, rows in zip(records, consecutive([*map(len, records)]), strict=True)
        ]
        score = bfr(np.concatenate([each.y for each in records]), np.concatenate(runs))
        # A start that empties a mode keeps its score: with a large tau, every start does.
        empty = np.flatnonzero(np.bincount(unknowns.modes, minlength=modes) == 0)
        if len(empty):
            reason += f", with no sample left in mode {' or '.join(map(str, empty))}"
        if score == -np.inf:
            reason += ", and the free run diverges"
    start = Start(_KIND, reason, len(history["J"]), score)
    return _Descent(start, status, unknowns, initial_modes, history)


def _model_of(records: Sequence[Record], options: PaperOptions, unknowns: Unknowns) -> Model:
    order = unknowns.AB.shape[1]
    return Model(
        *np.split(unknowns.AB, [order], axis=2),
        *np.split(unknowns.CD, [order], axis=2),
        integrator=_INTEGRATORS[options.rule],
        inputs=records[0].inputs,
        outputs=records[0].outputs,
    )


def _trajectory(unknowns: Unknowns) -> Trajectory:
    return Trajectory(np.ascontiguousarray(unknowns.xu[: unknowns.AB.shape[1]].T), unknowns.modes)
