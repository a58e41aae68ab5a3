"""The unit of a record's time, and a model in another one."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from switchid.core.errors import InputError
from switchid.core.units import seconds_in

if TYPE_CHECKING:
    from switchid.core.model import Model

# The powers of time in a model's arrays.
_POWERS = {"A": -1, "B": -1, "state_offset": -1, "process_noise": -1, "transition_rates": -1}
_POWERS |= {"delay": 1, "longest_holds": 1}


def checked_time_unit(unit: Any) -> str:
    if not isinstance(unit, str) or (unit and not seconds_in(unit)):
        raise InputError(f"time_unit must be empty or a unit of time, such as 's', not {unit!r}")
    return unit


def time_factor(source: str, target: str) -> float:
    """What times are multiplied by, from one unit to the other. 1 if either is not known."""
    own, other = seconds_in(source), seconds_in(target)
    return float(own / other) if own and other else 1.0


def in_time_unit(model: "Model", unit: str) -> "Model":
    if (factor := time_factor(model.time_unit, unit)) == 1:
        return model
    arrays = {name: vars(model)[name] for name in _POWERS if vars(model)[name] is not None}
    scaled = {name: array * factor ** _POWERS[name] for name, array in arrays.items()}
    if own := model.nonlinear:
        scaled["nonlinear"] = replace(own, dynamics=own.dynamics / factor)
    stated = model.expected_error and replace(
        model.expected_error, dt=model.expected_error.dt * factor
    )
    return replace(model, **scaled, time_unit=unit, expected_error=stated)
