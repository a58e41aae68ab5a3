"""Find the resets that make an output jump, without asking their guards.

The cost leaps whenever such a switch passes a sample, so no gradient leads to its time. But the
jumps are plain to see, and the flows can be fitted between them.
"""

from dataclasses import dataclass, replace

import numpy as np

from switchid.core.arrays import Floats, Variants
from switchid.core.equations import Equations
from switchid.fitting.joint.observability import equations_at
from switchid.fitting.joint.problem import Family, Point, Problem
from switchid.methods.structure.setting import Setting

# A jump is so many times the usual change of an output's slope, and this share of the largest.
_SURPRISE, _OF_LARGEST = 8.0, 0.25


@dataclass(frozen=True)
class _Twinned:
    """A family with each mode twice. ``jumping`` switches lead to the twin, so can be imposed."""

    family: Family
    jumping: list[int]

    @property
    def bounds(self) -> Floats:
        return self.family.bounds

    @property
    def given_states(self) -> list[int]:
        return self.family.given_states

    def first_states(self, values: Variants, u: Floats, x: Variants) -> dict[int, Variants]:
        return self.family.first_states(values, u, x)

    def equations(self, values: Variants) -> Equations:
        own = self.family.equations(values)
        K = len(own.groups)
        transitions = tuple(
            each._replace(
                source=each.source + side,
                target=each.target + (K - side if place in self.jumping else side),
            )
            for side in (0, K)
            for place, each in enumerate(own.transitions)
        )
        dynamics, outputs = (np.concatenate([each, each], axis=1) for each in own[:2])
        return own._replace(
            dynamics=dynamics,
            outputs=outputs,
            transitions=transitions,
            groups=np.arange(2 * K) // K,
        )


def with_jumps_imposed(setting: Setting, point: Point) -> Problem | None:
    """Impose the outputs' jumps on a structure of one mode. Return None if none shows a reset."""
    problem = setting.problem
    equations = equations_at(setting.problem, point)
    n = setting.problem.order
    moved = {
        place: equations.outputs[0, source, :, :n] @ (reset[0] - np.eye(*reset.shape[1:]))
        for place, (source, _, _, reset, *_) in enumerate(equations.transitions)
        if reset is not None
    }
    jumping = [place for place, change in moved.items() if change.any()]
    if not jumping or len(setting.structure.modes) > 1:
        return None
    y = problem.y[:, np.abs(moved[jumping[0]]).sum(axis=1).argmax()]
    read = np.flatnonzero(np.isfinite(y))
    changes = np.diff(y[read])
    sizes = np.abs(changes - np.median(changes))
    bends = np.diff(changes)
    least = max(_SURPRISE * np.median(np.abs(bends - np.median(bends))), _OF_LARGEST * sizes.max())
    jumps = np.isin(np.arange(len(y)), read[1:][sizes > least])
    jumps[[rows.start for rows in problem.rows]] = False
    if not jumps.any():
        return None
    sides = np.concatenate([np.cumsum(jumps[rows]) % 2 for rows in problem.rows])
    twinned = replace(problem, family=_Twinned(problem.family, jumping))
    return twinned.imposing(np.where(jumps, sides * len(equations.groups), -1), given_modes=True)
