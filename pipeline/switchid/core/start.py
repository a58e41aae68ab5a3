"""Where a model begins a record, if a structure's ``start`` says so.

A formula is an expression in the first inputs, and in the states that have no start. They go by
their places: u1, u2 and so on, and x1, x2.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from switchid.core.arrays import Floats, copy_as_floats
from switchid.core.errors import InputError
from switchid.core.expressions.syntax import (
    Expression,
    formula,
    number_node,
    placeholders,
    substituted,
    text_of,
    unknown,
)
from switchid.core.expressions.terms import constant
from switchid.core.rows import signals_read, whole_rows

if TYPE_CHECKING:
    from switchid.core.model import Model


@lru_cache(maxsize=256)
def parsed_formula(text: str, order: int, inputs: int) -> Expression:
    return formula("start_formulas", text, placeholders(x=order, u=inputs))


def renamed(text: str, states: Sequence[str], inputs: Sequence[str]) -> str:
    """The formula with these texts for x1, x2 and so on, and for u1, u2."""
    names = {"x": states, "u": inputs}
    return re.sub(r"\b([xu])(\d+)\b", lambda found: names[found[1]][int(found[2]) - 1], text)


def checked_formulas(formulas: Any, order: int, inputs: int) -> tuple[str, ...]:
    listed = isinstance(formulas, list | tuple)
    if not listed or [type(each) for each in formulas] not in ([], [str] * order):
        raise InputError(f"start_formulas must be a text for each of {order} state(s)")
    for text in filter(None, formulas):
        parsed_formula(text, order, inputs)
    return tuple(formulas) if any(formulas) else ()


def acting_formulas(model: "Model") -> dict[int, Expression]:
    """The formulas of the given states, by their places."""
    return {
        place: parsed_formula(text, model.order, len(model.inputs))
        for place, text in enumerate(model.start_formulas)
        if text and place in model.given_start
    }


def follows_inputs(model: "Model") -> bool:
    return any(name[0] == "u" for each in acting_formulas(model).values() for name in each.names)


def follows_states(model: "Model") -> bool:
    return any(name[0] == "x" for each in acting_formulas(model).values() for name in each.names)


def with_formulas(model: "Model", x: Floats, u: Floats) -> Floats:
    """Return the state ``x``, with each formula worked out for it and the first inputs ``u``."""
    state, names = x.copy(), placeholders(x=len(x), u=len(u))
    known = dict(zip(names, np.append(x, u).reshape(-1, 1, 1), strict=True))
    with np.errstate(all="ignore"):
        for place, whole in acting_formulas(model).items():
            state[place] = constant(whole, known)[0, 0]
    return state


def usual_state(model: "Model", u: Floats) -> Floats:
    """Return ``state_mean``, with each formula worked out for the first inputs ``u``."""
    state = with_formulas(model, model.state_mean, u)
    for place in np.flatnonzero(~np.isfinite(state)):
        name = model.states[place].name if model.states else f"x[{place}]"
        raise InputError(
            f"the start of {name!r} has no finite value for the first inputs {u.tolist()}"
        )
    return state


def starting_at(model: "Model", u: Floats) -> "Model":
    """The model for a record whose first inputs are ``u``: its ``state_mean`` is its start.

    Only the formulas that follow other states are left.
    """
    if not (acting := acting_formulas(model)):
        return model
    numbers = dict(zip(placeholders(u=len(u)), map(number_node, u.tolist()), strict=True))
    left = [""] * model.order
    for place, whole in acting.items():
        if whole.names - numbers.keys():
            left[place] = text_of(substituted(whole.tree, numbers))
    return replace(model, state_mean=usual_state(model, u), start_formulas=tuple(left))


def with_given(model: "Model", values: Mapping[int, float]) -> "Model":
    """The model for a record in which the states at some places begin at these values."""
    mean, formulas = model.state_mean.copy(), list(model.start_formulas or [""] * model.order)
    for place, value in values.items():
        mean[place], formulas[place] = value, ""
    given = tuple(sorted({*model.given_start, *values}))
    return replace(model, state_mean=mean, given_start=given, start_formulas=tuple(formulas))


def with_named_start(model: "Model", x0: Any) -> tuple["Model", Any]:
    """Make a mapping of some states' names to their first values a part of the model's start.

    A structure's written states alone do so too. Any other ``x0`` is returned as it is.
    """
    names = [each.name for each in model.states]
    if isinstance(x0, Mapping):
        for name in x0.keys() - {*names}:
            raise unknown("x0", name, names, "a state or a per_record parameter")
        places, values = [*map(names.index, x0)], copy_as_floats("x0", list(x0.values()))
    elif x0 is None or not model.added_states:
        return model, x0
    else:
        places = [place for place in range(model.order) if place not in model.added_states]
        if (values := copy_as_floats("x0", x0)).shape != (len(places),):
            return model, x0
    if values.shape != (len(places),) or not np.isfinite(values).all():
        raise InputError(f"x0 must hold finite numbers, not {values.tolist()}")
    return with_given(model, dict(zip(places, values.tolist(), strict=True))), None


def without_start(model: "Model", elapsed: float) -> "Model":
    """The model for rows that begin when so much time of their record has ``elapsed``."""
    resumed, clock = replace(model, given_start=(), start_mode=None), model.time_state
    if clock is None:
        return resumed
    now = model.state_mean[clock] + elapsed * model.state_offset[0, clock]
    return with_given(resumed, {clock: now})


def first_shares(model: "Model", otherwise: Floats | None = None) -> Floats:
    """The probability of each mode before a record's first output is seen."""
    if model.start_mode is not None:
        return np.asarray(np.eye(model.n_modes)[model.start_mode])
    return np.full(model.n_modes, 1 / model.n_modes) if otherwise is None else otherwise


def clocks_of(model: "Model") -> np.ndarray:
    """Whether each state acts through guards alone, so that no flow or output shows its value."""
    rows = np.concatenate(whole_rows(model), axis=1)
    return np.asarray(~signals_read(model, rows).any(axis=(0, 1)))[: model.order]
