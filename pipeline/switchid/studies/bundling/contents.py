"""What goes into a bundle from a study's folder, by each file's path in the bundle."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from switchid.core.errors import InputError
from switchid.files.ours.earlier_folders import earlier_listing
from switchid.files.ours.listing import Listing
from switchid.files.output_folder import METRICS
from switchid.studies.config.measured import FIT
from switchid.studies.job_folder import CONFIG, ORIGIN, RESULTS, job_folders
from switchid.studies.origin import origin_of, read_origin
from switchid.studies.outside import OutsideCode
from switchid.tracking.provenance import file_digest

STUDY, CODE, FILES = "study", "code", "files"
# Of a fit to a user's files, only these hold none of the measurements.
_WITHOUT_MEASUREMENTS = (
    *(CONFIG, ORIGIN, RESULTS, METRICS, "model.json", "model.mat", "structure.yaml"),
    *(
        "parameters.csv",
        "structures.csv",
        "summary.csv",
        "summary.tex",
        "summary.png",
        "summary.pdf",
    ),
)
# Hydra's own record of a sweep has this computer's folders and variables.
_LEFT_OUT = ("multirun.yaml", "switchid.log")


@dataclass
class Contents:
    """``jobs`` are the folders to run again.

    ``files`` has the digest of each one that they read.
    """

    members: dict[str, bytes] = field(default_factory=dict)
    jobs: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    origins: list[dict[str, Any]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def place_of(name: str, digest: str) -> str:
    """Where a bundle has a file that the study reads."""
    return f"{FILES}/{digest[:12]}/{Path(name).name}"


def finished_jobs(folder: Path) -> list[Path]:
    """The jobs, without the parts that they run themselves."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    found = [job for job in job_folders(folder) if (job / METRICS).is_file()]
    if not found:
        raise InputError(
            f"{folder} holds no finished job of 'switchid run'. For 'switchid fit', replay its "
            "run's id, or run it as experiment=fit"
        )
    return [job for job in found if job == folder or job.parent not in found]


def settings_of(job: Path) -> dict[str, Any]:
    try:
        values: dict[str, Any] = yaml.safe_load((job / CONFIG).read_bytes())
        str(values["experiment"]["name"])
    except (yaml.YAMLError, KeyError, TypeError):
        raise InputError(f"{job / CONFIG} is damaged") from None
    return values


def contents_of(folder: Path, *, with_data: bool) -> Contents:
    found, is_private = Contents(), False
    for job in finished_jobs(folder):
        settings = settings_of(job)
        is_private |= settings["experiment"]["name"] == FIT and not with_data
        origin = read_origin(job) or _origin_from_now(settings, found)
        found.origins.append(origin)
        found.jobs.append(Path(STUDY, job.relative_to(folder)).as_posix())
        for name, text in origin["code"].items():
            _add(found, f"{CODE}/{name}", text.encode(errors="surrogateescape"))
        _add_files(found, settings, origin["data"], with_data)
    for place in dict.fromkeys([folder, *job_folders(folder)]):
        for name in _own_files(place):
            if name in _WITHOUT_MEASUREMENTS or not is_private:
                member = Path(STUDY, place.relative_to(folder), name).as_posix()
                found.members[member] = _content_of(place / name)
    return found


def _content_of(path: Path) -> bytes:
    if path.name != ORIGIN:
        return path.read_bytes()
    # The code stands once, as plain files.
    return json.dumps(json.loads(path.read_bytes()) | {"code": {}}, indent=1).encode()


def _add(found: Contents, member: str, content: bytes) -> None:
    if found.members.setdefault(member, content) != content:
        raise InputError(
            f"the jobs ran different versions of {member}: run them again, or take one"
        )


def _add_files(
    found: Contents, settings: dict[str, Any], digests: dict[str, str], with_data: bool
) -> None:
    """Physics and a model to start from are settings. Any other file may hold measurements."""
    system, method = settings.get("system") or {}, settings["method"]
    settled = (settings.get("structure"), system.get("file"), method.get("initial"))
    wanted = [os.path.expanduser(each) for each in settled if isinstance(each, str)]  # noqa: PTH111
    for name, digest in digests.items():
        found.files[name] = digest
        if with_data or name in wanted:
            found.members[place_of(name, digest)] = unchanged_file(name, digest).read_bytes()


def unchanged_file(name: str, digest: str) -> Path:
    """The file as the study read it: where its settings say, or in the working directory."""
    paths = [path for path in (Path(name), Path(Path(name).name)) if path.is_file()]
    for path in paths:
        if file_digest(path) == digest:
            return path.resolve()
    if paths:
        raise InputError(f"{paths[0]} has changed since the study read it")
    raise InputError(f"the study read {name}, which is not here: work in the folder that has it")


def _own_files(folder: Path) -> Iterator[str]:
    """Only what switchid wrote goes in, so no stray file of the user's does."""
    listing = Listing.read(folder) or earlier_listing(folder, [])
    for name in sorted(listing.files):
        if "/" not in name and name not in _LEFT_OUT and (folder / name).exists():
            if not listing.vouches_for(folder, name):
                raise InputError(f"{folder / name} was edited after switchid wrote it")
            yield name


def _origin_from_now(settings: dict[str, Any], found: Contents) -> dict[str, Any]:
    sections = (settings[key] for key in ("method", "experiment"))
    targets = [own["_target_"] for own in sections if own.get("_target_")]
    codes = [OutsideCode("_target_", each, (str(Path.cwd()),)).pinned() for each in targets]
    found.notices.append(
        "An earlier release wrote this study, and kept neither its code nor its packages. "
        "Today's stand in for them."
    )
    return origin_of(settings, codes)
