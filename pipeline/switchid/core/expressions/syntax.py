"""Read an expression or a condition into a checked tree. ``ast`` parses it, and nothing runs it."""

import ast
import math
import re
import reprlib
import warnings
from collections.abc import Callable, Collection, Mapping
from copy import copy
from difflib import get_close_matches
from functools import reduce
from itertools import pairwise, product
from numbers import Real
from typing import Any, NamedTuple

from switchid.core.errors import InputError
from switchid.core.limits import MAX_CONDITIONS, MAX_PARTS

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
CONNECTIVES = ("and", "or", "not")
# Each function with its least and greatest number of arguments.
_OF_ONE = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh"
SMOOTH = dict.fromkeys(_OF_ONE.split(), (1, 1)) | {"atan2": (2, 2)}
KINKED = {
    "sign": (1, 1),
    "abs": (1, 1),
    "min": (2, 8),
    "max": (2, 8),
    "clip": (3, 3),
    "interp": (3, 3),
    "where": (3, 3),
}
_FUNCTIONS = KINKED | SMOOTH
_TYPESET = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})
_OPERATORS = ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow


class _Size(NamedTuple):
    characters: int
    parts: int
    levels: int


# What a user may write, and what a model may store: conversions of units add to an expression.
_WRITTEN, _STORED = _Size(4000, MAX_PARTS, 100), _Size(100 * MAX_PARTS, 4 * MAX_PARTS, 160)


class Expression(NamedTuple):
    """Parsed arithmetic. ``entry`` is its place in the structure, such as ``flow.speed``."""

    entry: str
    tree: ast.expr

    @property
    def names(self) -> set[str]:
        nodes = list(ast.walk(self.tree))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        return {n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in called}


class Comparison(NamedTuple):
    """A condition that holds while ``excess`` is above zero, or at zero too if ``inclusive``."""

    excess: Expression
    inclusive: bool


def refusal(entry: str, text: str) -> InputError:
    return InputError(f"{entry}: {text}")


def shown(value: Any) -> str:
    """Short, even for a value that YAML's aliases have made huge."""
    return reprlib.Repr().repr(value) if not isinstance(value, str) else repr(value[:80])


def text_of(node: ast.expr) -> str:
    return re.sub(r"(?<=\d)\.0\b", "", ast.unparse(node))


def children(node: ast.expr) -> list[ast.expr]:
    """List the operands, arguments or entries of a checked node."""
    match node:
        case ast.UnaryOp(_, operand):
            return [operand]
        case ast.BinOp(left, _, right) | ast.Compare(left, _, [right]):
            return [left, right]
        case ast.Call(_, parts) | ast.List(parts):
            return parts
    return []


def rebuilt(node: ast.expr, change: Callable[[ast.expr], ast.expr]) -> ast.expr:
    """Copy a checked node, with ``change`` applied to each of its children."""
    parts = [change(each) for each in children(node)]
    match node:
        case ast.UnaryOp(sign):
            return ast.UnaryOp(sign, parts[0])
        case ast.BinOp(_, operator):
            return ast.BinOp(parts[0], operator, parts[1])
        case ast.Compare(_, how):
            return ast.Compare(parts[0], how, parts[1:])
        case ast.Call(function):
            return ast.Call(function, parts, [])
        case ast.List():
            return ast.List(parts)
    return copy(node)


def substituted(tree: ast.expr, values: Mapping[str, ast.expr]) -> ast.expr:
    """A copy of a checked tree, in which some names have given way to other trees.

    It shares no node, with them or within itself.
    """
    if isinstance(tree, ast.Name) and tree.id in values:
        return substituted(values[tree.id], {})
    return rebuilt(tree, lambda each: substituted(each, values))


def written_out(
    whole: Expression, values: Mapping[str, ast.expr], *, stored: bool = False
) -> Expression:
    """Substitute, unless the result would pass the limits. That is known before it is made."""
    measured: dict[int, tuple[int, int]] = {}

    def measure(node: ast.expr, is_own: bool) -> tuple[int, int]:
        if is_own and isinstance(node, ast.Name) and node.id in values:
            return measure(values[node.id], False)
        if id(node) not in measured:
            parts = [measure(each, is_own) for each in children(node)]
            deepest = max((depth for _, depth in parts), default=0)
            measured[id(node)] = 1 + sum(size for size, _ in parts), 1 + deepest
        return measured[id(node)]

    (size, depth), limit = measure(whole.tree, True), _STORED if stored else _WRITTEN
    if size > limit.parts or depth > limit.levels:
        raise refusal(
            whole.entry,
            f"written out, it has over {limit.parts:,} parts or {limit.levels} levels. Shorten it.",
        )
    return whole._replace(tree=substituted(whole.tree, values))


