"""An automaton in which each entry is fixed, or is one of a list of unknowns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats, Ints, Variants
from switchid.core.between_samples import Hold
from switchid.core.equations import Equations, Transition

# The slot of an entry that shares its unknown with no other.
OWN = 1 << 40
# Of the spread of what a row gives: a large change of a slope, and of any other row.
_LARGE_SLOPE, _LARGE = 0.05, 0.3


class Block(NamedTuple):
    """Rows of [x, u, 1]. An entry's slot is 0 if it is fixed, and else numbers its unknown.

    An entry with a negative slot is minus that unknown.
    """

    values: Floats
    slots: Ints

    def freed(self, entries: NDArray[np.bool_]) -> "Block":
        return Block(self.values, np.where(entries & (self.slots == 0), OWN, self.slots))

    def each(self, change: Callable[[Any], Any]) -> "Block":
        return Block(change(self.values), change(self.slots))


def block(values: Floats, free: NDArray[np.bool_] | bool) -> Block:
    return Block(values, np.broadcast_to(np.where(free, OWN, 0), values.shape))


class TemplateSwitch(NamedTuple):
    """A switch that was seen at ``rows``. ``rivals`` are other conditions that could do."""

    source: int
    target: int
    conditions: Block
    reset: Block | None
    rows: Ints
    rivals: tuple[Block, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Template:
    """An automaton with free entries. ``delay`` is one row, with the delays in the inputs' columns.

    ``meanings`` are those of ``Flows``; any further states are clocks. The ``given`` ones begin
    each record at zero. ``signals`` is a sample of [x, u, 1], which says what change is large.
    """

    dynamics: Block
    outputs: Block
    delay: Block
    switches: tuple[TemplateSwitch, ...]
    meanings: tuple[tuple[int, int], ...]
    signals: Floats
    hold: Hold
    given: tuple[int, ...] = ()

    @property
    def n_modes(self) -> int:
        return len(self.dynamics.values)

    @property
    def order(self) -> int:
        return int(self.dynamics.values.shape[1])

    @property
    def clocks(self) -> list[int]:
        return list(range(len(self.meanings), self.order))

    @cached_property
    def spread(self) -> Floats:
        """The standard deviation of each state, or 1 if it never moves."""
        spread = self.signals[:, : self.order].std(axis=0)
        return np.where(spread > 0, spread, 1.0)

    @cached_property
    def flat(self) -> Block:
        """All rows, in the order of ``blocks``, with the unknowns numbered from 1."""
        width = self.signals.shape[1]
        values, slots = (
            np.concatenate([each.reshape(-1, width) for each in part])
            for part in zip(*self.blocks(), strict=True)
        )
        slots = np.where(slots == OWN, OWN + np.arange(slots.size).reshape(slots.shape), slots)
        numbers = np.unique(np.append(0, np.abs(slots)), return_inverse=True)[1][1:]
        return Block(values, np.sign(slots) * numbers.reshape(slots.shape))

    @cached_property
    def unknowns(self) -> Floats:
        values, slots = self.flat
        found = np.zeros(np.abs(slots).max() + 1)
        found[np.abs(slots)] = np.sign(slots) * values
        return found[1:]

    def blocks(self) -> Iterator[Block]:
        yield from (self.dynamics, self.outputs, self.delay)
        for switch in self.switches:
            yield switch.conditions
            if switch.reset is not None:
                yield switch.reset

    def split(self, rows: Variants) -> Iterator[Variants]:
        """An array that ends in the shape of ``flat``, in parts like the ``blocks``."""
        first = 0
        for values, _ in self.blocks():
            count = values[..., 0].size
            yield rows[..., first : first + count, :].reshape(*rows.shape[:-2], *values.shape)
            first += count

    def with_flat(self, flat: Block) -> "Template":
        parts = map(Block, self.split(flat.values), self.split(flat.slots))
        dynamics, outputs, delay = next(parts), next(parts), next(parts)
        switches = tuple(
            each._replace(conditions=next(parts), reset=None if each.reset is None else next(parts))
            for each in self.switches
        )
        return replace(self, dynamics=dynamics, outputs=outputs, delay=delay, switches=switches)

    def rows_at(self, unknowns: Variants) -> Variants:
        values, slots = self.flat
        padded = np.concatenate([np.zeros((*unknowns.shape[:-1], 1)), unknowns], axis=-1)
        return np.where(slots == 0, values, np.sign(slots) * padded[..., np.abs(slots)])

    @cached_property
    def directions(self) -> Floats:
        """Changes of the unknowns, by column, that are each large and are unlike in their effects.

        A temperature of 20 ± 1 is nearly a constant, which would stall a search in the unknowns.
        """
        K, p = self.outputs.values.shape[:2]
        scales = [np.tile(_LARGE_SLOPE * self.spread, K), np.full(K * p, _LARGE), np.ones(1)]
        for each in self.switches:
            sums = self.signals @ each.conditions.values.T
            scales.append(_LARGE * sums.std(axis=0) + 1e-12)
            if each.reset is not None:
                scales.append(_LARGE * self.spread)
        width, slots = self.signals.shape[1], self.flat.slots
        plain = np.linalg.qr(self.signals / np.sqrt(len(self.signals)), mode="r")
        # A signal that never moves must not make the changes endless.
        root = np.vstack([plain, 1e-3 * np.diag(self.signals.std(axis=0)) + 1e-6 * np.eye(width)])
        chosen = np.sign(slots)[..., None] * np.eye(len(self.unknowns) + 1)[np.abs(slots), 1:]
        effects = root @ (chosen / np.concatenate(scales)[:, None, None])[slots.any(axis=1)]
        effects = effects.reshape(len(effects) * len(root), len(self.unknowns))
        return np.linalg.inv(np.linalg.qr(effects, mode="r"))

    # The rest makes it a ``Family``, whose values are steps along the ``directions``.

    @property
    def bounds(self) -> Floats:
        return np.array([[-np.inf], [np.inf]]).repeat(len(self.unknowns), axis=1)

    @property
    def given_states(self) -> list[int]:
        return list(self.given)

    def first_states(self, values: Variants, u: Floats, x: Variants) -> dict[int, Variants]:
        return dict.fromkeys(self.given, np.zeros(len(values)))

    def equations(self, values: Variants) -> Equations:
        return self.equations_at(self.unknowns + values @ self.directions.T)

    def equations_at(self, unknowns: Variants) -> Equations:
        parts = self.split(self.rows_at(unknowns))
        dynamics, outputs, delay = next(parts), next(parts), next(parts)[:, 0, self.order : -1]
        transitions = tuple(
            Transition(s.source, s.target, next(parts), None if s.reset is None else next(parts))
            for s in self.switches
        )
        return Equations(dynamics, outputs, transitions, delay, np.arange(self.n_modes), self.hold)

    def moved(self, values: Floats) -> "Template":
        rows = self.rows_at(self.unknowns + self.directions @ values)
        return self.with_flat(Block(rows, self.flat.slots))

    def merged(self, gone: int, numbers: Ints) -> "Template":
        """Remove the mode ``gone``. ``numbers`` has each old mode's new number."""
        own = self.with_flat(self.flat)
        moved = (
            s._replace(source=int(numbers[s.source]), target=int(numbers[s.target]))
            for s in own.switches
        )
        fewer = partial(np.delete, obj=gone, axis=0)
        return replace(
            own,
            dynamics=own.dynamics.each(fewer),
            outputs=own.outputs.each(fewer),
            switches=tuple(s for s in moved if s.source != s.target or s.reset is not None),
        )

    def with_switch(self, place: int, switch: TemplateSwitch | None) -> "Template":
        """Replace the switch at ``place``, or remove it if ``switch`` is None."""
        kept = [*self.switches[:place], *filter(None, [switch]), *self.switches[place + 1 :]]
        return replace(self, switches=tuple(kept))
