"""Writing that leaves the old file or the new one, never half of either."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from switchid.core.errors import SwitchidError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside ``path``, which takes its place if the block succeeds."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".switchid-{uuid4().hex}{target.suffix}"
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise SwitchidError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
