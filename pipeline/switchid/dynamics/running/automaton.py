"""A model's phases and rules, tabulated for compiled code. Durations are in units of a usual step.

With z = [x, u, 1], the hybrid automaton is

    dx/dt = dynamics[phase] z,    y = outputs[mode] z
    a rule fires where all of its conditions c have c z > 0 (or ≥), and may reset x to jumps[i] z

Each phase's exact flow, x(t + h) = flows[level, phase] z(t), is kept for steps h of 1, 1/2, 1/4 and
so on; a step's *level* is the number of halvings, and is negative for longer steps. Any duration is
a sum of these, and a switch is located by bisection, however stiff the mode.

A nonlinear model has its terms in z too, and a ``tape`` in place of those flows.
"""

from typing import NamedTuple, get_args

import numpy as np

from switchid.compiled import kernel
from switchid.core.arrays import Floats, Ints
from switchid.core.equations import Equations, equations_of, nominal
from switchid.core.guard import are_opposite
from switchid.core.model import Integrator, Model
from switchid.core.rows import with_ramps
from switchid.dynamics.discretise import step_table
from switchid.dynamics.running.calculus import Calculus
from switchid.dynamics.running.recording import Blocks, Recording, Slide, recorded
from switchid.dynamics.running.rules import IMPACT, Rule, phases_of, ramped_reset, wholes_of
from switchid.dynamics.running.tape import Tape, no_tape
from switchid.dynamics.running.tolerances import FINEST

EXACT, EULER, TRAPEZOID = map(get_args(Integrator).index, ("exact", "euler", "trapezoid"))
# The columns of ``Automaton.phases``: its mode, its first rule, whether an input can end it, and
# the written mode of which it is a region.
MODE, FIRST_RULE, FOLLOWS_INPUTS, WHOLE_MODE = range(4)
# The columns of ``Automaton.rules``. OPPOSITE is the rule back across the same plane, or -1.
KIND, SOURCE, TARGET, FIRST_ROW, OPPOSITE, RESET, REST, GUARD, SWITCH_NUMBER = range(9)


class Automaton(NamedTuple):
    """Every block of rows multiplies z, which is [x, u, 1], or as ``with_ramps`` has it.

    - ``phases`` and ``rules`` each end in a row that only closes the last one's range.
    - ``flows`` and ``gramians`` run from the coarsest level to the finest. With f = dx/dt at a
      step's start, f' ``gramians`` f is the step's integral of a condition's (d²(c z)/dt²)².
    - ``inclusive`` says for each condition whether it holds at zero too.
    - ``jumps`` holds each phase's landing, and then the resets.
    - ``given`` [source, target] is the reset for a change of mode that the caller makes, or -1.
    - ``chance`` is the rate matrix of the switches that have no guard. With ``anytime`` they do
      not wait for a sample.
    - ``straight`` says for each input whether it runs straight, and ``ramped`` whether any does.
    """

    dynamics: Floats
    outputs: Floats
    flows: Floats
    phases: Ints
    rules: Ints
    conditions: Floats
    inclusive: Ints
    gramians: Floats
    jumps: Floats
    given: Ints
    chance: Floats
    integrator: int
    ramped: bool
    straight: Ints
    anytime: bool
    tape: Tape


class Tabulation(NamedTuple):
    """The tables, all variants of their rows, and what a nonlinear model's tape is loaded from."""

    tables: Automaton
    rows: Blocks
    recording: Recording | None


def automaton(
    model: Model, step: float, longest: float = 1.0, *, given_modes: bool = False
) -> Automaton:
    """Tabulate a model for the exact run, for durations up to about ``longest``.

    With ``given_modes`` the caller switches.
    """
    tables = tabulated(equations_of(model), step, longest, given_modes=given_modes).tables
    if given_modes:
        return tables
    chance = unguarded_rates(model) * step
    return tables._replace(
        chance=chance, anytime=model.switching == "anytime" and bool(chance.any())
    )


