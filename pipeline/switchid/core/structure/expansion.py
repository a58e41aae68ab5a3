"""A structure as a hybrid automaton: one map from its unknowns to the automaton's arrays."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.equations import Equations, Transition, Variants
from switchid.core.guard import Guard
from switchid.core.limits import MAX_CONDITIONS
from switchid.core.model import Model
from switchid.core.parameter import Parameter
from switchid.core.structure.physics import Structure, constant
from switchid.core.structure.regions import (
    Border,
    Region,
    borders_of,
    can_hold,
    refuse_infinite,
    regions_of,
    rows_of,
)
from switchid.core.structure.syntax import refusal

# Regions are found this share away from the given values, where no two planes meet by chance.
_ASIDE = 1e-4
_BETWEEN = re.compile(r"(?<![^ ])(?<![^,] )(\w+) > ([^,]+), \1 < ([^,]+)")


@dataclass(frozen=True, eq=False)
class Expansion:
    """``near`` are the parameters at which the regions were found."""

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
        return {(region.mode, *(kink.above for kink in region.kinks)) for region in self.regions}

    @property
    def bounds(self) -> Floats:
        return self.structure.bounds

    @property
    def given_states(self) -> list[int]:
        return [
            i for i, state in enumerate(self.structure.states) if state.name in self.structure.start
        ]

    def first_states(self, values: Variants, u: Floats) -> dict[int, Variants]:
        """Those that ``start`` gives, by their place, for a record whose first inputs are ``u``."""
        structure = self.structure
        if not structure.start:
            return {}
        inputs = {
            each.name: np.array([[value]]) for each, value in zip(structure.inputs, u, strict=True)
        }
        known = structure.parameters(values) | inputs
        return {
            place: constant(structure.start[state.name], known)[:, 0]
            for place, state in enumerate(structure.states)
            if state.name in structure.start
        }

    def delay(self, values: Variants) -> Variants:
        """(V, m)"""
        structure = self.structure
        delay = np.zeros((len(values), len(structure.inputs)), values.dtype)
        for place, channel in enumerate(structure.inputs):
            if whole := structure.delay.get(channel.name):
                delay[:, [place]] = constant(whole, structure.parameters(values))
        return delay

    def equations(self, values: Variants) -> Equations:
        """For the variants (V, unknowns) of the unknowns."""
        structure, count = self.structure, len(values)
        parameters = structure.parameters(values)
        n = len(structure.states)
        p = len(structure.outputs)
        rows, inward = zip(
            *(self._rows(each, parameters, values) for each in self.regions), strict=True
        )
        # A state must reach its own region before any switch is asked.
        transitions = [
            Transition(*ends, sign * inward[border.inside][:, [border.kink]])
            for border in self.borders
            for ends, sign in (
                ((border.outside, border.inside), 1),
                ((border.inside, border.outside), -1),
            )
        ]
        for source, target, conditions, resets in self._switches:
            jump = None
            if resets:
                jump = np.tile(np.eye(n, rows[0].shape[2], dtype=values.dtype), (count, 1, 1))
                jump[:, list(resets)] = rows[source][:, list(resets.values())]
            # A condition that holds all over a region fires on entry to it.
            held = (
                rows[source][:, conditions]
                if conditions
                else inward[source][:, self._facets(source)]
            )
            transitions.append(Transition(source, target, held, jump))
        delay = self.delay(values)
        slopes, outputs = (
            np.stack([own[:, a:b] for own in rows], axis=1) for a, b in ((0, n), (n, n + p))
        )
        return Equations(slopes, outputs, tuple(transitions), delay, self.groups, structure.hold)

    def model(self, values: Floats) -> Model:
        """Without noise. It begins where ``start`` says, for inputs of zero, and else at zero."""
        structure, n = self.structure, len(self.structure.states)
        (slopes,), (outputs,), transitions, (delay,), *_ = self.equations(values[None])
        first = self.first_states(values[None], 0 * delay)
        named = structure.parameters(values[None])
        borders = transitions[: 2 * len(self.borders)]
        guards = []
        for place, (source, target, (rows,), reset) in enumerate(transitions):
            # A fit needs each switch in every region, since its threshold may move into any.
            inside = [-each.conditions[0, 0] for each in borders if each.source == source]
            can_fire = place < len(borders) or not inside or can_hold([*inside, *rows])
            if can_fire and rows[:, :-1].any(axis=1).all():
                guards.append(
                    Guard(source, target, rows, reset=None if reset is None else reset[0])
                )
        return Model(
            *(
                block + 0.0
                for rows in (slopes, outputs)
                for block in (rows[..., :n], rows[..., n:-1])
            ),
            state_offset=slopes[..., -1] + 0.0,
            output_offset=outputs[..., -1] + 0.0,
            state_mean=np.array([first[i][0] if i in first else 0.0 for i in range(n)]),
            states=structure.states,
            given_start=tuple(
                i for i in first if structure.start[structure.states[i].name].names <= named.keys()
            ),
            inputs=structure.inputs,
            outputs=structure.outputs,
            guards=tuple(guards),
            delay=delay,
            hold=structure.hold,
            mode_names=self.names,
            parameters=tuple(
                Parameter(name, float(named[name][0, 0]), unit)
                for name, unit in structure.units.items()
            ),
        )

    @property
    def names(self) -> tuple[str, ...]:
        """A region goes by its mode's name, and by the sides of its borders."""
        names = []
        for number, region in enumerate(self.regions):
            sides = []
            for inside, place, outside in self.borders:
                kink = self.regions[inside].kinks[place]
                sides += {inside: [kink.text], outside: [kink.opposite]}.get(number, [])
            lower_first = sorted(set(sides), key=lambda side: side.replace("<", "?"))
            own = [self.structure.modes[region.mode].name, *lower_first]
            names.append(_BETWEEN.sub(r"\2 < \1 < \3", ", ".join(filter(None, own))))
        return tuple(names) if all(names) else ()

    def _rows(
        self, region: Region, parameters: Mapping[str, Variants], values: Variants
    ) -> tuple[Variants, Variants]:
        """The region's expressions, and its kinks' inward rows, each (V, rows, width)."""
        inward: list[Variants] = []

        def side(excess: Variants, *_: object) -> bool:
            above = region.kinks[len(inward)].above
            inward.append(excess if above else -excess)
            return above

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
    def _switches(self) -> list[tuple[int, int, list[int], dict[int, int]]]:
        """Each one's source and target, and the rows of its conditions and of its resets."""
        return [each for number in range(len(self.regions)) for each in self._switches_from(number)]

    def _switches_from(self, source: int) -> Iterator[tuple[int, int, list[int], dict[int, int]]]:
        structure, region = self.structure, self.regions[source]
        (rows,) = self._rows(region, self.near, np.zeros((1, 0)))[0]
        states = [s.name for s in structure.states]
        at = len(states) + len(structure.outputs)
        for switch in (each for each in structure.switches if each.source == region.mode):
            conditions, at = range(at, at + len(switch.when)), at + len(switch.when)
            resets = {states.index(name): at + place for place, name in enumerate(switch.reset)}
            at += len(resets)
            moving = [row for row in conditions if rows[row, :-1].any()]
            if not (moving or self._facets(source)):
                raise refusal(
                    switch.when[0].entry,
                    "it follows no state or input. For a time, add a state whose flow is 1.",
                )
            if all(rows[row, -1] > 0 for row in conditions if row not in moving):
                stays = switch.target == region.mode
                yield (
                    source,
                    source if stays else self._nearest(region, switch.target),
                    moving,
                    resets,
                )

    def _nearest(self, region: Region, mode: int) -> int:
        """The region of ``mode`` that takes most of the same sides."""
        sides = {kink.text for kink in region.kinks}
        shared = [
            len(sides & {kink.text for kink in other.kinks}) if other.mode == mode else -1
            for other in self.regions
        ]
        return int(np.argmax(shared))


