"""``origin.json``: what made a job's results, with the user's own code as it ran."""

import json
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from switchid.core.errors import InputError
from switchid.studies.config import Settings
from switchid.studies.job_folder import ORIGIN, files_named
from switchid.studies.outside import OutsideCode, imports_of
from switchid.tracking.provenance import file_digest, git, provenance
from switchid.tracking.secrets import secrets_of, without

ORIGIN_FORMAT = 1


def origin_of(resolved: dict[str, Any], codes: Sequence[OutsideCode]) -> dict[str, Any]:
    """``data`` has the digest of each file that the settings name, under its name there."""
    modules = {name: each for code in codes for name, each in code.modules().items()}
    texts = {
        name: content.decode(errors="surrogateescape") for name, (_, content) in modules.items()
    }
    secrets = secrets_of(texts.values(), is_code=True)
    files = [file for file, _ in modules.values()]
    return {
        "format_version": ORIGIN_FORMAT,
        **provenance(),
        "data": {name: file_digest(Path(name)) for name in files_named(resolved)},
        "code": {name: without(secrets, text) for name, text in texts.items()},
        "code_with_secrets": [
            name for name, text in texts.items() if without(secrets, text) != text
        ],
        "code_commits": dict(filter(None, map(_commit_of, modules, files))),
        "code_libraries": _libraries_of(files),
    }


def origin_file(config: Settings) -> str:
    return json.dumps(origin_of(config.resolved, config.outside_code), indent=1) + "\n"


def read_origin(folder: Path) -> dict[str, Any] | None:
    """None for the folder of a release that kept none."""
    if not (path := folder / ORIGIN).exists():
        return None
    try:
        origin: dict[str, Any] = json.loads(path.read_bytes())
        is_later = origin["format_version"] > ORIGIN_FORMAT
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged") from None
    if is_later:
        raise InputError(f"{path} is from a later release: upgrade switchid")
    return origin


def _commit_of(name: str, file: Path) -> tuple[str, str] | None:
    if not git(file.parent, "ls-files", "--", file.name):
        return None
    changed = git(file.parent, "status", "--porcelain", "--", file.name)
    return name, git(file.parent, "rev-parse", "HEAD").strip() + ", with changes" * bool(changed)


def _libraries_of(files: Sequence[Path]) -> dict[str, str]:
    """The version of each installed distribution that these files import."""
    imported = {name.partition(".")[0] for file in files for name in imports_of(file, "own")}
    owners = metadata.packages_distributions() if imported else {}
    names = {owner for name in imported - {"switchid"} for owner in owners.get(name, ())}
    return {name: metadata.version(name) for name in sorted(names)}
