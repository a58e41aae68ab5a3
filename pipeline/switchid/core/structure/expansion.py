"""A structure as a hybrid automaton: one map from its unknowns to the automaton's arrays."""

import ast
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints, Variants
from switchid.core.equations import Equations, Transition
from switchid.core.errors import InputError
from switchid.core.expressions.syntax import (
    number_node,
    placeholders,
    refusal,
    substituted,
    text_of,
)
from switchid.core.expressions.terms import constant
from switchid.core.limits import MAX_CONDITIONS
from switchid.core.model import Model
from switchid.core.nonlinear import Nonlinear
from switchid.core.parameter import Parameter
from switchid.core.rows import matrices_of
from switchid.core.signal_change import keywords_of
from switchid.core.structure.conversion import in_units
from switchid.core.structure.curved_part import CurvedPart
from switchid.core.structure.lifting import lifted
from switchid.core.structure.physics import Structure, Switch
from switchid.core.structure.regions import (
    Border,
    Region,
    borders_of,
    can_hold,
    refuse_infinite,
    regions_of,
    rows_of,
)

# Regions are found this share away from the given values, where no two planes meet by chance.
_ASIDE = 1e-4
# An inclusive comparison is eased by this share of its terms, to see whether it can hold.
_EASED = 1e-6
# A nonlinear structure with more regions than these keeps its continuous kinks inside its terms.
_FEW_REGIONS = 9
_BETWEEN = re.compile(r"(?<![^ ])(?<![^,] )(\w+) > ([^,]+), \1 < ([^,]+)")


class _Placed(NamedTuple):
    """A switch in one region. It has the places of its rows among that region's."""

    switch: Switch
    source: int
    target: int
    conditions: dict[int, bool]
    resets: dict[int, int]


