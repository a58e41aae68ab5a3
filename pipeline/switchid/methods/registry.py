"""The methods by name, and the way in for any other. Importing this loads no numerical library."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from switchid.core.errors import InputError, user_code
from switchid.fitting.options import checked_flag
from switchid.methods.auto import Auto
from switchid.methods.default import Refined
from switchid.methods.estimator import BaseEstimator
from switchid.methods.known_modes import KnownModes
from switchid.methods.outside.estimator import Outside
from switchid.methods.paper.estimator import Paper
from switchid.methods.piecewise.estimator import Piecewise
from switchid.methods.structure.estimator import Written

METHODS: dict[str, Any] = {
    kind.name: kind for kind in (Refined, Piecewise, Paper, Written, Auto, KnownModes)
}


class Unsaid(str):
    """The default method's name, which a caller did not give."""


UNSAID = Unsaid(Refined.name)


def unsaid_method(options: Iterable[str], is_sized: bool) -> str:
    """Pick the default method, or with sizes to choose, the first that has all of the options."""
    able = (k.name for k in (Auto, Refined, Piecewise) if set(options) <= set(option_names(k.name)))
    return Refined.name if is_sized else next(able, Refined.name)


def option_names(name: str) -> list[str]:
    return [option.name for option in fields(METHODS[name])]


def with_likelihood() -> str:
    return " or ".join(
        name for name, kind in METHODS.items() if kind.has_likelihood and not kind.is_told
    )


def method_for_structure(asked: Any) -> str:
    """A structure replaces the default method. With any other, one of the two would be ignored."""
    if asked not in (Refined.name, Written.name, Auto.name):
        name = asked if isinstance(asked, str) else type(asked).__name__
        raise InputError(f"a structure needs the method {Written.name!r}, not {name!r}")
    return Written.name


def estimator_for(method: Any, options: Mapping[str, Any]) -> BaseEstimator:
    """Build an estimator from a name or a class, which take the options, or from an instance."""
    keeps = checked_flag("keep_artefacts", options.get("keep_artefacts", False))
    if not isinstance(method, str) and not _takes(method, "keep_artefacts"):
        options = {key: value for key, value in options.items() if key != "keep_artefacts"}
    if isinstance(method, str) and method in METHODS:
        known = option_names(method)
        if unknown := [name for name in options if name not in known]:
            raise InputError(
                f"method {method!r} has no option {unknown[0]!r}; it has {', '.join(known)}"
            )
        method = METHODS[method](**options)
    elif not (isinstance(method, BaseEstimator) or callable(getattr(method, "fit", None))):
        *names, last = (repr(kind.name) for kind in (Refined, Piecewise, Paper))
        raise InputError(
            f"method must be {', '.join(names)} or {last}, not {method!r}; {Auto.name!r} "
            "chooses. An estimator of your own is "
            "an object with fit(records, modes, order, *, seed)"
        )
    elif inspect.isclass(method):
        with user_code(
            f"{method.__name__}({', '.join(f'{key}=…' for key in options)})", InputError
        ):
            method = method(**options)
    elif options:
        raise InputError(
            f"{next(iter(options))!r} is no argument of identify: give an estimator's options to "
            f"its constructor, {type(method).__name__}(...)"
        )
    if isinstance(method, BaseEstimator):
        return method
    return Outside(method, type(method).__name__, keeps)


def _takes(kind: Any, option: str) -> bool:
    return inspect.isclass(kind) and option in inspect.signature(kind.__init__).parameters
