"""Where a job's results go, and what it tells its caller."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from switchid.core.errors import SwitchidError
from switchid.report.study.findings import Findings
from switchid.studies.config import Settings
from switchid.tracking.runs import Run


@dataclass(frozen=True)
class Finished:
    """A job's findings, each part's, and where they went. ``model`` is a logged model's address."""

    findings: Findings
    parts: dict[str, Findings]
    folder: Path
    where: str
    cached: int
    model: str = ""

    @property
    def whereabouts(self) -> str:
        return f"Model: {self.model}\n{self.where}" if self.model else self.where


def log_config(config: Settings, run: Run, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(config_text(config), encoding="utf-8")
    run.artifact(folder / "config.yaml")


def output_folder(given: str | None, name: str) -> Path:
    """The folder that the user named, or a new one that no other process has."""
    if given is not None:
        folder = Path(given).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    stem = Path("outputs", name, time.strftime("%Y-%m-%d_%H-%M-%S"))
    stem.parent.mkdir(parents=True, exist_ok=True)
    attempts = itertools.count(2)
    folder = stem
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            folder = stem.with_name(f"{stem.name}_{next(attempts)}")


def config_text(config: Settings) -> str:
    return yaml.safe_dump(config.resolved, sort_keys=False, default_flow_style=None)


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SwitchidError(
            f"cannot write {error.filename or 'the results'}: {error.strerror or error}. "
            "Finished fits stay in the cache"
        ) from None
