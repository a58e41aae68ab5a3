"""What happens between two samples: each input's shape, and whether modes may change there.

Importing this loads no numerical library.
"""

from collections.abc import Iterable
from typing import Any, Literal, get_args

from switchid.core.errors import InputError

# An input keeps its value until the next sample, or runs straight to it.
Shape = Literal["zero", "linear"]
# One shape for all inputs, or one for each if they differ.
Hold = Shape | tuple[Shape, ...]
# A switch by chance waits for the next sample, or comes at any moment.
Switching = Literal["samples", "anytime"]


def straight_inputs(hold: Hold, inputs: int) -> list[bool]:
    """Say for each input whether it runs straight."""
    return [shape == "linear" for shape in shapes_of(hold, inputs)]


def hold_of(straight: Iterable[Any]) -> Hold:
    """The reverse of ``straight_inputs``."""
    shapes: tuple[Shape, ...] = tuple("linear" if flag else "zero" for flag in straight)
    return shapes if len(set(shapes)) > 1 else (*shapes, "zero")[0]


def shapes_of(hold: Any, inputs: int) -> list[Any]:
    """List a ``hold`` input by input."""
    if not isinstance(hold, list | tuple):
        return [hold] * inputs
    if len(hold) != inputs:
        raise InputError(f"hold has {len(hold)} value(s), but there are {inputs} input(s)")
    return list(hold)


def plain_hold(hold: Hold) -> str | list[str]:
    """A ``hold`` as JSON and YAML have it."""
    return hold if isinstance(hold, str) else list(hold)


def checked_hold(hold: Any, *, may_be_open: bool = False) -> Any:
    """Check one shape or a list of them. With ``may_be_open``, None leaves one to the data."""
    hold = hold.tolist() if hasattr(hold, "tolist") else hold
    allowed = (*get_args(Shape), *[None] * may_be_open)
    if any(each not in allowed for each in (hold if isinstance(hold, list | tuple) else [hold])):
        raise InputError(f"hold must be 'zero' or 'linear', or one for each input, not {hold!r}")
    return hold


def checked_switching(switching: Any, *, may_be_open: bool = False) -> Any:
    if switching not in (*get_args(Switching), *[None] * may_be_open):
        raise InputError(f"switching must be 'samples' or 'anytime', not {switching!r}")
    return switching
