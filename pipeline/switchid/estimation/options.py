"""What a user may know beforehand, for two of the methods. This loads no numerical library."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

from switchid.errors import InputError

if TYPE_CHECKING:
    from switchid.model import Model


@dataclass(frozen=True, kw_only=True)
class SharedOptions:
    """``delay`` is one number or one for each input, and None leaves it to the data."""

    delay: Any = None
    stable: bool = False
    initial: "Model | None" = None
    keep_artefacts: bool = False

    def __post_init__(self) -> None:
        for name in ("stable", "keep_artefacts"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {value!r}")
        given = self.delay.tolist() if hasattr(self.delay, "tolist") else self.delay
        for value in given if isinstance(given, list | tuple) else [given]:
            number = isinstance(value, Real) and not isinstance(value, bool)
            if value is not None and not (number and 0 <= value < math.inf):
                raise InputError(
                    f"delay must be a time from 0, one for each input, or None, not {given!r}"
                )
        vars(self)["delay"] = given
        if self.initial is not None:
            from switchid.model import Model

            if not isinstance(self.initial, Model):
                raise InputError(f"initial must be a Model, not {self.initial!r}")
