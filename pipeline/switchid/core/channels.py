"""Match channels by name. Position decides only where the names say nothing."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from switchid.core.errors import InputError
from switchid.core.record import Channel, Record, names_of

if TYPE_CHECKING:
    from switchid.core.model import Model


def channel_order(given: Sequence[Channel], needed: Sequence[Channel], what: str) -> list[int]:
    """For each needed channel, its place among those given.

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


def matched(record: Record, like: Any) -> Record:
    """The record with its channels in the order of those of ``like``, a model or a record."""
    u, y = (
        channel_order(record.inputs, like.inputs, "u"),
        channel_order(record.outputs, like.outputs, "y"),
    )
    if u == sorted(u) and y == sorted(y):
        return record
    inputs, outputs = tuple(record.inputs[i] for i in u), tuple(record.outputs[i] for i in y)
    return replace(record, u=record.u[:, u], y=record.y[:, y], inputs=inputs, outputs=outputs)


def reordered(model: "Model", like: Record, what: str) -> "Model":
    """The model with the channels of ``like``, in their order."""
    u = channel_order(model.inputs, like.inputs, what)
    y = channel_order(model.outputs, like.outputs, what)
    columns = [*range(model.order), *(model.order + j for j in u), -1]
    return replace(
        model,
        B=model.B[..., u],
        C=model.C[:, y],
        D=model.D[:, y][..., u],
        output_offset=model.output_offset[:, y],
        noise_std=model.noise_std[y],
        delay=model.delay[u],
        guards=tuple(
            replace(
                g,
                weights=g.weights[..., columns],
                reset=None if g.reset is None else g.reset[:, columns],
            )
            for g in model.guards
        ),
        inputs=like.inputs,
        outputs=like.outputs,
        data_range=None,
        longest_holds=None,
    )


def in_order(values: Any, needed: Sequence[Channel], what: str) -> Any:
    """A frame's columns by name. Anything else passes."""
    if not hasattr(values, "columns"):
        return values
    given = [Channel(name) for name in names_of(values) or ()]
    return values.iloc[:, channel_order(given, needed, what)]


def bare_name(name: str) -> str:
    """Without its case, its spaces and a last unit in brackets. An index in brackets stays."""
    short = re.sub(r"[(\[](?!\d+[)\]])[^()\[\]]*[)\]]\s*$", "", name) or name
    return re.sub(r"[\s_]+", "", short).casefold()
