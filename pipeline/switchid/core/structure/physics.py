"""A written structure, with its names resolved. ``docs/structure-format.md`` describes its keys."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Variants
from switchid.core.between_samples import Hold, Shape, Switching, hold_of
from switchid.core.expressions.syntax import KINKED, Comparison, Expression, text_of
from switchid.core.expressions.terms import Scope, Side, constant
from switchid.core.record import Channel

# The name of the time since the record began.
CLOCK = "t"
# Takes an expression, its kind, and the name of the state, output, parameter or input that it sets.
Rewriting = Callable[[Expression, str, str], Expression]


class Unknown(NamedTuple):
    """A parameter to fit."""

    name: str
    guess: float
    low: float = -np.inf
    high: float = np.inf


class Prior(NamedTuple):
    """What was known of a parameter before the data: a Gaussian."""

    mean: float
    std: float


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

    The written ``states`` are followed by one that is constant for each of ``per_record``, and then
    by the time if it ``has_clock``. ``lows`` and ``highs`` are the states' limits. ``terms`` is
    None until ``lifted`` has named them.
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
    per_record: tuple[Unknown, ...]
    priors: Mapping[str, Prior]
    lows: Mapping[str, Expression]
    highs: Mapping[str, Expression]
    has_clock: bool
    time_unit: str = ""
    terms: tuple[Expression, ...] | None = None

    @property
    def is_nonlinear(self) -> bool:
        return bool(self.terms or self.lows or self.highs)

    @property
    def record_states(self) -> tuple[int, ...]:
        """The places of ``per_record`` among the states."""
        end = len(self.states) - self.has_clock
        return tuple(range(end - len(self.per_record), end))

    @property
    def time_state(self) -> int | None:
        return len(self.states) - 1 if self.has_clock else None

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
        """Whether some output may stand still at a limit, or is not one function throughout."""
        if self.lows or self.highs:
            return True
        trees = [[each.tree for each in mode.outputs] for mode in self.modes]
        names = {
            getattr(node, "id", "") for own in trees for tree in own for node in ast.walk(tree)
        }
        return bool(names & KINKED.keys()) or len({tuple(map(ast.dump, own)) for own in trees}) > 1

    def parameters(self, values: Variants) -> dict[str, Variants]:
        """Every parameter as a constant term, from the variants (V, unknowns) of the unknowns."""
        known = {each.name: values[:, [place]] for place, each in enumerate(self.unknowns)}
        known |= {each.name: np.array([[each.guess]]) for each in self.per_record}
        for name, expression in self.given.items():
            known[name] = constant(expression, known)
        return known

    @cached_property
    def signals(self) -> list[str]:
        """The names of [x, u, w]."""
        terms = [text_of(each.tree) for each in self.terms or ()]
        return [each.name for each in self.states + self.inputs] + terms

    def scope(self, parameters: Mapping[str, Variants], side: Side) -> Scope:
        rows = np.eye(len(self.signals) + 1)[:, None]
        return Scope({**parameters, **dict(zip(self.signals, rows, strict=False))}, rows[-1], side)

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

    def rewritten(self, rewrite: Rewriting) -> "Structure":
        """Outputs come first, so that a state with no unit takes that of its measurement."""

        def listed(wholes: Sequence[Expression], kind: str, by: Sequence[Channel]) -> Any:
            return tuple(rewrite(whole, kind, c.name) for whole, c in zip(wholes, by, strict=True))

        def named(wholes: Mapping[str, Expression], kind: str) -> dict[str, Expression]:
            return {name: rewrite(whole, kind, name) for name, whole in wholes.items()}

        modes = [
            mode._replace(
                outputs=listed(mode.outputs, "output", self.outputs),
                flow=listed(mode.flow, "flow", self.states),
            )
            for mode in self.modes
        ]
        switches = [
            switch._replace(
                when=tuple(
                    c._replace(excess=rewrite(c.excess, "condition", "")) for c in switch.when
                ),
                reset=named(switch.reset, "reset"),
            )
            for switch in self.switches
        ]
        return replace(
            self,
            modes=tuple(modes),
            switches=tuple(switches),
            given=named(self.given, "value"),
            start=named(self.start, "start"),
            lows=named(self.lows, "value"),
            highs=named(self.highs, "value"),
            delay=named(self.delay, "delay"),
        )