def placeholders(**counts: int) -> list[str]:
    """Name signals by their places: x=2, u=1 gives x1, x2 and u1."""
    return [f"{letter}{k + 1}" for letter, count in counts.items() for k in range(count)]


def where(condition: ast.expr, then: ast.expr, otherwise: ast.expr) -> ast.expr:
    return ast.Call(ast.Name("where"), [condition, then, otherwise], [])


def number_node(value: float) -> ast.expr:
    """A negative number gets its own sign, so that it is put in brackets under a power."""
    return ast.UnaryOp(ast.USub(), ast.Constant(-value)) if value < 0 else ast.Constant(value + 0.0)


def unknown(entry: str, name: Any, known: Collection[str], kind: str) -> InputError:
    close = get_close_matches(str(name)[:80], list(known), n=1)
    close = close or [each for each in known if each.lower() == str(name).lower()]
    hint = f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(known) or 'none'}."
    return refusal(entry, f"{shown(name)} is not {kind}. {hint}")


def expression(entry: str, given: Any, names: Collection[str]) -> Expression:
    return written_out(Expression(entry, _arithmetic(entry, _parsed(entry, given), names)), {})


def formula(entry: str, text: str, names: Collection[str]) -> Expression:
    """Read an expression that a model has stored, which may be longer than any that was written."""
    whole = Expression(entry, _arithmetic(entry, _parsed(entry, text, _STORED), names))
    return written_out(whole, {}, stored=True)


def alternatives(entry: str, given: Any, names: Collection[str]) -> list[list[Comparison]]:
    """A condition holds if all the comparisons in one of these lists do."""

    def comparison(node: ast.Compare) -> Comparison:
        excess = Expression(entry, ast.BinOp(node.left, ast.Sub(), node.comparators[0]))
        return Comparison(written_out(excess, {}), isinstance(node.ops[0], ast.GtE))

    return [[*map(comparison, each)] for each in _condition(entry, _parsed(entry, given), names)]


