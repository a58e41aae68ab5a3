"""What the package raises on purpose. The command line prints these without a traceback."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class SwitchidError(Exception):
    """A failure whose message is complete and meant for the user."""


class InputError(SwitchidError, ValueError):
    """An argument, setting or file is wrong. The message names it."""


class IdentificationError(SwitchidError, RuntimeError):
    """The input was well formed, but no start produced a model."""


class IdentificationWarning(UserWarning):
    """The fit finished, but there is a reason to doubt it."""


class ReadingWarning(UserWarning):
    """The file was read, but rows were reordered or left out, or a doubt was settled."""


def needs_extra(what: str, extra: str, reason: str = "") -> str:
    """The message for an optional library that is missing, or is broken for some ``reason``."""
    detail = f" ({reason})" if reason else ""
    install = f"pip install '/path/to/the/clone[{extra}]'"
    return f"{what} needs the optional extra {extra!r}{detail}: {install}"


@contextmanager
def user_code(what: str, kind: type[SwitchidError]) -> Iterator[None]:
    """Report whatever a user's own code raises as a ``kind``, with the line that it came from."""
    try:
        yield
    except (Exception, SystemExit) as error:
        theirs = [
            (frame.f_code.co_filename, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if not re.match(
                r"(switchid|importlib|pkgutil|inspect)\b", frame.f_globals.get("__name__", "")
            )
        ]
        # The first of their frames is in their own file, and later ones may be a library's.
        own = [(file, line) for file, line in theirs if file == theirs[0][0]]
        place = f" ({Path(own[-1][0]).name}, line {own[-1][1]})" if own else ""
        text = " ".join(str(error).split())
        raise kind(f"{what} raised {type(error).__name__}: {text}{place}") from error
