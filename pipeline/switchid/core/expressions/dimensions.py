"""Dimensional analysis: the factors that make the terms of some equations agree in their units.

A unit is a product of powers, so each demand that two units agree is a linear equation in their
logarithms. A name with no unit is an unknown there, and the first demand that holds an unknown
settles it. Any other demand is a check, and gives the factor between its two sides (Kennedy,
"Dimension types", 1994).

A plain number may carry a unit, as in ``x / 600``, or be a conversion, as in ``x / (60 * tau)``. So
a term with numbers settles nothing, and sides of different dimensions are left as they are.
"""

import ast
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations, count
from typing import Any, NamedTuple

from switchid.core.expressions.syntax import SMOOTH, children
from switchid.core.units import pint_unit, registry

# Powers by base: "[length]" and its like, "?name" for an unknown, and the two below.
Powers = Mapping[str, float]
# The logarithm of a unit's size in SI, and the power of the unit of time, whose size is left open.
_LOG_SIZE, _TIME = "log size", "unit of time"
TIME: Powers = {"[time]": 1, _TIME: 1}
# Conversions are written with few digits, as 57.3 and 9.55 are.
_FEW_DIGITS = 2e-3
# A number within this factor of 1 is taken for a pure one, such as 0.5 or 2 π.
_PURE = 7.0
_MOST_NUMBERS = 8


def times(unit: Powers, other: Powers, power: float = 1.0) -> dict[str, float]:
    total = {base: unit.get(base, 0) + power * other.get(base, 0) for base in {**unit, **other}}
    return {base: value for base, value in total.items() if abs(value) > 1e-12}


def powers_of(label: str) -> Powers | None:
    """Return a unit's dimensions, or None if it is unknown. Angles are numbers, in radians."""
    if label.strip() in ("", "-") or (unit := pint_unit(label)) is None:
        return None
    units: Any = registry()
    dimensions: dict[str, Any] = dict(unit.dimensionality)
    return times({_LOG_SIZE: math.log(units.get_root_units(unit)[0])}, dimensions)


class _Term(NamedTuple):
    """A product: its unit, the plain numbers in it, and its names."""

    unit: Powers
    numbers: tuple[float, ...] = ()
    names: frozenset[str] = frozenset()

    def times(self, other: "_Term", power: float = 1.0) -> "_Term":
        numbers = self.numbers + tuple(abs(each) ** power for each in other.numbers)
        return _Term(times(self.unit, other.unit, power), numbers, self.names | other.names)


class _Demand(NamedTuple):
    rank: int
    entry: str
    node: ast.expr
    term: _Term
    needed: Powers
    settles: bool


class Check(NamedTuple):
    """The term at ``node`` is in a unit that is ``ratio`` times the needed one.

    With ``is_vouched`` it holds a parameter with a unit, so that its size is known to matter.
    """

    entry: str
    node: ast.expr
    ratio: Powers
    numbers: tuple[float, ...]
    is_vouched: bool
    is_temperature: bool

    @property
    def follows_time(self) -> bool:
        return _TIME in self.ratio

    def ratio_for(self, seconds: float) -> float:
        """Return the ratio of the two units, if the unit of time is so many seconds."""
        return math.exp(self.ratio.get(_LOG_SIZE, 0) + self.ratio.get(_TIME, 0) * math.log(seconds))

    def factor(self, seconds: float) -> float | None:
        """What the term must be multiplied by. None if its numbers may or may not do that."""
        ratio = self.ratio_for(seconds)
        if math.isclose(ratio, 1) or self.is_converted(seconds):
            return 1.0
        if not self.numbers:
            return float(f"{ratio:.15g}")
        if not self.is_vouched:
            return 1.0
        is_pure = [1 / _PURE < math.prod(self.numbers) / each < _PURE for each in (1, ratio)]
        return float(f"{ratio:.15g}") if is_pure == [True, False] else None

    def is_converted(self, seconds: float) -> bool:
        """Whether some of its numbers make the factor, perhaps counting turns for radians."""
        ratio, numbers = self.ratio_for(seconds), self.numbers[:_MOST_NUMBERS]
        products = [
            math.prod(some) for k in range(len(numbers)) for some in combinations(numbers, k + 1)
        ]
        return not math.isclose(ratio, 1) and any(
            math.isclose(product, ratio * turn, rel_tol=_FEW_DIGITS)
            for product in products
            for turn in (1, math.tau, 1 / math.tau)
        )


