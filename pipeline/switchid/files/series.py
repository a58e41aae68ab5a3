"""Series that each have their own times, brought onto one time axis.

They come one under another (long format), side by side, or as arrays or sheets of their own. A
series is missing at the times of the others.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from switchid.core.arrays import Floats, Ints
from switchid.core.errors import InputError
from switchid.files.cells import TEXT, kind_of
from switchid.files.dates import holds_moments
from switchid.files.limits import MAX_COLUMNS, check_shape
from switchid.files.numeric import is_missing, is_text
from switchid.files.options import ReadOptions
from switchid.files.table import Column, SourceTable
from switchid.files.time_axis import TimeAxis, is_named_time, time_axis

_VALUE_NAME = re.compile(r"(?i)_?(value|val|state|reading|wert|messwert|valeur|valor)")
_SERIES_NAME = re.compile(
    r"(?i)_?(entity|tag|sensor|variable|channel|series|signal|topic|field|key|parameter|metric|"
    r"point|item|name|id)[ _]?(id|name)?"
)
_SAMPLED_ROWS = 200
# Times closer than this share of the usual step differ only by rounding.
_SAME_TIME = 1e-6

# A series' column, and the position of each of its cells among all the stamps.
Series = tuple[Column, Ints]


def on_one_time_axis(tables: list[SourceTable], options: ReadOptions) -> list[SourceTable]:
    """One merged table if the channels need it, and else the tables as they are."""
    if options.dt is None and (merged := _side_by_side(tables, options)):
        return [merged]
    return [_from_long_format(table, options) or table for table in tables]


def _from_long_format(table: SourceTable, options: ReadOptions) -> SourceTable | None:
    worded = [column for column in table.columns if _holds_words(column)]
    if not worded or options.dt or (axis := _own_time(table, options)) is None:
        return None
    clock = [each for each in table.columns if each is axis.column or holds_moments(each)]
    rest = [each for each in table.columns if each not in clock]
    values = [each for each in rest if _VALUE_NAME.fullmatch(each.name)]
    values = sorted(values, key=worded.__contains__)[:1] or [c for c in rest if c not in worded]
    if len(values) != 1:
        return None
    for labels in sorted(worded, key=lambda each: not _SERIES_NAME.fullmatch(each.name)):
        if labels is values[0] or labels.name == options.known_modes:
            continue
        groups = pd.Series(np.arange(len(table))).groupby(labels.cells.to_numpy(), sort=False)
        if not 1 < groups.ngroups <= min(MAX_COLUMNS, len(table) / 2):
            continue
        series = [
            _series(str(name), table, values[0], np.asarray(rows)) for name, rows in groups if name
        ]
        names = SourceTable([column for column, _ in series])
        asked = [*options.inputs, *options.outputs]
        # A column of modes looks much the same, so some further sign is needed.
        if (
            any(names.holds(name) and not table.holds(name) for name in asked)
            or (_SERIES_NAME.fullmatch(labels.name) and _VALUE_NAME.fullmatch(values[0].name))
            or _in_order_only_apart(axis.seconds, series)
        ):
            if options.outputs and all(map(names.holds, asked)):
                kept = {column.name for column in names.select(asked, "")}
                series = [each for each in series if each[0].name in kept]
            layout = f"long format: a column for each name in {labels.name!r}"
            return _merged(table, clock, axis.seconds, series, layout)
    return None


def _holds_words(column: Column) -> bool:
    if not is_text(column):
        return False
    kinds = [
        kind_of(cell) for cell in column.cells.iloc[:: max(1, len(column.cells) // _SAMPLED_ROWS)]
    ]
    return kinds.count("text") > 0.9 * len(kinds)


def _series(name: str, table: SourceTable, values: Column, rows: Ints) -> Series:
    units = (each for each in table.columns if re.fullmatch(r"(?i)_?units?(_of_\w+)?", each.name))
    unit = next((str(each.cells.iloc[rows[0]]) for each in units), values.unit)
    return Column(name, values.cells.iloc[rows], unit), rows


def _in_order_only_apart(seconds: Floats, series: Sequence[Series]) -> bool:
    def in_order(t: Floats) -> bool:
        return bool((np.diff(t) > 0).all() or (np.diff(t) < 0).all())

    first_end = np.nanmin([np.nanmax(seconds[rows], initial=-np.inf) for _, rows in series])
    last_start = np.nanmax([np.nanmin(seconds[rows], initial=np.inf) for _, rows in series])
    # One repeated stamp, where a mode ends and the next begins, is no such sign.
    mixed = np.mean(np.diff(seconds) == 0) > 0.4 or (np.diff(seconds) < 0).any()
    apart = all(in_order(seconds[rows]) for _, rows in series)
    return bool(mixed and not in_order(seconds) and apart and last_start < first_end)


def _own_time(table: SourceTable, options: ReadOptions) -> TimeAxis | None:
    """The table's time column. A fault in it is left for the reading proper to report."""
    named = options.time if options.time and table.holds(options.time) else None
    plain = replace(
        options, inputs=(), outputs=(), time=None if (named or "").isdecimal() else named
    )
    with suppress(InputError):
        axis = time_axis(replace(table, notices=[], stated_step=None), plain)
        return axis if axis and axis.column else None
    return None


