"""Write into a structure's expressions the factors that its units, and a record's, ask for."""

import ast
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from switchid.core.channels import stated_unit
from switchid.core.expressions.dimensions import TIME, Analysis, Check, powers_of
from switchid.core.expressions.syntax import Expression, number_node, refusal, substituted, text_of
from switchid.core.record import Channel
from switchid.core.structure.physics import CLOCK, Structure
from switchid.core.time_units import time_factor
from switchid.core.units import IDENTITY, Conversion, conversion

# The units in which a structure may count its time, the likeliest first.
_TIME_UNITS = ("s", "min", "h", "ms", "d", "us", "ns")
# Between a degree Celsius and a degree Fahrenheit.
_DEGREES = (1.8, 1 / 1.8)


def in_units(
    structure: Structure,
    inputs: Sequence[Channel] | None = None,
    outputs: Sequence[Channel] | None = None,
    time_unit: str = "",
) -> Structure:
    """The structure for a record with these channels, in its own order, and this unit of time.

    States and parameters keep their units. What the record does not state, the structure does.
    """
    if not any([*structure.units.values(), *(c.unit for c in structure.states + structure.inputs)]):
        return replace(structure, time_unit=time_unit)
    structure = replace(structure, outputs=tuple(_labelled_outputs(structure)))
    inputs, outputs = inputs or structure.inputs, outputs or structure.outputs
    structure, own_time = _consistent(
        replace(
            structure,
            inputs=_completed(structure.inputs, inputs),
            outputs=_completed(structure.outputs, outputs),
        ),
        time_unit,
    )
    pace = time_factor(time_unit, own_time)
    readings = {
        own.name: _converted(ast.Name(own.name), _between(given, own))
        for own, given in zip(structure.inputs, inputs, strict=True)
    }
    shown = {
        own.name: _between(given, own, back=True)
        for own, given in zip(structure.outputs, outputs, strict=True)
    }

    by_kind = {"flow": Conversion(pace), "delay": Conversion(1 / pace)}

    def for_the_record(whole: Expression, kind: str, name: str) -> Expression:
        outer = shown[name] if kind == "output" else by_kind.get(kind, IDENTITY)
        return whole._replace(tree=_converted(substituted(whole.tree, readings), outer))

    return replace(
        structure.rewritten(for_the_record),
        inputs=_relabelled(structure.inputs, inputs),
        outputs=_relabelled(structure.outputs, outputs),
        time_unit=time_unit or own_time,
    )


def _consistent(structure: Structure, time_unit: str) -> tuple[Structure, str]:
    """Bring all terms of each sum to one unit. Also return the unit of time, if that is known."""
    signals = structure.states + structure.inputs
    labels = {**structure.units, **{each.name: each.unit for each in signals}}
    numbers = {
        name: whole.tree.value
        for name, whole in structure.given.items()
        if isinstance(whole.tree, ast.Constant) and isinstance(whole.tree.value, float)
        if not labels[name]
    }
    analysis = Analysis(
        labels, [each.name for each in signals], numbers, CLOCK * structure.has_clock
    )
    measured = {each.name: each.unit for each in structure.outputs}
    delays, units_by_entry = set[str](), dict[str, dict[str, str]]()

    def analysed(whole: Expression, kind: str, name: str) -> Expression:
        # The factors go by the nodes, which the modes and the switches share.
        entry, tree = whole = whole._replace(tree=substituted(whole.tree, {}))
        own = units_by_entry.setdefault(entry, {})
        own |= {each: labels[each] for each in sorted(whole.names)}
        if kind == "flow":
            analysis.demand_rate(entry, tree, name)
        elif kind == "delay":
            delays.add(entry)
            analysis.demand(entry, tree, TIME)
        elif kind in ("value", "reset", "start"):
            own[name] = labels[name]
            analysis.demand(entry, tree, analysis.unit_of(name))
        else:
            needed = powers_of(own.setdefault(f"the output {name}", measured.get(name, "")))
            analysis.demand(entry, tree, analysis.any_unit() if needed is None else needed)
        return whole

    structure = structure.rewritten(analysed)
    checks = analysis.checks([name for name, label in structure.units.items() if label])
    own_time = _unit_of_time(checks, delays, time_unit)
    factors = {
        id(check.node): _factor(check, own_time, units_by_entry[check.entry])
        for check in checks
        if own_time or not check.follows_time
    }
    return structure.rewritten(lambda w, *_: w._replace(tree=_scaled(w.tree, factors))), own_time


