"""What a test on held-out rows found, and how the candidates for a fit compared."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Validation:
    """A model's run over so many ``rows`` that it was not fitted to. Errors are RMS, by output.

    ``expected_error`` is for new data like these, and allows for the luck of a short test.
    ``one_mode_rmse`` is a linear model's on the same rows, or None if the model is linear itself.
    ``along_given_modes`` says that some switches have no guard, so the run was told the modes.
    """

    rows: int
    bfr: float
    rmse: tuple[float, ...]
    expected_error: tuple[float, ...]
    one_mode_rmse: tuple[float, ...] | None
    along_given_modes: bool

    def __post_init__(self) -> None:
        for name in ("rmse", "expected_error", "one_mode_rmse"):
            if (values := getattr(self, name)) is not None:
                vars(self)[name] = tuple(map(float, values))


@dataclass(frozen=True, kw_only=True)
class Ranked:
    """One candidate that was tried. What it could not give is None."""

    method: str
    modes: int
    order: int
    holdout_bfr: float | None = None
    along_given_modes: bool | None = None
    bfr: float | None = None
    bic: float | None = None
    log_likelihood: float | None = None
    switches: int | None = None
    stop_reason: str | None = None
    note: str
