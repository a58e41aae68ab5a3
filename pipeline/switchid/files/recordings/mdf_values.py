"""An MDF channel's stored samples as physical values, as codes or as words."""

import re
from typing import Any

import numpy as np
import pandas as pd

from switchid.core.arrays import Floats
from switchid.files.variables import typed_cells

# The data types of text in version 4.
_ENCODINGS = {6: "latin-1", 7: "utf-8", 8: "utf-16-le", 9: "utf-16-be"}
_NO_READING = re.compile(r"(?i)sna|n/a|(signal.?)?not.?available|invalid")


def unit_of(channel: Any) -> str:
    """A channel's own unit overrules its conversion's."""
    return str(channel.unit or getattr(channel.conversion, "unit", "") or "").strip(" \0")


def physical(raw: np.ndarray, channel: Any, version: str, *, as_words: bool) -> pd.Series:
    encoding = _ENCODINGS.get(channel.data_type, "utf-8") if version >= "4" else "latin-1"
    if raw.dtype.kind == "S":
        return typed_cells(_decoded(raw, encoding), 1)
    if channel.conversion:
        return typed_cells(_converted(raw, channel, encoding, as_words=as_words), 1)
    return typed_cells(raw, 1)


def _converted(raw: np.ndarray, channel: Any, encoding: str, *, as_words: bool) -> np.ndarray:
    """A table may turn some or all codes into words, such as a gear's name."""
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
        return np.array(["" if _NO_READING.fullmatch(word) else word for word in words])[which]
    numbers: Floats = np.array([_number(*pair, unit_of(channel)) for pair in pairs], dtype=float)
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
