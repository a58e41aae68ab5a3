"""Read a structure's ``parameters``: those to fit, those of each record, and the given ones."""

import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from switchid.core.expressions.syntax import Expression, expression, refusal
from switchid.core.structure.physics import Prior, Unknown
from switchid.core.structure.plain_values import as_flag, as_mapping, as_number, as_unit

_ONLY_IF_FITTED = ("min", "max", "prior", "per_record")
_KEYS = ("guess", "unit", "value", "fixed", *_ONLY_IF_FITTED)


class WrittenParameters(NamedTuple):
    """The fields of a ``Structure`` that go by these names."""

    units: dict[str, str]
    unknowns: tuple[Unknown, ...]
    per_record: tuple[Unknown, ...]
    priors: dict[str, Prior]
    given: dict[str, Expression]


def parameters_from(written: dict[str, Any]) -> WrittenParameters:
    units, priors, given = {}, {}, {}
    shared, per_record = list[Unknown](), list[Unknown]()
    for name, value in written.items():
        entry = f"parameters.{name}"
        own = as_mapping(entry, value, _KEYS) if isinstance(value, Mapping) else {"value": value}
        own = {key: each for key, each in own.items() if each is not None}
        units[name] = as_unit(f"{entry}.unit", own.get("unit"))
        if ("value" in own) == ("guess" in own) and ("value" in own or "prior" not in own):
            raise refusal(entry, "give either a guess, as in {guess: 1}, or a value that is fixed.")
        if "value" in own:
            if idle := [key for key in _ONLY_IF_FITTED if key in own]:
                what = "bounds" if idle[0] in ("min", "max") else idle[0]
                raise refusal(entry, f"a value is fixed, and has no {what}. Write guess to fit it.")
            given[name] = expression(entry, own["value"], written)
            continue
        prior = _prior(f"{entry}.prior", own["prior"]) if "prior" in own else None
        unknown = _unknown(name, own, prior.mean if prior else 0.0)
        varies = as_flag(f"{entry}.per_record", own.get("per_record"))
        if as_flag(f"{entry}.fixed", own.get("fixed")) or unknown.low == unknown.high:
            given[name] = expression(entry, unknown.guess, ())
            continue
        (per_record if varies else shared).append(unknown)
        if prior:
            priors[name] = prior
    ordered = {k: given[k] for k in in_order_of_use("parameters", given, "Give one a guess.")}
    return WrittenParameters(units, tuple(shared), tuple(per_record), priors, ordered)


def in_order_of_use(entry: str, wholes: Mapping[str, Expression], remedy: str) -> list[str]:
    """List the names so that each comes after those that its expression uses."""
    try:
        sorter = TopologicalSorter({name: sorted(each.names) for name, each in wholes.items()})
        return [name for name in sorter.static_order() if name in wholes]
    except CycleError as error:
        circle = " and ".join(dict.fromkeys(error.args[1]))
        raise refusal(entry, f"{circle} are defined in a circle. {remedy}") from None


def _unknown(name: str, own: dict[str, Any], guess: float) -> Unknown:
    entry = f"parameters.{name}"
    guess, low, high = (
        as_number(f"{entry}.{key}", own.get(key), default)
        for key, default in (("guess", guess), ("min", -math.inf), ("max", math.inf))
    )
    if not (low <= guess <= high and math.isfinite(guess)):
        raise refusal(
            entry,
            f"the guess {guess:g} is outside its bounds, {low:g} to {high:g}. Move the guess "
            "inside them, or widen them.",
        )
    return Unknown(name, guess, low, high)


def _prior(entry: str, written: Any) -> Prior:
    own = as_mapping(entry, written, Prior._fields)
    mean, std = (as_number(f"{entry}.{key}", own.get(key), math.nan) for key in Prior._fields)
    if not (math.isfinite(mean) and 0 < std < math.inf):
        raise refusal(entry, "it needs a mean and a std above 0, as in {mean: 20, std: 10}.")
    return Prior(mean, std)
