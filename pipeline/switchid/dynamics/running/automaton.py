"""A model's phases and rules, tabulated for compiled code. Durations are in units of a usual step.

Each phase's exact flow is kept for steps of 1, 1/2, 1/4 and so on; a step's *level* is the number
of halvings, and is negative for longer steps. Any duration is a sum of these, and a switch is
located by halving, however stiff the mode.
"""

from typing import NamedTuple, get_args

import numpy as np

from switchid.compiled import kernel
from switchid.core.arrays import Floats, Ints
from switchid.core.model import Integrator, Model
from switchid.core.rows import output_rows, with_ramps
from switchid.dynamics.discretise import step_table
from switchid.dynamics.running.rules import IMPACT, phases_of

FINEST = 34
EXACT, EULER, TRAPEZOID = map(get_args(Integrator).index, ("exact", "euler", "trapezoid"))
# The columns of ``Automaton.phases``: its mode, its first rule, and whether an input can end it.
MODE, FIRST_RULE, FOLLOWS_INPUTS = range(3)
# The columns of ``Automaton.rules``. OPPOSITE is the rule back across the same plane, or -1.
KIND, SOURCE, TARGET, FIRST_ROW, OPPOSITE, RESET, REST, GUARD = range(8)


class Automaton(NamedTuple):
    """Every block of rows multiplies z, which is [x, u, 1], or [x, u, du/dt, 1] for a linear hold.

    ``phases`` and ``rules`` each end in a row that only closes the last one's range. ``flows`` and
    ``bends`` run from the coarsest level to the finest. With f the state's slope, f' ``bends`` f is
    the integral over a step of the square of a condition's second derivative. ``jumps`` holds each
    phase's landing, and then the resets. ``given`` [source, target] is the reset for a change of
    mode that the caller makes, or -1.
    """

    slopes: Floats
    outputs: Floats
    flows: Floats
    phases: Ints
    rules: Ints
    conditions: Floats
    bends: Floats
    jumps: Floats
    given: Ints
    chance: Floats
    integrator: int
    ramped: bool


def automaton(
    model: Model, step: float, longest: float = 1.0, *, given_modes: bool = False
) -> Automaton:
    """For durations up to about ``longest``. With ``given_modes`` the caller switches."""
    phases, ramps = (
        phases_of(model, step, given_modes=given_modes),
        len(model.inputs) * (model.hold == "linear"),
    )
    slopes = np.array([phase.slopes for phase in phases])
    (_, size, width), K = slopes.shape, model.n_modes
    jumps = [np.eye(size, width) if p.landing is None else p.landing for p in phases]
    owned = [(number, rule) for number, phase in enumerate(phases) for rule in phase.rules]
    starts = np.cumsum([0, *(len(rule.rows) for _, rule in owned)])
    rules = np.full((len(owned) + 1, GUARD + 1), -1, np.int64)
    rules[:, FIRST_ROW] = starts
    plain = {rule.guard: index for index, (number, rule) in enumerate(owned) if number < K}
    for row, (number, rule) in zip(rules, owned, strict=False):
        row[[KIND, SOURCE, TARGET, REST, GUARD]] = (
            rule.kind,
            number,
            rule.target,
            rule.rest,
            rule.guard,
        )
        if rule.reset is not None:
            row[RESET] = len(jumps)
            jumps.append(rule.reset)
        elif number < K:
            opposes = model.guards[rule.guard].opposes
            row[OPPOSITE] = next((plain[back] for back in plain if opposes(model.guards[back])), -1)

    table = np.zeros((len(phases) + 1, 3), np.int64)
    table[:-1, MODE] = [phase.mode for phase in phases]
    table[:, FIRST_RULE] = np.cumsum([0, *(len(phase.rules) for phase in phases)])
    for number, rule in owned:
        if rule.kind == IMPACT and rule.rest >= 0:
            moved = rule.rows[:2, size:-1].any() or table[number, FOLLOWS_INPUTS]
            table[rule.rest, FOLLOWS_INPUTS] = moved
    given = np.full((K, K), -1, np.int64)
    for guard in reversed(model.guards if given_modes else ()):
        given[guard.source, guard.target] = -1 if guard.reset is None else len(jumps)
        if guard.reset is not None:
            jumps.append(
                np.vstack([with_ramps(guard.reset, ramps), np.eye(size, width)[model.order :]])
            )

    # Only the finest levels locate a switch, but uneven steps need them all.
    coarsest = -int(np.log2(max(longest, 1.0)))
    exact = model.integrator == "exact"
    lengths = np.exp2(-np.arange(coarsest, FINEST + 1.0) if exact else np.zeros(0))
    flows = step_table(slopes, lengths) if exact else np.zeros((1, 1, 1, 1))
    conditions = np.concatenate([np.empty((0, width)), *(rule.rows for _, rule in owned)])
    bends = np.zeros((len(lengths), len(conditions), size, size))
    if len(conditions):
        _fill_bends(
            slopes, flows, conditions, np.repeat(rules[:-1, SOURCE], np.diff(starts)), bends
        )
    return Automaton(
        slopes=slopes,
        outputs=np.ascontiguousarray(with_ramps(output_rows(model), ramps)),
        flows=flows,
        phases=table,
        rules=rules,
        conditions=np.ascontiguousarray(conditions),
        bends=bends,
        jumps=np.array(jumps),
        given=given,
        chance=unguarded_rates(model) * step * (not given_modes),
        integrator=get_args(Integrator).index(model.integrator),
        ramped=ramps > 0,
    )


def unguarded_rates(model: Model) -> Floats:
    """The chain of those transitions that have no guard."""
    rates = model.transition_rates * (1 - np.eye(model.n_modes))
    for guard in model.guards:
        rates[guard.source, guard.target] = 0
    chain: Floats = rates - np.diag(rates.sum(axis=1))
    return chain


def switches_by_guards_alone(model: Model) -> bool:
    """True of a piecewise fit. A refined fit keeps its chain beside any guards."""
    return bool(model.guards) and not model.transition_rates.any()


@kernel
def _fill_bends(slopes: Floats, flows: Floats, rows: Floats, owners: Ints, bends: Floats) -> None:
    """These are observability Gramians, which double as M(2h) = M(h) + F' M(h) F."""
    size, last = slopes.shape[1], len(flows) - 1
    rate, MF = np.empty(size), np.empty((size, size))
    for row in range(len(rows)):
        for j in range(size):
            rate[j] = 0.0
            for i in range(size):
                rate[j] += rows[row, i] * slopes[owners[row], i, j]
        for i in range(size):
            for j in range(size):
                bends[last, row, i, j] = rate[i] * rate[j] * 0.5**FINEST
        for level in range(last, 0, -1):
            M, F = bends[level, row], flows[level, owners[row]]
            for i in range(size):
                for j in range(size):
                    MF[i, j] = 0.0
                    for r in range(size):
                        MF[i, j] += M[i, r] * F[r, j]
            for i in range(size):
                for j in range(size):
                    value = M[i, j]
                    for r in range(size):
                        value += F[r, i] * MF[r, j]
                    bends[level - 1, row, i, j] = value
