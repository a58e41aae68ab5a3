"""The refined estimator, from records to a ``Fit``: starts, search, polish, guards, errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from switchid.arrays import Ints
from switchid.dynamics.inference import estimate
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.parameters import as_model
from switchid.dynamics.scaled_data import ScaledData, consecutive, natural_units, scaled_data
from switchid.errors import IdentificationError
from switchid.estimation.coverage import with_coverage
from switchid.estimation.refined.alternation.turns import Candidate, alternate, mode_error_sizes
from switchid.estimation.refined.likelihood.covariance import matrix_deviations
from switchid.estimation.refined.options import RefinedOptions
from switchid.estimation.refined.rules.guards import decoded_rows, with_guards
from switchid.estimation.refined.search.climb import Attempt, Search
from switchid.estimation.refined.search.excerpts import Windows
from switchid.estimation.refined.search.polish import polished
from switchid.estimation.starts import best_start, run_starts, with_agreement
from switchid.record import Record
from switchid.results import Fit, Start
from switchid.uncertainty import Uncertainty

# A model from an excerpt that costs this many more nats a sample on the whole has missed something.
_POOR_ELSEWHERE, _MOST_SEARCHES = 0.15, 3
_CONVERGED = "converged: the likelihood stopped rising"
_OUT_OF_TURNS = "turn limit: the likelihood was still rising"


def fit_refined(
    records: Sequence[Record],
    modes: int,
    order: int,
    options: RefinedOptions,
    starts: int,
    seed: int,
    n_jobs: int,
) -> Fit:
    data = scaled_data(records, natural_units(records))
    windows, rng = Windows(data), np.random.default_rng([seed, starts])
    with np.errstate(all="ignore"):
        try:
            for _ in range(_MOST_SEARCHES):
                search = Search(windows.excerpt(), modes, order, options)
                found, initial_modes, summaries = _searched(search, starts, seed, n_jobs, rng)
                best = found
                if search.data is data:
                    break
                x0 = np.tile(found.parameters.state_mean, (len(data.spans), 1))
                best = alternate(data, replace(found.parameters, x0=x0), 1)
                initial_modes = best.modes
                if best.decoded.costs.mean() < found.decoded.costs.mean() + _POOR_ELSEWHERE:
                    break
                windows.add_worst(best.decoded.costs, windows.size, len(windows.chosen))
            best = polished(data, best, rng)
        except NUMERICAL_FAILURES as error:
            raise IdentificationError(f"the best start broke down: {error}") from None
        labels = _labels(data, best)
        best, initial_modes = _relabelled(best, labels), np.argsort(labels)[initial_modes]
        return _result(data, records, best, initial_modes, summaries)


def _searched(
    search: Search, starts: int, seed: int, n_jobs: int, rng: np.random.Generator
) -> tuple[Candidate, Ints, tuple[Start, ...]]:
    """The best start, improved; its first modes; and how each start ended."""
    attempts = run_starts(search.start, starts, seed, n_jobs)
    index = best_start([_summary(search.data, attempt) for attempt in attempts])
    winner = attempts[index]
    assert winner.candidate is not None
    assert winner.initial_modes is not None
    best = search.improved(winner.candidate, rng)
    attempts[index] = winner._replace(candidate=best)
    summaries = tuple(
        with_agreement(
            _summary(search.data, each),
            each.candidate.modes if each.candidate else None,
            best.modes,
        )
        for each in attempts
    )
    return best, winner.initial_modes, summaries


def _summary(data: ScaledData, attempt: Attempt) -> Start:
    if (candidate := attempt.candidate) is None:
        return Start(attempt.kind, f"failed: {attempt.failure}")
    reason = _CONVERGED if candidate.settled else _OUT_OF_TURNS
    score = -candidate.criterion - data.cost_of_units
    return Start(attempt.kind, reason, len(candidate.history), score)


def _labels(data: ScaledData, best: Candidate) -> list[int]:
    """Modes are numbered in order of appearance, unless the user has numbered some."""
    every = range(best.parameters.modes)
    if data.labelled:
        return list(every)
    return list(dict.fromkeys([*best.modes.tolist(), *every]))


def _relabelled(best: Candidate, labels: list[int]) -> Candidate:
    decoded = best.decoded._replace(
        modes=np.argsort(labels)[best.modes], probabilities=best.decoded.probabilities[:, labels]
    )
    return replace(best, parameters=best.parameters.with_modes(labels), decoded=decoded)


def _result(
    data: ScaledData,
    records: Sequence[Record],
    best: Candidate,
    initial: Ints,
    starts: tuple[Start, ...],
) -> Fit:
    parameters, decoded = best.parameters, best.decoded
    model = as_model(parameters, data.units, records[0])
    model = with_coverage(model, records, decoded.states, best.modes)
    model, advice = with_guards(
        model, decoded_rows(records, decoded.states, best.modes, data.spans)
    )
    mode_errors = mode_error_sizes(data, parameters, decoded)
    history = np.array(best.history) + data.cost_of_units
    return Fit(
        model=model,
        method="refined",
        estimates=tuple(
            estimate(model, record, decoded, rows)
            for record, rows in zip(records, consecutive([len(r) for r in records]), strict=True)
        ),
        stop_reason=_CONVERGED if best.settled else _OUT_OF_TURNS,
        starts=starts,
        cost_history={"negative_log_likelihood": history},
        initial_modes=initial,
        log_likelihood=-decoded.cost - data.cost_of_units,
        bic=2 * (decoded.cost + best.penalty + data.cost_of_units),
        uncertainty=Uncertainty(
            model, matrix_deviations(data, parameters, best.modes, mode_errors)
        ),
        warnings=advice,
    )
