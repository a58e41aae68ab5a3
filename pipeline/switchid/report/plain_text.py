"""Text for a terminal, in which a user's names may be anything."""

import os
import re
import sys
from collections.abc import Sequence
from typing import TextIO


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The rows as lines, each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def show(text: str, stream: TextIO | None = None) -> None:
    """Print without control codes, and without failing on what the terminal cannot encode."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    harmless = re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    try:
        print(
            harmless.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True
        )
    except BrokenPipeError:
        # The reader, such as head, has seen enough. The results must still be written and logged.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
