"""A lifted structure's terms and limits, as functions of its unknowns."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from switchid.core.arrays import Floats, Variants
from switchid.core.expressions.syntax import (
    Expression,
    number_node,
    placeholders,
    rebuilt,
    refusal,
    substituted,
    text_of,
)
from switchid.core.expressions.terms import constant
from switchid.core.nonlinear import Terms
from switchid.core.structure.physics import Structure
from switchid.core.structure.regions import refuse_infinite


@dataclass(frozen=True, eq=False)
class CurvedPart:
    structure: Structure

    @cached_property
    def _formulas(self) -> tuple[list[ast.expr], list[Expression]]:
        """Each term in x1, u1 and c1, and what c1, c2 and so on stand for."""
        structure, constants = self.structure, dict[str, Expression]()
        signals = [each.name for each in structure.states + structure.inputs]
        numbered = placeholders(x=len(structure.states), u=len(structure.inputs))
        places, guessed = dict(zip(signals, numbered, strict=True)), self._guessed

        def hoisted(entry: str, node: ast.expr) -> ast.expr:
            part = Expression(entry, node)
            if isinstance(node, ast.Name) and node.id in places:
                return ast.Name(places[node.id])
            if isinstance(node, ast.List | ast.Compare) or not part.names.isdisjoint(places):
                if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "interp":
                    _check_knots(entry, node.args[1])
                return rebuilt(node, lambda each: hoisted(entry, each))
            refuse_infinite(part, value := constant(part, guessed))
            if not structure.depending_on([part]):
                return number_node(float(value[0, 0]))
            constants.setdefault(key := ast.dump(node), part)
            return ast.Name(f"c{[*constants].index(key) + 1}")

        def _check_knots(entry: str, knots: ast.expr) -> None:
            # As a constant that no term reads, this table refuses knots that are out of order.
            table = ast.Call(ast.Name("interp"), [ast.Constant(0.0), knots, knots], [])
            if Expression(entry, table).names.isdisjoint(places):
                hoisted(entry, table)

        return [hoisted(*each) for each in structure.terms or ()], list(constants.values())

    @cached_property
    def _guessed(self) -> dict[str, Variants]:
        return self.structure.parameters(self.structure.guess[None])

    @cached_property
    def _texts(self) -> tuple[str, ...]:
        return tuple(map(text_of, self._formulas[0]))

    def terms(self, parameters: Mapping[str, Variants], values: Variants) -> Terms:
        """``values`` (V, unknowns) are those that the ``parameters`` come from."""
        structure, wholes = self.structure, self._formulas[1]
        constants = np.empty((len(values), len(wholes)), values.dtype)
        for place, whole in enumerate(wholes):
            constants[:, [place]] = constant(whole, parameters)
        limits = np.empty((len(values), 2, len(structure.states)), values.dtype)
        limits[:, 0], limits[:, 1] = -np.inf, np.inf
        for place, state in enumerate(structure.states):
            for end, own in enumerate((structure.lows, structure.highs)):
                if state.name in own:
                    limits[:, end, [place]] = constant(own[state.name], parameters)
            if not limits[0, 0, place].real < limits[0, 1, place].real:
                raise refusal(f"limits.{state.name}", "the least value must be below the greatest.")
        return Terms(self._texts, len(structure.inputs), constants, limits)

    def with_numbers(self, constants: Floats) -> tuple[str, ...]:
        """The terms' texts, with these values for c1, c2 and so on."""
        numbers = map(number_node, constants.tolist())
        values = dict(zip(placeholders(c=len(constants)), numbers, strict=True))
        return tuple(text_of(substituted(tree, values)) for tree in self._formulas[0])
