"""A written structure, with its names resolved. ``docs/structure-format.md`` describes its keys."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import Hold, Shape, Switching, hold_of
from switchid.core.equations import Variants
from switchid.core.expressions.syntax import KINKED, Comparison, Expression
from switchid.core.expressions.terms import Scope, Side, constant
from switchid.core.record import Channel


class Unknown(NamedTuple):
    """A parameter to fit."""

    name: str
    guess: float
    low: float = -np.inf
    high: float = np.inf


class Mode(NamedTuple):
    name: str
    flow: tuple[Expression, ...]
    outputs: tuple[Expression, ...]


class Switch(NamedTuple):
    """One alternative of the switch that was written at ``number``, in one of its modes.

    It fires when all of ``when`` hold. ``reset`` has only the states that jump.
    """

    number: int
    source: int
    target: int
    when: tuple[Comparison, ...]
    reset: Mapping[str, Expression]


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure:
    """Physics as the user wrote it.

    ``units`` lists every parameter as it was written, and ``given`` those that are not fitted.

    Each of ``given`` is a number, or follows from the unknowns and from those before it.
    ``disturbed``, ``switching`` and each of the inputs' ``shapes`` are None where the data decide.
    ``document`` is the structure as plain values.
    ``time_unit`` is that of the flows and the delays, once ``in_units`` has found it.
    """

    states: tuple[Channel, ...]
    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]
    units: Mapping[str, str]
    unknowns: tuple[Unknown, ...]
    given: Mapping[str, Expression]
    modes: tuple[Mode, ...]
    switches: tuple[Switch, ...]
    disturbed: tuple[str, ...] | None
    start: Mapping[str, Expression]
    first_mode: int | None
    delay: Mapping[str, Expression]
    shapes: tuple[Shape | None, ...]
    switching: Switching | None
    document: Mapping[str, Any]
    time_unit: str = ""

    @property
    def hold(self) -> Hold:
        """An input whose shape is open is held."""
        return hold_of(shape == "linear" for shape in self.shapes)

    @property
    def guess(self) -> Floats:
        return np.array([each.guess for each in self.unknowns], dtype=float)

    @property
    def bounds(self) -> Floats:
        """(2, unknowns)"""
        return np.array([[u.low for u in self.unknowns], [u.high for u in self.unknowns]], float)

    @property
    def has_kinked_output(self) -> bool:
        """Whether some output is not one and the same affine function throughout."""
        trees = [[each.tree for each in mode.outputs] for mode in self.modes]
        names = {
            getattr(node, "id", "") for own in trees for tree in own for node in ast.walk(tree)
        }
        return bool(names & KINKED.keys()) or len({tuple(map(ast.dump, own)) for own in trees}) > 1

    def parameters(self, values: Variants) -> dict[str, Variants]:
        """Every parameter as a constant term, from the variants (V, unknowns) of the unknowns."""
        known = {each.name: values[:, [place]] for place, each in enumerate(self.unknowns)}
        for name, expression in self.given.items():
            known[name] = constant(expression, known)
        return known

    def scope(self, parameters: Mapping[str, Variants], side: Side) -> Scope:
        rows = np.eye(len(self.states) + len(self.inputs) + 1)[:, None]
        signals = {
            each.name: row for each, row in zip(self.states + self.inputs, rows, strict=False)
        }
        return Scope({**parameters, **signals}, rows[-1], side)

    def depending_on(self, expressions: Sequence[Expression]) -> list[int]:
        """The unknowns that these expressions use, directly or through other parameters."""
        names = set[str]().union(*(each.names for each in expressions))
        for name in reversed(list(self.given)):
            names |= self.given[name].names if name in names else set()
        return [place for place, each in enumerate(self.unknowns) if each.name in names]

    def with_delay(self, delay: Sequence[float | None]) -> "Structure":
        """A number replaces an input's written delay."""
        fixed = {
            channel.name: Expression("delay", ast.Constant(float(value)))
            for channel, value in zip(self.inputs, delay, strict=True)
            if value is not None
        }
        return replace(self, delay={**self.delay, **fixed})