@dataclass
class Analysis:
    """The dimensional analysis of a structure.

    ``labels`` has each name's unit. ``numbers`` are the names that stand for a plain number, and
    ``clock`` is the name of time, if it has one.
    """

    labels: Mapping[str, str]
    signals: list[str]
    numbers: Mapping[str, float]
    clock: str = ""
    _demands: list[_Demand] = field(default_factory=list)
    _sums: Iterator[int] = field(default_factory=count)

    def unit_of(self, name: str) -> Powers:
        known = TIME if name == self.clock else powers_of(self.labels[name])
        return {f"?{name}": 1.0} if known is None else known

    def any_unit(self) -> Powers:
        return {f"?{next(self._sums)}": 1.0}

    def demand(self, entry: str, node: ast.expr, needed: Powers, settles: bool = True) -> None:
        """Require each term of the sum at ``node`` to be in the unit ``needed``."""
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                parts = [left, right]
            case ast.UnaryOp(_, operand):
                parts = [operand]
            case _:
                term = self._term(entry, node)
                # A number on its own is in whatever unit is needed.
                if term.unit or term.names:
                    self._add(entry, node, term, needed, settles)
                return
        for part in parts:
            self.demand(entry, part, needed, settles)

    def demand_rate(self, entry: str, node: ast.expr, state: str) -> None:
        """Require a rate of ``state``. A clock's rate is a pure number, even on its own."""
        needed = times(self.unit_of(state), TIME, -1)
        self.demand(entry, node, needed)
        if not any(isinstance(each, ast.Name) for each in ast.walk(node)):
            self._add(entry, node, self._term(entry, node), needed, False)

    def checks(self, vouching: Collection[str]) -> list[Check]:
        """List the comparisons of units. ``vouching`` are the parameters that have a unit."""
        settled: dict[str, Powers] = {}

        def resolved(unit: Powers) -> Powers:
            for unknown, value in settled.items():
                if power := unit.get(unknown):
                    unit = times(times(unit, {unknown: 1}, -power), value, power)
            return unit

        waiting = []
        for each in sorted(self._demands, key=lambda each: each.rank):
            ratio = resolved(times(each.term.unit, each.needed, -1))
            unknown = next((base for base in ratio if base.startswith("?")), None)
            if unknown and each.settles and not each.term.numbers:
                settled[unknown] = times({unknown: 1}, ratio, -1 / ratio[unknown])
            else:
                waiting.append(each)
        found = []
        for _, entry, node, (unit, numbers, names), needed, _ in waiting:
            if (ratio := resolved(times(unit, needed, -1))).keys() <= {_LOG_SIZE, _TIME}:
                is_temperature = resolved(needed).keys() - {_LOG_SIZE} == {"[temperature]"}
                is_vouched = not names.isdisjoint(vouching)
                found.append(Check(entry, node, ratio, numbers, is_vouched, is_temperature))
        return found

    def _add(self, entry: str, node: ast.expr, term: _Term, needed: Powers, settles: bool) -> None:
        # A sum takes the unit of its state or input, so that the numbers in it keep their meaning.
        name = node.id if isinstance(node, ast.Name) else ""
        rank = self.signals.index(name) if name in self.signals else len(self.signals)
        self._demands.append(_Demand(rank, entry, node, term, needed, settles))

    def _term(self, entry: str, node: ast.expr) -> _Term:
        match node:
            case ast.Constant(float(value)):
                return _Term({}, () if abs(value) in (0, 1) else (abs(value),))
            case ast.Name(name) if name in self.numbers:
                return self._term(entry, ast.Constant(self.numbers[name]))
            case ast.Name(name):
                return _Term(self.unit_of(name), names=frozenset([name]))
            case ast.UnaryOp(_, operand):
                return self._term(entry, operand)
            case ast.BinOp(left, ast.Mult() | ast.Div() as how, right):
                power = 1 if isinstance(how, ast.Mult) else -1
                return self._term(entry, left).times(self._term(entry, right), power)
            case ast.BinOp(base, ast.Pow(), ast.Constant(float(power))) if power <= _MOST_NUMBERS:
                return _Term({}).times(self._term(entry, base), power)
            case ast.Call(ast.Name("sqrt"), [square]):
                return _Term({}).times(self._term(entry, square), 0.5)
            case ast.Call(ast.Name(name), [argument]) if name in SMOOTH:
                self.demand(entry, argument, {}, settles=False)
                return _Term({}, names=frozenset([name]))
            case ast.Call(ast.Name("sign" | "atan2" as name), arguments):
                self._common(entry, arguments)
                return _Term({}, names=frozenset([name] if name in SMOOTH else []))
            case ast.Call(ast.Name("where"), [condition, *values]):
                self._common(entry, children(condition))
                return self._common(entry, values)
            case ast.Call(ast.Name("interp"), [x, ast.List(knots), ast.List(values)]):
                self._common(entry, [x, *knots])
                return self._common(entry, values)
            case ast.Call(_, arguments):
                return self._common(entry, arguments)
            case ast.BinOp(_, ast.Add() | ast.Sub(), _):
                return self._common(entry, [node])
        return _Term(self.any_unit())

    def _common(self, entry: str, nodes: list[ast.expr]) -> _Term:
        unit = self.any_unit()
        for node in nodes:
            self.demand(entry, node, unit)
        names = {each.id for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name)}
        return _Term(unit, names=frozenset(names))