@dataclass(frozen=True, eq=False)
class Expansion:
    """A lifted structure with a mode for each region, as found at the parameters ``near``."""

    structure: Structure
    regions: list[Region]
    borders: list[Border]
    near: Mapping[str, Variants]

    @cached_property
    def groups(self) -> Ints:
        """The written mode of each region."""
        return np.array([region.mode for region in self.regions])

    @cached_property
    def components(self) -> Ints:
        """Each region's connected component in the graph of switches."""
        components = np.arange(len(self.structure.modes))
        for switch in self.structure.switches:
            components[components == components[switch.target]] = components[switch.source]
        return np.unique(components, return_inverse=True)[1][self.groups]

    def chain(self, between: Floats, labels: Ints) -> Floats:
        """The regions' transition rates, from those ``between`` their ``labels``."""
        rates = np.zeros((len(labels), len(labels)))
        for source, region in enumerate(self.regions):
            for mode in np.unique(self.groups[labels != labels[source]]):
                target = self._nearest(region, mode)
                ways = len(np.unique(self.groups[labels == labels[target]]))
                rates[source, target] = between[labels[source], labels[target]] / ways
        return np.asarray(rates - np.diag(rates.sum(axis=1)))

    @property
    def sides(self) -> set[tuple[int, ...]]:
        return {(region.mode, *(kink.side for kink in region.kinks)) for region in self.regions}

    @property
    def bounds(self) -> Floats:
        return self.structure.bounds

    @property
    def given_states(self) -> list[int]:
        return [
            i for i, state in enumerate(self.structure.states) if state.name in self.structure.start
        ]

    def first_states(self, values: Variants, u: Floats, x: Variants) -> dict[int, Variants]:
        """Return the states that ``start`` gives, by their place.

        They follow the first inputs ``u``, and the other states in ``x`` (V, n).
        """
        structure = self.structure
        if not structure.start:
            return {}
        signals = [*x.T[:, :, None], *u[:, None, None]]
        known = structure.parameters(values) | dict(zip(structure.signals, signals, strict=False))
        return {
            place: constant(structure.start[state.name], known)[:, 0]
            for place, state in enumerate(structure.states)
            if state.name in structure.start
        }

    @cached_property
    def _curved(self) -> CurvedPart:
        return CurvedPart(self.structure)

    def delay(self, values: Variants) -> Variants:
        """(V, m)"""
        structure = self.structure
        delay = np.zeros((len(values), len(structure.inputs)), values.dtype)
        for place, channel in enumerate(structure.inputs):
            if whole := structure.delay.get(channel.name):
                delay[:, [place]] = constant(whole, structure.parameters(values))
        return delay

    def equations(self, values: Variants) -> Equations:
        """Build the automaton's arrays for the variants (V, unknowns) of the unknowns."""
        structure, count = self.structure, len(values)
        parameters = structure.parameters(values)
        n = len(structure.states)
        p = len(structure.outputs)
        rows, inward = zip(
            *(self._rows(each, parameters, values) for each in self.regions), strict=True
        )
        transitions = [each for border in self.borders for each in self._across(border, inward)]
        for switch, source, target, conditions, resets in self._switches:
            jump = None
            if resets:
                jump = np.tile(np.eye(n, rows[0].shape[2], dtype=values.dtype), (count, 1, 1))
                jump[:, list(resets)] = rows[source][:, list(resets.values())]
            held, inclusive = rows[source][:, list(conditions)], tuple(conditions.values())
            if not conditions:
                # A condition that holds all over a region fires on entry to it.
                held = inward[source][:, self._facets(source)]
                inclusive = (True,) * held.shape[1]
            # Without a reset, a switch's parts need no number: only one can change the mode.
            number = switch.number if resets and self._has_parts[switch.number] else None
            transitions.append(Transition(source, target, held, jump, inclusive, number))
        delay = self.delay(values)
        dynamics, outputs = (
            np.stack([own[:, a:b] for own in rows], axis=1) for a, b in ((0, n), (n, n + p))
        )
        terms = self._curved.terms(parameters, values) if structure.is_nonlinear else None
        return Equations(
            dynamics, outputs, tuple(transitions), delay, self.groups, structure.hold, terms=terms
        )

    def _across(self, border: Border, inward: tuple[Variants, ...]) -> tuple[Transition, ...]:
        """Make the transitions into a border's inside and out. Its mark matters beside switches."""
        inside, kink, outside, thin, owner = border
        row, marked = inward[inside][:, [kink]], bool(self.structure.switches)
        out = np.concatenate([-row, row], axis=1) if thin else -row
        return (
            Transition(outside, inside, row, inclusive=(owner > 0,), border=marked),
            Transition(
                inside, outside, out, inclusive=(thin or owner < 0,) * out.shape[1], border=marked
            ),
        )

    def model(self, values: Floats, point: Floats | None = None) -> Model:
        """Build the model, without noise. It begins where ``start`` says, and else at zero.

        A nonlinear one has its tangents at the [x, u] of ``point``, or else where it begins.
        """
        structure, n = self.structure, len(self.structure.states)
        equations = self.equations(values[None])
        (dynamics,), (outputs,), transitions, (delay,), *_ = equations
        mean = np.zeros(n)
        mean[list(structure.record_states)] = [each.guess for each in structure.per_record]
        mean = np.clip(mean, *equations.terms.limits[0]) if equations.terms else mean
        with np.errstate(all="ignore"):
            first = self.first_states(values[None], 0 * delay, mean[None])
        mean[list(first)] = np.nan_to_num([each[0] for each in first.values()], posinf=0, neginf=0)
        matrices = matrices_of(dynamics + 0.0, outputs + 0.0)
        if terms := equations.terms:
            texts = self._curved.with_numbers(terms.constants[0])
            point = np.append(mean, 0 * delay) if point is None else point
            matrices = keywords_of(Nonlinear(texts, dynamics, outputs, terms.limits[0], point))
        named, borders = structure.parameters(values[None]), 2 * len(self.borders)
        # A fit needs each switch in every region, since its threshold may move into any.
        kept = [each for each in transitions[borders:] if self._can_fire(each, named)]
        guards = [
            each.guard()
            for each in (*transitions[:borders], *kept)
            if each.conditions[0, :, :-1].any(axis=1).all()
        ]
        return Model(
            **matrices,
            state_mean=mean,
            per_record=structure.record_states,
            time_state=structure.time_state,
            states=structure.states,
            given_start=tuple(first),
            start_formulas=tuple(self._formula(state.name, named) for state in structure.states),
            start_mode=(
                None
                if structure.first_mode is None
                else int(np.searchsorted(self.groups, structure.first_mode))
            ),
            inputs=structure.inputs,
            outputs=structure.outputs,
            guards=tuple(guards),
            delay=delay,
            hold=structure.hold,
            switching=structure.switching or "samples",
            time_unit=structure.time_unit,
            mode_names=self.names,
            parameters=tuple(
                Parameter(name, float(named[name][0, 0]), unit)
                for name, unit in structure.units.items()
            ),
        )

    def _can_fire(self, transition: Transition, parameters: Mapping[str, Variants]) -> bool:
        region, (rows,) = self.regions[transition.source], transition.conditions.copy()
        (inward,) = self._rows(region, parameters, np.zeros((1, 0)))[1]
        rows[:, -1] += _EASED * np.abs(rows).max(axis=1) * transition.inclusive
        thin = np.array([not kink.side for kink in region.kinks], bool)
        facets = inward[~thin & inward[:, :-1].any(axis=1)]
        # Planes that have passed each other may leave a region empty, and it keeps its switches.
        return can_hold([*facets, *rows], inward[thin]) or not can_hold([*facets], inward[thin])

    def _formula(self, state: str, parameters: Mapping[str, Variants]) -> str:
        """The state's start in terms of the other signals, or nothing if it follows none."""
        structure = self.structure
        numbered = placeholders(x=len(structure.states), u=len(structure.inputs))
        places = dict(zip(structure.signals, map(ast.Name, numbered), strict=False))
        if (whole := structure.start.get(state)) is None or whole.names.isdisjoint(places):
            return ""
        numbers = {name: number_node(float(value[0, 0])) for name, value in parameters.items()}
        return text_of(substituted(whole.tree, numbers | places))

    @property
    def names(self) -> tuple[str, ...]:
        """A region goes by its mode's name, and by the sides of its borders."""
        names = []
        for number, region in enumerate(self.regions):
            sides = []
            for inside, place, outside, thin, _ in self.borders:
                kink = self.regions[inside].kinks[place]
                beyond = kink.texts[0 if thin else -kink.side]
                sides += {inside: [kink.text], outside: [beyond]}.get(number, [])
            lower_first = sorted(set(sides), key=lambda side: side.replace("<", "?"))
            own = [self.structure.modes[region.mode].name, *lower_first]
            names.append(_BETWEEN.sub(r"\2 < \1 < \3", ", ".join(filter(None, own))))
        return tuple(names) if all(names) else ()

    def _rows(
        self, region: Region, parameters: Mapping[str, Variants], values: Variants
    ) -> tuple[Variants, Variants]:
        """The region's expressions, and its kinks' inward rows, each (V, rows, width)."""
        inward: list[Variants] = []

        def side(excess: Variants, *_: object) -> int:
            own = region.kinks[len(inward)].side
            inward.append((own or 1) * excess)
            return own

        rows = rows_of(self.structure, region.mode, parameters, side)
        stacked = np.empty((len(values), len(rows) + len(inward), rows[0].shape[1]), values.dtype)
        for place, row in enumerate(rows + inward):
            stacked[:, place] = row
        return stacked[:, : len(rows)], stacked[:, len(rows) :]

    def _facets(self, region: int) -> list[int]:
        kinks = self.regions[region].kinks
        moving = [place for place, kink in enumerate(kinks) if kink.inward[:-1].any()]
        return moving[:MAX_CONDITIONS]

    @cached_property
    def _switches(self) -> list[_Placed]:
        return [each for number in range(len(self.regions)) for each in self._switches_from(number)]

    @cached_property
    def _has_parts(self) -> dict[int, bool]:
        """Say for each switch's number whether it takes several guards."""
        counts = Counter(each.switch.number for each in self._switches)
        return {number: count > 1 for number, count in counts.items()}

    def _switches_from(self, source: int) -> Iterator[_Placed]:
        structure, region = self.structure, self.regions[source]
        (rows,) = self._rows(region, self.near, np.zeros((1, 0)))[0]
        states = [s.name for s in structure.states]
        at = len(states) + len(structure.outputs)
        for switch in (each for each in structure.switches if each.source == region.mode):
            conditions = {at + place: each.inclusive for place, each in enumerate(switch.when)}
            at += len(conditions)
            resets = {states.index(name): at + place for place, name in enumerate(switch.reset)}
            at += len(resets)
            moving = {row: closed for row, closed in conditions.items() if rows[row, :-1].any()}
            if not (moving or self._facets(source)):
                raise refusal(
                    switch.when[0].excess.entry,
                    "it follows no state or input. The time is called t.",
                )
            fixed = [(rows[row, -1], conditions[row]) for row in conditions.keys() - moving.keys()]
            if all(value >= 0 if closed else value > 0 for value, closed in fixed):
                stays = switch.target == region.mode
                target = source if stays else self._nearest(region, switch.target)
                yield _Placed(switch, source, target, moving, resets)

    def _nearest(self, region: Region, mode: int) -> int:
        """The region of ``mode`` that takes most of the same sides."""
        sides = {kink.text for kink in region.kinks}
        shared = [
            len(sides & {kink.text for kink in other.kinks}) if other.mode == mode else -1
            for other in self.regions
        ]
        return int(np.argmax(shared))


