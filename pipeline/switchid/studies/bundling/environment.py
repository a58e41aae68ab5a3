"""What a bundle needs installed: a wheel of this very switchid, and a lock of its imports."""

import base64
import hashlib
import io
import zipfile
from collections.abc import Iterable, Mapping
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import switchid
from switchid.tracking.provenance import package_files

_TAG = "py3-none-any"
# The extra that reads each kind of file.
_READERS = {".mf4": "mdf", ".mdf": "mdf", ".tdms": "tdms"}


def zipped(members: Mapping[str, bytes], comment: bytes = b"") -> bytes:
    """Equal members give equal bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.comment = comment
        for name, own in members.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, own, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def wheel() -> tuple[str, bytes]:
    """Its name and content. It is packed from the installed files, so it needs no checkout."""
    own, stem = metadata.distribution("switchid"), f"switchid-{switchid.__version__}"
    members = {f"switchid/{name}": path.read_bytes() for name, path in package_files().items()}
    notes = {
        "METADATA": own.read_text("METADATA") or own.read_text("PKG-INFO"),
        "entry_points.txt": own.read_text("entry_points.txt"),
        "WHEEL": f"Wheel-Version: 1.0\nGenerator: switchid\nRoot-Is-Purelib: true\nTag: {_TAG}\n",
    }
    members |= {f"{stem}.dist-info/{name}": str(text).encode() for name, text in notes.items()}
    lines = [f"{name},sha256={_digest(own)},{len(own)}\n" for name, own in members.items()]
    record = f"{stem}.dist-info/RECORD"
    members[record] = "".join([*lines, f"{record},,\n"]).encode()
    return f"{stem}-{_TAG}.whl", zipped(members)


def lock(libraries: Iterable[str], recorded: Mapping[str, str], files: Iterable[str]) -> list[str]:
    """Pin all that switchid and these ``libraries`` need, at the ``recorded`` versions if any."""
    extras = {
        extra for name in files for end, extra in _READERS.items() if name.lower().endswith(end)
    }
    waiting = [(name, "") for name in libraries] + [("switchid", each) for each in {"", *extras}]
    seen, versions = set(), {}
    while waiting:
        name, extra = waiting.pop()
        if (key := (canonicalize_name(name), extra)) in seen:
            continue
        seen.add(key)
        try:
            installed = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            versions[key[0]] = ""
            continue
        versions[key[0]] = installed.version
        for needed in map(Requirement, installed.requires or ()):
            if not needed.marker or needed.marker.evaluate({"extra": extra}):
                waiting += [(needed.name, each) for each in {"", *needed.extras}]
    then = {canonicalize_name(name): version for name, version in recorded.items()}
    pins = {
        name: then.get(name, now) for name, now in sorted(versions.items()) if name != "switchid"
    }
    return [f"{name}=={version}" for name, version in pins.items() if version]


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
