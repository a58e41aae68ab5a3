"""Typed sources: pandas frames, Parquet, and the named arrays of NumPy and MATLAB files."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from switchid.core.errors import InputError
from switchid.files.cells import TEXT
from switchid.files.limits import MAX_COLUMNS, check_shape
from switchid.files.sampling_step import step_from
from switchid.files.table import Column, SourceTable


def frame_table(frame: pd.DataFrame, first_row: int = 0) -> SourceTable:
    """An index that is named, or holds times, is a column too."""
    named: list[tuple[Any, pd.Series]] = [
        (name, frame.iloc[:, position]) for position, name in enumerate(frame.columns)
    ]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is not None or index.dtype.kind in "fmM":
            named.append(("index" if name is None else name, pd.Series(index)))
    if not named or len(frame) == 0:
        raise InputError("it has no rows")
    check_shape(len(frame), len(named))
    titles = (" ".join(map(str, name)) if isinstance(name, tuple) else name for name, _ in named)
    cells = (typed_cells(values, first_row) for _, values in named)
    return SourceTable(
        [Column(str(title).strip(), each) for title, each in zip(titles, cells, strict=True)]
    )


def read_parquet(content: bytes) -> list[SourceTable]:
    from pyarrow import parquet

    file = parquet.ParquetFile(io.BytesIO(content))
    check_shape(file.metadata.num_rows, file.metadata.num_columns)
    return [frame_table(file.read(use_threads=False).to_pandas(use_threads=False), first_row=1)]


def read_numpy(content: bytes) -> list[SourceTable]:
    loaded = np.load(io.BytesIO(content), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return array_tables({"": loaded}, [])
    arrays, notices = {}, []
    for name in loaded.files:
        try:
            arrays[name] = loaded[name]
        except ValueError as error:
            reason = "it is pickled, which is never loaded" if "pickle" in str(error) else error
            notices.append(f"{name!r} was not read: {reason}.")
    return array_tables(arrays, notices)


def array_tables(variables: Mapping[str, Any], notices: list[str]) -> list[SourceTable]:
    """A table for each length of array, the longest first. Time runs along the longer axis."""
    by_length: dict[int, list[Column]] = defaultdict(list)
    steps = set()
    arrays = dict(_arrays("", variables))
    for path, array in arrays.items():
        leaf = path.rpartition(".")[2]
        if array.size == 1 and array.dtype.kind in "iuf":
            steps.add(step_from(leaf, float(array.item())))
        elif array.size > 1 and array.ndim == 1:
            aliases = (leaf, *_labels(path, arrays))
            by_length[len(array)].append(
                Column(path or "1", typed_cells(array, 1), aliases=aliases)
            )
        elif array.size > 1 and array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:
            for number, values in enumerate(array if len(array) < len(array.T) else array.T, 1):
                name = f"{path}.{number}".lstrip(".")
                by_length[len(values)].append(Column(name, typed_cells(values, 1), group=path))
        elif array.size > 1:
            notices.append(f"{path!r} was not read: its shape is {array.shape}.")
    if not by_length:
        raise InputError(" ".join(["it holds no arrays of numbers.", *notices]).rstrip("."))
    steps.discard(None)
    step = steps.pop() if len(steps) == 1 else None
    tables = []
    for length in sorted(by_length, reverse=True):
        check_shape(length, len(by_length[length]))
        others = [
            f"{column.name} ({size})"
            for size, columns in by_length.items()
            for column in columns
            if size != length
        ]
        facts = {"other lengths": ", ".join(others[:20])} if others else {}
        tables.append(SourceTable(by_length[length], "row", step, facts, list(notices)))
    return tables


def _labels(path: str, arrays: Mapping[str, np.ndarray]) -> list[str]:
    """A logged signal is often a struct, with its name beside its values."""
    keys = (re.sub(r"(?<=\.)(Data|values)(?=(\.\d+)?$)", key, path) for key in ("Name", "label"))
    found = (arrays[key] for key in keys if key != path and key in arrays)
    return [str(each.item()) for each in found if each.size == 1 and each.dtype.kind == "U"]


def _arrays(path: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Every plain array within structs and cells, under its dotted path."""
    members: Any
    if isinstance(value, Mapping):
        members = value.items()
    elif isinstance(value, list):
        members = enumerate(value, 1)
    else:
        array = np.asarray(value).squeeze()
        if array.dtype.names:
            members = ((name, array[name]) for name in array.dtype.names)
        elif array.dtype != object or all(isinstance(each, str) for each in array.flat):
            yield path, array
            return
        else:
            members = enumerate(array.flat, 1) if 1 < array.size <= MAX_COLUMNS else ()
    for name, member in members:
        yield from _arrays(f"{path}.{name}".lstrip("."), member)


def typed_cells(values: Any, first_row: int) -> pd.Series:
    if isinstance(values, np.ndarray):
        values = values.astype(str if values.dtype.kind == "S" else values.dtype.newbyteorder("="))
    cells = pd.Series(values).set_axis(pd.RangeIndex(first_row, first_row + len(values)))
    arrow_times = isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.kind in "mM"
    if cells.dtype.kind in "biufmM" and not arrow_times:
        return cells
    return cells.astype(object).map(str).astype(TEXT).where(cells.notna(), "").str.strip()
