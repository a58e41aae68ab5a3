"""The further methods that a study runs beside the configured one, on the same records."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from switchid.core.errors import InputError
from switchid.studies.config.checked import checked_method
from switchid.studies.config.sections import Experiment, Method
from switchid.studies.config.simulated import Config
from switchid.studies.outside import OutsideCode


@dataclass(frozen=True, kw_only=True)
class WithRivals(Experiment):
    """``rivals`` has the keys of ``method`` under each one's label.

    A text stands for a class of the user's, as ``_target_`` does. Null leaves one out.
    """

    rivals: dict[str, dict[str, Any] | str | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.methods()

    @property
    def outside_code(self) -> list[OutsideCode]:
        return [each.code.pinned() for each in self.methods().values() if each.code]

    def methods(self) -> dict[str, Method]:
        found = {}
        for label, values in self.rivals.items():
            try:
                if values is not None:
                    keys = {"_target_": values} if isinstance(values, str) else values
                    found[label] = checked_method(keys, (str(Path.cwd()),))
            except InputError as error:
                raise InputError(f"experiment.rivals.{label}: {error}") from None
        return found


def rivals_of(config: Config) -> dict[str, Method]:
    """The configured method under its label, and then the rivals. It replaces one of that label."""
    assert isinstance(config.experiment, WithRivals)
    own = {config.method.title: config.method}
    return own | {label: each.pinned() for label, each in config.experiment.methods().items()} | own
