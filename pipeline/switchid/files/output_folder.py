"""A folder of results, under the rule of ``writing``. Its list says which files are ours.

A command checks its folder before the work, writes into a draft, and then moves the draft in. That
also removes what earlier commands left, unless somebody has edited it or this command reads it.
"""

import glob
import itertools
import os
import platform
import shutil
import sys
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from uuid import uuid4

from switchid.core.errors import InputError, SwitchidError
from switchid.files.ours.earlier_folders import earlier_listing
from switchid.files.ours.listing import LISTING, Listing, digest, lies_within, matching
from switchid.files.writing import EDITED, FOREIGN, obstacle, writing_errors

METRICS = "metrics.json"
# How the name of a folder with a copy of earlier results begins.
BACKUP = "earlier-results-"
# Everything that each command must be free to write.
FILES = {
    "apply": ("estimate.csv", METRICS, "report.html"),
    "simulate": ("simulation.csv", "events.csv", METRICS, "report.html"),
    "fit": (
        *("estimate.csv", METRICS, "report.html"),
        *("model.json", "model.mat", "parameters.csv", "structures.csv", "validation.csv"),
    ),
}


@dataclass(frozen=True)
class OutputFolder:
    """What one command will do to one folder.

    Attributes:
        kind: What the results are of, such as ``fit`` or ``sweep``.
        names: The files that it may write, as the shell's patterns.
        sources: The files that the command reads.
        replaces_any_kind: Otherwise it refuses the results of another kind.
        unstaged: Patterns for the files that Hydra writes straight into the folder.
        parts: The folders of its jobs or parts.
        is_part: Whether it is such a folder.
        writer: The same in all the folders and processes of one command.
    """

    path: Path
    kind: str
    names: tuple[str, ...]
    sources: tuple[str, ...] = ()
    replaces_any_kind: bool = False
    unstaged: tuple[str, ...] = ()
    parts: tuple["OutputFolder", ...] = ()
    is_part: bool = False
    writer: str = field(default_factory=lambda: uuid4().hex)

    def check(self) -> None:
        """Refuse a folder that cannot take the results without a loss. This changes nothing."""
        self._refuse(self.names + self.unstaged)
        for part in self.parts:
            part.check()

    def with_parts(self, paths: Iterable[Path]) -> "OutputFolder":
        """Add further folders that this one's jobs have already written."""
        more = (replace(self, path=path, parts=(), is_part=True) for path in paths)
        return replace(self, parts=(*self.parts, *more))

    def is_free(self, name: str) -> bool:
        """Whether a file that the results can do without may be written."""
        return not os.path.lexists(self.path / name) or not self._objection(self._listing(), name)

    def for_failure(self) -> "OutputFolder":
        """Choose where a failed run leaves its record: here, unless earlier results are here."""
        if METRICS not in self._listing().earlier:
            return self
        return OutputFolder(new_folder("failed"), self.kind, self.names)

    @contextmanager
    def backed_up(self) -> Iterator[None]:
        """Parts are replaced one by one, so a copy of the earlier whole waits until the last.

        The copy is listed as a stale part, which the next command to finish here removes.
        """
        copy, listing = self.path / f"{BACKUP}{self.writer[:6]}", self._listing()
        files = dict(_earlier_files(self.path, listing)) if METRICS in listing.earlier else {}
        if files:
            with writing_errors(copy):
                _save(self.path, replace(listing, folders=[*listing.folders, copy.name]))
                copy.mkdir()
                _save(copy, Listing(files=files, is_part=True))
                for name in files:
                    (copy / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy2(self.path / name, copy / name)
        try:
            yield
        finally:
            if (copy / LISTING).exists():
                results = files.keys() - matching(self.path, self.unstaged)
                if all(Listing(files=files).vouches_for(self.path, name) for name in results):
                    self._tidied(self.path, copy.name, [])
                else:
                    notice = f"{self.path} is partly replaced. The earlier results are in {copy}."
                    print(notice, file=sys.stderr)

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Lets Hydra and the parts write. They are listed first, in case the command is killed."""
        if not (self.unstaged or self.parts):
            yield
            return
        with writing_errors(self.path):
            listing = self._listing()
            self.path.mkdir(parents=True, exist_ok=True)
            expected = [*listing.expected, *self.unstaged]
            # Hydra would write into the old files, and so into any hard link to them.
            for name in matching(self.path, self.unstaged):
                if not self._objection(listing, name):
                    _remove(self.path, name)
            _save(self.path, replace(listing, kind=listing.kind or self.kind, expected=expected))
        try:
            yield
        finally:
            # If this fails, the files stay expected, and the next command settles them.
            with suppress(OSError, SwitchidError):
                listing = self._listing()
                _save(self.path, listing.settled(self.path) if self.unstaged else listing)

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """An empty folder to write in. If the block succeeds, its files become the results."""
        kept: list[Path] = []
        with scratch_folder(self.path) as draft, writing_errors(self.path):
            yield draft
            names = sorted(path.name for path in draft.iterdir())
            try:
                self._refuse(map(glob.escape, names))
            except InputError as error:
                shutil.copytree(draft, rescue := new_folder("unplaced"), dirs_exist_ok=True)
                raise InputError(f"{error}. This run's results are in {rescue}") from None
            listing = self._listing()
            # Until the last file has moved, the list vouches for the old and the new alike.
            listing = replace(
                listing,
                kind=self.kind,
                files=listing.files | {name: digest(draft / name) for name in names},
                earlier=listing.earlier | {n: d for n, d in listing.files.items() if n in names},
            )
            self.path.mkdir(parents=True, exist_ok=True)
            _save(self.path, listing)
            for name in names:
                (draft / name).replace(self.path / name)
            _save(self.path, self._without_stale(self.path, listing, kept))
        for path in kept:
            print(f"{path} is from an earlier run, but was edited, so it is kept.", file=sys.stderr)

    def _listing(self) -> Listing:
        """The folder's list as it is now, with this command's parts."""
        listing = Listing.read(self.path) or earlier_listing(
            self.path, matching(self.path, self.names), with_hydras=not self.is_part
        )
        home = self.path.absolute()
        parts = (each.path.absolute() for each in self.parts if each.is_part)
        inside = [each.relative_to(home).as_posix() for each in parts if home in each.parents]
        listing = listing.taken_over(self.path, self.writer)
        return replace(listing, folders=sorted({*listing.folders, *inside}), is_part=self.is_part)

    def _refuse(self, patterns: Iterable[str]) -> None:
        try:
            existing = next(p for p in (self.path, *self.path.parents) if os.path.lexists(p))
            if not existing.is_dir():
                raise InputError(f"cannot write to {self.path}: {existing} is not a folder")
            if not os.access(existing, os.W_OK | os.X_OK):
                raise InputError(f"cannot write to {self.path}: no permission in {existing}")
            listing = self._listing()
            other = listing.kind != self.kind and not self.replaces_any_kind
            if other and matching(self.path, map(glob.escape, listing.earlier)):
                what = (
                    f"'switchid {listing.kind}'" if listing.kind in FILES else f"a {listing.kind}"
                )
                raise InputError(f"{self.path} holds the results of {what}: choose another folder")
            for name in matching(self.path, patterns):
                if reason := self._objection(listing, name):
                    raise InputError(
                        f"the results would replace {self.path / name}, which {reason}: move it "
                        "away, or choose another folder"
                    )
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None

    def _objection(self, listing: Listing, name: str) -> str:
        if reason := obstacle(self.path / name, self.sources):
            return reason
        if listing.vouches_for(self.path, name) or name in matching(self.path, listing.expected):
            return ""
        return EDITED if listing.knows(name) else FOREIGN

    def _without_stale(self, folder: Path, listing: Listing, kept: list[Path]) -> Listing:
        """Remove the files and the jobs of earlier commands. Edited files are added to ``kept``."""
        staying = {}
        for name in sorted(listing.earlier.keys() - listing.files.keys()):
            path = folder / name
            if not os.path.lexists(path) or name in matching(folder, listing.expected):
                continue
            in_use, unedited = obstacle(path, self.sources), listing.vouches_for(folder, name)
            if unedited and not in_use:
                _remove(folder, name)
            elif unedited:
                staying[name] = listing.earlier[name]
            elif not in_use:
                kept.append(path)
        folders = [name for name in listing.folders if self._tidied(folder, name, kept)]
        return replace(listing, earlier=staying, folders=folders)

    def _tidied(self, parent: Path, name: str, kept: list[Path]) -> bool:
        """Tidy the folder of a job or a part. Returns whether files of ours remain in it."""
        folder = parent / name
        if (before := _part_listing(parent, name)) is None:
            return False
        _remove_abandoned(folder)
        listing = self._without_stale(folder, before.taken_over(folder, self.writer), kept)
        remains = bool(listing.files or listing.earlier or listing.folders)
        # With no list, an edited file could later pass for an earlier release's.
        if remains or earlier_listing(folder, []).files:
            _save(folder, listing)
        else:
            _remove(parent, f"{name}/{LISTING}")
        return remains


def results_folder(path: Path, command: str, sources: Iterable[str]) -> OutputFolder:
    """The ``--out`` of a command on files, once it is known to be safe to write to."""
    folder = OutputFolder(path, command, FILES[command], tuple(sources))
    folder.check()
    return folder


def new_folder(name: str) -> Path:
    """A new folder ``outputs/NAME/DATE_TIME``, which no other process has."""
    stem = Path("outputs", name, time.strftime("%Y-%m-%d_%H-%M-%S"))
    with writing_errors(stem):
        stem.parent.mkdir(parents=True, exist_ok=True)
        attempts, folder = itertools.count(2), stem
        while True:
            try:
                folder.mkdir()
                return folder
            except FileExistsError:
                folder = stem.with_name(f"{stem.name}_{next(attempts)}")


@contextmanager
def scratch_folder(near: Path) -> Iterator[Path]:
    """A hidden folder on the same disk. Its name says which computer and process made it."""
    home = next(path for path in (near, *near.parents) if path.is_dir())
    scratch = home / f"{_scratch_prefix()}{os.getpid()}-{uuid4().hex}"
    try:
        with writing_errors(near):
            _remove_abandoned(home)
            scratch.mkdir()
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _part_listing(parent: Path, name: str) -> Listing | None:
    """The list of a job's or a part's folder. None if the user has since made it their own."""
    folder = parent / name
    with suppress(InputError):
        if lies_within(parent, name) and folder.is_dir():
            listing = Listing.read(folder) or earlier_listing(folder, [], with_hydras=False)
            return listing if listing.is_part else None
    return None


def _earlier_files(folder: Path, listing: Listing) -> Iterator[tuple[str, str]]:
    """The path and the digest of each unedited file of ours in a folder and its parts."""
    for name in listing.earlier | listing.files:
        if listing.vouches_for(folder, name):
            yield name, digest(folder / name)
    for part in listing.folders:
        # A copy has no kind, and is not copied again.
        if (inner := _part_listing(folder, part)) and inner.kind:
            yield from ((f"{part}/{n}", each) for n, each in _earlier_files(folder / part, inner))


def _scratch_prefix() -> str:
    return f".switchid-{zlib.crc32(platform.node().encode()):08x}-"


def _remove_abandoned(home: Path) -> None:
    """Remove the scratch folders of commands that were killed."""
    from psutil import pid_exists

    for scratch in home.glob(f"{_scratch_prefix()}*"):
        process = scratch.name.split("-")[2]
        if process.isdecimal() and not pid_exists(int(process)):
            shutil.rmtree(scratch, ignore_errors=True)


def _save(folder: Path, listing: Listing) -> None:
    with scratch_folder(folder) as draft:
        (draft / LISTING).write_bytes(listing.content())
        (draft / LISTING).replace(folder / LISTING)


def _remove(folder: Path, name: str) -> None:
    """Remove a file, and the folders below ``folder`` that this leaves empty."""
    (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()
