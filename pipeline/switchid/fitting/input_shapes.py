"""Whether each input is held between samples or runs straight: what was asked, and a search.

A wrong shape acts as a delay of half a step. Each method refits its own model with one input's
shape changed, and the lower criterion wins. Criteria are in nats.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import Hold, hold_of, shapes_of, straight_inputs
from switchid.core.model import Model
from switchid.core.record import Channel, Record
from switchid.core.status import Notice
from switchid.dynamics.numerics import NUMERICAL_FAILURES

# An input is a staircase if it stands still on this share of the rows, as a random bit nearly does.
_STILL = 0.4
# An input is smooth if its steps have under this share of its variance. White noise has 2.
_SMOOTH = 0.5
# What the shape pays that an input's look speaks against. It only settles ties.
_AGAINST_THE_LOOK = 1.0
# A shape that loses by less than this, or 20 to 1, is not ruled out.
_DECISIVE = 3.0
# With this share of a rival's distance as one more standard error, a 95 % interval holds the truth
# at least 92 times in 100 if the rival is right.
RIVAL_SHARE = 0.75
_MOST_SWEEPS = 3
Trial = TypeVar("Trial")


class Shapes(NamedTuple):
    """The ``hold`` to begin from, and by place the ``open`` inputs and the ``smooth`` ones."""

    hold: Hold
    open: tuple[int, ...] = ()
    smooth: tuple[int, ...] = ()


class Shaped(NamedTuple, Generic[Trial]):
    """A method's trial model, fitted under one ``hold``."""

    hold: Hold
    trial: Trial
    criterion: float


def asked_shapes(hold: Any, records: Sequence[Record], initial: Model | None = None) -> Shapes:
    """``hold`` is None, a shape, or a list of those. An open input begins as in ``initial``."""
    m = len(records[0].inputs)
    given, first = shapes_of(hold, m), shapes_of(initial.hold if initial else "zero", m)
    u = np.concatenate([record.u for record in records])
    steps = np.concatenate([np.diff(record.u, axis=0) for record in records])
    is_open = [
        own is None and not _is_staircase(each) for own, each in zip(given, steps.T, strict=True)
    ]
    shapes = [(first[j] if is_open[j] else given[j]) == "linear" for j in range(m)]
    smooth = np.flatnonzero(np.mean(steps**2, axis=0) < _SMOOTH * u.var(axis=0))
    return Shapes(hold_of(shapes), tuple(np.flatnonzero(is_open).tolist()), tuple(smooth.tolist()))


def _is_staircase(steps: Floats) -> bool:
    """A profile of ramps and rests stands still too, but most of its steps lead on the same way."""
    onward = np.count_nonzero(np.sign(steps[1:]) * np.sign(steps[:-1]) > 0)
    return bool(np.mean(steps == 0) >= _STILL and 2 * onward <= np.count_nonzero(steps))


def likeliest_shapes(
    first: Shaped[Trial],
    shapes: Shapes,
    inputs: int,
    refit: Callable[[Shaped[Trial], Hold, int], tuple[Trial, float]],
) -> tuple[Shaped[Trial], dict[int, Trial]]:
    """Try the open inputs' other shapes. Returns the best, and the rivals by their input.

    ``refit(near, hold, j)`` goes on from a trial whose input j had the other shape. A rough input
    that is held has no rival: nothing physical runs straight through white noise.
    """
    best, rivals = _one_at_a_time(first, shapes, inputs, refit)
    straight = straight_inputs(best.hold, inputs)
    held = [j for j in shapes.open if j in shapes.smooth and not straight[j]]
    if len(held) < 2:
        return best, rivals
    # A model can absorb a delay that all inputs share, and then no single change gains.
    with suppress(*NUMERICAL_FAILURES):
        other = best
        for j in held:
            straight[j] = True
            other = Shaped(hold_of(straight), *refit(other, hold_of(straight), j))
        if (gain := best.criterion - other.criterion + _AGAINST_THE_LOOK) > 0:
            best, other = other, best
            best, rivals = _one_at_a_time(best, shapes, inputs, refit)
        if abs(gain) < _DECISIVE:
            rivals.setdefault(held[0], other.trial)
    return best, rivals


def _one_at_a_time(
    first: Shaped[Trial],
    shapes: Shapes,
    inputs: int,
    refit: Callable[[Shaped[Trial], Hold, int], tuple[Trial, float]],
) -> tuple[Shaped[Trial], dict[int, Trial]]:
    best, rivals, settled = first, dict[int, Trial](), set[int]()
    for j in shapes.open * _MOST_SWEEPS:
        if j in settled:
            continue
        settled.add(j)
        straight = straight_inputs(best.hold, inputs)
        straight[j] = not straight[j]
        with suppress(*NUMERICAL_FAILURES):
            other = Shaped(hold_of(straight), *refit(best, hold_of(straight), j))
            suits_its_look = straight[j] == (j in shapes.smooth)
            gain = best.criterion - other.criterion + _AGAINST_THE_LOOK * (2 * suits_its_look - 1)
            if gain > 0:
                # The other inputs were judged beside a wrong shape.
                best, other, rivals, settled = other, best, {}, {j}
            is_plausible = j in shapes.smooth or straight_inputs(best.hold, inputs)[j]
            if abs(gain) < _DECISIVE and is_plausible:
                rivals[j] = other.trial
    return best, rivals


def covering_rivals(
    root: Floats, changes: dict[int, Floats], inputs: Sequence[Channel]
) -> tuple[Floats, list[str]]:
    """Widen a covariance's root by each rival's ``changes`` of the values, with notices."""
    errors = np.linalg.norm(root, axis=1)
    notices = [each for j in changes for each in shape_notices(inputs[j], changes[j], errors)]
    return np.column_stack([root, *(RIVAL_SHARE * each for each in changes.values())]), notices


def shape_notices(channel: Channel, change: Floats, errors: Floats) -> list[str]:
    """Say that the data leave a shape open, if a rival's ``change`` passes some standard error."""
    if not (np.abs(change) > errors).any():
        return []
    return [
        Notice(
            f"The data cannot tell whether {channel.name!r} is held between samples or runs "
            "straight, so the intervals cover both. If you know, give hold='zero' or hold='linear'."
        )
    ]
