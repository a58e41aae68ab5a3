"""An extended Kalman filter around the exact run, with the derivatives of its likelihood.

This is the prediction-error method (Ljung, "System Identification: Theory for the User", 1999). A
reading with the prediction ŷ, the error e = y - ŷ and the variance S adds

    to the cost         (log S + e² / S) / 2
    to the gradient     (1 - e² / S) dS / 2S - e dŷ / S
    to the information  dŷ dŷ' / S + dS dS' / 2S²

where d is the derivative by θ. An outlier counts for less. With no process noise the filter
corrects nothing, and its errors are those of the free run.
"""

import math
from typing import NamedTuple

import numpy as np

from switchid.compiled import check_signals, inner, kernel
from switchid.core.arrays import Floats, Ints
from switchid.dynamics.discretise import accumulate
from switchid.dynamics.inference.innovation import TAIL_POWER, robust_update
from switchid.dynamics.running.automaton import Automaton
from switchid.dynamics.running.solver_state import (
    EFFORT,
    FLOWED,
    LOGGED,
    PHASE,
    SEGMENTS,
    STATE,
    SolverState,
    log_segment,
    remember,
)
from switchid.dynamics.running.stepping import DURATION, Drive, impose, run_on, sample
from switchid.dynamics.running.tape import OF_OUTPUTS
from switchid.fitting.joint.sensitivities import Duals, FilterState, follow, times_state
from switchid.fitting.joint.tangents import pin_to_limits, refresh

# The rows of ``FilterState.vectors`` while an output is taken: P c', the prediction, and scalars.
_GAIN, _OUTPUT, _SCALARS = range(3)
# An event counts as so many trial steps.
_EVENT_EFFORT = 50


class FilterRows(NamedTuple):
    """The filter's rows: y, the step's index in the grid, a mode to impose or -1, and a block.

    A step that is not in the grid has the index -1. ``kicks`` is empty, or has two vectors for each
    row. The first is added to the state there, and the second, m, adds m m' to its covariance.
    """

    y: Floats
    steps: Ints
    imposed: Ints
    blocks: Ints
    kicks: Floats


class FilterOutput(NamedTuple):
    """Each row's filtered state and mode, and each output's error and its variance.

    ``gradient`` and ``information`` are summed by block.
    """

    states: Floats
    modes: Ints
    errors: Floats
    variances: Floats
    gradient: Floats
    information: Floats


@kernel
def filter_span(
    tables: Automaton,
    duals: Duals,
    drive: Drive,
    samples: FilterRows,
    solver: SolverState,
    belief: FilterState,
    totals: FilterOutput,
    outlier: float,
    most_effort: int,
) -> float:
    """Minus the log-likelihood, less its constant. It is infinite if the run takes too long."""
    z, status, cost = solver.work[STATE], solver.status, 0.0
    follows = duals.disturbed or len(belief.tau) > 1
    for k in range(len(samples.y)):
        if k % 1024 == 1023:
            check_signals()
        status[SEGMENTS] = 0
        if k:
            run_on(tables, drive, k - 1, solver)
        impose(tables, drive, k, solver, samples.imposed[k])
        totals.modes[k] = mode = sample(tables, drive, k, solver)
        if k == 0:
            pin_to_limits(duals.tape, belief.z, False)
            # What the inputs were before is not known, so they make no jump.
            for j in range(len(z)):
                belief.z[j, 0, 0] = z[j]
        if follows:
            log_segment(solver, FLOWED, status[PHASE], 0.0)
            step, duration = samples.steps[max(k - 1, 0)], drive.rows[max(k - 1, 0), DURATION]
            for row in range(status[SEGMENTS]):
                follow(tables, duals, belief, solver.segment_log[row], step, duration)
        for j in range(len(z)):
            belief.z[j, 0, 0] = z[j]
        for i in range(samples.kicks.shape[2]):
            belief.z[i, 0, 0] += samples.kicks[k, 0, i]
            for j in range(samples.kicks.shape[2]):
                belief.P[i, j, 0] += samples.kicks[k, 1, i] * samples.kicks[k, 1, j]
        for o in range(samples.y.shape[1]):
            if not math.isnan(samples.y[k, o]):
                cost += _observe(duals, belief, samples, totals, k, o, mode, outlier)
        if not abs(cost) < np.inf or effort_of(solver) > most_effort:
            return np.inf
        if duals.disturbed:
            remember(solver)
        for i in range(totals.states.shape[1]):
            totals.states[k, i] = z[i] = belief.z[i, 0, 0]
    return cost


