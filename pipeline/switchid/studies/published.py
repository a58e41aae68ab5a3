"""Where a job's results go, and what it tells its caller."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from switchid.core.errors import SwitchidError
from switchid.report.study.findings import Findings
from switchid.studies.config import Settings
from switchid.studies.job_folder import CONFIG, ORIGIN
from switchid.studies.origin import origin_file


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


def write_settings(config: Settings, folder: Path) -> None:
    """Write what it takes to run the job again."""
    (folder / CONFIG).write_text(config_file(config), encoding="utf-8")
    (folder / ORIGIN).write_text(origin_file(config), encoding="utf-8")


def config_file(config: Settings) -> str:
    """The text of a job's ``config.yaml``."""
    return f"# Written by switchid: this job's settings, resolved.\n{config_text(config)}"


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
