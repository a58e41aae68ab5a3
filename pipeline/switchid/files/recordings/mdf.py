"""ASAM MDF, versions 2 to 4, through asammdf. Each channel group has a master channel for time."""

import gc
import io
import re
import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from switchid.core.arrays import Floats
from switchid.core.errors import InputError
from switchid.files.options import ReadOptions
from switchid.files.recordings.groups import Group, Signal, group_tables
from switchid.files.recordings.libraries import complaints, imported
from switchid.files.table import SourceTable
from switchid.files.units import seconds_in
from switchid.files.variables import typed_cells

# From the standard: a master's kind, a group's flag, and the data types of text and of bytes.
_TIME_MASTER, _REMOTE_MASTER = 1, 8
_ENCODINGS = {6: "latin-1", 7: "utf-8", 8: "utf-16-le", 9: "utf-16-be"}
_BYTES_BEFORE_4, _BYTES_FROM_4 = (8,), (10, 11, 12, 13, 14)
_NO_READING = re.compile(r"(?i)sna|n/a|(signal.?)?not.?available|invalid")
_BUS_FRAME = re.compile(r"(CAN|LIN|FLX|ETH)_\w*Frame")


def read_mdf(content: bytes, options: ReadOptions) -> list[SourceTable]:
    asammdf, notices = imported("asammdf", "mdf"), list[str]()
    if content.startswith(b"UnFinMF"):
        notices.append("Its logger never closed it, and it was read as far as it goes.")
    with complaints("asammdf") as heard, _opened(asammdf, content) as file:
        groups = [_group(file, at, options, notices) for at in range(len(file.groups))]
        if any(_BUS_FRAME.match(name) for name in file.channels_db):
            notices.append("It holds raw bus frames. Decode their signals with a DBC file first.")
        try:
            tables = group_tables(groups, options, notices)
        except InputError as error:
            raise InputError(f"it is damaged: {heard[0]}") if heard else error from None
    if heard:
        tables[0].notice(f"It may be damaged, since asammdf reports: {heard[0]}.")
    return tables


def _opened(asammdf: ModuleType, content: bytes) -> Any:
    """A file that asammdf fails to open fails again in its destructor, with a traceback."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return asammdf.MDF(io.BytesIO(content))
        except MemoryError:
            raise
        except Exception as error:
            reason = str(error) or type(error).__name__
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(reason)


def _group(file: Any, at: int, options: ReadOptions, notices: list[str]) -> Group:
    group = file.groups[at]
    block, master = group.channel_group, _time_master(file, at)
    title = getattr(block, "acq_name", "") or block.comment.strip()
    name = title if re.fullmatch(r"[^<\n]{1,40}", title) else f"group {at + 1}"
    of_bytes = _BYTES_FROM_4 if file.version >= "4" else _BYTES_BEFORE_4
    signals = []
    for index, channel in enumerate(group.channels):
        # Arrays and structures are listed element by element as well.
        if channel is master or group.channel_dependencies[index] or channel.data_type in of_bytes:
            continue
        # A calibration tool appends the device to a name, as in speed\ECU:1.
        aliases = (channel.name.partition("\\")[0], *channel.display_names)
        known = (channel.name, f"{name}.{channel.name}", *aliases)
        as_words = (options.known_modes or "").casefold() in map(str.casefold, filter(None, known))
        load = partial(_cells, file, at, index, notices, as_words=as_words)
        signals.append(Signal(channel.name, load, _unit(channel), aliases))
    if master is None or not signals:
        return Group(name, block.cycles_nr, None, signals)
    unit = _unit(master) if seconds_in(_unit(master)) else "s"
    start = pd.Timestamp(file.header.start_time)
    origin = start.tz_convert(None) if start.tz else start
    clock = Signal(
        master.name or "time", partial(_times, file, at, notices), unit, ("time",), origin
    )
    return Group(name, block.cycles_nr, clock, signals)


def _time_master(file: Any, at: int) -> Any:
    """None where a group has no master, or one that is an angle, a distance or a count."""
    block = file.groups[at].channel_group
    if getattr(block, "flags", 0) & _REMOTE_MASTER:
        at = block.cg_master_index
    if at not in file.masters_db:
        return None
    master = file.groups[at].channels[file.masters_db[at]]
    return master if getattr(master, "sync_type", _TIME_MASTER) == _TIME_MASTER else None


def _unit(channel: Any) -> str:
    """A channel's own unit overrules its conversion's."""
    return str(channel.unit or getattr(channel.conversion, "unit", "") or "").strip(" \0")


def _times(file: Any, at: int, notices: list[str]) -> pd.Series:
    seconds, stated = file.get_master(at), file.groups[at].channel_group.cycles_nr
    if len(seconds) < stated:
        notices.append(f"It is cut short: a group has {len(seconds):,} of {stated:,} samples.")
    return typed_cells(seconds, 1)


def _cells(file: Any, at: int, index: int, notices: list[str], *, as_words: bool) -> pd.Series:
    channel = file.groups[at].channels[index]
    values, invalid = file.get(
        group=at, index=index, samples_only=True, raw=True, ignore_invalidation_bits=True
    )
    encoding = _ENCODINGS.get(channel.data_type, "utf-8") if file.version >= "4" else "latin-1"
    if values.dtype.kind == "S":
        values = _decoded(values, encoding)
    elif channel.conversion:
        values = _converted(values, channel, encoding, as_words=as_words)
    cells = typed_cells(values, 1)
    if invalid is None or not invalid.any():
        return cells
    notices.append(
        f"The file marks {int(invalid.sum()):,} sample(s) of {channel.name!r} as invalid, and they "
        "were taken as missing."
    )
    valid = ~np.asarray(invalid, dtype=bool)
    return cells.where(valid, "") if values.dtype.kind in "UO" else cells.astype(float).where(valid)


def _converted(raw: np.ndarray, channel: Any, encoding: str, *, as_words: bool) -> np.ndarray:
    """Physical values. A table may turn some or all codes into words, such as a gear's name."""
    converted = np.asarray(channel.conversion.convert(raw, as_object=True))
    if converted.dtype.kind not in "SO":
        return converted
    _, first, which = np.unique(raw, return_index=True, return_inverse=True)
    meanings = [
        each.decode(encoding, "replace").strip(" \0") if isinstance(each, bytes) else each
        for each in converted[first]
    ]
    pairs = list(zip(raw[first], meanings, strict=True))
    if as_words:
        words = [str(code if meaning == "" else meaning) for code, meaning in pairs]
        return np.array([word * (not _NO_READING.fullmatch(word)) for word in words])[which]
    numbers: Floats = np.array([_number(*pair, _unit(channel)) for pair in pairs], dtype=float)
    return numbers[which]


def _number(code: Any, meaning: Any, unit: str) -> Any:
    """A word in place of a quantity is no reading. Elsewhere it names a state, which has a code."""
    if not isinstance(meaning, str):
        return meaning
    is_quantity = unit not in ("", "-")
    return np.nan if meaning and (is_quantity or _NO_READING.fullmatch(meaning)) else code


def _decoded(values: np.ndarray, encoding: str) -> np.ndarray:
    """NumPy drops the zero bytes at the end, which may be half of a character."""
    distinct, which = np.unique(values, return_inverse=True)
    padded = (each + bytes(2 + len(each) % 2) for each in distinct.tolist())
    texts = [each.decode(encoding, "replace").partition("\0")[0] for each in padded]
    return np.array(texts, dtype=str)[which]
