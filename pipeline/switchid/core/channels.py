"""Match channels by name, and convert their units. Position decides where names say nothing."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from switchid.core.arrays import Floats, copy_as_floats
from switchid.core.between_samples import hold_of, straight_inputs
from switchid.core.errors import InputError, ReadingWarning
from switchid.core.headers import split_unit
from switchid.core.record import Channel, Record, names_of
from switchid.core.signal_change import SignalChange
from switchid.core.time_units import in_time_unit, time_factor
from switchid.core.units import conversion

if TYPE_CHECKING:
    from switchid.core.model import Model


def channel_order(given: Sequence[Channel], needed: Sequence[Channel], what: str) -> list[int]:
    """Return each needed channel's place among those given.

    Channels that share no name, such as ``uEst`` and ``uVal``, stand in for each other in order.
    """
    if len(given) != len(needed):
        raise InputError(f"{what} has {len(given)} column(s), but the model has {len(needed)}")
    ours, theirs = [each.name for each in given], [each.name for each in needed]
    if sorted(ours) != sorted(theirs):
        ours, theirs = list(map(bare_name, ours)), list(map(bare_name, theirs))
    if len(set(theirs)) == len(theirs) and sorted(ours) == sorted(theirs):
        return [ours.index(key) for key in theirs]
    for place, (own, expected) in enumerate(zip(ours, theirs, strict=True)):
        if own != expected and own in theirs:
            raise InputError(
                f"{what} has the columns {[each.name for each in given]}, which only partly match "
                f"{[each.name for each in needed]}: {given[place].name!r} is out of place. Give "
                "them the same names, or the same order"
            )
    return list(range(len(given)))


def stated_unit(channel: Channel) -> str:
    """The channel's unit, or else the one in its name, as a frame's ``level [cm]`` has."""
    return channel.unit or split_unit(channel.name)[1]


def conversions(given: Sequence[Channel], needed: Sequence[Channel]) -> tuple[Floats, Floats]:
    """The scales and the offsets that take each channel's readings to its counterpart's unit."""
    maps = [
        conversion(stated_unit(own), stated_unit(other), repr(own.name))
        for own, other in zip(given, needed, strict=True)
    ]
    return np.array([each.scale for each in maps]), np.array([each.offset for each in maps])


def conversions_with_notices(
    given: Sequence[Channel], needed: Sequence[Channel]
) -> tuple[Floats, Floats, list[str]]:
    """Return ``conversions``, and a sentence for each that is made or cannot be checked."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ReadingWarning)
        scales, offsets = conversions(given, needed)
    notices = [f"{each.message}." for each in caught if each.category is ReadingWarning]
    for own, other, scale, offset in zip(given, needed, scales, offsets, strict=True):
        if (scale, offset) != (1, 0):
            units = f"from {stated_unit(own)} to {stated_unit(other)}"
            notices.append(f"{own.name!r} was converted {units}.")
    return scales, offsets, notices


def matched(record: Record, like: Any) -> Record:
    """The record in the order and the units of the channels of ``like``, a model or a record."""
    u, inputs = _arranged(record.u, record.inputs, like.inputs, "u")
    y, outputs = _arranged(record.y, record.outputs, like.outputs, "y")
    if (factor := time_factor(record.time_unit, getattr(like, "time_unit", ""))) != 1:
        record = replace(record, t=factor * record.t, time_unit=like.time_unit)
    if (inputs, outputs) == (record.inputs, record.outputs):
        return record
    return replace(record, u=u, y=y, inputs=inputs, outputs=outputs)


def common_channels(records: Sequence[Record]) -> Record:
    """The first record, with any unit that it lacks taken from the next that states one."""
    first = records[0]
    for record in records[1:]:
        sides: dict[str, Any] = {}
        for side, symbol in (("inputs", "u"), ("outputs", "y")):
            ours, theirs = getattr(first, side), getattr(record, side)
            sides[side] = tuple(
                own if stated_unit(own) else replace(own, unit=stated_unit(theirs[place]))
                for own, place in zip(ours, channel_order(theirs, ours, symbol), strict=True)
            )
        if (sides["inputs"], sides["outputs"]) != (first.inputs, first.outputs):
            first = replace(first, **sides)
    return first


def reordered(model: "Model", like: Record, what: str) -> "Model":
    """The model with the channels of ``like``, in their order and their units, and its time's."""
    model = in_time_unit(model, like.time_unit)
    u = channel_order(model.inputs, like.inputs, what)
    y = channel_order(model.outputs, like.outputs, what)
    u_scale, u_offset = conversions(like.inputs, [model.inputs[j] for j in u])
    y_scale, y_offset = conversions([model.outputs[o] for o in y], like.outputs)
    # The model's own [x, u, 1] is this matrix times the new one.
    n, places = model.order, model.order + np.array(u, dtype=int)
    change = np.eye(n + len(u) + 1)[:, [*range(n), *places, -1]] * np.r_[np.ones(n), u_scale, 1]
    change[places, -1] = u_offset
    changed = SignalChange(model, change, n)
    outputs = y_scale[:, None] * changed.outputs[:, y]
    outputs[..., -1] += y_offset
    return replace(
        model,
        **changed.keywords(changed.dynamics, outputs),
        noise_std=y_scale * model.noise_std[y],
        delay=model.delay[u],
        hold=hold_of(np.array(straight_inputs(model.hold, len(u)), bool)[u]),
        guards=changed.guards,
        start_formulas=changed.formulas(model.start_formulas),
        inputs=like.inputs,
        outputs=like.outputs,
        data_range=None,
        longest_holds=None,
        expected_error=None,
    )


def in_order(values: Any, needed: Sequence[Channel], what: str) -> Any:
    """The values of a frame or a named series, in the order and the units of ``needed``.

    Anything else passes.
    """
    names = names_of(values)
    if names is None or not (hasattr(values, "columns") or np.ndim(values) == len(needed) == 1):
        return values
    numbers = copy_as_floats(what, values).reshape(len(values), len(names))
    return _arranged(numbers, [Channel(name) for name in names], needed, what)[0]


def _arranged(
    values: Floats, given: Sequence[Channel], needed: Sequence[Channel], what: str
) -> tuple[Floats, tuple[Channel, ...]]:
    """A channel that changes its unit takes its counterpart's name too, as names may hold units."""
    order = channel_order(given, needed, what)
    channels = [given[place] for place in order]
    values = values if order == sorted(order) else values[:, order]
    for at, (own, other) in enumerate(zip(channels, needed, strict=True)):
        if "" != stated_unit(own) != stated_unit(other) != "":
            values, channels[at] = values.copy(), other
            convert = conversion(stated_unit(own), stated_unit(other), repr(own.name))
            values[:, at] = convert(values[:, at])
    return values, tuple(channels)


def bare_name(name: str) -> str:
    """A name without its case, its spaces and a last unit in brackets. A bracketed index stays."""
    short = re.sub(r"[(\[](?!\d+[)\]])[^()\[\]]*[)\]]\s*$", "", name) or name
    return re.sub(r"[\s_]+", "", short).casefold()
