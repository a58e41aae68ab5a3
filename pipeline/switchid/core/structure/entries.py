"""From plain values to a ``Structure``. A bad entry gets one line with its place and a remedy."""

import ast
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, get_args

from switchid.core.between_samples import Shape, Switching
from switchid.core.errors import InputError
from switchid.core.expressions.syntax import (
    CONNECTIVES,
    NAME,
    Expression,
    alternatives,
    expression,
    refusal,
    shown,
    unknown,
    written_out,
)
from switchid.core.limits import MAX_CHANNELS, MAX_GUARDS, MAX_MODES, MAX_ORDER, MAX_PARAMETERS
from switchid.core.record import Channel
from switchid.core.structure.parameter_entries import in_order_of_use, parameters_from
from switchid.core.structure.physics import CLOCK, Mode, Structure, Switch
from switchid.core.structure.plain_values import as_label, as_mapping, as_names, as_number, as_unit

# Version 2 marks a file whose comparisons, start or units a reader of version 1 would misread.
# Version 3 marks one with nonlinear terms, t, let, limits, per_record or prior.
VERSION = 3
# The last three matter only where the structure is a simulated system.
KEYS = (
    *("version", "states", "inputs", "outputs", "parameters", "flow", "modes", "switches"),
    *("disturbed", "start", "delay", "hold", "switching", "let", "limits"),
    *("name", "dt", "levels"),
)


def structure_from(document: Any) -> Structure:
    top = as_mapping("the structure", document)
    if (version := as_number("version", top.get("version"), VERSION)) > VERSION:
        raise InputError(
            f"the structure has format version {version:g}, and this release reads up to "
            f"{VERSION}: upgrade switchid"
        )
    as_mapping("the structure", top, KEYS)
    states, inputs = (
        _channels(key, top.get(key), most)
        for key, most in (("states", MAX_ORDER), ("inputs", MAX_CHANNELS))
    )
    written = as_mapping("parameters", top.get("parameters"), most=MAX_PARAMETERS)
    x, u = [each.name for each in states], [each.name for each in inputs]
    lets = as_mapping("let", top.get("let"))
    names = _declared({"states": x, "inputs": u, "parameters": written, "let": lets})
    clock = [] if CLOCK in names else [CLOCK]
    names += clock
    meanings = _meanings(lets, names)
    outputs = top.get("outputs")
    if not isinstance(outputs, Mapping):
        outputs = {name: name for name in as_names("outputs", outputs)}
    outputs = _expressions(
        "outputs", as_mapping("outputs", outputs, most=MAX_CHANNELS), None, names
    )
    for key, found, example in (("states", x, "[T]"), ("outputs", outputs, "{temperature: T}")):
        if not found:
            raise refusal(
                key, f"the structure has none. Write at least one, as in {key}: {example}."
            )
    modes = tuple(_modes(top, x, outputs, names))
    labels, start = [mode.name for mode in modes], as_mapping("start", top.get("start"))
    first = (
        None
        if "mode" in x or "mode" not in start
        else _mode("start.mode", start.pop("mode"), labels)
    )
    if (switching := top.get("switching")) not in (None, *get_args(Switching)):
        raise refusal("switching", f"it must be samples or anytime, not {shown(switching)}.")
    units, unknowns, per_record, priors, given = parameters_from(written)
    lows, highs = _limits(top.get("limits"), x, names)
    structure = Structure(
        states=states,
        inputs=inputs,
        outputs=tuple(map(Channel, outputs)),
        units=units,
        unknowns=unknowns,
        per_record=per_record,
        priors=priors,
        given=given,
        modes=modes,
        switches=tuple(_switches(top.get("switches"), labels, x, names)),
        disturbed=_disturbed(top.get("disturbed"), x),
        start=_expressions("start", start, x, names),
        first_mode=first,
        lows=lows,
        highs=highs,
        has_clock=False,
        delay=_expressions("delay", top.get("delay"), u, names),
        shapes=_shapes(top.get("hold"), u),
        switching=switching,
        document=_plain("the structure", top, 4),
    )
    constants, used = {*written} - {each.name for each in per_record}, set[str]()

    def resolved(whole: Expression, kind: str, _: str) -> Expression:
        whole = written_out(whole, meanings)
        used.update(whole.names)
        if kind in ("value", "delay") and (moving := sorted(whole.names - constants)):
            raise refusal(
                whole.entry,
                f"it must follow from numbers and parameters that all records share, and "
                f"{moving[0]!r} is none. A name for any other expression belongs under 'let'.",
            )
        return whole

    structure = structure.rewritten(resolved)
    return _with_added_states(structure, has_clock=not used.isdisjoint(clock))


