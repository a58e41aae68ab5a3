"""The refined estimator's options. Importing this loads no numerical library."""

from dataclasses import dataclass, fields

from switchid.errors import InputError


@dataclass(frozen=True)
class RefinedOptions:
    """Which optional terms the model has. ``None`` leaves the choice to the BIC."""

    offset: bool | None = None
    feedthrough: bool | None = None
    per_mode_output: bool | None = None
    process_noise: bool | None = None
    per_mode_noise: bool | None = None

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None and not isinstance(value, bool):
                raise InputError(f"{option.name} must be True, False or None, not {value!r}")
