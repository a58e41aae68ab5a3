"""Give a name to each part of a structure that is not piecewise affine, which leaves it so.

Such a *term* is continuous. ``sign`` and ``where`` are taken out of it, since a jump needs regions
and an event between them: f(where(c, a, b)) is where(c, f(a), f(b)). Factors that are constant
within a region stay outside too, so that equal terms are found equal.
"""

import ast
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

from switchid.core.expressions.syntax import (
    KINKED,
    Expression,
    children,
    rebuilt,
    refusal,
    text_of,
    where,
)
from switchid.core.limits import MAX_TERMS
from switchid.core.structure.physics import Structure

# What a part is within one region.
_CONSTANT, _AFFINE, _CURVED = range(3)
# Each jump inside a term doubles or trebles it, and more would pass the limit of regions anyway.
_MOST_JUMPS = 4
_ZERO, _ONE = ast.Constant(0.0), ast.Constant(1.0)


def lifted(structure: Structure, *, kinks_are_terms: bool = False) -> Structure:
    """With ``kinks_are_terms``, a continuous kink such as that of ``max`` cuts no regions."""
    lifter = _Lifter({each.name for each in structure.states + structure.inputs}, kinks_are_terms)
    lifts = ("flow", "output", "condition", "reset")
    structure = structure.rewritten(lambda w, kind, _: lifter.whole(w) if kind in lifts else w)
    return replace(structure, terms=tuple(lifter.terms.values()))


class _Lifter:
    def __init__(self, signals: set[str], kinks_are_terms: bool) -> None:
        self.signals, self.kinks_are_terms = signals, kinks_are_terms
        self.terms: dict[str, Expression] = {}

    def whole(self, whole: Expression) -> Expression:
        return whole._replace(tree=self._affine(whole.entry, whole.tree))

    def _degree(self, node: ast.expr) -> int:
        if isinstance(node, ast.Name):
            return _AFFINE if node.id in self.signals else _CONSTANT
        degrees = [self._degree(each) for each in children(node)]
        highest = max(degrees, default=_CONSTANT)
        match node:
            case ast.Compare() | ast.Call(ast.Name("sign")):
                return _CONSTANT
            case ast.BinOp(_, ast.Mult()):
                return min(sum(degrees), _CURVED)
            case ast.BinOp(_, ast.Div()) if degrees[1] == _CONSTANT:
                return highest
            case ast.BinOp(_, ast.Add() | ast.Sub()) | ast.UnaryOp() | ast.List():
                return highest
            case ast.Call(ast.Name("where")):
                return highest
            case ast.Call(ast.Name("interp")) if any(degrees[1:]):
                return _CURVED
            case ast.Call(ast.Name(name)) if name in KINKED and not self.kinks_are_terms:
                return highest
        return _CURVED if highest else _CONSTANT

    def _affine(self, entry: str, node: ast.expr) -> ast.expr:
        match node:
            case ast.BinOp(_, ast.Add() | ast.Sub()) | ast.UnaryOp() | ast.Call(ast.Name("where")):
                pass
            case ast.BinOp(_, ast.Mult() | ast.Div()) if self._degree(node) == _CURVED:
                return self._product(entry, node)
            case _ if self._degree(node) == _CURVED:
                return self._term(entry, node)
        return rebuilt(node, lambda each: self._affine(entry, each))

    def _product(self, entry: str, node: ast.expr) -> ast.expr:
        factors = [(each, how, self._degree(each)) for each, how in _factors(node)]
        moving = [(each, how) for each, how, degree in factors if degree]
        (first, how), *others = moving
        if others or isinstance(how, ast.Div):
            begun = ast.BinOp(_ONE, how, first) if isinstance(how, ast.Div) else first
            whole = reduce(lambda a, b: ast.BinOp(a, b[1], b[0]), others, begun)
            product = self._term(entry, whole)
        else:
            product = self._affine(entry, first)
        for each, how, degree in factors:
            if not degree:
                product = ast.BinOp(product, how, self._affine(entry, each))
        return product

    def _term(self, entry: str, node: ast.expr) -> ast.expr:
        jumps = {ast.dump(each): each for each in ast.walk(node) if self._is_jump(each)}
        if len(jumps) > _MOST_JUMPS:
            raise refusal(
                entry, f"one of its terms has over {_MOST_JUMPS} jumps of sign or where inside it."
            )
        if jumps:
            return self._affine(entry, _by_cases(node, next(iter(jumps.values()))))
        # Its text is its name, so that regions and guards read as they were written.
        self.terms.setdefault(name := text_of(node), Expression(entry, node))
        if len(self.terms) > MAX_TERMS:
            raise refusal(entry, f"with it there are over {MAX_TERMS} nonlinear terms.")
        return ast.Name(name)

    def _is_jump(self, node: ast.AST) -> bool:
        match node:
            case ast.Call(ast.Name("sign" | "where"), [decided, *_]):
                return not self.signals.isdisjoint(Expression("", decided).names)
        return False


def _factors(node: ast.expr, divides: bool = False) -> Iterator[tuple[ast.expr, ast.operator]]:
    match node:
        case ast.BinOp(left, ast.Mult() | ast.Div() as how, right):
            yield from _factors(left, divides)
            yield from _factors(right, divides != isinstance(how, ast.Div))
        case ast.UnaryOp(sign, operand):
            yield ast.UnaryOp(sign, _ONE), ast.Mult()
            yield from _factors(operand, divides)
        case _:
            yield node, ast.Div() if divides else ast.Mult()


def _by_cases(node: ast.expr, jump: ast.AST) -> ast.expr:
    """Move a jump from within the node to around it."""
    assert isinstance(jump, ast.Call)
    written, (decided, *values) = ast.dump(jump), jump.args

    def with_value(part: ast.expr, value: ast.expr) -> ast.expr:
        if isinstance(part, ast.Call) and ast.dump(part) == written:
            return value
        return rebuilt(part, lambda each: with_value(each, value))

    if values:
        return where(decided, *(with_value(node, each) for each in values))
    above, below, on = (with_value(node, v) for v in (_ONE, ast.UnaryOp(ast.USub(), _ONE), _ZERO))
    not_above = where(ast.Compare(_ZERO, [ast.Gt()], [decided]), below, on)
    return where(ast.Compare(decided, [ast.Gt()], [_ZERO]), above, not_above)
