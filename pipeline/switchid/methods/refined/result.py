"""From the best candidate to a result: numbering, guards, estimates and standard errors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.delay import split_inputs
from switchid.core.gaps import consecutive
from switchid.core.metrics import match_modes
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Fit, Start
from switchid.core.status import Status
from switchid.core.switch_times import SwitchTimes
from switchid.core.uncertainty import Uncertainty
from switchid.dynamics.inference.parameters import as_model
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.covariance import block_count
from switchid.fitting.finish import trajectory_of
from switchid.fitting.input_shapes import RIVAL_SHARE, shape_notices
from switchid.fitting.residuals import Residuals
from switchid.fitting.search_result import Precision, SearchResult, Trajectory
from switchid.fitting.stability import stabilised
from switchid.fitting.starts import with_agreement
from switchid.fitting.whiteness import PlainErrors
from switchid.methods.refined.alternation.turns import Candidate, mode_error_sizes
from switchid.methods.refined.likelihood.covariance import matrix_deviations
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.rules.guards import decoded_rows, with_guards
from switchid.methods.refined.search.survey import Lead

INITIAL = "given model"
_STOP_REASONS = {
    Status.CONVERGED: "converged: the likelihood stopped rising",
    Status.STALLED: "stalled: no step raised the likelihood, although its slope promised one",
    Status.WORSENED: "worsened: the last turns lowered the likelihood, so the best one was kept",
    Status.BUDGET_SPENT: "turn limit: the likelihood was still rising",
}
_TIED_TO_THE_STATE = (
    "The modes look tied to the state or the inputs. For a model to simulate, try the piecewise "
    "method, which fits the rule and the dynamics together."
)
_NO_ERRORS = (
    "There are no standard errors: the information matrix is not finite. Try stable=True, or a "
    "lower order."
)


class ChainResult(NamedTuple):
    """A model with a Markov chain, and whether its modes look like regions of state and input."""

    found: SearchResult
    looks_tied: bool


def _starts(lead: Lead) -> tuple[Start, ...]:
    summaries, data = [], lead.search.data
    for index, (kind, _, candidate, failure) in enumerate(lead.attempts):
        if (candidate := lead.candidate if index == lead.winner else candidate) is None:
            summaries.append(Start(kind, f"failed: {failure}"))
            continue
        score = -candidate.criterion - data.cost_of_units
        start = Start(kind, _STOP_REASONS[candidate.status], len(candidate.history), score)
        summaries.append(with_agreement(start, candidate.modes, lead.candidate.modes))
    return tuple(summaries)


def _labels(data: ScaledData, best: Candidate, lead: Lead) -> list[int]:
    """Modes are numbered as they appear, unless the user's known modes or model number them."""
    K, given = best.parameters.modes, lead.attempts[0]
    if data.labelled:
        return list(range(K))
    if given.kind == INITIAL and given.initial_modes is not None:
        return list(match_modes(given.initial_modes, lead.candidate.modes, K).tolist())
    return list(dict.fromkeys([*best.decoded.modes.tolist(), *range(K)]))


def _relabelled(best: Candidate, labels: list[int]) -> Candidate:
    old, new = best.decoded, np.argsort(labels)
    decoded = old._replace(
        modes=new[old.modes],
        probabilities=old.probabilities[:, labels],
        switches=old.switches and old.switches.relabelled(new),
    )
    return replace(best, parameters=best.parameters.with_modes(labels), decoded=decoded)


def result(
    records: Sequence[Record],
    best: Candidate,
    lead: Lead,
    rivals: dict[int, Floats],
    options: RefinedOptions,
    readings: int,
) -> ChainResult:
    """``rivals`` has, by input, the change of the matrices under a shape that is not ruled out."""
    data = best.data
    labels, first_modes = _labels(data, best, lead), lead.attempts[lead.winner].initial_modes
    if first_modes is None or len(first_modes) != len(best.modes):
        first_modes = best.modes
    best = _relabelled(best, labels)
    parameters, decoded = best.parameters, best.decoded
    model = replace(
        as_model(parameters, data.units, records[0]),
        delay=lead.delay * data.units.time,
        hold=data.hold,
    )
    if options.initial is not None:
        model = replace(model, mode_names=options.initial.mode_names)
    if options.stable:
        model = stabilised(model, data.dt.sum() * data.units.time)
    acting = [
        replace(r, u=(s := split_inputs(r.t, r.u, model.delay, model.hold)).u[s.rows])
        for r in records
    ]
    model, looks_tied = with_guards(
        model, decoded_rows(acting, decoded.states, best.modes, data.spans)
    )

    def precision(fit: Fit) -> Precision:
        mode_errors, blocks = mode_error_sizes(data, parameters, decoded), _sandwich_blocks(fit)
        deviations = matrix_deviations(data, parameters, best.path, mode_errors, blocks)
        if deviations is None:
            return Precision(warnings=[_NO_ERRORS])
        changes = {j: change[labels] for j, change in rivals.items()}
        notices = [
            notice
            for j, change in changes.items()
            for notice in shape_notices(
                model.inputs[j],
                *(_coefficient_errors(model, each) for each in (change[None], deviations)),
            )
        ]
        widened = [*deviations, *(RIVAL_SHARE * change for change in changes.values())]
        return Precision(deviations=np.array(widened), warnings=notices)

    found = SearchResult(
        model=model,
        records=records,
        estimated=trajectory_of([model.decode(record) for record in records])
        if model.delay.any()
        else Trajectory(
            decoded.states,
            decoded.modes,
            decoded.probabilities,
            _by_record(data, records, decoded.switches),
        ),
        status=best.status,
        stop_reason=_STOP_REASONS[best.status],
        starts=_starts(lead),
        cost_history={"negative_log_likelihood": np.array(best.history) + data.cost_of_units},
        initial_modes=np.argsort(labels)[first_modes],
        # The rows that a delay or a burst hides count as the others do, so that BICs compare.
        cost=(decoded.cost + data.cost_of_units) * readings / data.observations,
        penalty=best.penalty,
        precision=precision,
        warnings=[_TIED_TO_THE_STATE] * looks_tied,
    )
    return ChainResult(found, looks_tied)


def _coefficient_errors(model: Model, deviations: Floats) -> Floats:
    return np.concatenate(
        [each.ravel() for each in Uncertainty(model, deviations).transfer_function()]
    )


def _by_record(
    data: ScaledData, records: Sequence[Record], switches: SwitchTimes | None
) -> list[SwitchTimes]:
    """Each record's switches, on its own clock."""
    if switches is None:
        return []
    clocks = (data.t[rows] for rows in consecutive([*map(len, records)]))
    return [
        switches.between(t[0], t[-1]).retimed(t, r.t) for r, t in zip(records, clocks, strict=True)
    ]


def _sandwich_blocks(fit: Fit) -> int:
    """0 if the errors that the likelihood takes as white are so."""
    residuals = Residuals(fit, regions=False)
    if residuals.white:
        return 0
    errors = residuals.innovations
    if not np.isfinite(errors).any(axis=0).all():
        return 0
    return block_count(PlainErrors(errors), residuals.y)
