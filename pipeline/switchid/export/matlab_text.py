"""Cell arrays of text in MATLAB's version 5 format, as UTF-16, which is what MATLAB itself writes.

SciPy writes UTF-8 but counts letters, and Octave then cuts ``°C`` short.
"""

import struct
from collections.abc import Sequence

_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_CELL, _CHAR = 1, 4


def text_cells(name: str, texts: Sequence[str]) -> bytes:
    """One variable, to follow those that SciPy wrote in the machine's byte order."""
    shape = (len(texts), 1) if texts else (0, 0)
    return _matrix(name, _CELL, shape, b"".join(map(_text, texts)))


def _text(text: str) -> bytes:
    wide = any(ord(letter) > 0xFFFF for letter in text)
    letters = struct.pack(f"={len(text)}{'I' if wide else 'H'}", *map(ord, text))
    shape = (1, len(text)) if text else (0, 0)
    return _matrix("", _CHAR, shape, _element(_UTF32 if wide else _UTF16, letters))


def _matrix(name: str, kind: int, shape: tuple[int, int], content: bytes) -> bytes:
    flags, sizes = struct.pack("=II", kind, 0), struct.pack("=ii", *shape)
    head = _element(_UINT32, flags) + _element(_INT32, sizes) + _element(_INT8, name.encode())
    return _element(_MATRIX, head + content)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)
