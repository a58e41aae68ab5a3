"""The arrays that Algorithm 1 reads and those that it improves, to lower

    J = J_y + alpha J_x + beta L
    J_y = Σ |y - C x - D u|²,    J_x = ∫ |z - x|² dt,    z(t) = x(0) + ∫ (A[s] x + B[s] u) dt

x is the free state, z its integral, and L the loss of the sequence of modes s. Records are joined
end to end, and time runs along the last axis so that loops over it vectorise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchid.compiled import helper
from switchid.core.arrays import Floats, Ints
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.methods.paper.options import PaperOptions

# Samples are taken this many at a time, which keeps the work in the cache. It must be even.
BLOCK = 408


class Objective(NamedTuple):
    """Everything in J that stays fixed."""

    y: Floats  # (p, N), 0 where missing
    seen: NDArray[np.bool_]  # (p, N)
    known_modes: NDArray[np.int8]  # (N,)
    dt: Floats  # (N,), the step to the next sample; 0 marks the end of a record
    weights: Floats  # (N,), the quadrature of J_x; 0 marks the beginning of a record
    initial_cost: Floats  # (K,)
    mode_cost: Floats  # (K,)
    transition_cost: Floats  # (K, K), from row to column
    alpha: float
    beta: float
    end_share: float  # how much of a step's integral is taken at its end: 0 or 1/2
    per_mode_output: bool
    feedthrough: bool


class Unknowns(NamedTuple):
    """The three blocks of the descent, changed in place."""

    AB: Floats  # (K, n, n + m)
    CD: Floats  # (K, p, n + m)
    modes: Ints  # (N,)
    xu: Floats  # (n + m, N): the states, above the inputs
    areas: Floats  # (n + m, N): their integrals over each step, if a ``Scheme`` gives those


def problem_of(records: Sequence[Record], modes: int, options: PaperOptions) -> Objective:
    options.check_modes(modes)
    y = np.ascontiguousarray(np.concatenate([record.y for record in records]).T)
    dt = np.concatenate([np.diff(record.t, append=record.t[-1]) for record in records])
    known = [
        np.full(len(record), UNKNOWN_MODE) if record.known_modes is None else record.known_modes
        for record in records
    ]
    before = np.roll(dt, 1)
    trapezoid = options.rule == "trapezoid"
    return Objective(
        y=np.nan_to_num(y),
        seen=np.isfinite(y),
        known_modes=np.concatenate(known).astype(np.int8),
        dt=dt,
        weights=np.where(before > 0, (before + dt) / 2, 0.0) if trapezoid else before,
        initial_cost=np.array(options.initial_cost or [0.0] * modes),
        mode_cost=np.array(options.mode_cost or [0.0] * modes),
        transition_cost=_transition_cost(modes, options),
        alpha=options.alpha,
        beta=options.beta,
        end_share=0.5 if trapezoid else 0.0,
        per_mode_output=options.per_mode_output,
        feedthrough=options.feedthrough,
    )


def unknowns_from(problem: Objective, states: Floats, u: Floats, modes: Ints) -> Unknowns:
    """A starting point from states (N, n), inputs (N, m) and modes. The matrices are zero."""
    xu = np.ascontiguousarray(np.hstack([states, u]).T)
    count = len(problem.mode_cost)
    return Unknowns(
        AB=np.zeros((count, states.shape[1], len(xu))),
        CD=np.zeros((count, len(problem.y), len(xu))),
        modes=np.where(problem.known_modes == UNKNOWN_MODE, modes, problem.known_modes),
        xu=xu,
        areas=np.empty((0, 0)),
    )


@helper
def integrate_steps(problem: Objective, unknowns: Unknowns, first: int, areas: Floats) -> None:
    """The integrals of x and u over a block's steps: z[k + 1] = z[k] + [A B] areas[k - first]."""
    dt = problem.dt[first:]
    size = min(BLOCK, len(dt) - 1)
    for j in range(len(areas)):
        signal = unknowns.xu[j, first:]
        share = problem.end_share if j < unknowns.AB.shape[1] else 0.0
        areas[j, min(size, BLOCK - 1)] = 0.0  # the last sample has no step
        if len(unknowns.areas):
            for k in range(size):
                areas[j, k] = unknowns.areas[j, first + k]
            continue
        for k in range(size):
            areas[j, k] = dt[k] * ((1 - share) * signal[k] + share * signal[k + 1])


def _transition_cost(modes: int, options: PaperOptions) -> Floats:
    if options.transition_cost is not None:
        return np.array(options.transition_cost)
    if modes == 1:
        return np.zeros((1, 1))
    chances = np.full((modes, modes), options.switch_probability / (modes - 1))
    np.fill_diagonal(chances, 1 - options.switch_probability)
    costs: Floats = -options.tau * np.log(chances)
    return costs
