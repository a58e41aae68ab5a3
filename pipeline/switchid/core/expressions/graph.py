"""Arithmetic as a graph of a few operations, in which equal parts are one node.

A node is its place in ``Graph.nodes``, and comes after its operands. So any set of nodes is worked
out in the order of their numbers: by NumPy here, by the compiled tape, or as lines of C or MATLAB.
Derivatives are further nodes, by the chain rule (Griewank and Walther, "Evaluating Derivatives",
2008). ``gate(a, b)`` is b where a is above zero, and else zero, whatever b is there.
"""

import ast
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

_SIGNS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide"}
# A whole power up to this is a product, which also serves a negative base.
_MOST_FACTORS = 64


def atan2(a: Any, b: Any) -> Any:
    """Return the angle of (b, a). An imaginary step in either gives its derivative."""
    angle = np.arctan2(np.real(a), np.real(b))
    if not (np.iscomplexobj(a) or np.iscomplexobj(b)):
        return angle
    turn = np.real(b) * np.imag(a) - np.real(a) * np.imag(b)
    return angle + 1j * turn / np.where(turn == 0, 1.0, np.real(a) ** 2 + np.real(b) ** 2)


# Real parts decide every branch, so that these serve the complex step too.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "gate": lambda a, b: np.where(np.real(a) > 0, b, 0.0),
    "max": lambda a, b: np.where((np.real(a) > np.real(b)) | np.isnan(b), a, b),
    "min": lambda a, b: np.where((np.real(a) < np.real(b)) | np.isnan(b), a, b),
    "power": np.power,
    "atan2": atan2,
    "negative": np.negative,
    "abs": lambda a: np.where(np.real(a) < 0, -a, a),
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh")},
}


class Node(NamedTuple):
    """An operation on its ``operands``. A ``leaf`` has a name as its value."""

    operation: str
    operands: tuple[int, ...] = ()
    value: Any = None


