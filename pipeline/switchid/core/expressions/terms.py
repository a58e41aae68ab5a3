"""The value of an expression within one region, where it is affine in the signals.

A term is an array of variants. With one column it is a constant, and else a row that multiplies
[x, u, w, 1]. At each kink, such as that of ``abs``, the caller says which side the region lies on.
"""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from switchid.core.arrays import Variants
from switchid.core.expressions.graph import atan2
from switchid.core.expressions.syntax import SMOOTH, Expression, children, refusal

# Takes the row of the first node less the second, and gives the sign of that: -1, 0 or 1. The last
# argument is None if the value is continuous there. Otherwise it is the side whose value holds on
# the kink itself, or 0 if that has a value of its own.
Side = Callable[[Variants, Expression, ast.expr, ast.expr, int | None], int]
_ZERO = ast.Constant(0.0)


@dataclass(frozen=True)
class Scope:
    """What names stand for in an expression. ``constant`` is the row (1, width) of the number 1."""

    values: Mapping[str, Variants]
    constant: Variants
    side: Side

    def row(self, expression: Expression) -> Variants:
        return self._as_row(self.term(expression, expression.tree))

    def term(self, whole: Expression, node: ast.expr) -> Variants:
        if isinstance(node, ast.Name):
            return self.values[node.id]
        if isinstance(node, ast.Constant):
            return np.array([[node.value]])
        if isinstance(node, ast.UnaryOp):
            operand = self.term(whole, node.operand)
            return -operand if isinstance(node.op, ast.USub) else operand
        if isinstance(node, ast.BinOp):
            return self._combined(whole, node)
        assert isinstance(node, ast.Call)
        assert isinstance(node.func, ast.Name)
        if node.func.id == "interp":
            return self._interpolated(whole, node)
        if node.func.id == "where":
            return self._chosen(whole, *node.args)
        return self._called(whole, node, node.func.id)

    def _as_row(self, term: Variants) -> Variants:
        return term * self.constant if _is_constant(term) else term

    def _sum(self, left: Variants, right: Variants) -> Variants:
        if left.shape[1] != right.shape[1]:
            left, right = self._as_row(left), self._as_row(right)
        return np.asarray(left + right)

    def _combined(self, whole: Expression, node: ast.BinOp) -> Variants:
        left, right = self.term(whole, node.left), self.term(whole, node.right)
        match node.op:
            case ast.Add():
                return self._sum(left, right)
            case ast.Sub():
                return self._sum(left, -right)
            case ast.Mult():
                return np.asarray(left * right)
            case ast.Div():
                return np.asarray(left / right)
        return np.asarray(left**right)

    def _exceeds(self, whole: Expression, left: "_Operand", right: "_Operand") -> bool:
        return self._sign(whole, left, right, None) > 0

    def _sign(
        self, whole: Expression, left: "_Operand", right: "_Operand", on_kink: int | None
    ) -> float:
        excess = self._sum(left[1], -right[1])
        if _is_constant(excess):
            return float(np.sign(excess[0, 0].real))
        return float(self.side(excess, whole, left[0], right[0], on_kink))

    def _chosen(self, whole: Expression, condition: ast.expr, *values: ast.expr) -> Variants:
        """Both values are worked out, so that every region meets the same kinks."""
        assert isinstance(condition, ast.Compare)
        left, right = ((each, self.term(whole, each)) for each in children(condition))
        on_kink = 1 if isinstance(condition.ops[0], ast.GtE) else -1
        holds = (self._sign(whole, left, right, on_kink) or on_kink) > 0
        then, otherwise = (self.term(whole, each) for each in values)
        return then if holds else otherwise

    def _called(self, whole: Expression, node: ast.Call, name: str) -> Variants:
        def greater(left: _Operand, right: _Operand) -> _Operand:
            return left if self._exceeds(whole, left, right) else right

        def lesser(left: _Operand, right: _Operand) -> _Operand:
            return right if self._exceeds(whole, left, right) else left

        operands = [(each, self.term(whole, each)) for each in node.args]
        first = operands[0][1]
        if name in SMOOTH:
            function = atan2 if name == "atan2" else getattr(np, name)
            return np.asarray(function(*(term for _, term in operands)))
        if name == "clip":
            return lesser(greater(*operands[:2]), operands[2])[1]
        if name in ("min", "max"):
            return reduce(greater if name == "max" else lesser, operands)[1]
        sign = self._sign(
            whole, operands[0], (_ZERO, np.zeros((1, 1))), 0 if name == "sign" else None
        )
        return (sign or 1.0) * first if name == "abs" else np.array([[sign]])

    def _interpolated(self, whole: Expression, node: ast.Call) -> Variants:
        """Beyond its ends the table keeps its last value, as ``numpy.interp`` does."""
        x = node.args[0], self.term(whole, node.args[0])
        knots, values = (
            [(each, self.term(whole, each)) for each in getattr(listed, "elts", ())]
            for listed in node.args[1:]
        )
        if not (np.diff([term[0, 0].real for _, term in knots]) > 0).all():
            raise refusal(whole.entry, "the knots of interp must increase. Sort the table.")
        passed = sum([self._exceeds(whole, x, knot) for knot in knots])
        if passed in (0, len(knots)):
            return values[max(passed - 1, 0)][1]
        (_, left), (_, right) = knots[passed - 1 : passed + 1]
        (_, low), (_, high) = values[passed - 1 : passed + 1]
        return self._sum(low, self._sum(x[1], -left) * ((high - low) / (right - left)))


_Operand = tuple[ast.expr, Variants]


def constant(expression: Expression, known: Mapping[str, Variants]) -> Variants:
    """(V, 1), for an expression whose names are all constants, and so have no kink to decide."""
    return Scope(known, np.ones((1, 1)), lambda *_: 0).row(expression)


def _is_constant(term: Variants) -> bool:
    return bool(term.shape[1] == 1)
