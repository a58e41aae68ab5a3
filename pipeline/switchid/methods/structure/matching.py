"""Match a structure to the records' channels and the options, and its fit back to the records."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import shapes_of
from switchid.core.channels import channel_order, reordered
from switchid.core.errors import InputError
from switchid.core.expressions.syntax import unknown
from switchid.core.record import Channel, Record, are_unnamed
from switchid.core.results import Fit
from switchid.core.structure.conversion import in_units
from switchid.core.structure.physics import Structure
from switchid.fitting.options import Effort
from switchid.fitting.search_result import Precision, Refit, SearchResult
from switchid.methods.structure.fit import search_structure

if TYPE_CHECKING:
    from switchid.methods.structure.estimator import Written


def search_by_names(
    options: "Written", records: Sequence[Record], effort: Effort, refit: Refit | None = None
) -> SearchResult:
    structure = options.physics
    u, inputs = _matched("u", "input", records[0].inputs, structure.inputs)
    y, outputs = _matched("y", "output", records[0].outputs, structure.outputs)
    if len(structure.modes) == 1 and any(record.known_modes is not None for record in records):
        raise InputError("known modes need a structure that lists its modes under 'modes'")
    delay = options.delay if isinstance(options.delay, list | tuple) else [options.delay] * len(u)
    if len(delay) != len(u):
        raise InputError(f"delay has {len(delay)} value(s), but there are {len(u)} input(s)")
    structure = in_units(
        structure, [inputs[j] for j in u], [outputs[o] for o in y], records[0].time_unit
    )
    asked = shapes_of(options.hold, len(u))
    structure = replace(
        structure.with_delay([delay[j] for j in u]),
        shapes=tuple(asked[j] or own for j, own in zip(u, structure.shapes, strict=True)),
        switching=options.switching or structure.switching,
    )
    inputs, outputs = _lent(inputs, structure.inputs, u), _lent(outputs, structure.outputs, y)
    arranged = [
        replace(
            each, u=each.u[:, u], y=each.y[:, y], inputs=structure.inputs, outputs=structure.outputs
        )
        for each in records
    ]
    guesses, profiled = _guesses(structure, options), _profiled(structure, options)
    found = (
        refit(arranged, effort)
        if refit
        else search_structure(arranged, structure, guesses, profiled, effort)
    )

    named = [
        replace(own, known_modes=told.known_modes, inputs=inputs, outputs=outputs)
        for own, told in zip(records, found.records, strict=True)
    ]
    model = replace(
        found.model, inputs=tuple(inputs[j] for j in u), outputs=tuple(outputs[o] for o in y)
    )
    rows, columns = ([*range(model.order), *(model.order + np.argsort(side))] for side in (y, u))

    def precision(fit: Fit) -> Precision:
        own = found.precision(fit)
        if own.deviations is None:
            return own
        return replace(own, deviations=own.deviations[:, :, rows][..., columns])

    model = reordered(model, named[0], "the structure")
    go_on = partial(search_by_names, options, refit=found.refit)
    return replace(found, model=model, records=named, precision=precision, refit=go_on)


def _matched(
    symbol: str, kind: str, given: Sequence[Channel], written: Sequence[Channel]
) -> tuple[list[int], tuple[Channel, ...]]:
    """Each written channel's place in the data, and the data's channels as the model names them."""
    if len(given) != len(written):
        names = ", ".join(each.name for each in written) or "none"
        raise InputError(
            f"the structure has {len(written)} {kind}(s) ({names}), but the data have {len(given)}"
        )
    if are_unnamed(symbol, given) and {c.name for c in given} != {c.name for c in written}:
        named = zip(given, written, strict=True)
        return list(range(len(given))), tuple(replace(own, name=c.name) for own, c in named)
    return channel_order(given, written, symbol), tuple(given)


def _lent(
    given: Sequence[Channel], written: Sequence[Channel], places: list[int]
) -> tuple[Channel, ...]:
    """The data's channels, with the structure's unit for any that has none."""
    units = [written[own].unit for own in np.argsort(places)]
    return tuple(replace(c, unit=c.unit or unit) for c, unit in zip(given, units, strict=True))


def _guesses(structure: Structure, options: "Written") -> Floats:
    if options.initial is None:
        return structure.guess
    earlier = {each.name: each.value for each in options.initial.parameters}
    if not earlier.keys() & structure.units.keys():
        raise InputError("initial has none of the structure's parameters, so it can give no guess")
    values = [earlier.get(each.name, each.guess) for each in structure.unknowns]
    return np.asarray(np.clip(values, *structure.bounds), dtype=float)


def _profiled(structure: Structure, options: "Written") -> list[str]:
    names, asked = [each.name for each in structure.unknowns], options.profile
    if isinstance(asked, bool):
        return names if asked else []
    asked = [each.strip() for each in asked.split(",")] if isinstance(asked, str) else list(asked)
    for name in asked:
        if name not in names:
            raise unknown("profile", name, names, "a parameter that is fitted")
    return asked