class Graph:
    """With ``clamped``, a root, a logarithm or a fractional power reads a negative as zero."""

    def __init__(self, nodes: Iterable[Node] = (), *, clamped: bool = True) -> None:
        self.nodes, self.clamped = list(nodes), clamped
        self._places = {node: place for place, node in enumerate(self.nodes)}
        self._derivatives: dict[tuple[int, int], int] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def leaf(self, name: Any) -> int:
        return self._place(Node("leaf", value=name))

    def number(self, value: float) -> int:
        return self._place(Node("number", value=float(value) + 0.0))

    def apply(self, operation: str, *operands: int) -> int:
        """Return the node of an operation. What is known without the leaves is worked out now."""
        if all(self.nodes[each].operation == "number" for each in operands):
            with np.errstate(all="ignore"):
                value = OPERATIONS[operation](*(self.nodes[each].value for each in operands))
            if np.isfinite(value):
                return self.number(value)
        first, last = operands[0], operands[-1]
        if first == self.zero and operation in ("multiply", "divide", "gate"):
            return self.zero
        if last == self.zero and operation in ("multiply", "gate"):
            return self.zero
        if (operation, first) in (("add", self.zero), ("multiply", self.one), ("gate", self.one)):
            return last
        if last == self.zero and operation in ("add", "subtract"):
            return first
        if last == self.one and operation in ("multiply", "divide"):
            return first
        if (operation, first) == ("subtract", self.zero):
            return self.apply("negative", last)
        if operation in ("add", "multiply"):
            operands = min(operands), max(operands)
        return self._place(Node(operation, operands))

    def dot(self, first: Sequence[int], second: Sequence[int]) -> int:
        products = (self.apply("multiply", a, b) for a, b in zip(first, second, strict=True))
        return reduce(partial(self.apply, "add"), products, self.zero)

    def of(self, tree: ast.expr, names: Mapping[str, int]) -> int:
        """Return the node of a checked tree, whose ``names`` are nodes already."""
        match tree:
            case ast.Name(name):
                return names[name]
            case ast.Constant(float(value)):
                return self.number(value)
            case ast.UnaryOp(sign, operand):
                inner = self.of(operand, names)
                return self.apply("negative", inner) if isinstance(sign, ast.USub) else inner
            case ast.BinOp(base, ast.Pow(), exponent):
                return self._power(self.of(base, names), self.of(exponent, names))
            case ast.BinOp(left, sign, right):
                return self.apply(_SIGNS[type(sign)], self.of(left, names), self.of(right, names))
            case ast.Compare(left, [how], [right]):
                a, b = self.of(left, names), self.of(right, names)
                if isinstance(how, ast.Gt):
                    return self._exceeds(a, b)
                return self.apply("subtract", self.one, self._exceeds(b, a))
            case ast.Call(ast.Name("interp"), [x, ast.List(knots), ast.List(values)]):
                lists = ([self.of(each, names) for each in own] for own in (knots, values))
                return self._table(self.of(x, names), *lists)
        assert isinstance(tree, ast.Call)
        assert isinstance(tree.func, ast.Name)
        return self._called(tree.func.id, [self.of(each, names) for each in tree.args])

    def needed(self, roots: Iterable[int]) -> list[int]:
        """List the nodes that these are worked out from, themselves too, in order."""
        found, pending = set[int](), list(roots)
        while pending:
            if (place := pending.pop()) not in found:
                found.add(place)
                pending += self.nodes[place].operands
        return sorted(found)

    def leaves(self, roots: Iterable[int]) -> set[Any]:
        nodes = (self.nodes[place] for place in self.needed(roots))
        return {node.value for node in nodes if node.operation == "leaf"}

    def values(self, roots: Sequence[int], leaves: Any) -> list[Any]:
        """Work the nodes out for the arrays ``leaves[name]``, element by element."""
        known: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for place in self.needed(roots):
                operation, operands, value = self.nodes[place]
                if operands:
                    value = OPERATIONS[operation](*(known[each] for each in operands))
                known[place] = leaves[value] if operation == "leaf" else value
        return [known[root] for root in roots]

    def gradient(self, root: int, leaves: Sequence[int]) -> list[int]:
        """Return a node's derivative by each of the ``leaves``."""
        known, needed = self._derivatives, self.needed([root])
        for leaf in leaves:
            for place in needed:
                if (place, leaf) not in known:
                    changes = [known[each, leaf] for each in self.nodes[place].operands]
                    known[place, leaf] = self.one if place == leaf else self._change(place, changes)
        return [known[root, leaf] for leaf in leaves]

    def _place(self, node: Node) -> int:
        if (place := self._places.setdefault(node, len(self.nodes))) == len(self.nodes):
            self.nodes.append(node)
        return place

    def _exceeds(self, a: int, b: int) -> int:
        return self.apply("gate", self.apply("subtract", a, b), self.one)

    def _chosen(self, holds: int, then: int, otherwise: int) -> int:
        fails = self.apply("subtract", self.one, holds)
        return self.apply(
            "add", self.apply("gate", holds, then), self.apply("gate", fails, otherwise)
        )

    def _in_domain(self, a: int) -> int:
        return self.apply("max", a, self.zero) if self.clamped else a

    def _power(self, base: int, exponent: int) -> int:
        kind, _, value = self.nodes[exponent]
        if kind == "number" and value == 0.5:
            return self._called("sqrt", [base])
        if kind != "number" or value % 1:
            return self.apply("power", self._in_domain(base), exponent)
        if abs(value) > _MOST_FACTORS:
            return self.apply("power", base, exponent)
        product = self.one
        for digit in f"{abs(int(value)):b}":
            product = self.apply("multiply", product, product)
            product = self.apply("multiply", product, base) if digit == "1" else product
        return self.apply("divide", self.one, product) if value < 0 else product

    def _called(self, name: str, arguments: list[int]) -> int:
        do, (a, *rest) = self.apply, arguments
        match name:
            case "min" | "max":
                return reduce(partial(do, name), arguments)
            case "clip":
                return do("min", do("max", a, rest[0]), rest[1])
            case "where":
                return self._chosen(*arguments)
            case "sign":
                return do("subtract", self._exceeds(a, self.zero), self._exceeds(self.zero, a))
            case "sqrt" | "log":
                return do(name, self._in_domain(a))
            case "log10":
                return do("divide", self._called("log", [a]), self.number(math.log(10)))
            case "atan":
                return do("atan2", a, self.one)
            case "asin" | "acos":
                other = self._called("sqrt", [do("subtract", self.one, do("multiply", a, a))])
                return do("atan2", a, other) if name == "asin" else do("atan2", other, a)
            case "cosh" | "sinh":
                both = do("add", do("exp", a), do("exp", do("negative", a)))
                cosh = do("multiply", self.number(0.5), both)
                # The difference of the two would lose the digits of a small argument.
                return cosh if name == "cosh" else do("multiply", cosh, do("tanh", a))
        return do(name, *arguments)

    def _table(self, x: int, knots: list[int], values: list[int]) -> int:
        """The first value, plus each piece's slope times the part of it that x has passed."""
        minus, slopes, parts = partial(self.apply, "subtract"), [self.one], values[:1]
        for (left, right), (low, high) in zip(pairwise(knots), pairwise(values), strict=True):
            slopes.append(self.apply("divide", minus(high, low), minus(right, left)))
            parts.append(minus(self._called("clip", [x, left, right]), left))
        return self.dot(slopes, parts)

    def _change(self, own: int, changes: list[int]) -> int:
        """A node's derivative, from its operands'. At the edge of a domain it is zero."""
        if all(each == self.zero for each in changes):
            return self.zero
        do, times = self.apply, partial(self.apply, "multiply")
        operation, (a, *rest), _ = self.nodes[own]
        b, da, db = rest[0] if rest else self.zero, changes[0], changes[-1]
        match operation:
            case "add" | "subtract" | "negative":
                return do(operation, *changes)
            case "multiply":
                return self.dot([da, a], [b, db])
            case "divide":
                return do("divide", do("subtract", da, times(own, db)), b)
            case "gate":
                return do("gate", a, db)
            case "max":
                return self._chosen(self._exceeds(a, b), da, db)
            case "min":
                return self._chosen(self._exceeds(b, a), da, db)
            case "abs":
                return times(self._called("sign", [a]), da)
            case "power":
                relative = self.dot([do("divide", b, a), do("log", a)], [da, db])
                return do("gate", do("abs", a), times(own, relative))
            case "atan2":
                turn = do("subtract", times(b, da), times(a, db))
                return do("gate", square := self.dot([a, b], [a, b]), do("divide", turn, square))
            case "sqrt":
                return do("gate", own, do("divide", da, do("add", own, own)))
            case "log":
                return do("gate", a, do("divide", da, a))
            case "exp":
                return times(own, da)
            case "sin":
                return times(do("cos", a), da)
            case "cos":
                return do("negative", times(do("sin", a), da))
        return times(do("add" if operation == "tan" else "subtract", self.one, times(own, own)), da)