def _side_by_side(tables: list[SourceTable], options: ReadOptions) -> SourceTable | None:
    """The channels asked for, where they lie in several blocks that each have a time column."""
    asked = [
        piece for request in (*options.inputs, *options.outputs) for piece in request.split(",")
    ]
    blocks = [block for table in tables for block in _blocks(table, options)]
    owners = [[block for block in blocks if block.holds(name)] for name in asked]
    if options.known_modes or any(len(own) != 1 for own in owners):
        return None
    used = list(dict.fromkeys(own[0] for own in owners))
    axes = [_own_time(block, options) for block in used] if len(used) > 1 else []
    clocks = [axis.column for axis in axes if axis and axis.column]
    if (
        not clocks
        or len(clocks) < len(used)
        or all(c.cells.equals(clocks[0].cells) for c in clocks)
    ):
        return None
    if len({(clock.unit, is_text(clock)) for clock in clocks}) > 1:
        names = " and ".join(repr(clock.name) for clock in clocks)
        raise InputError(f"the channels have their own times, {names}, in different units")
    series = []
    stamps: list[pd.Series] = []
    for block, clock in zip(used, clocks, strict=True):
        rows, start = np.flatnonzero(~is_missing(clock)), sum(len(each) for each in stamps)
        stamps.append(clock.cells.iloc[rows])
        for column in block.select([name for name in asked if block.holds(name)], ""):
            series.append(
                (replace(column, cells=column.cells.iloc[rows]), start + np.arange(len(rows)))
            )
    aliases = tuple(name for clock in clocks for name in (clock.name, *clock.aliases))
    clock = replace(clocks[0], cells=pd.concat(stamps), aliases=aliases)
    stacked = replace(used[0], columns=[clock], notices=[], stated_step=None)
    axis = time_axis(stacked, replace(options, time=clock.name, inputs=(), outputs=()))
    assert axis is not None
    layout = f"merged from the times in {', '.join(repr(each.name) for each in clocks)}"
    return _merged(used[0], [clock], axis.seconds, series, layout)


def _blocks(table: SourceTable, options: ReadOptions) -> list[SourceTable]:
    """A header that repeats its time column's name begins a block there each time."""
    name = table.columns[0].name.removesuffix("#1")
    starts = [at for at, each in enumerate(table.columns) if each.name.startswith(f"{name}#")]
    chosen = options.time in [table.columns[at].name for at in starts]
    if len(starts) < 2 or chosen or not is_named_time(name):
        return [table]
    blocks = (table.columns[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True))
    return [replace(table, columns=[replace(own[0], name=name), *own[1:]]) for own in blocks]


def _merged(
    table: SourceTable, clock: list[Column], seconds: Floats, series: list[Series], layout: str
) -> SourceTable:
    """A row for each time. A stamp that cannot be read keeps a row, so that it is reported."""
    used = np.unique(np.concatenate([rows for _, rows in series]))
    order = used[np.argsort(seconds[used], kind="stable")]
    steps = np.diff(seconds[order])
    usual = min(np.nanmedian(np.abs(np.diff(seconds[rows], prepend=np.inf))) for _, rows in series)
    begins = np.append(True, ~(steps <= _SAME_TIME * np.nan_to_num(usual, posinf=0)))
    row_of = np.zeros(len(seconds), dtype=np.int64)
    row_of[order] = np.cumsum(begins) - 1
    columns = [replace(each, cells=each.cells.iloc[order[begins]]) for each in clock]
    check_shape(int(begins.sum()), len(series))
    for column, rows in series:
        # Of two readings at one time, the later is kept.
        source = np.full(begins.sum(), -1)
        source[row_of[rows]] = np.arange(len(rows))
        cells = column.cells.iloc[source.clip(0)]
        cells = (
            cells.where(source >= 0, "").astype(TEXT)
            if is_text(column)
            else cells.astype(float).where(source >= 0)
        )
        columns.append(replace(column, cells=cells))
    facts = {key: value for key, value in table.facts.items() if key != "other lengths"}
    merged = SourceTable(
        columns, table.row_word, None, facts | {"series": layout}, table.notices, True
    )
    merged.notice(f"The series have their own times, and were put on one axis ({layout}).")
    return merged