def _meanings(lets: dict[str, Any], names: list[str]) -> dict[str, ast.expr]:
    """Write out each name under ``let``. It may use those above it."""
    meanings: dict[str, ast.expr] = {}
    for name, given in lets.items():
        whole = expression(f"let.{name}", given, names)
        if later := sorted(whole.names & lets.keys() - meanings.keys()):
            raise refusal(whole.entry, f"it uses {later[0]!r}, which must be defined above it.")
        meanings[name] = written_out(whole, meanings).tree
    return meanings


def _with_added_states(structure: Structure, *, has_clock: bool) -> Structure:
    """Carry each ``per_record`` parameter, and the time, as a state. Write the starts out."""
    rates = {each.name: 0.0 for each in structure.per_record} | ({CLOCK: 1.0} if has_clock else {})
    flows = tuple(expression(name, rate, ()) for name, rate in rates.items())
    states = structure.states + tuple(Channel(n, structure.units.get(n, "")) for n in rates)
    if len(states) > MAX_ORDER:
        raise refusal(
            "states",
            f"with t and the per_record parameters there are {len(states)}, and the limit is "
            f"{MAX_ORDER}.",
        )
    start = dict(structure.start) | ({CLOCK: expression(CLOCK, 0, ())} if has_clock else {})
    for name in in_order_of_use("start", start, "Leave one out, to have it estimated."):
        start[name] = written_out(start[name], {key: each.tree for key, each in start.items()})
    modes = tuple(mode._replace(flow=mode.flow + flows) for mode in structure.modes)
    return replace(structure, states=states, modes=modes, start=start, has_clock=has_clock)


def _limits(
    written: Any, states: list[str], names: list[str]
) -> tuple[dict[str, Expression], dict[str, Expression]]:
    """Read each [least, greatest], or {min: …, max: …}. An end that is null or infinite is open."""
    found: tuple[dict[str, Expression], dict[str, Expression]] = {}, {}
    for state, ends in as_mapping("limits", written, states).items():
        entry = f"limits.{state}"
        if isinstance(ends, Mapping):
            ends = [*map(as_mapping(entry, ends, ("min", "max")).get, ("min", "max"))]
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise refusal(entry, f"write [least, greatest], with null for none, not {shown(ends)}.")
        for own, end, sign in zip(found, ends, ("-", ""), strict=True):
            if end is not None and str(end).lower().replace(".", "").lstrip("+") != f"{sign}inf":
                own[state] = expression(entry, end, names)
    return found


def _shapes(hold: Any, inputs: list[str]) -> tuple[Shape | None, ...]:
    """Read ``hold``: one shape, a list with one for each input, or some by their names."""
    if isinstance(hold, Mapping):
        hold = [*map(as_mapping("hold", hold, inputs).get, inputs)]
    shapes = hold if isinstance(hold, list | tuple) else [hold] * max(len(inputs), 1)
    for shape in shapes:
        if shape not in (None, *get_args(Shape)):
            raise refusal("hold", f"it must be zero or linear, not {shown(shape)}.")
    if inputs and len(shapes) != len(inputs):
        raise refusal("hold", f"it has {len(shapes)} value(s) for {len(inputs)} input(s).")
    return tuple(shapes[: len(inputs)])


def _channels(entry: str, value: Any, most: int) -> tuple[Channel, ...]:
    """A list of names, or each name with its unit."""
    if isinstance(value, Mapping):
        channels = [
            Channel(k, as_unit(f"{entry}.{k}", v)) for k, v in as_mapping(entry, value).items()
        ]
    else:
        channels = [Channel(name) for name in as_names(entry, value)]
    if len(channels) > most:
        raise refusal(entry, f"there are {len(channels)}, and the limit is {most}.")
    return tuple(channels)