def expanded(structure: Structure, values: Floats | None = None) -> Expansion:
    """Find the regions at ``values``, or at the guesses.

    Refuse a structure that is unusable there.
    """
    values = structure.guess if values is None else values
    if structure.terms is not None:
        return _expansion(structure, values)
    if not (plain := lifted(structure)).is_nonlinear:
        return _expansion(plain, values)
    # Its run is not exact in any case, so a kink need not have regions of its own.
    with suppress(InputError):
        if len((found := _expansion(plain, values)).regions) <= _FEW_REGIONS:
            return found
    return _expansion(lifted(structure, kinks_are_terms=True), values)


def _expansion(structure: Structure, values: Floats) -> Expansion:
    # Irrational shares, so that no two parameters move alike.
    shares = _ASIDE * (1 + np.sqrt(np.arange(len(values)) + 2.5) % 1)
    aside = shares * np.where(values == 0, 1e-2, np.abs(values))
    with np.errstate(all="ignore"):
        exact = structure.parameters(values[None])
        for name, whole in structure.given.items():
            refuse_infinite(whole, exact[name])
        signals = dict.fromkeys(structure.signals, np.ones((1, 1)))
        for whole in (*structure.start.values(), *structure.delay.values()):
            term = constant(whole, signals | exact)
            # A start that follows an input or a state is checked for each record.
            if whole.names <= exact.keys():
                refuse_infinite(whole, term)
            if whole.entry.startswith("delay") and term[0, 0] < 0:
                raise refusal(whole.entry, "a delay cannot be negative.")
        regions_of(structure, exact)
        near = structure.parameters(
            (values + np.where(values + aside > structure.bounds[1], -aside, aside))[None]
        )
        regions = regions_of(structure, near)
        expansion = Expansion(structure, regions, borders_of(regions), near)
        expansion.equations(values[None])
    return expansion


def guessed_model(structure: Structure, stay: float = np.inf) -> Model:
    """Build the model of the guesses. Modes that no switch joins last ``stay`` on average."""
    expansion = expanded(in_units(structure))
    model, count = expansion.model(structure.guess), expansion.components.max() + 1
    between = np.full((count, count), 1 / stay / max(count - 1, 1))
    return replace(model, transition_rates=expansion.chain(between, expansion.components))
