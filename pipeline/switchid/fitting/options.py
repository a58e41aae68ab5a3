"""The options that methods share. Importing this loads no numerical library."""

import math
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Self

from switchid.core.between_samples import checked_hold
from switchid.core.errors import InputError
from switchid.core.limits import MAX_STARTS

if TYPE_CHECKING:
    from switchid.core.model import Model
    from switchid.core.record import Record


@dataclass(frozen=True)
class Effort:
    """What every method's search is told. A draft is only judged, and may skip the last polish."""

    starts: int = 5
    seed: int = 0
    n_jobs: int = 1
    is_draft: bool = False

    def __post_init__(self) -> None:
        from switchid.core.arrays import whole_number

        if isinstance(jobs := self.n_jobs, bool) or not isinstance(jobs, Integral) or not jobs:
            raise InputError(f"n_jobs must be a number of processes, or -1 for all, not {jobs!r}")
        vars(self).update(
            starts=whole_number("starts", self.starts, 1, MAX_STARTS),
            seed=whole_number("seed", self.seed, 0),
            n_jobs=int(jobs),
        )


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return value


@dataclass(frozen=True, kw_only=True)
class SharedOptions:
    """The options that several methods take.

    ``delay`` and ``hold`` are one value or one for each input, and None leaves it to the data.
    """

    delay: Any = None
    hold: Any = None
    stable: bool = False
    initial: "Model | None" = None
    keep_artefacts: bool = False

    def __post_init__(self) -> None:
        for name in ("stable", "keep_artefacts"):
            checked_flag(name, getattr(self, name))
        given = self.delay.tolist() if hasattr(self.delay, "tolist") else self.delay
        for value in given if isinstance(given, list | tuple) else [given]:
            number = isinstance(value, Real) and not isinstance(value, bool)
            if value is not None and not (number and 0 <= value < math.inf):
                raise InputError(
                    f"delay must be a time from 0, one for each input, or None, not {given!r}"
                )
        vars(self).update(delay=given, hold=checked_hold(self.hold, may_be_open=True))
        if self.initial is not None:
            from switchid.core.model import Model

            if not isinstance(self.initial, Model):
                raise InputError(f"initial must be a Model, not {self.initial!r}")

    def given(self) -> dict[str, Any]:
        return {option.name: getattr(self, option.name) for option in fields(self)}

    def suited_to(self, record: "Record", order: int, modes: int | None = None) -> Self:
        """The model to start from must have these sizes. Its channels take the data's order."""
        from switchid.core.channels import reordered

        if (model := self.initial) is None:
            return self
        if model.order != order or modes not in (None, model.n_modes):
            raise InputError(
                f"initial has {model.n_modes} mode(s) of order {model.order}, but "
                f"{f'modes={modes} and ' if modes else ''}order={order} were asked for"
            )
        if (len(model.inputs), len(model.outputs)) != (len(record.inputs), len(record.outputs)):
            raise InputError(f"initial is a {model}, which does not suit the data: {record}")
        return replace(self, initial=reordered(model, record, "initial"))
