"""A model with guards, tabulated for compiled code. Durations are in units of a usual step.

Each mode's exact flow is kept for steps of 1, 1/2, 1/4 and so on; a step's *level* is the number
of halvings. Any duration is a sum of these, and a switch is located by halving, however stiff the
mode.
"""

from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.model import Model
from switchid.core.rows import output_rows, slope_rows
from switchid.dynamics.discretise import step_table

FINEST = 34
# One step may turn or decay by this much, so that a guard has at most one peak in it.
_LARGEST_TURN = 0.5
_FINEST_FOR_TURNING, _FINEST_FOR_DECAY, _FINEST_FOR_SLIDING = 12, 3, 12


class Automaton(NamedTuple):
    """Every block of rows multiplies z = [x, u, 1].

    Mode s owns the guards ``first[s]`` to ``first[s + 1]``. ``rates`` gives each guard's rate of
    change in its own mode, and ``opposite`` the guard back across its plane, or -1. ``coarsest``
    and ``sliding`` are each mode's longest steps, when free and when sliding along a plane.
    """

    slopes: Floats
    outputs: Floats
    flows: Floats
    coarsest: Ints
    sliding: Ints
    first: Ints
    source: Ints
    target: Ints
    weights: Floats
    rates: Floats
    opposite: Ints


def automaton(model: Model, step: float) -> Automaton:
    K, n, slopes = model.n_modes, model.order, slope_rows(model) * step
    guards = sorted(model.guards, key=lambda guard: guard.source)
    ends = np.array([(g.source, g.target) for g in guards], dtype=np.int64).reshape(-1, 2)
    source, target = np.ascontiguousarray(ends.T)
    weights = np.array([guard.weights for guard in guards]).reshape(-1, slopes.shape[2])
    poles = np.linalg.eigvals(slopes[..., :n])
    turning, decay = _levels(poles.imag, _FINEST_FOR_TURNING), _levels(poles, _FINEST_FOR_DECAY)
    opposite = [next((b for b, back in enumerate(guards) if g.opposes(back)), -1) for g in guards]
    return Automaton(
        slopes=slopes,
        outputs=output_rows(model),
        flows=step_table(slopes, np.exp2(-np.arange(FINEST + 1.0))),
        coarsest=np.maximum(turning, decay),
        sliding=_levels(8 * poles, _FINEST_FOR_SLIDING),
        first=np.searchsorted(source, np.arange(K + 1)).astype(np.int64),
        source=source,
        target=target,
        weights=weights,
        rates=np.einsum("gi,giz->gz", weights[:, :n], slopes[source], order="C"),
        opposite=np.array(opposite, dtype=np.int64),
    )


def unguarded_rates(model: Model) -> Floats:
    """The chain of those transitions that have no guard."""
    rates = model.transition_rates * (1 - np.eye(model.n_modes))
    for guard in model.guards:
        rates[guard.source, guard.target] = 0
    chain: Floats = rates - np.diag(rates.sum(axis=1))
    return chain


def switches_by_guards_alone(model: Model) -> bool:
    """True of a piecewise fit. A refined fit keeps its chain beside any guards."""
    return bool(model.guards) and not model.transition_rates.any()


def _levels(poles: np.ndarray, finest: int) -> Ints:
    needed = np.log2(np.maximum(np.abs(poles).max(axis=1) / _LARGEST_TURN, 1))
    levels: Ints = np.minimum(np.ceil(needed), finest).astype(np.int64)
    return levels
