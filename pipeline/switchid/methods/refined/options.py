"""The refined estimator's options. Importing this loads no numerical library."""

from dataclasses import dataclass

from switchid.core.between_samples import Switching, checked_switching
from switchid.core.errors import InputError
from switchid.fitting.options import SharedOptions

TERMS = ("offset", "feedthrough", "per_mode_output", "process_noise", "per_mode_noise")
FREE_RUN_ADVICE = "Try process_noise=False, which fits the free run itself."


@dataclass(frozen=True)
class RefinedOptions(SharedOptions):
    """Which optional terms the model has. ``None`` leaves the choice to the BIC.

    ``switching`` says whether switches wait for the samples, or come at any time. Without
    ``automaton``, the fit keeps its Markov chain, and has no resets or timers.
    """

    offset: bool | None = None
    feedthrough: bool | None = None
    per_mode_output: bool | None = None
    process_noise: bool | None = None
    per_mode_noise: bool | None = None
    switching: Switching | None = None
    automaton: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_switching(self.switching, may_be_open=True)
        if not isinstance(self.automaton, bool):
            raise InputError(f"automaton must be True or False, not {self.automaton!r}")
        for name in TERMS:
            value = getattr(self, name)
            if value is not None and not isinstance(value, bool):
                raise InputError(f"{name} must be True, False or None, not {value!r}")
