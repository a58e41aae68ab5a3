"""Build a dataclass from plain values. A bad value gets one line that names its key.

A field's annotation gives its type, and ``rule(...)`` the range of its value or of each entry.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, field, fields, is_dataclass
from difflib import get_close_matches
from functools import partial
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, get_args, get_origin

from switchid.core.errors import InputError

Section = TypeVar("Section")

_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


def rule(wording: str, holds: Callable[[Any], bool], default: Any = MISSING) -> Any:
    return field(default=default, metadata={"wording": wording, "holds": holds})


def between(lowest: float, highest: float, default: Any = MISSING) -> Any:
    return rule(f"from {lowest:,} to {highest:,}", lambda x: lowest <= x <= highest, default)


def positive(default: Any = MISSING) -> Any:
    return rule("above 0", lambda x: x > 0, default)


def not_negative(default: Any = MISSING) -> Any:
    return rule("0 or more", lambda x: x >= 0, default)


def fraction(default: Any = MISSING) -> Any:
    return rule("at least 0 and below 1", lambda x: 0 <= x < 1, default)


def build(kind: type[Section], section: str, values: Any, **ready: Any) -> Section:
    """``kind`` from the mapping ``values``. Fields in ``ready`` are taken as they are."""
    prefix = f"{section}." if section else ""
    known = {each.name: each for each in fields(kind)}  # type: ignore[arg-type]
    refuse_unknown(prefix, as_mapping(section, values), known)
    for name, each in known.items():
        if name in ready:
            continue
        if name in values:
            ready[name] = converted(prefix + name, values[name], each.type, each.metadata)
        elif each.default is MISSING:
            raise InputError(f"{prefix}{name} is missing")
    return kind(**ready)


def as_mapping(key: str, values: Any) -> dict[str, Any]:
    if not isinstance(values, Mapping):
        raise InputError(f"{key} must be a group of settings, not {values!r}")
    return dict(values)


def refuse_unknown(prefix: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            close = get_close_matches(str(name), known, n=1)
            hint = f"did you mean {prefix}{close[0]}?" if close else f"there are {', '.join(known)}"
            raise InputError(f"{prefix}{name} is not a setting here; {hint}")


def converted(key: str, value: Any, kind: Any, limits: Mapping[str, Any] | None = None) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return value
    if origin is UnionType and arguments[1] is NoneType:
        return None if value is None else converted(key, value, arguments[0], limits)
    if is_dataclass(kind) and isinstance(kind, type):
        # A section that can be written in another form reads that itself.
        return getattr(kind, "from_values", partial(build, kind))(key, value)
    if origin is dict:
        named = as_mapping(key, value).items()
        return {name: converted(f"{key}.{name}", each, arguments[1]) for name, each in named}
    if origin is Literal:
        if value not in arguments:
            raise InputError(f"{key} must be one of {', '.join(arguments)}, not {value!r}")
        return value
    if origin is tuple:
        if not isinstance(value, list | tuple):
            raise InputError(f"{key} must be a list such as [a,b], not {value!r}")
        entries = [
            converted(f"{key}[{index}]", entry, arguments[0], limits)
            for index, entry in enumerate(value)
        ]
        # A list with a rule is a list of values to try.
        if limits and (not entries or len(set(entries)) < len(entries)):
            raise InputError(f"{key} must list one or more different values, not {value!r}")
        return tuple(entries)
    if type(value) is int and kind in (float, str) and abs(value) < 1e300:
        value = kind(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):
        raise InputError(f"{key} must be {_KINDS[kind]}, not {value!r}")
    if limits and not limits["holds"](value):
        raise InputError(f"{key} must be {limits['wording']}, not {value!r}")
    return value
