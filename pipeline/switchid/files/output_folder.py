"""A command's ``--out``: written whole or not at all, and never over anyone else's files."""

import json
import os
import platform
import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from switchid.core.errors import InputError, SwitchidError

METRICS = "metrics.json"
# Everything that each command may write.
FILES = {
    "apply": ("estimate.csv", METRICS, "report.html"),
    "simulate": ("simulation.csv", "events.csv", METRICS, "report.html"),
    "fit": (
        *("estimate.csv", METRICS, "report.html"),
        *("model.json", "model.mat", "parameters.csv", "structures.csv", "validation.csv"),
    ),
}


def check_folder(
    folder: Path, command: str, sources: Sequence[str], more: Sequence[str] = ()
) -> None:
    """Refuse, before any work, a folder that cannot take the results without a loss.

    ``more`` are other files that will be replaced, unless they are among the ``sources``.
    """
    try:
        existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"--out {folder}: {existing} is not a folder")
        if not os.access(existing, os.W_OK | os.X_OK):
            raise InputError(f"--out {folder}: no permission to write in {existing}")
        earlier = _earlier_results(folder, command)
        for path in (folder / name for name in (*FILES[command], *more)):
            if path.exists() and any(Path(s).exists() and path.samefile(s) for s in sources):
                raise InputError(f"--out {folder} would replace {path}, which is being read")
            if os.path.lexists(path) and (path.name not in (*earlier, *more) or path.is_dir()):
                raise InputError(
                    f"--out {folder} holds a {path.name} that is not from an earlier "
                    f"'switchid {command}'; choose another folder"
                )
    except OSError as error:
        raise InputError(f"--out {folder}: {error.strerror}") from None


@contextmanager
def staged(folder: Path, command: str) -> Iterator[Path]:
    """An empty folder to write in. If the block succeeds, its files replace the earlier results."""
    home = next(path for path in (folder, *folder.parents) if path.is_dir())
    prefix = f".switchid-{zlib.crc32(platform.node().encode()):08x}-"
    draft = home / f"{prefix}{os.getpid()}-{uuid4().hex}"
    try:
        _remove_abandoned(home, prefix)
        draft.mkdir()
        yield draft
        stale = set(_earlier_results(folder, command))
        folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(draft.iterdir(), key=lambda path: path.name != METRICS):
            path.replace(folder / path.name)
            stale.discard(path.name)
        for name in stale:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise SwitchidError(f"cannot write to {folder}: {error.strerror or error}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _remove_abandoned(home: Path, prefix: str) -> None:
    """A killed command cannot tidy up. A draft's name says which computer and process made it."""
    from psutil import pid_exists

    for draft in home.glob(f"{prefix}*"):
        process = draft.name.removeprefix(prefix).partition("-")[0]
        if process.isdecimal() and not pid_exists(int(process)):
            shutil.rmtree(draft, ignore_errors=True)


def _earlier_results(folder: Path, command: str) -> list[str]:
    """The files that the same command's last run lists as its own."""
    try:
        metrics = json.loads((folder / METRICS).read_bytes())
        if metrics["format"] == f"switchid-{command}":
            return [name for name in FILES[command] if name in metrics["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return []
