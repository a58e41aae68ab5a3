"""What a guard means. Every run, filter and export gets its rules from here.

A rule fires when all of its conditions are above zero; each is a row that multiplies
z = [x, u, 1]. That serves for any guard that leads to another mode, or resets the state away from
its plane. One that leaves the state in its own mode and on its own plane would fire for ever, so:

- An *impact* turns the motion back. It fires only while the state moves further in.
- Any other is a *passage*, and fires once for each crossing.

Impacts that come ever faster end in contact (Zeno behaviour). That is a *phase* of its own, in
which a force along the impulse's direction holds the state on the plane, until that force would
have to pull. The phases begin with the model's own modes.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.rows import ramped_slopes, slope_rows, with_ramps

SWITCH, PASSAGE, IMPACT, RELEASE = range(4)
# Past this many phases, further contacts at once are only approximated.
_MOST_PHASES = 80
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Rule:
    """``guard`` is its index in the model. An impact's first two rows are its sum and its rate.

    ``rest`` is the phase that an impact may end in, or -1.
    """

    kind: int
    guard: int
    rows: Floats
    target: int
    reset: Floats | None
    rest: int = -1


@dataclass(frozen=True, eq=False)
class Phase:
    """``landing`` takes a state on entry to one whose rate across the plane is zero."""

    mode: int
    slopes: Floats
    landing: Floats | None = None
    rules: list[Rule] = field(default_factory=list)


class _Contact(NamedTuple):
    rule: Rule
    direction: Floats


def phases_of(model: Model, step: float, *, given_modes: bool = False) -> list[Phase]:
    """Time is in units of ``step``. With a linear hold the inputs are states too.

    With ``given_modes``, no rule leads to another mode.
    """
    m, slopes = len(model.inputs) * (model.hold == "linear"), slope_rows(model) * step
    slopes = ramped_slopes(slopes, m) if m else slopes
    phases = [Phase(mode, own) for mode, own in enumerate(slopes)]
    for index, guard in enumerate(model.guards):
        if guard.source == guard.target or not given_modes:
            rows, reset = with_ramps(np.atleast_2d(guard.weights), m), None
            if guard.reset is not None:
                reset = np.eye(*slopes.shape[1:])
                reset[: model.order] = with_ramps(guard.reset, m)
            phases[guard.source].rules.append(Rule(SWITCH, index, rows, guard.target, reset))
    # Each contact adds a phase, which may have further contacts of its own.
    for number, phase in enumerate(phases):
        contacts = _classified(phase, number)
        for place, contact in contacts.items():
            if len(phases) < _MOST_PHASES:
                phase.rules[place] = replace(contact.rule, rest=len(phases))
                phases.append(_resting(phase, number, len(phases), contact))
    return phases


def _classified(phase: Phase, number: int) -> dict[int, _Contact]:
    """Give the rules that stay in the mode their kind, and return the impacts by their place."""
    contacts = {}
    for place, rule in enumerate(phase.rules):
        if rule.reset is None or rule.target not in (phase.mode, number):
            continue
        if contact := _as_impact(rule, rule.reset, phase.slopes):
            phase.rules[place], contacts[place] = contact.rule, contact
        else:
            lingers = all(_is_multiple(_after(row, rule.reset), row) for row in rule.rows)
            phase.rules[place] = replace(rule, kind=PASSAGE if lingers else SWITCH)
    return contacts


def _as_impact(rule: Rule, reset: Floats, slopes: Floats) -> _Contact | None:
    size = len(slopes)
    jump = reset[:, :size] - np.eye(size)
    for first, row in enumerate(rule.rows):
        if not _is_multiple(_after(row, reset), row):
            continue
        # The impulse's direction. An impact reverses or stops a motion along it.
        rate = row[:size] @ slopes
        direction = jump @ (rate[:size] @ jump)
        before, after = (each[:size] @ direction for each in (rate, _after(rate, reset)))
        if before > 0 and after <= _ROUNDING * before:
            others = [r for r in np.delete(rule.rows, first, 0) if not _is_multiple(r, rate)]
            rows = np.array([row, rate, *others])
            return _Contact(replace(rule, kind=IMPACT, rows=rows), direction)
    return None


def _after(row: Floats, reset: Floats) -> Floats:
    """The row that gives, before a reset, what ``row`` gives after it."""
    size = len(reset)
    return np.asarray(row[:size] @ reset + np.concatenate([np.zeros(size), row[size:]]))


def _is_multiple(row: Floats, of: Floats) -> bool:
    """By a factor of zero or more, to within the rounding of ``of``."""
    factor = max(float(row @ of), 0.0) / (of @ of) if of.any() else 0.0
    return bool(np.abs(row - factor * of).max() <= _ROUNDING * np.abs(of).max())


def _resting(parent: Phase, parent_number: int, number: int, contact: _Contact) -> Phase:
    (rule, direction), (size, width) = contact, parent.slopes.shape
    value, rate, *others = rule.rows
    along = direction / (rate[:size] @ direction)
    pressing = rate[:size] @ parent.slopes
    rules = [
        Rule(RELEASE, rule.guard, -row[None], parent_number, None) for row in (pressing, *others)
    ]
    for other in parent.rules:
        if other.guard != rule.guard:
            # A timer's reset, say, leaves the contact as it is.
            stays = (
                other.target in (parent.mode, parent_number)
                and (reset := other.reset) is not None
                and all(np.array_equal(_after(row, reset), row) for row in (value, rate))
            )
            rows = np.delete(other.rows, 1, 0) if other.kind == IMPACT else other.rows
            rules.append(
                replace(other, rows=rows, rest=-1, target=number if stays else other.target)
            )
    landing = np.eye(size, width) - np.outer(along, rate)
    return Phase(parent.mode, parent.slopes - np.outer(along, pressing), landing, rules)
