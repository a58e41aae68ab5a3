"""The optional libraries that read recordings, and what they have to say about a file."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from types import ModuleType

from switchid.core.errors import InputError, needs_extra


def imported(library: str, extra: str) -> ModuleType:
    try:
        return import_module(library)
    except ImportError as error:
        reason = "" if error.name == library else " ".join(str(error).split())
        raise InputError(needs_extra(f"reading {extra.upper()}", extra, reason)) from None


@contextmanager
def complaints(library: str, notices: list[str], known: tuple[str, ...] = ()) -> Iterator[None]:
    """The library would log a warning, or hide it, and read on. Its first becomes a notice.

    Warnings that begin as one of the ``known`` are the caller's to report.
    """
    opening = f"Check its values, since {library} reports:"

    def hear(record: logging.LogRecord) -> bool:
        text = " ".join(record.getMessage().split())[:200].rstrip(".")
        if not text.startswith(known) and not any(each.startswith(opening) for each in notices):
            notices.append(f"{opening} {text}.")
        return False

    names = [name for name in logging.root.manager.loggerDict if name.split(".")[0] == library]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.addFilter(hear)
        logger.setLevel(logging.WARNING)
    try:
        # asammdf prints the tracebacks of errors that it goes on to raise.
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        for logger, level in levels.items():
            logger.removeFilter(hear)
            logger.setLevel(level)