def _declared(kinds: Mapping[str, Collection[str]]) -> list[str]:
    seen: dict[str, str] = {}
    for kind, names in kinds.items():
        for name in names:
            if not NAME.fullmatch(name) or name in CONNECTIVES:
                raise refusal(
                    kind,
                    f"{shown(name)} cannot stand in an expression. Begin with a letter, and use "
                    "letters, digits and _. A column may have another name.",
                )
            if name in seen:
                raise refusal(kind, f"{name!r} is already under {seen[name]}. Rename one of them.")
            seen[name] = kind
    return list(seen)


def _expressions(
    entry: str, value: Any, keys: Collection[str] | None, names: Collection[str]
) -> dict[str, Expression]:
    written = as_mapping(entry, value, keys)
    return {key: expression(f"{entry}.{key}", each, names) for key, each in written.items()}


def _modes(
    top: dict[str, Any], states: list[str], outputs: dict[str, Expression], names: list[str]
) -> Iterator[Mode]:
    common, written = _expressions("flow", top.get("flow"), states, names), top.get("modes")
    if isinstance(written, list):
        written = dict.fromkeys(as_names("modes", written))
    for name, value in (as_mapping("modes", written, most=MAX_MODES) or {"": None}).items():
        own = _expressions(f"modes.{name}", value, [*states, *outputs], names)
        for state in states:
            if state not in own | common:
                where = f" in the mode {name!r}" if name else ""
                raise refusal(
                    "flow", f"{state!r} has no flow{where}. Write '{state}: 0' if it is constant."
                )
        seen = (each if key in states else own.get(key, each) for key, each in outputs.items())
        yield Mode(name, tuple((common | own)[state] for state in states), tuple(seen))


def _mode(entry: str, value: Any, labels: list[str]) -> int:
    if (label := as_label(entry, value)) not in labels:
        raise unknown(entry, label, [each for each in labels if each], "one of the modes")
    return labels.index(label)


def _switches(
    written: Any, labels: list[str], states: list[str], names: list[str]
) -> Iterator[Switch]:
    if not isinstance(written, list | tuple | None) or len(written or ()) > MAX_GUARDS // 4:
        raise refusal(
            "switches", f"it must be a list of up to {MAX_GUARDS // 4}, each after a dash."
        )
    for number, value in enumerate(written or ()):
        entry = f"switches[{number}]"
        own = as_mapping(entry, value, ("from", "to", "when", "reset"))
        if own.get("when") is None:
            raise refusal(
                entry, "it has no 'when'. Modes that change for outside reasons need no switch."
            )
        when = alternatives(f"{entry}.when", own["when"], names)
        reset = _expressions(f"{entry}.reset", own.get("reset"), states, names)
        target = None if own.get("to") is None else _mode(f"{entry}.to", own["to"], labels)
        sources = [
            _mode(f"{entry}.from", each, labels) for each in as_names(entry, own.get("from"))
        ]
        # Without a reset, a switch has nothing to do in the mode that it leads to.
        others = [mode for mode in range(len(labels)) if mode != target or reset]
        for source in dict.fromkeys(sources or others or [0]):
            if target in (None, source) and not reset:
                raise refusal(
                    entry, "it changes nothing. Give it another mode under 'to', or a reset."
                )
            for each in when:
                to = source if target is None else target
                yield Switch(number, source, to, tuple(each), reset)


def _disturbed(written: Any, states: list[str]) -> tuple[str, ...] | None:
    for name in (names := as_names("disturbed", written)):
        if name not in states:
            raise unknown("disturbed", name, states, "a state")
    return None if written is None else tuple(names)


def _plain(entry: str, value: Any, depth: int) -> Any:
    """Return the value as JSON could hold it.

    Unchecked entries, such as ``levels``, are shallow.
    """
    if isinstance(value, Mapping) and depth:
        return {key: _plain(key, each, depth - 1) for key, each in as_mapping(entry, value).items()}
    if isinstance(value, list | tuple) and depth and len(value) <= MAX_GUARDS:
        return [_plain(entry, each, depth - 1) for each in value]
    if isinstance(value, str | int | None):
        return value
    if not isinstance(value, Real):
        raise refusal(entry, f"it cannot hold {shown(value)}.")
    return float(value) if math.isfinite(value) else str(value)
