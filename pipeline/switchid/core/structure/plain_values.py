"""Read the plain values of a structure, in the forms that YAML's many readers give them."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from switchid.core.expressions.syntax import expression, refusal, shown, unknown
from switchid.core.expressions.terms import constant


def as_label(entry: str, value: Any) -> str:
    """Many YAML readers make booleans of on and off."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if not isinstance(value, str | int) or value == "":
        raise refusal(entry, f"{shown(value)} is no name. Write a word, in quotes if need be.")
    return str(value)


def as_mapping(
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
    named = {as_label(entry, key): each for key, each in value.items()}
    for key in named:
        if keys is not None and key not in keys:
            raise unknown(entry, key, keys, "a key here")
    return named


def as_names(entry: str, value: Any) -> list[str]:
    listed = value if isinstance(value, list | tuple) else [] if value is None else [value]
    return [as_label(entry, each) for each in listed]


def as_unit(entry: str, value: Any) -> str:
    if not isinstance(value, str | int | None):
        raise refusal(entry, f"a unit is text, such as kg, not {shown(value)}.")
    return "" if value is None else str(value)


def as_number(entry: str, value: Any, default: float) -> float:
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


def as_flag(entry: str, value: Any) -> bool:
    word = str(value).lower() if isinstance(value, str | bool | None) else ""
    if word not in ("true", "yes", "on", "false", "no", "off", "none"):
        raise refusal(entry, f"it must be true or false, not {shown(value)}.")
    return word in ("true", "yes", "on")