def _factor(check: Check, time_unit: str, units: Mapping[str, str]) -> float:
    """A refusal lists ``units``, which are those of the check's entry."""
    seconds = time_factor(time_unit, "s")
    if (factor := check.factor(seconds)) is None:
        why = (
            f"needs a factor of {check.ratio_for(seconds):.6g}, which its numbers may or may not "
            "hold. Write that factor as a number of its own"
        )
    elif check.is_temperature and any(math.isclose(factor, each) for each in _DEGREES):
        why = "may be a temperature, or a difference of two. Use one kind of degree"
    else:
        return factor
    named = {**units, "time": time_unit * check.follows_time}
    listed = ", ".join(f"{name} in {unit}" for name, unit in named.items() if unit)
    raise refusal(check.entry, f"with {listed}, {text_of(check.node)!r} {why}.")


def _unit_of_time(checks: list[Check], delays: set[str], of_record: str) -> str:
    """The one that leaves the fewest terms to convert. Where the flows are silent, the record's."""

    def converted(unit: str, among_delays: bool) -> float:
        seconds = time_factor(unit, "s")
        return sum(
            _cost(check, seconds) for check in checks if (check.entry in delays) == among_delays
        )

    for among_delays in (False, True):
        costs = {unit: converted(unit, among_delays) for unit in (of_record, *_TIME_UNITS) if unit}
        if of_record or len(set(costs.values())) > 1:
            return min(costs, key=costs.__getitem__)
    return ""


def _cost(check: Check, seconds: float) -> float:
    """A written conversion to seconds speaks for them. Numbers that may hide one say nothing."""
    if seconds == 1 and check.is_converted(seconds):
        return -1.0
    return float(check.factor(1) is not None and check.factor(seconds) != 1)


def _labelled_outputs(structure: Structure) -> Iterator[Channel]:
    """An output that is a state or an input, or a sum with one, has the unit of that."""
    signals = structure.states + structure.inputs
    for place, output in enumerate(structure.outputs):
        terms = {name for mode in structure.modes for name in _bare(mode.outputs[place].tree)}
        yield replace(output, unit=next((c.unit for c in signals if c.name in terms), output.unit))


def _bare(node: ast.expr) -> list[str]:
    match node:
        case ast.Name(name):
            return [name]
        case ast.BinOp(left, ast.Add(), right):
            return _bare(left) + _bare(right)
        case ast.BinOp(left, ast.Sub(), _):
            return _bare(left)
        case ast.Call(ast.Name("min" | "max" | "clip"), arguments):
            return [name for each in arguments for name in _bare(each)]
    return []


def _completed(own: Sequence[Channel], given: Sequence[Channel]) -> tuple[Channel, ...]:
    return tuple(replace(a, unit=a.unit or stated_unit(b)) for a, b in zip(own, given, strict=True))


def _relabelled(own: Sequence[Channel], given: Sequence[Channel]) -> tuple[Channel, ...]:
    return tuple(replace(a, unit=stated_unit(b) or a.unit) for a, b in zip(own, given, strict=True))


def _between(given: Channel, own: Channel, *, back: bool = False) -> Conversion:
    """Convert the record's readings to the structure's unit, or ``back``."""
    scale, offset = conversion(stated_unit(given), own.unit, f"the record's {given.name!r}")
    return Conversion(1 / scale, -offset / scale) if back else Conversion(scale, offset)


def _converted(tree: ast.expr, by: Conversion) -> ast.expr:
    if by.scale != 1:
        tree = ast.BinOp(number_node(by.scale), ast.Mult(), tree)
    return ast.BinOp(tree, ast.Add(), number_node(by.offset)) if by.offset else tree


def _scaled(tree: ast.expr, factors: Mapping[int, float]) -> ast.expr:
    class Scaling(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            self.generic_visit(node)
            factor = factors.get(id(node), 1.0)
            return _converted(node, Conversion(factor)) if isinstance(node, ast.expr) else node

    scaled = Scaling().visit(tree)
    assert isinstance(scaled, ast.expr)
    return scaled
