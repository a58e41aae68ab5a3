"""The bundle: a zip file of a study, whose ``bundle.json`` has the checksum of every other file."""

import hashlib
import json
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from switchid.core.errors import InputError
from switchid.files.ours.seal import seal_length, sealed
from switchid.studies.bundling.contents import CODE, STUDY, Contents, place_of
from switchid.studies.bundling.environment import lock, wheel, zipped
from switchid.tracking.differences import differing
from switchid.tracking.provenance import provenance
from switchid.tracking.secrets import secrets_of, without

KIND, MANIFEST = "bundle", "bundle.json"
_FORMAT, _VERSION = "switchid-bundle", 1
MOST_BYTES = 4_000_000_000
_TEXTS = (".yaml", ".json", ".csv", ".tex", ".html")
_README = """\
A study, packed by switchid. Its results are under study/, and its author's code under code/.
To compute them again, unpack this file, and run these in the new folder with Python {python}:

    python -m venv .venv
    .venv/bin/pip install -r requirements.txt
    .venv/bin/switchid replay .

That runs the author's code, and installs the author's copy of switchid, with all of your rights.
Read the code first, or use a computer that holds nothing of value.
{files}"""


def bundle(found: Contents) -> tuple[bytes, list[str]]:
    """The file's content, and what its author should know of it."""
    members, notices, origins = dict(found.members), list(found.notices), found.origins
    cleaned = _without_secrets(members)
    hidden = [name for name in cleaned if cleaned[name] != members[name]]
    hidden += [f"{CODE}/{name}" for each in origins for name in each["code_with_secrets"]]
    if hidden:
        notices.append(
            f"What looked like a secret is hidden in {', '.join(dict.fromkeys(hidden))}."
        )
    if any(differing(each["source"], provenance()["source"]) for each in origins):
        notices.append("switchid has changed since this study ran, and the wheel is today's.")
    absent = [name for name, own in found.files.items() if place_of(name, own) not in members]
    if absent:
        notices.append(f"{', '.join(absent)} stayed out. Pass --with-data to put such files in.")
    libraries = {name: own for each in origins for name, own in each["code_libraries"].items()}
    packages, (name, content) = origins[0]["packages"], wheel()
    pins = [f"./{name}", *lock(libraries, packages | libraries, found.files)]
    needed = "".join(f"\nPut {Path(each).name} in that folder first.\n" for each in absent)
    members |= cleaned | {
        name: content,
        "requirements.txt": "".join(f"{pin}\n" for pin in pins).encode(),
        "README.txt": _README.format(python=packages["python"], files=needed).encode(),
    }
    if sum(map(len, members.values())) > MOST_BYTES:
        raise InputError(f"a bundle holds at most {MOST_BYTES // 10**9} GB")
    manifest = {
        "format": _FORMAT,
        "version": _VERSION,
        "jobs": found.jobs,
        "files": found.files,
        "code_commits": {k: v for each in origins for k, v in each["code_commits"].items()},
        "sha256": {name: hashlib.sha256(own).hexdigest() for name, own in members.items()},
    }
    blank = b" " * seal_length(KIND)
    whole = zipped({MANIFEST: json.dumps(manifest, indent=1).encode(), **members}, blank)
    return sealed(KIND, whole.removesuffix(blank)), list(dict.fromkeys(notices))


def _without_secrets(members: dict[str, bytes]) -> dict[str, bytes]:
    texts = {
        name: own.decode(errors="surrogateescape")
        for name, own in members.items()
        if name.startswith(f"{CODE}/")
        or name.endswith(_TEXTS if name.startswith(STUDY) else ".yaml")
    }
    secrets = secrets_of(own for name, own in texts.items() if not name.startswith(CODE))
    return {
        name: without(secrets, own).encode(errors="surrogateescape") for name, own in texts.items()
    }


def is_bundle(path: Path) -> bool:
    return path.is_file() or (path / MANIFEST).is_file()


def unpacked(path: Path) -> Contents:
    """Read a bundle, or the folder that it was unpacked into.

    Every file must be as it was packed.
    """
    try:
        if path.is_dir():
            return _checked(path, path)
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{path} unpacks to more than {MOST_BYTES // 10**9} GB")
            return _checked(path, zipfile.Path(archive))
    except (zipfile.BadZipFile, zlib.error, OSError, ValueError, KeyError, TypeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} is not a bundle of switchid's, or is damaged: {error}") from None


def _checked(path: Path, root: Any) -> Contents:
    manifest = json.loads((root / MANIFEST).read_bytes())
    if manifest["format"] != _FORMAT or manifest["version"] > _VERSION:
        raise InputError(f"{path} is from a later release: upgrade switchid")
    for name in [*manifest["sha256"], *manifest["jobs"]]:
        if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts or "\\" in name:
            raise InputError(f"{path} names a file outside itself: {name}")
    members = {name: (root / name).read_bytes() for name in manifest["sha256"]}
    for name, content in members.items():
        if hashlib.sha256(content).hexdigest() != manifest["sha256"][name]:
            raise InputError(f"{name} in {path} has changed since it was packed")
    return Contents(members, list(manifest["jobs"]), dict(manifest["files"]))
