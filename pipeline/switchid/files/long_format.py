"""Tables with a time, a series' name and a value in each row, opened to a column for each series.

A series may be named by several columns together, such as a quantity and a device.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from switchid.core.arrays import Floats, Ints
from switchid.files.cells import kind_of
from switchid.files.dates import holds_moments
from switchid.files.limits import MAX_COLUMNS
from switchid.files.numeric import is_text
from switchid.files.options import ReadOptions
from switchid.files.series import Series, in_order, merged, own_time
from switchid.files.table import Column, SourceTable

_VALUE_NAME = re.compile(r"(?i)_?(value|val|state|reading|wert|messwert|valeur|valor)")
_SERIES_NAME = re.compile(
    r"(?i)_?(entity|tag|sensor|variable|channel|series|signal|topic|field|key|parameter|metric|"
    r"point|item|name|id)[ _]?(id|name)?"
)
_SOURCE_NAME = re.compile(
    r"(?i)_?(measurement|device|host|node|location|room|site|station|instance|\w+[ _]id)"
)
_UNIT_NAME = re.compile(r"(?i)_?units?(_of_\w+)?")
_REMARK_NAME = re.compile(r"(?i).*(quality|status|state|flag|comment|remark|note)s?")
_SAMPLED_ROWS = 200
# Series that are logged together take turns in a larger share of the rows than a mode changes.
_TAKING_TURNS = 0.25
# Parts overlap in time if together they last this much longer than the whole.
_CONCURRENT = 1.01

# The rows under each combination of keys.
Parts = dict[tuple[str, ...], Ints]


def from_long_format(table: SourceTable, options: ReadOptions) -> SourceTable | None:
    worded = [column for column in table.columns if _holds_words(column)]
    if not worded or options.dt or (axis := own_time(table, options)) is None:
        return None
    clock = [each for each in table.columns if each is axis.column or holds_moments(each)]
    rest = [each for each in table.columns if each not in clock]
    values = [each for each in rest if _VALUE_NAME.fullmatch(each.name)]
    values = sorted(values, key=worded.__contains__)[:1] or [c for c in rest if c not in worded]
    if len(values) != 1:
        return None
    rest = [each for each in rest if each is not values[0] and each.name != options.known_modes]
    rest.sort(key=lambda each: (each not in worded, not _SERIES_NAME.fullmatch(each.name)))
    for labels in (each for each in rest if each in worded):
        parts = _split({(): np.arange(len(table))}, labels)
        if not 1 < len(parts) <= min(MAX_COLUMNS, len(table) / 2):
            continue
        keys, parts = [labels], {names: rows for names, rows in parts.items() if names[0]}
        for column in (each for each in rest if each is not labels):
            if _tells_apart(column, parts, axis.seconds, worded=column in worded):
                keys, parts = [*keys, column], _split(parts, column)
        series = [_series(names, table, values[0], rows) for names, rows in parts.items()]
        names = SourceTable([column for column, _ in series])
        series = list(zip(names.columns, parts.values(), strict=True))
        asked = [*options.inputs, *options.outputs]
        # A column of modes looks much the same, so some further sign is needed.
        if (
            any(names.holds(name) and not table.holds(name) for name in asked)
            or (_SERIES_NAME.fullmatch(labels.name) and _VALUE_NAME.fullmatch(values[0].name))
            or _in_order_only_apart(axis.seconds, series)
        ):
            if options.known_modes:
                asked.append(options.known_modes)
            if options.outputs and all(map(names.holds, asked)):
                kept = names.select(asked, "")
                series = [each for each in series if each[0] in kept]
            titles = " and ".join(repr(key.name) for key in keys)
            layout = f"long format: a column for each name in {titles}"
            return merged(table, clock, axis.seconds, series, layout)
    return None


def _holds_words(column: Column) -> bool:
    if not is_text(column):
        return False
    sample = column.cells.iloc[:: max(1, len(column.cells) // _SAMPLED_ROWS)]
    kinds = [kind_of(cell) for cell in sample]
    return kinds.count("text") > 9 * kinds.count("value")


def _split(parts: Parts, key: Column) -> Parts:
    """The rows of each part, divided further by their cell of ``key``."""
    cells = key.cells.astype(str).where(key.cells.notna(), "").to_numpy()
    return {
        (*names, str(name)): np.asarray(own)
        for names, rows in parts.items()
        for name, own in pd.Series(rows).groupby(cells[rows], sort=False)
    }


def _tells_apart(column: Column, parts: Parts, seconds: Floats, *, worded: bool) -> bool:
    """Whether the column divides some part into series, and is no remark on single readings."""
    if _REMARK_NAME.fullmatch(column.name) or column.cells.nunique() > MAX_COLUMNS:
        return False
    finer = _split(parts, column)
    if not len(parts) < len(finer) <= min(MAX_COLUMNS, len(seconds) / 2):
        return False

    back, back_before = _steps_back(finer, seconds), _steps_back(parts, seconds)
    if back_before >= len(finer) - len(parts) and back <= back_before / 10:
        return True
    # Devices that follow one another, as after a repair, carry on one series.
    if _span(finer, seconds) <= _CONCURRENT * _span(parts, seconds):
        return False
    codes = pd.factorize(column.cells)[0]
    turns = (np.mean(np.diff(codes[rows]) != 0) for rows in parts.values() if len(rows) > 2)
    named = _SERIES_NAME.fullmatch(column.name) or _SOURCE_NAME.fullmatch(column.name)
    return bool(named or (worded and max(turns, default=0) > _TAKING_TURNS))


def _steps_back(parts: Parts, seconds: Floats) -> int:
    """How often a part's time stands still, or goes against its usual direction."""
    steps = (np.diff(seconds[rows]) for rows in parts.values())
    return sum(int(min(np.sum(each <= 0), np.sum(each >= 0))) for each in steps)


def _span(parts: Parts, seconds: Floats) -> float:
    times = (seconds[rows][np.isfinite(seconds[rows])] for rows in parts.values())
    return sum(float(np.ptp(t)) for t in times if len(t))


def _series(names: tuple[str, ...], table: SourceTable, values: Column, rows: Ints) -> Series:
    units = (each for each in table.columns if _UNIT_NAME.fullmatch(each.name))
    unit = next((str(each.cells.iloc[rows[0]]) for each in units), values.unit)
    name, *more = filter(None, names)
    aliases = (name, *more, ".".join([*more, name])) if more else ()
    cells = values.cells.iloc[rows]
    return replace(
        values, name=".".join([name, *more]), cells=cells, unit=unit, aliases=aliases
    ), rows


def _in_order_only_apart(seconds: Floats, series: Sequence[Series]) -> bool:
    first_end = np.nanmin([np.nanmax(seconds[rows], initial=-np.inf) for _, rows in series])
    last_start = np.nanmax([np.nanmin(seconds[rows], initial=np.inf) for _, rows in series])
    # One repeated stamp, where a mode ends and the next begins, is no such sign.
    mixed = np.mean(np.diff(seconds) == 0) > 0.4 or (np.diff(seconds) < 0).any()
    apart = all(in_order(seconds[rows]) for _, rows in series)
    return bool(mixed and not in_order(seconds) and apart and last_start < first_end)