@inner
def effort_of(solver: SolverState) -> int:
    """Count a run's work in trial steps. An event takes none, but its derivatives cost many."""
    return int(solver.status[EFFORT] + _EVENT_EFFORT * solver.status[LOGGED])


@inner
def _observe(
    duals: Duals,
    belief: FilterState,
    samples: FilterRows,
    totals: FilterOutput,
    k: int,
    o: int,
    mode: int,
    outlier: float,
) -> float:
    """Condition on one output, add to the totals, and return its cost.

    With the output's row c and noise variance r, and each with its derivatives:

        b = P c',   ŷ = c z,   S = c b + r,   z ← z + b e / S,   P ← P - b b' / S

    ``robust_update`` shrinks the last two for an outlier.
    """
    P, vectors, depth = belief.P, belief.vectors, len(belief.tau)
    c, size = duals.outputs[mode, o : o + 1], len(belief.block) if duals.disturbed else 0
    refresh(duals.tape, OF_OUTPUTS, mode, belief.z, duals.outputs[mode])
    times_state(c, belief, _OUTPUT)
    b, dy, dS = vectors[_GAIN], vectors[_OUTPUT, 0], vectors[_OUTPUT, 1]
    for d in range(depth):
        dS[d] = duals.variance[o, d]
    for i in range(size):
        for d in range(depth):
            b[i, d] = 0.0
        for j in range(size):
            accumulate(P, i, j, c, 0, j, vectors, _GAIN, i)
        accumulate(c, 0, i, vectors, _GAIN, i, vectors, _OUTPUT, 1)
    e, S = samples.y[k, o] - dy[0], max(dS[0], duals.variance[o, 0])
    totals.errors[k, o], totals.variances[k, o] = e, S
    cost, gain, contraction, excess = robust_update(e, S, outlier)

    square = e * e / S
    weight = TAIL_POWER / square if excess > 1 else 1.0
    gradient = totals.gradient[samples.blocks[k]]
    information = totals.information[samples.blocks[k]]
    for d in range(1, depth):
        gradient[d - 1] += (0.5 * (1 - weight * square) * dS[d] - weight * e * dy[d]) / S
        by_mean, by_variance = weight * dy[d] / S, 0.5 * dS[d] / S / S
        for other in range(1, depth):
            information[d - 1, other - 1] += by_mean * dy[other] + by_variance * dS[other]
    if size == 0:
        return cost

    # x += state_factor b, and P -= covariance_factor b b'.
    state_factor, covariance_factor = vectors[_SCALARS, 0], vectors[_SCALARS, 1]
    state_factor[0], covariance_factor[0] = gain * e, gain * contraction
    for d in range(1, depth):
        by_gain, by_contraction = -dS[d] / S, 0.0
        if excess > 1:
            by_gain = dy[d] / e - 0.5 * dS[d] / S
            by_contraction = square * (1 - 0.5 / excess) * (2 * dy[d] / e + dS[d] / S)
        state_factor[d] = gain * (e * by_gain - dy[d])
        covariance_factor[d] = gain * (contraction * by_gain + by_contraction)
    for i in range(size):
        belief.z[i, 0, 0] += state_factor[0] * b[i, 0]
        for d in range(1, depth):
            belief.z[i, 0, d] += state_factor[0] * b[i, d] + b[i, 0] * state_factor[d]
        for j in range(size):
            both = b[i, 0] * b[j, 0]
            P[i, j, 0] -= covariance_factor[0] * both
            for d in range(1, depth):
                P[i, j, d] -= covariance_factor[d] * both + covariance_factor[0] * (
                    b[i, d] * b[j, 0] + b[i, 0] * b[j, d]
                )
    return cost
