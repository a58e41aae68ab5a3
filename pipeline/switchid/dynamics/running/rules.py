"""What a guard means. Every run, filter and export gets its rules from here.

A rule fires when all of its conditions hold; each is a row that multiplies z = [x, u, 1], and
holds above zero, or from zero on if it is inclusive. That serves for any guard that leads to
another mode, or resets the state away from its plane. One that leaves the state in its own mode
with its conditions true would fire for ever, so:

- An *impact* turns the motion back. It fires only while the state moves further in.
- Any other is a *passage*, and fires once each time that it comes true.

Impacts that come ever faster end in contact (Zeno behaviour). That is a *phase* of its own, in
which a force along the impulse's direction holds the state on the plane, until that force would
have to pull (Ames, Zheng, Gregg and Sastry, "Is there life after Zeno?", 2006). The phases begin
with the model's own modes.

Arrays keep the first axis of ``Equations``, so one row has the shape (V, 1, width).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from switchid.core.arrays import Ints, Variants
from switchid.core.equations import Equations
from switchid.core.rows import ramped_dynamics, with_ramps
from switchid.dynamics.running.calculus import Calculus, Contact

SWITCH, PASSAGE, IMPACT, RELEASE, BORDER = range(5)
# Past this many phases, further contacts at once are only approximated.
_MOST_PHASES = 80
# Below this share of its terms, a value is zero but for rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Rule:
    """A rule as the run tests it.

    ``guard`` is its index in the model. An impact's first two rows are its sum and its rate.

    Rules with the same ``number`` are parts of one switch. ``inclusive`` has a flag for each row.
    ``rest`` is the phase that an impact may end in, or -1.
    """

    kind: int
    guard: int
    number: int
    rows: Variants
    inclusive: tuple[bool, ...]
    target: int
    reset: Variants | None
    rest: int = -1


@dataclass(frozen=True, eq=False)
class Phase:
    """A flow and its rules. ``landing`` takes a state to one with no rate across the plane."""

    mode: int
    dynamics: Variants
    landing: Variants | None = None
    rules: list[Rule] = field(default_factory=list)


def phases_of(
    equations: Equations, step: float, calculus: Calculus | None, *, given_modes: bool
) -> list[Phase]:
    """Time is in units of ``step``. With a linear hold the inputs are states too.

    With ``given_modes``, no rule leads out of a group of modes. Nonlinear equations need a
    ``calculus``.
    """
    straight, groups = equations.straight, equations.groups
    dynamics = ramped_dynamics(equations.dynamics * step, straight)
    phases = [Phase(mode, dynamics[:, mode]) for mode in range(len(groups))]
    numbers: dict[int, int] = {}
    for index, each in enumerate(equations.transitions):
        if groups[each.source] == groups[each.target] or not given_modes:
            rule = Rule(
                kind=BORDER if each.border else SWITCH,
                guard=index,
                number=index if each.switch is None else numbers.setdefault(each.switch, index),
                rows=with_ramps(each.conditions, equations.dynamics.shape[2], straight),
                inclusive=each.inclusive or (False,) * each.conditions.shape[1],
                target=each.target,
                reset=None if each.reset is None else ramped_reset(each.reset, straight),
            )
            # The parts of one switch stand together.
            own = phases[each.source].rules
            parts = [place for place, other in enumerate(own) if other.number == rule.number]
            own.insert(parts[-1] + 1 if parts else len(own), rule)
    # Each contact adds a phase, which may have further contacts of its own.
    for number, phase in enumerate(phases):
        for place, contact in _classified(phase, number, calculus).items():
            if len(phases) < _MOST_PHASES:
                rule = phase.rules[place] = replace(phase.rules[place], rest=len(phases))
                phases.append(_resting(phase, number, rule, contact, calculus))
    return phases


def wholes_of(equations: Equations) -> Ints:
    """Find each mode as it was written: the first of those that borders join it to."""
    wholes = np.arange(len(equations.groups))
    for each in equations.transitions:
        if each.border:
            first, second = sorted(wholes[[each.source, each.target]])
            wholes[wholes == second] = first
    return wholes


def ramped_reset(reset: Variants, straight: list[bool]) -> Variants:
    """A reset leaves the inputs that have become states as they are."""
    (count, n, width), inputs = reset.shape, len(straight) * any(straight)
    kept = np.tile(np.eye(inputs, width + inputs, n), (count, 1, 1))
    return np.concatenate([with_ramps(reset, n, straight), kept], axis=1)


def _classified(phase: Phase, number: int, calculus: Calculus | None) -> dict[int, Contact]:
    """Give the rules that stay in the mode their kind, and return the impacts by their place."""
    contacts = {}
    for place, rule in enumerate(phase.rules):
        if rule.reset is None or rule.target not in (phase.mode, number):
            continue
        if impact := _as_impact(rule, rule.reset, phase.dynamics, calculus):
            phase.rules[place], contacts[place] = impact
        else:
            phase.rules[place] = replace(rule, kind=PASSAGE if _lingers(rule) else SWITCH)
    return contacts


def _lingers(rule: Rule) -> bool:
    """Whether its reset may leave it true: it spares some condition, and is sure to end none."""
    assert rule.reset is not None
    reset, spared = rule.reset[:1].real, False
    jumping = np.flatnonzero((reset[0] != np.eye(*reset.shape[1:])).any(axis=1))
    for row in _each(rule.rows[:1].real):
        after = _after(row, reset)
        (change,) = (after - row)[0]
        if _is_multiple(after, row):
            spared = True
        elif not after[..., :-1].any() and after[0, 0, -1] < 0:
            return False
        elif _is_multiple(after[..., :-1], row[..., :-1]):
            factor = np.linalg.norm(after[..., :-1]) / np.linalg.norm(row[..., :-1])
            spared |= after[0, 0, -1] > factor * row[0, 0, -1]
        else:
            # It adds other signals to the sum, whose sign nobody knows.
            spared |= not change[jumping].any()
    return spared


def _as_impact(
    rule: Rule, reset: Variants, dynamics: Variants, calculus: Calculus | None
) -> tuple[Rule, Contact] | None:
    size, rows = dynamics.shape[1], _each(rule.rows)
    for place, row in enumerate(rows):
        if not (_is_multiple(_after(row, reset), row) and _keeps_terms(row, reset, calculus)):
            continue
        if calculus and calculus.is_curved(row, row[..., :size] @ dynamics, reset):
            contact = calculus.contact(row, reset, dynamics)
        else:
            contact = _flat_contact(row, reset, dynamics)
        if contact:
            rate = contact.rate
            others = [k for k, r in enumerate(rows) if k != place and not _is_multiple(r, rate)]
            stacked = np.concatenate([row, rate, rule.rows[:, others]], axis=1)
            flags = rule.inclusive[place], False, *(rule.inclusive[k] for k in others)
            return replace(rule, kind=IMPACT, rows=stacked, inclusive=flags), contact
    return None


def _flat_contact(row: Variants, reset: Variants, dynamics: Variants) -> Contact | None:
    """An impact reverses or stops the rate r·x across its plane, by an impulse along d. At rest,

        dx/dt = f - d (r·f) / (r·d)

    so that the rate stays at zero.
    """
    _, size, width = dynamics.shape
    jump, rate = reset[..., :size] - np.eye(size), row[..., :size] @ dynamics
    direction = jump @ (rate[..., :size] @ jump).mT
    before, after = (
        (each[0, :, :size] @ direction[0]).real.item() for each in (rate, _after(rate, reset))
    )
    if not (before > 0 and after <= _ROUNDING * before):
        return None
    along, acceleration = direction / (rate[..., :size] @ direction), rate[..., :size] @ dynamics
    landing = np.eye(size, width) - along @ rate
    return Contact(rate, acceleration, dynamics - along @ acceleration, landing)


def _keeps_terms(row: Variants, reset: Variants, calculus: Calculus | None) -> bool:
    """Whether no term of the row depends on a state that jumps."""
    jumping = (reset[0] != np.eye(*reset.shape[1:])).any(axis=1)
    return calculus is None or not calculus.read_by_terms(row)[: len(jumping)][jumping].any()


def _each(rows: Variants) -> list[Variants]:
    return [rows[:, index : index + 1] for index in range(rows.shape[1])]


def _after(row: Variants, reset: Variants) -> Variants:
    """The row that gives, before a reset, what ``row`` gives after it."""
    size = reset.shape[1]
    return np.asarray(row[..., :size] @ reset + row * (np.arange(row.shape[-1]) >= size))


def _is_multiple(row: Variants, of: Variants) -> bool:
    """Whether ``row`` is ``of`` times a factor of zero or more, to within rounding."""
    row, of = row[0, 0].real, of[0, 0].real
    factor = max(float(row @ of), 0.0) / (of @ of) if of.any() else 0.0
    return bool(np.abs(row - factor * of).max() <= _ROUNDING * np.abs(of).max())


def _resting(
    parent: Phase, parent_number: int, rule: Rule, contact: Contact, calculus: Calculus | None
) -> Phase:
    """The phase of contact. It ends when the free acceleration points away from the surface."""
    value, rate, *others = _each(rule.rows)
    ends = zip((contact.acceleration, *others), (True, *rule.inclusive[2:]), strict=True)
    rules = [
        Rule(RELEASE, rule.guard, -1, -row, (not inclusive,), parent_number, None)
        for row, inclusive in ends
    ]
    for other in parent.rules:
        if other.guard != rule.guard:
            # A timer's reset, say, leaves the contact as it is.
            stays = (
                other.target in (parent.mode, parent_number)
                and (reset := other.reset) is not None
                and all((_after(row, reset) == row)[0].all() for row in (value, rate))
                and _keeps_terms(rule.rows[:, :2], reset, calculus)
            )
            kept = [k for k in range(len(other.inclusive)) if k != 1 or other.kind != IMPACT]
            rules.append(
                replace(
                    other,
                    rows=other.rows[:, kept],
                    inclusive=tuple(other.inclusive[k] for k in kept),
                    rest=-1,
                    target=rule.rest if stays else other.target,
                )
            )
    return Phase(parent.mode, contact.dynamics, contact.landing, rules)
