"""The refined estimator's options. Importing this loads no numerical library."""

from dataclasses import dataclass
from typing import Literal

from switchid.core.errors import InputError
from switchid.fitting.options import SharedOptions

TERMS = ("offset", "feedthrough", "per_mode_output", "process_noise", "per_mode_noise")
FREE_RUN_ADVICE = "Try process_noise=False, which fits the free run itself."


@dataclass(frozen=True)
class RefinedOptions(SharedOptions):
    """Which optional terms the model has. ``None`` leaves the choice to the BIC.

    ``hold`` says whether the inputs keep their values between samples, or run straight. Without
    ``automaton``, the fit keeps its Markov chain, and has no resets or timers.
    """

    offset: bool | None = None
    feedthrough: bool | None = None
    per_mode_output: bool | None = None
    process_noise: bool | None = None
    per_mode_noise: bool | None = None
    hold: Literal["zero", "linear"] = "zero"
    automaton: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hold not in ("zero", "linear"):
            raise InputError(f"hold must be 'zero' or 'linear', not {self.hold!r}")
        if not isinstance(self.automaton, bool):
            raise InputError(f"automaton must be True or False, not {self.automaton!r}")
        for name in TERMS:
            value = getattr(self, name)
            if value is not None and not isinstance(value, bool):
                raise InputError(f"{name} must be True, False or None, not {value!r}")
