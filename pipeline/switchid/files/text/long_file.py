"""Read a long, regular text file at the speed of Arrow's parser.

The general reader takes only the file's opening, and so decides what everything means. Arrow then
parses all the rows, and must give the same values for the opening. If any row is not like those,
nothing is returned, and the general reader takes the whole file.
"""

import string
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from switchid.core.arrays import Floats
from switchid.core.errors import InputError
from switchid.files.cells import MISSING, TEXT
from switchid.files.layout import HEAD_ROWS, TAIL_ROWS
from switchid.files.limits import check_shape
from switchid.files.numeric import matching, numbers_of
from switchid.files.options import ReadOptions
from switchid.files.table import Column, SourceTable
from switchid.files.text.delimited import read_delimited
from switchid.files.text.separators import NAMES

OPENING_LINES = 2 * (HEAD_ROWS + TAIL_ROWS)
# No quote, comment or letter whose meaning depends on the encoding.
_PLAIN_BYTES = (string.ascii_letters + string.digits + ".,;:+-_/| \t\r").encode()
_SEPARATORS = {name: separator for separator, name in NAMES.items()}
_MISSING = sorted({form for cell in MISSING for form in (cell, cell.upper())} | {"NaN"})
# Larger numbers may be Unix time, which has more digits than a float holds.
_LARGEST = 1e8


def read_long_file(content: bytes, options: ReadOptions) -> SourceTable | None:
    ends = [0]
    while len(ends) <= OPENING_LINES and (end := content.find(b"\n", ends[-1]) + 1):
        ends.append(end)
    if len(content) < 2 * ends[-1] or len(ends) <= OPENING_LINES:
        return None
    with suppress(InputError, pa.ArrowInvalid):
        opening = read_delimited(content[: ends[-1]], options)
        first = OPENING_LINES + 1 - len(opening)
        skips_rows = any(last >= first for _, last in options.skipped_ranges())
        lines = opening.columns[0].cells.index
        if first > 0 and not skips_rows and lines.equals(pd.RangeIndex(first, OPENING_LINES + 1)):
            return _continued(opening, content, ends[first - 1], options)
    return None


def _continued(
    opening: SourceTable, content: bytes, start: int, options: ReadOptions
) -> SourceTable | None:
    """The table with all its rows, which begin at the byte ``start``."""
    # One pass over the file leaves its line ends, and whatever is unusual.
    head, everything = (part.translate(None, _PLAIN_BYTES) for part in (content[:start], content))
    line_ends = everything[len(head) :]
    numbers = [_plain_numbers(opening, column, options) for column in opening.columns]
    mark = opening.facts.get("decimal", "")
    if line_ends.strip(b"\n") or len(mark) != 1 or all(each is None for each in numbers):
        return None
    stop = len(content) - 100 + len(content[-100:].rstrip(b"\r\n"))
    first, rows = opening.columns[0].cells.index[0], len(line_ends) - content.count(b"\n", stop) + 1
    check_shape(rows, len(numbers))
    types = {
        str(at): pa.string() if each is None else pa.float64() for at, each in enumerate(numbers)
    }
    separator = opening.facts["separator"]
    parsed = csv.read_csv(
        pa.py_buffer(content)[start:stop],
        csv.ReadOptions(column_names=list(types), use_threads=False),
        csv.ParseOptions(delimiter=_SEPARATORS.get(separator, separator)),
        csv.ConvertOptions(column_types=types, null_values=_MISSING, decimal_point=mark),
    )
    # Blank lines and empty rows hold no sample, and the general reader knows what they mean.
    if len(parsed) != rows or parsed[0].null_count:
        return None
    index = pd.RangeIndex(first, first + rows)
    columns: list[Column] = []
    for column, values, cells in zip(opening.columns, numbers, parsed.columns, strict=True):
        if values is None:
            whole = pd.Series(pd.arrays.ArrowStringArray(cells), index, TEXT).str.strip()
            same = whole.iloc[: len(opening)].tolist() == column.cells.tolist()
            same = same and (bool(columns) or not matching(whole, "|//.*").any())
        else:
            whole = pd.Series(cells.to_numpy(), index, copy=False)
            same = np.array_equal(whole.iloc[: len(opening)], values, equal_nan=True)
        if not same:
            return None
        columns.append(replace(column, cells=whole))
    facts = opening.facts | {"data": f"lines {index[0]} to {index[-1]}"}
    return replace(opening, columns=columns, facts=facts)


def _plain_numbers(table: SourceTable, column: Column, options: ReadOptions) -> Floats | None:
    """The column's values, if it holds nothing but numbers that need no interpretation."""
    scratch = replace(table, notices=[])
    with suppress(InputError):
        values = numbers_of(scratch, column, options.decimal).values
        seen = ~np.isnan(values)
        bare = matching(column.cells, r"[-+.,0-9eE]+")
        if seen.any() and bare[seen].all() and not scratch.notices:
            small = np.abs(values[seen]).max() < _LARGEST
            return values if small and column.cells[~seen].isin(_MISSING).all() else None
    return None
