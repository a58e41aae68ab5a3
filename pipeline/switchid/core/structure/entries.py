"""From plain values to a ``Structure``. A bad entry gets one line with its place and a remedy."""

import math
from collections.abc import Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any, get_args

import numpy as np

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
)
from switchid.core.expressions.terms import constant
from switchid.core.limits import MAX_CHANNELS, MAX_GUARDS, MAX_MODES, MAX_ORDER, MAX_PARAMETERS
from switchid.core.record import Channel
from switchid.core.structure.physics import Mode, Structure, Switch, Unknown

# Version 2 marks a file whose comparisons, start or units a reader of version 1 would misread.
VERSION = 2
# The last three matter only where the structure is a simulated system.
KEYS = (
    *("version", "states", "inputs", "outputs", "parameters", "flow", "modes", "switches"),
    *("disturbed", "start", "delay", "hold", "switching", "name", "dt", "levels"),
)


def structure_from(document: Any) -> Structure:
    top = _mapping("the structure", document)
    if (version := _number("version", top.get("version"), VERSION)) > VERSION:
        raise InputError(
            f"the structure has format version {version:g}, and this release reads up to "
            f"{VERSION}: upgrade switchid"
        )
    _mapping("the structure", top, KEYS)
    states, inputs = (
        _channels(key, top.get(key), most)
        for key, most in (("states", MAX_ORDER), ("inputs", MAX_CHANNELS))
    )
    written = _mapping("parameters", top.get("parameters"), most=MAX_PARAMETERS)
    x, u = [each.name for each in states], [each.name for each in inputs]
    names = _declared({"states": x, "inputs": u, "parameters": written})
    outputs = top.get("outputs")
    if not isinstance(outputs, Mapping):
        outputs = {name: name for name in _names("outputs", outputs)}
    outputs = _expressions("outputs", _mapping("outputs", outputs, most=MAX_CHANNELS), None, names)
    for key, found, example in (("states", x, "[T]"), ("outputs", outputs, "{temperature: T}")):
        if not found:
            raise refusal(
                key, f"the structure has none. Write at least one, as in {key}: {example}."
            )
    modes = tuple(_modes(top, x, outputs, names))
    labels, start = [mode.name for mode in modes], _mapping("start", top.get("start"))
    first = (
        None
        if "mode" in x or "mode" not in start
        else _mode("start.mode", start.pop("mode"), labels)
    )
    units, unknowns, given = _parameters(written)
    if (switching := top.get("switching")) not in (None, *get_args(Switching)):
        raise refusal("switching", f"it must be samples or anytime, not {shown(switching)}.")
    return Structure(
        states=states,
        inputs=inputs,
        outputs=tuple(map(Channel, outputs)),
        units=units,
        unknowns=unknowns,
        given=given,
        modes=modes,
        switches=tuple(_switches(top.get("switches"), labels, x, names)),
        disturbed=_disturbed(top.get("disturbed"), x),
        start=_expressions("start", start, x, [*written, *u]),
        first_mode=first,
        delay=_expressions("delay", top.get("delay"), u, written),
        shapes=_shapes(top.get("hold"), u),
        switching=switching,
        document=_plain("the structure", top, 4),
    )


def _shapes(hold: Any, inputs: list[str]) -> tuple[Shape | None, ...]:
    """Read ``hold``: one shape, a list with one for each input, or some by their names."""
    if isinstance(hold, Mapping):
        hold = [*map(_mapping("hold", hold, inputs).get, inputs)]
    shapes = hold if isinstance(hold, list | tuple) else [hold] * max(len(inputs), 1)
    for shape in shapes:
        if shape not in (None, *get_args(Shape)):
            raise refusal("hold", f"it must be zero or linear, not {shown(shape)}.")
    if inputs and len(shapes) != len(inputs):
        raise refusal("hold", f"it has {len(shapes)} value(s) for {len(inputs)} input(s).")
    return tuple(shapes[: len(inputs)])


