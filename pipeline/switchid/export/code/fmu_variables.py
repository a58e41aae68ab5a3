"""An FMU's variables. Their value references are those of ``templates/fmu/wrapper.c.jinja``."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from switchid.core.guard_wording import without_unit
from switchid.core.model import Model
from switchid.core.rows import signals_read, whole_rows
from switchid.core.start import acting_formulas
from switchid.export.code.listing import states_of
from switchid.export.code.text import distinct, one_line

_MODE_NOW, _MODE_AT_START, _MODE_GIVEN, _RANDOM_SEED = range(4)
# A start value that stands for the structure's formula. Importers set every parameter, so "never
# set" cannot say that, and some refuse NaN.
FOLLOWS_INPUTS = 1e30


@dataclass(frozen=True)
class Variable:
    """An output's ``dependencies`` are the places in the list, from 1, that act on it at once."""

    name: str
    reference: int
    causality: str
    variability: str
    type: str = "Real"
    unit: str = ""
    start: float | None = None
    description: str = ""
    limits: tuple[int, int] | None = None
    dependencies: tuple[int, ...] = ()
    first_dependencies: tuple[int, ...] = ()


def variables_of(model: Model, listed: dict[str, Any]) -> list[Variable]:
    """The inputs come first. Where two names are the same, a channel keeps its own."""
    references, states = count(), states_of(model)

    def real(name: str, unit: str, causality: str, variability: str, start: Any = None) -> Variable:
        start = None if start is None else float(start)
        return Variable(name, next(references), causality, variability, "Real", unit, start)

    inputs = [real(without_unit(c), c.unit, "input", "continuous", 0) for c in model.inputs]
    starts = [
        real(f"start_{c.name}", c.unit, "parameter", "fixed", value)
        for c, value in zip(states, model.state_mean, strict=True)
    ]
    for place in (following := acting_formulas(model)):
        meaning = f"At {FOLLOWS_INPUTS:g} it follows the structure's start"
        starts[place] = replace(starts[place], start=FOLLOWS_INPUTS, description=meaning)
    outputs = [real(without_unit(c), c.unit, "output", "continuous") for c in model.outputs]
    inner = [real(f"state_{c.name}", c.unit, "local", "continuous") for c in states]
    inner += [real(c.name, c.unit, "local", "constant", c.value) for c in model.parameters]
    given, mode, settings = _integers(model, listed)
    approximate = Variable("approximate", 0, "local", "discrete", "Boolean")
    ordered = [*inputs, *outputs, *given, mode, *starts, *settings, *inner, approximate]

    first = [ordered.index(each) + 1 for each in starts + settings]
    told = [ordered.index(each) + 1 for each in given]
    at_once = _acts_at_once(model, listed["slides"])
    for output, acts in zip([*outputs, mode], at_once, strict=True):
        at_first = [*map(int, np.flatnonzero(acts) + 1), *told]
        # Before the start, a delayed input had its first value.
        later = [each for each in at_first if each > len(inputs) or not model.delay[each - 1]]
        if following:
            at_first = [*range(1, len(inputs) + 1), *told]
        ordered[ordered.index(output)] = replace(
            output, dependencies=tuple(later), first_dependencies=(*at_first, *first)
        )
    names = distinct([one_line(each.name).strip() or "unnamed" for each in ordered])
    return [
        replace(each, name=name, unit=one_line(each.unit).strip())
        for each, name in zip(ordered, names, strict=True)
    ]


def _integers(
    model: Model, listed: dict[str, Any]
) -> tuple[list[Variable], Variable, list[Variable]]:
    """The mode as an input, the mode as an output, and the parameters."""
    last = model.n_modes - 1
    key = ", ".join(f"{mode}: {name}" for mode, name in enumerate(model.mode_names))
    mode = Variable("mode", _MODE_NOW, "output", "discrete", "Integer", limits=(0, last))
    mode = replace(mode, description=key or "The active mode, counted from 0")
    setting = replace(mode, causality="parameter", variability="fixed")
    given = replace(
        mode,
        name="given_mode",
        reference=_MODE_GIVEN,
        causality="input",
        start=-1,
        limits=(-1, last),
        description="Takes the place of chance. -1 leaves the mode to the model",
    )
    start = replace(
        setting, name="start_mode", reference=_MODE_AT_START, start=listed["first_mode"]
    )
    seed = Variable("seed", _RANDOM_SEED, "parameter", "fixed", "Integer", start=0)
    settings = [start, seed] if listed["has_chance"] else [start]
    return [given] if listed["takes_mode"] else [], mode, settings


def _acts_at_once(model: Model, slides: bool) -> np.ndarray:
    """(p + 1, m): whether an input may change an output, or the mode, without time passing.

    An importer takes each such path for a possible algebraic loop, so none is listed idly.
    """
    n, is_ramped = model.order, model.hold != "zero"
    read = np.zeros(len(model.inputs), bool)
    for guard in model.guards:
        read |= signals_read(model, np.atleast_2d(guard.weights))[:, n:].any(axis=0)
    resets = any(guard.reset is not None for guard in model.guards)
    # Along a plane, the inputs also decide which of its two modes has the larger share.
    on_mode = read | slides | (resets and read.any()) | (is_ramped and bool(model.guards))
    outputs = whole_rows(model)[1]
    differs, direct = np.ptp(outputs, axis=0).any(axis=1), signals_read(model, outputs)[..., n:]
    on_outputs = direct.any(axis=0) | np.outer(differs, on_mode) | (resets and read.any())
    return np.vstack([on_outputs | is_ramped, on_mode])