def _condition(entry: str, whole: ast.expr, names: Collection[str]) -> list[list[ast.Compare]]:
    """The alternatives of a condition, with every comparison turned into > or >=."""

    def expanded(node: ast.expr, negated: bool) -> list[list[ast.Compare]]:
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return expanded(node.operand, not negated)
        if isinstance(node, ast.BoolOp):
            parts = [expanded(each, negated) for each in node.values]
            return joined(parts, isinstance(node.op, ast.And) != negated)
        if not isinstance(node, ast.Compare):
            raise refusal(entry, "it is no condition. Compare with < or >, as in T < low.")
        sides = [_arithmetic(entry, each, names) for each in (node.left, *node.comparators)]
        sums: list[list[list[ast.Compare]]] = []
        for (left, right), how in zip(pairwise(sides), node.ops, strict=True):
            if not isinstance(how, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                raise refusal(
                    entry, "only <, <=, > and >= compare. Say from which side the level is reached."
                )
            if isinstance(how, ast.Gt | ast.GtE) == negated:
                left, right = right, left
            inclusive = isinstance(how, ast.LtE | ast.GtE) != negated
            sums.append([[ast.Compare(left, [ast.GtE() if inclusive else ast.Gt()], [right])]])
        return joined(sums, not negated)

    def joined(parts: list[list[list[ast.Compare]]], all_hold: bool) -> list[list[ast.Compare]]:
        count = math.prod(map(len, parts)) if all_hold else sum(map(len, parts))
        longest = [max(map(len, part)) for part in parts]
        if max(count, sum(longest) if all_hold else 0) > MAX_CONDITIONS:
            raise refusal(entry, f"it has over {MAX_CONDITIONS} comparisons. Split the switch.")
        if all_hold:
            return [[node for each in chosen for node in each] for chosen in product(*parts)]
        return [each for part in parts for each in part]

    return expanded(whole, False)


def _parsed(entry: str, given: Any, limit: _Size = _WRITTEN) -> ast.expr:
    if given is None:
        raise refusal(entry, "it is empty, and must be a number or an expression.")
    if isinstance(given, bool) or not isinstance(given, str | Real):
        raise refusal(entry, f"it must be a number or an expression, not {shown(given)}.")
    text = " ".join(given.split()) if isinstance(given, str) else repr(_number(entry, given))
    if len(text) > limit.characters:
        raise refusal(entry, f"it is over {limit.characters:,} characters long.")
    # Under an alias, a name may be one of Python's keywords, as lambda is.
    aliases: dict[str, str] = {}

    def aliased(word: re.Match[str]) -> str:
        if word[0] in CONNECTIVES:
            return word[0]
        return aliases.setdefault(word[0], f"_{len(aliases)}")

    plain = text.translate(_TYPESET).replace("&&", " and ").replace("||", " or ")
    plain = re.sub(r"(?<![\w.])0+(?=\d)", "", plain)
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(NAME.sub(aliased, plain).replace("#", "?").strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Write a product with *, and switch with sign, min, max or modes."
        if text.count("(") != text.count(")"):
            hint = "Its brackets do not match. Within {…}, put an expression with commas in quotes."
        raise refusal(entry, f"cannot read {shown(text)}. {hint}") from None
    written, level = {alias: name for name, alias in aliases.items()}, [tree]
    for _ in range(limit.levels):
        for node in level:
            if isinstance(node, ast.Name):
                node.id = written.get(node.id, node.id)
        level = [child for node in level for child in ast.iter_child_nodes(node)]  # type: ignore[misc]
    if level:
        raise refusal(entry, f"it has over {limit.levels} terms or levels of brackets.")
    return tree


def _number(entry: str, value: Any) -> float:
    if not abs(value) < 1e308:
        raise refusal(entry, "it holds a number that is not finite.")
    return float(value)


def _arithmetic(entry: str, node: ast.expr, names: Collection[str]) -> ast.expr:
    """The node, built again from what is allowed and from nothing else."""

    def checked(child: ast.expr) -> ast.expr:
        return _arithmetic(entry, child, names)

    match node:
        case ast.Constant(value) if type(value) in (int, float):
            return ast.Constant(_number(entry, value))
        case ast.Name(name) if name in names:
            return ast.Name(name)
        case ast.Name("pi"):
            return ast.Constant(math.pi)
        case ast.Name("time") if "t" in names:
            raise refusal(entry, "the time since the record began is called t.")
        case ast.Name(name):
            error = unknown(entry, name, names, "a known name here")
            raise InputError(f"{error} Declare a new one under parameters, states or inputs.")
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return ast.UnaryOp(sign, checked(operand))
        case ast.BinOp(left, operator, right) if isinstance(operator, _OPERATORS):
            return ast.BinOp(checked(left), operator, checked(right))
        case ast.Call(ast.Name("where"), [condition, then, otherwise], []):
            # Each comparison gets a where of its own, so that it is one kink.
            holding, chosen = checked(then), checked(otherwise)
            for needed in _condition(entry, condition, names):
                chosen = reduce(lambda a, c, b=chosen: where(c, a, b), needed, holding)  # type: ignore[misc]
            return written_out(Expression(entry, chosen), {}).tree
        case ast.Call(ast.Name(name), arguments, []):
            _check_call(entry, name, arguments)
            return ast.Call(
                ast.Name(name),
                [
                    ast.List([*map(checked, each.elts)])
                    if name == "interp" and place and isinstance(each, ast.List)
                    else checked(each)
                    for place, each in enumerate(arguments)
                ],
                [],
            )
    raise refusal(
        entry,
        f"{_described(node)} is not allowed. Use numbers, names, + - * / ^ and the functions "
        f"{', '.join(_FUNCTIONS)}.",
    )


def _described(node: ast.expr) -> str:
    if isinstance(node, ast.Compare | ast.BoolOp):
        return "a comparison outside 'when' or where(condition, a, b)"
    return {ast.Attribute: "a dot", ast.List: "a list", ast.Tuple: "a comma"}.get(
        type(node), "part of it"
    )


def _check_call(entry: str, name: str, arguments: list[ast.expr]) -> None:
    if name not in _FUNCTIONS:
        raise unknown(entry, name, _FUNCTIONS, "a function")
    least, most = _FUNCTIONS[name]
    if not least <= len(arguments) <= most:
        count = f"{least} to {most}" if least < most else least
        raise refusal(entry, f"{name} takes {count} argument(s), not {len(arguments)}.")
    if name == "interp":
        knots, values = (
            len(each.elts) if isinstance(each, ast.List) else 0 for each in arguments[1:]
        )
        if knots != values or knots < 2:
            raise refusal(
                entry,
                f"interp(x, [knots], [values]) needs two lists of one length, at least 2, but they "
                f"have {knots} and {values} entries.",
            )