def tabulated(
    equations: Equations, step: float, longest: float, *, given_modes: bool
) -> Tabulation:
    """Tabulate bare equations for the exact run. They leave nothing to chance."""
    calculus, straight = equations.terms and Calculus(equations), equations.straight
    equations = calculus.with_room(equations) if calculus else equations
    phases = phases_of(equations, step, calculus, given_modes=given_modes)
    (count, size, width), groups = phases[0].dynamics.shape, equations.groups
    unmoved = np.broadcast_to(np.eye(size, width), (count, size, width))
    jumps = [unmoved if phase.landing is None else phase.landing for phase in phases]
    owned = [(number, rule) for number, phase in enumerate(phases) for rule in phase.rules]
    starts = np.cumsum([0, *(rule.rows.shape[1] for _, rule in owned)])
    rules = np.full((len(owned) + 1, SWITCH_NUMBER + 1), -1, np.int64)
    rules[:, FIRST_ROW], rules[:-1, OPPOSITE] = starts, _opposites(owned, len(groups))
    table = np.zeros((len(phases) + 1, WHOLE_MODE + 1), np.int64)
    table[:-1, MODE] = [phase.mode for phase in phases]
    table[:-1, WHOLE_MODE] = wholes_of(equations)[table[:-1, MODE]]
    table[:, FIRST_RULE] = np.cumsum([0, *(len(phase.rules) for phase in phases)])
    for row, (number, rule) in zip(rules, owned, strict=False):
        row[KIND], row[SOURCE], row[TARGET] = rule.kind, number, rule.target
        row[REST], row[GUARD], row[SWITCH_NUMBER] = rule.rest, rule.guard, rule.number
        if rule.reset is not None:
            row[RESET] = len(jumps)
            jumps.append(rule.reset)
        if rule.kind == IMPACT and rule.rest >= 0:
            surface, held = rule.rows[:1, :2], slice(size, size + len(straight))
            moved = surface[..., held].any() or (
                calculus and calculus.read_by_terms(surface)[held].any()
            )
            table[rule.rest, FOLLOWS_INPUTS] = bool(moved or table[number, FOLLOWS_INPUTS])
    given = np.full((len(groups), len(groups)), -1, np.int64)
    if given_modes:
        for source, target, _, reset, *_ in reversed(equations.transitions):
            given[source, groups == groups[target]] = -1 if reset is None else len(jumps)
            if reset is not None:
                jumps.append(ramped_reset(reset, straight))

    rows = Blocks(
        np.stack([phase.dynamics for phase in phases], axis=1),
        with_ramps(equations.outputs, equations.dynamics.shape[2], straight),
        np.concatenate([np.empty((count, 0, width)), *(rule.rows for _, rule in owned)], axis=1),
        np.stack(jumps, axis=1),
    )
    recording = None
    if calculus:
        rows = Blocks(*map(calculus.trimmed, rows))
        ways = rules[:, [FIRST_ROW, SOURCE, TARGET]].tolist()
        slides = (Slide(k, *ways[k]) for k in np.flatnonzero(rules[:, OPPOSITE] >= 0).tolist())
        recording = recorded(calculus, rows, len(owned), tuple(slides))
    own = Blocks(*map(nominal, rows))
    # Only the finest levels locate a switch, but uneven steps need them all.
    coarsest = -int(np.log2(max(longest, 1.0)))
    lengths = np.exp2(-np.arange(coarsest, FINEST + 1.0))
    flows, gramians = np.zeros((1, 1, 1, 1)), np.zeros((0, 0, size, size))
    if recording:
        flows = np.zeros((len(lengths), 0, 0, 0))
    elif equations.integrator == "exact":
        flows, gramians = flows_and_gramians(own.dynamics, own.conditions, rules, lengths)
    tables = Automaton(
        **own._asdict(),
        flows=flows,
        phases=table,
        rules=rules,
        inclusive=np.array([flag for _, rule in owned for flag in rule.inclusive], np.int64),
        gramians=gramians,
        given=given,
        chance=np.zeros(given.shape),
        integrator=get_args(Integrator).index(equations.integrator),
        ramped=any(straight),
        straight=np.array(straight, np.int64),
        anytime=False,
        tape=recording.tape(derivatives=False) if recording else no_tape(),
    )
    return Tabulation(tables, rows, recording)


def flows_and_gramians(
    dynamics: Floats, conditions: Floats, rules: Ints, lengths: Floats
) -> tuple[Floats, Floats]:
    """Tabulate the flow and its bound for ``lengths`` of step, each half of the one before."""
    size, flows = dynamics.shape[1], step_table(dynamics, lengths)
    gramians = np.zeros((len(lengths), len(conditions), size, size))
    if len(conditions):
        owners = np.repeat(rules[:-1, SOURCE], np.diff(rules[:, FIRST_ROW]))
        _fill_gramians(dynamics, flows, conditions, owners, lengths[-1], gramians)
    return flows, gramians


def _opposites(owned: list[tuple[int, Rule]], modes: int) -> list[int]:
    """Find for each rule the one that leads back across the same plane, or -1."""
    planes: dict[tuple[int, int], dict[int, Floats]] = {}
    for index, (number, rule) in enumerate(owned):
        if number < modes and rule.reset is None and rule.rows.shape[1] == 1:
            planes.setdefault((number, rule.target), {})[index] = rule.rows[0, 0].real
    found = [-1] * len(owned)
    for (source, target), rows in planes.items():
        facing = planes.get((target, source), {})
        for index, row in rows.items():
            found[index] = next((back for back in facing if are_opposite(row, facing[back])), -1)
    return found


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
def _fill_gramians(
    dynamics: Floats, flows: Floats, rows: Floats, owners: Ints, shortest: float, gramians: Floats
) -> None:
    """The observability Gramians of (A, c A), by doubling: M(2h) = M(h) + F' M(h) F."""
    size, last = dynamics.shape[1], len(flows) - 1
    rate, MF = np.empty(size), np.empty((size, size))
    for row in range(len(rows)):
        for j in range(size):
            rate[j] = 0.0
            for i in range(size):
                rate[j] += rows[row, i] * dynamics[owners[row], i, j]
        for i in range(size):
            for j in range(size):
                gramians[last, row, i, j] = rate[i] * rate[j] * shortest
        for level in range(last, 0, -1):
            M, F = gramians[level, row], flows[level, owners[row]]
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
                    gramians[level - 1, row, i, j] = value
