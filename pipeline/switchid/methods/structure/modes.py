"""Take the modes from the outputs or from the user, where the switches do not give them."""

from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.equations import Equations
from switchid.core.errors import IdentificationError
from switchid.core.record import UNKNOWN_MODE
from switchid.core.start import with_given, without_start
from switchid.core.switch_times import WITHIN_A_STEP, SwitchTimes
from switchid.dynamics.inference.estimates import likeliest_modes
from switchid.fitting.joint.observability import equations_at
from switchid.fitting.joint.problem import Evaluation, Point, Problem
from switchid.fitting.joint.span import Span
from switchid.methods.structure.setting import Setting

# Before any are decoded, a mode is taken to last about so many rows.
_FIRST_STAY = 30
# The factors on the noise levels under which the modes are decoded, in turn.
_NOISE_SCALES = (1.0, 0.3, 0.1, 0.03)


def relabelled(setting: Setting, problem: Problem, point: Point) -> tuple[Problem, Point]:
    """Decode the modes under the point's model, and impose each change that no switch makes."""
    groups, known = setting.expansion.groups, setting.known
    labels = setting.labels(problem)
    if not labels.any():
        return problem, point
    modes, at = np.searchsorted(groups, known), None
    timed: list[SwitchTimes | None] = []
    if (known == UNKNOWN_MODE).any() or problem.anytime:
        try:
            decoded, timed = _decoded(
                setting, problem, point, at := problem.evaluate(point), labels
            )
        except IdentificationError:
            return problem, point
        modes = np.where((known == UNKNOWN_MODE) | (known == groups[decoded]), decoded, modes)
    imposed = np.where(np.diff(labels[modes], prepend=-1) != 0, modes, -1)
    first = [rows.start for rows in problem.rows]
    imposed[first] = -1
    kept = [
        own if labels[own] == labels[new] else int(new)
        for own, new in zip(point.modes, modes[first], strict=True)
    ]
    problem = problem.imposing(imposed, given_modes=problem.given_modes)
    if problem.anytime and at is not None:
        equations = equations_at(problem, point)
        own = zip(problem.spans, problem.rows, timed, strict=True)
        spans = [
            _timed(s, modes[rows], each, labels, at.states[rows], equations)
            for s, rows, each in own
        ]
        problem = replace(problem, spans=tuple(spans))
    return problem, Point(point.theta, tuple(kept))


def _timed(
    span: Span,
    modes: Ints,
    decoded: SwitchTimes | None,
    labels: Ints,
    states: Floats,
    equations: Equations,
) -> Span:
    """Move the span's imposed changes to their decoded moments, or else to mid-step."""
    t, decoded = span.record.t, decoded or SwitchTimes.joined([])
    # A step's decoded switches count if they lead from the mode before it to the mode after it.
    rows = decoded.rows(t)
    firsts, lasts = (np.searchsorted(rows, rows, side) for side in ("left", "right"))
    agree = labels[decoded.source[firsts]] == labels[modes[rows]]
    agree &= labels[decoded.target[lasts - 1]] == labels[modes[rows + 1]]
    left = np.setdiff1d(np.flatnonzero(span.imposed >= 0) - 1, rows[agree])
    steps = np.diff(t)
    middles = SwitchTimes(
        t[left] + steps[left] / 2, WITHIN_A_STEP * steps[left], modes[left], modes[left + 1]
    )
    switches = SwitchTimes.joined([decoded.only(agree), middles])
    switches = switches.only(np.argsort(switches.time))
    z = equations.signals(states, span.record.u)
    kicks = switches.kicks(t, z, len(states.T), equations.dynamics[0])
    return span._replace(imposed=np.full(len(t), -1), switches=switches, kicks=kicks)


def _decoded(
    setting: Setting, problem: Problem, point: Point, at: Evaluation, labels: Ints
) -> tuple[Ints, list[SwitchTimes | None]]:
    """The likeliest modes, and each span's moments if they do not wait for the samples."""
    groups = setting.expansion.groups
    if not np.isfinite(at.cost):
        raise IdentificationError("the run overflows")
    imposed = any((span.imposed >= 0).any() or len(span.kicks) for span in problem.spans)
    modes = at.modes if imposed else np.arange(len(at.modes)) // _FIRST_STAY % len(groups)
    model = setting.model(problem, point, at.states)
    guards = [g for g in model.guards if labels[g.source] == labels[g.target]]
    model = replace(model, guards=tuple(guards), transition_rates=setting.rates(problem, modes))
    # Known modes are written ones, which a model with regions does not number alike.
    plain = len(groups) == len(setting.structure.modes)
    records = [
        span.record if plain else replace(span.record, known_modes=None) for span in problem.spans
    ]
    # Missed switches have swollen the noise, which then hides them.
    found = []
    for scale in _NOISE_SCALES:
        tried = replace(model, noise_scale=np.full(len(groups), scale))
        models = (
            with_given(
                tried if span.begins_record else without_start(tried, span.elapsed),
                {place: x0[place] for place in model.per_record},
            )
            for span, x0 in zip(problem.spans, point.theta[problem.starts], strict=True)
        )
        pieces, timed, costs = zip(*map(likeliest_modes, models, records), strict=True)
        modes = np.concatenate(pieces)
        found.append(
            (
                -len(np.unique(labels[modes])),
                np.nan_to_num(sum(costs), nan=np.inf),
                modes,
                list(timed),
            )
        )
        if len(found) > 1 and found[-1][:2] > found[-2][:2] and -found[-2][0] > labels.max():
            break
    return min(found, key=lambda each: each[:2])[2:]


def cost_of_chance(setting: Setting, problem: Problem, modes: Ints) -> float:
    """Minus the log-probability of the changes of mode that no switch makes."""
    if not setting.labels(problem).any():
        return 0.0
    labels, goes_on = setting.labels(problem)[modes], setting.durations > 0
    count = setting.labels(problem).max() + 1
    for span, rows in reversed([*zip(problem.spans, problem.rows, strict=True)]):
        if switches := span.switches:
            # All but the last switch of a step lead to a mode that no sample shows.
            before = rows.start + switches.rows(span.record.t)
            unseen = np.flatnonzero(np.diff(before) == 0)
            labels = np.insert(
                labels, before[unseen] + 1, setting.labels(problem)[switches.target[unseen]]
            )
            goes_on = np.insert(goes_on, before[unseen] + 1, True)
    pairs = (labels[:-1] * count + labels[1:])[goes_on[:-1]]
    seen = np.bincount(pairs, minlength=count**2).reshape(count, count)
    shares = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    # Switches between the samples must earn what one more parameter must.
    penalty = problem.anytime * np.log(len(modes)) / 2
    return float(penalty - (seen[seen > 0] * np.log(shares[seen > 0])).sum())