def _label(entry: str, value: Any) -> str:
    """Many YAML readers make booleans of on and off."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if not isinstance(value, str | int) or value == "":
        raise refusal(entry, f"{shown(value)} is no name. Write a word, in quotes if need be.")
    return str(value)


def _mapping(
    entry: str, value: Any, keys: Collection[str] | None = None, most: int = 1000
) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise refusal(entry, f"it must have entries such as 'name: value', not {shown(value)}.")
    if len(value) > most:
        raise refusal(entry, f"it has {len(value)} entries, and the limit is {most}.")
    for key, each in value.items():
        if isinstance(each, str) and each.count("(") > each.count(")") and key != "unit":
            expression(f"{entry}.{key}", each, ())
    named = {_label(entry, key): each for key, each in value.items()}
    for key in named:
        if keys is not None and key not in keys:
            raise unknown(entry, key, keys, "a key here")
    return named


def _names(entry: str, value: Any) -> list[str]:
    listed = value if isinstance(value, list | tuple) else [] if value is None else [value]
    return [_label(entry, each) for each in listed]


def _channels(entry: str, value: Any, most: int) -> tuple[Channel, ...]:
    """A list of names, or each name with its unit."""
    if isinstance(value, Mapping):
        channels = [Channel(k, _unit(f"{entry}.{k}", v)) for k, v in _mapping(entry, value).items()]
    else:
        channels = [Channel(name) for name in _names(entry, value)]
    if len(channels) > most:
        raise refusal(entry, f"there are {len(channels)}, and the limit is {most}.")
    return tuple(channels)


def _unit(entry: str, value: Any) -> str:
    if not isinstance(value, str | int | None):
        raise refusal(entry, f"a unit is text, such as kg, not {shown(value)}.")
    return "" if value is None else str(value)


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


def _number(entry: str, value: Any, default: float) -> float:
    """Many YAML readers leave 1e-3 as text."""
    if value is None:
        return default
    if isinstance(value, str) and value.lower().lstrip("+-.") == "inf":
        return -math.inf if value.startswith("-") else math.inf
    if isinstance(value, float) and math.isinf(value):
        return value
    with np.errstate(all="ignore"):
        found = float(constant(expression(entry, value, ()), {})[0, 0])
    if not math.isfinite(found):
        raise refusal(entry, f"{shown(value)} is not a finite number.")
    return found


def _expressions(
    entry: str, value: Any, keys: Collection[str] | None, names: Collection[str]
) -> dict[str, Expression]:
    written = _mapping(entry, value, keys)
    return {key: expression(f"{entry}.{key}", each, names) for key, each in written.items()}


def _parameters(
    written: dict[str, Any],
) -> tuple[dict[str, str], tuple[Unknown, ...], dict[str, Expression]]:
    units, unknowns, given = {}, [], {}
    for name, value in written.items():
        entry = f"parameters.{name}"
        keys = ("guess", "min", "max", "unit", "value", "fixed")
        own = _mapping(entry, value, keys) if isinstance(value, Mapping) else {"value": value}
        units[name] = _unit(f"{entry}.unit", own.get("unit"))
        if (own.get("guess") is None) == (own.get("value") is None):
            raise refusal(entry, "give either a guess, as in {guess: 1}, or a value that is fixed.")
        if own.get("value") is not None:
            if own.get("min") is not None or own.get("max") is not None:
                raise refusal(entry, "a value is fixed, and has no bounds. Write guess to fit it.")
            given[name] = expression(entry, own["value"], written)
            continue
        guess, low, high = (
            _number(f"{entry}.{key}", own.get(key), default)
            for key, default in (("guess", 0), ("min", -math.inf), ("max", math.inf))
        )
        if not (low <= guess <= high and math.isfinite(guess)):
            raise refusal(
                entry,
                f"the guess {guess:g} is outside its bounds, {low:g} to {high:g}. Move the guess "
                "inside them, or widen them.",
            )
        if _flag(f"{entry}.fixed", own.get("fixed")) or low == high:
            given[name] = expression(entry, guess, ())
        else:
            unknowns.append(Unknown(name, guess, low, high))
    try:
        order = list(
            TopologicalSorter({k: sorted(v.names) for k, v in given.items()}).static_order()
        )
    except CycleError as error:
        circle = " and ".join(dict.fromkeys(error.args[1]))
        raise refusal(
            "parameters", f"{circle} are defined in a circle. Give one a guess."
        ) from None
    return units, tuple(unknowns), {name: given[name] for name in order if name in given}


def _flag(entry: str, value: Any) -> bool:
    word = str(value).lower() if isinstance(value, str | bool | None) else ""
    if word not in ("true", "yes", "on", "false", "no", "off", "none"):
        raise refusal(entry, f"it must be true or false, not {shown(value)}.")
    return word in ("true", "yes", "on")


def _modes(
    top: dict[str, Any], states: list[str], outputs: dict[str, Expression], names: list[str]
) -> Iterator[Mode]:
    common, written = _expressions("flow", top.get("flow"), states, names), top.get("modes")
    if isinstance(written, list):
        written = dict.fromkeys(_names("modes", written))
    for name, value in (_mapping("modes", written, most=MAX_MODES) or {"": None}).items():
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
    if (label := _label(entry, value)) not in labels:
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
        own = _mapping(entry, value, ("from", "to", "when", "reset"))
        if own.get("when") is None:
            raise refusal(
                entry, "it has no 'when'. Modes that change for outside reasons need no switch."
            )
        when = alternatives(f"{entry}.when", own["when"], names)
        reset = _expressions(f"{entry}.reset", own.get("reset"), states, names)
        target = None if own.get("to") is None else _mode(f"{entry}.to", own["to"], labels)
        sources = [_mode(f"{entry}.from", each, labels) for each in _names(entry, own.get("from"))]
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
    for name in (names := _names("disturbed", written)):
        if name not in states:
            raise unknown("disturbed", name, states, "a state")
    return None if written is None else tuple(names)


def _plain(entry: str, value: Any, depth: int) -> Any:
    """Return the value as JSON could hold it.

    Unchecked entries, such as ``levels``, are shallow.
    """
    if isinstance(value, Mapping) and depth:
        return {key: _plain(key, each, depth - 1) for key, each in _mapping(entry, value).items()}
    if isinstance(value, list | tuple) and depth and len(value) <= MAX_GUARDS:
        return [_plain(entry, each, depth - 1) for each in value]
    if isinstance(value, str | int | None):
        return value
    if not isinstance(value, Real):
        raise refusal(entry, f"it cannot hold {shown(value)}.")
    return float(value) if math.isfinite(value) else str(value)