def expanded(structure: Structure, values: Floats | None = None) -> Expansion:
    """At the guesses, by default. Whatever makes the structure unusable there is refused."""
    values = structure.guess if values is None else values
    # Irrational shares, so that no two parameters move alike.
    shares = _ASIDE * (1 + np.sqrt(np.arange(len(values)) + 2.5) % 1)
    aside = shares * np.where(values == 0, 1e-2, np.abs(values))
    with np.errstate(all="ignore"):
        exact = structure.parameters(values[None])
        for name, whole in structure.given.items():
            refuse_infinite(whole, exact[name])
        inputs = {channel.name: np.ones((1, 1)) for channel in structure.inputs}
        for whole in (*structure.start.values(), *structure.delay.values()):
            refuse_infinite(whole, term := constant(whole, exact | inputs))
            if whole.entry.startswith("delay") and term[0, 0] < 0:
                raise refusal(whole.entry, "a delay cannot be negative.")
        regions_of(structure, exact)
        near = structure.parameters(
            (values + np.where(values + aside > structure.bounds[1], -aside, aside))[None]
        )
        regions = regions_of(structure, near)
        expansion = Expansion(structure, regions, list(borders_of(regions)), near)
        expansion.equations(values[None])
    return expansion


def guessed_model(structure: Structure, stay: float = np.inf) -> Model:
    """With the guesses as its values. Modes that no switch joins last ``stay`` on average."""
    expansion = expanded(structure)
    model, count = expansion.model(structure.guess), expansion.components.max() + 1
    between = np.full((count, count), 1 / stay / max(count - 1, 1))
    # A run begins in the mode with the largest share.
    first = None if structure.first_mode is None else expansion.groups == structure.first_mode
    shares = None if first is None else (1.0 + first) / (1.0 + first).sum()
    return replace(
        model, transition_rates=expansion.chain(between, expansion.components), mode_shares=shares
    )
