"""The refined estimator, from records to a ``Fit``: starts, improvement, polish, uncertainty."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from switchid.arrays import Ints
from switchid.errors import IdentificationError
from switchid.estimation.refined.covariance import matrix_deviations
from switchid.estimation.refined.excerpts import search_spans
from switchid.estimation.refined.inference import estimate
from switchid.estimation.refined.options import RefinedOptions
from switchid.estimation.refined.parameters import as_model
from switchid.estimation.refined.polish import polished, weighed
from switchid.estimation.refined.problem import Problem, natural_units, scaled_problem
from switchid.estimation.refined.search import Outcome, Search
from switchid.estimation.refined.turns import NUMERICAL_FAILURES, Candidate, alternate, doubts
from switchid.estimation.starts import best_start, run_starts, with_agreement
from switchid.record import Record
from switchid.results import Fit, Start
from switchid.uncertainty import Uncertainty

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
    problem = scaled_problem(records, natural_units(records))
    spans = search_spans(problem)
    search = Search(problem.excerpt(spans) if spans else problem, modes, order, options)
    outcomes = run_starts(search.start, starts, seed, n_jobs)
    summaries = [_summary(search.problem, outcome) for outcome in outcomes]
    winner = outcomes[best_start(summaries)]
    assert winner.candidate is not None
    assert winner.initial_modes is not None
    initial_modes, rng = winner.initial_modes, np.random.default_rng([seed, starts])
    with np.errstate(all="ignore"):
        try:
            best = search.improved(winner.candidate, rng)
            found = best.modes
            if spans:
                x0 = np.tile(best.parameters.state_mean, (len(records), 1))
                best = alternate(problem, replace(best.parameters, x0=x0), 2, slacks=[0.01])
                initial_modes = best.modes
            best = polished(problem, best, rng)
            best = replace(best, decoded=weighed(problem, best, rng))
        except NUMERICAL_FAILURES as error:
            raise IdentificationError(f"the best start broke down: {error}") from None
        labels = _labels(problem, best)
        fit = _result(
            problem, records, _relabelled(best, labels), np.argsort(labels)[initial_modes]
        )
    agreed = [
        with_agreement(summary, outcome.candidate and outcome.candidate.modes, found)
        for summary, outcome in zip(summaries, outcomes, strict=True)
    ]
    return replace(fit, starts=tuple(agreed))


def _summary(problem: Problem, outcome: Outcome) -> Start:
    if (candidate := outcome.candidate) is None:
        return Start(outcome.kind, f"failed: {outcome.failure}")
    reason = _CONVERGED if candidate.settled else _OUT_OF_TURNS
    score = -candidate.criterion - problem.cost_of_units
    return Start(outcome.kind, reason, len(candidate.history), score)


def _labels(problem: Problem, best: Candidate) -> list[int]:
    """Modes are numbered in order of appearance, unless the user has numbered some."""
    every = range(best.parameters.modes)
    if problem.labelled:
        return list(every)
    return list(dict.fromkeys([*best.modes.tolist(), *every]))


def _relabelled(best: Candidate, labels: list[int]) -> Candidate:
    decoded = best.decoded._replace(
        modes=np.argsort(labels)[best.modes], probabilities=best.decoded.probabilities[:, labels]
    )
    return replace(best, parameters=best.parameters.with_modes(labels), decoded=decoded)


def _result(problem: Problem, records: Sequence[Record], best: Candidate, initial: Ints) -> Fit:
    parameters, decoded = best.parameters, best.decoded
    model = as_model(parameters, problem.units, records[0])
    kicks = doubts(problem, parameters, decoded)
    history = np.array(best.history) + problem.cost_of_units
    return Fit(
        model=model,
        method="refined",
        estimates=tuple(
            estimate(model, record, decoded, span, x0)
            for record, span, x0 in zip(records, problem.spans, parameters.x0, strict=True)
        ),
        stop_reason=_CONVERGED if best.settled else _OUT_OF_TURNS,
        starts=(),
        cost_history={"negative_log_likelihood": history},
        initial_modes=initial,
        log_likelihood=-decoded.cost - problem.cost_of_units,
        bic=2 * (decoded.cost + best.penalty + problem.cost_of_units),
        uncertainty=Uncertainty(model, matrix_deviations(problem, parameters, best.modes, kicks)),
    )
