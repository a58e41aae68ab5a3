"""The keys of ``model.json`` and their types, for pydantic to check. Other keys are ignored."""

from typing import Annotated, Any, NotRequired

from pydantic import BeforeValidator, Field

# Before Python 3.12, pydantic takes only this TypedDict.
from typing_extensions import TypedDict

from switchid.core.validation import ExpectedError

Number = Annotated[float, Field(strict=True)]
Vector = list[Number]
Matrix = list[Vector]
# A single row may stand alone.
Rows = Annotated[
    Matrix, BeforeValidator(lambda x: x if isinstance(x, list) and list in map(type, x) else [x])
]
# Strict JSON has no NaN, so that is null, and an infinity is text.
Extended = Annotated[
    Number, BeforeValidator(lambda x: float(x or "nan") if x in (None, "inf", "-inf") else x)
]


class ChannelEntry(TypedDict):
    name: str
    unit: str


class GuardEntry(TypedDict):
    """A guard in the file. Its ``sentence`` is only for people, and is worked out again."""

    source: Any
    target: Any
    weights: Rows
    spread: NotRequired[Number]
    reset: NotRequired[Rows]
    inclusive: NotRequired[Any]
    switch: NotRequired[Any]
    border: NotRequired[Any]


class ParameterEntry(ChannelEntry):
    note: str
    value: Extended
    error: NotRequired[Extended]
    low: NotRequired[Extended]
    high: NotRequired[Extended]


class NonlinearEntry(TypedDict):
    terms: list[str]
    dynamics: list[Matrix]
    outputs: list[Matrix]
    limits: list[list[Extended]]
    point: Vector


class ModelDocument(TypedDict):
    """The entries of ``model.json``.

    ``Model`` checks the shapes, and the values of type ``Any``.
    """

    inputs: list[ChannelEntry]
    outputs: list[ChannelEntry]
    integrator: Any
    A: list[Matrix]
    B: list[Matrix]
    C: list[Matrix]
    D: list[Matrix]
    state_offset: Matrix
    output_offset: Matrix
    noise_std: Vector
    process_noise: Matrix
    noise_scale: Vector
    transition_rates: Matrix
    state_mean: Vector
    state_covariance: Matrix
    time_unit: NotRequired[str]
    hold: NotRequired[Any]
    switching: NotRequired[Any]
    delay: NotRequired[Vector]
    guards: NotRequired[list[GuardEntry]]
    mode_names: NotRequired[Any]
    data_range: NotRequired[Matrix]
    mode_shares: NotRequired[Vector]
    longest_holds: NotRequired[Matrix]
    expected_error: NotRequired[ExpectedError]
    states: NotRequired[list[ChannelEntry]]
    given_start: NotRequired[list[Any]]
    start_formulas: NotRequired[Any]
    start_mode: NotRequired[Any]
    parameters: NotRequired[list[ParameterEntry]]
    per_record: NotRequired[list[Any]]
    time_state: NotRequired[Any]
    nonlinear: NotRequired[NonlinearEntry]
