"""The run that the search fits, with the exact derivatives of its outputs by the parameters.

It steps by Runge-Kutta's fourth-order rule, and |s| is rounded to √(s² + rounding²). sign(s) is
replaced by its mean over the step, so that a jump can fall between samples, and a state can stick
to a plane. A name that begins with d is a derivative by θ, along its last axis. That axis is empty
if none is asked for.
"""

import math
from typing import NamedTuple

import numpy as np

from switchid.compiled import inner, kernel
from switchid.core.arrays import Floats
from switchid.dynamics.running.solver_state import row_times
from switchid.methods.piecewise.planes import Blocks, PlaneColumns

# The rows of the Jacobian that are gathered for one matrix product.
_ROWS = 128
# The classical Runge-Kutta tableau: where the next stage is taken, and each stage's weight.
_STAGE_TIMES, _STAGE_WEIGHTS = (0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
# The states are scaled to about 1, so a run past this has diverged.
_OVERFLOW = 1e8
# From this order on, a call to BLAS beats plain loops.
_BLAS_ORDER = 4


class DrivenSpan(NamedTuple):
    """Consecutive samples. ``drive`` is the inputs and a 1, and ``dt`` the step after each row.

    ``ramps`` has the inputs' slopes over that step, or no columns if all are held.
    """

    drive: Floats
    ramps: Floats
    y: Floats
    dt: Floats


class Stepping(NamedTuple):
    """How a run steps. ``gain`` (n, p) corrects the state by the errors; zero gives a free run."""

    longest_step: float
    rounding: float
    gain: Floats
    weights: Floats


class SensitivityRun(NamedTuple):
    """The states and outputs, and the weighted errors' gradient and Gauss-Newton matrix."""

    states: Floats
    outputs: Floats
    gradient: Floats
    information: Floats


class Workspace(NamedTuple):
    """Each plane's mean sign over this step, and f = dx/dt with its ``jacobian`` by the state."""

    signs: Floats
    dsigns: Floats
    jacobian: Floats
    work: Floats
    f: Floats
    df: Floats


@kernel
def run_span(
    blocks: Blocks,
    at: PlaneColumns,
    stepping: Stepping,
    span: DrivenSpan,
    x0: Floats,
    trace: SensitivityRun,
) -> bool:
    """Fill ``trace``. False if the run overflowed."""
    (n, width), (N, p), P, size = blocks.M.shape, span.y.shape, len(blocks.h), len(trace.gradient)
    z, stage, f, total = np.zeros(width), np.zeros(width), np.zeros(n), np.zeros(n)
    dx, dstage, df = np.zeros((n, size)), np.zeros((n, size)), np.zeros((n, size))
    # One long loop is much faster than one for each row.
    dx_flat, dstage_flat, df_flat, dtotal = (
        dx.ravel(),
        dstage.ravel(),
        df.ravel(),
        np.zeros(n * size),
    )
    workspace = Workspace(np.zeros(P), np.zeros((P, size)), np.zeros((n, n)), np.zeros(n), f, df)
    rows, errors, filled = np.zeros((_ROWS + p, size)), np.zeros(p), 0
    for i in range(n):
        z[i] = x0[i]
        if size:
            dx[i, at.x0 + i] = 1.0

    for k in range(N):
        for j in range(n, width):
            z[j] = stage[j] = span.drive[k, j - n]
        for i in range(n):
            trace.states[k, i] = z[i]
            if not abs(z[i]) < _OVERFLOW:
                return False
        for o in range(p):
            trace.outputs[k, o] = _output(
                blocks, at, stepping.rounding, o, z, dx, workspace.work, rows, filled + o
            )
            errors[o] = trace.outputs[k, o] - span.y[k, o]
        _correct(stepping, errors, z, dx, rows, filled, trace.gradient)
        filled += p if size else 0
        if filled >= _ROWS or (filled and k == N - 1):
            product = np.dot(rows[:filled].T, rows[:filled])
            for i in range(size):
                for d in range(size):
                    trace.information[i, d] += product[i, d]
            filled = 0

        substeps = math.ceil(span.dt[k] / stepping.longest_step - 1e-6)
        step, ramps = span.dt[k] / max(substeps, 1), span.ramps[k]
        for _ in range(max(substeps, 1)):
            for i in range(n):
                stage[i] = total[i] = z[i]
            for d in range(n * size):
                dstage_flat[d] = dtotal[d] = dx_flat[d]
            for number in range(4):
                _slope(blocks, stepping.rounding, stage, workspace)
                if size and n >= _BLAS_ORDER:
                    np.dot(workspace.jacobian, dstage, df)
                elif size:
                    _multiply(workspace.jacobian, dstage, df)
                if size:
                    _add_direct_terms(blocks, at, stepping.rounding, stage, workspace)
                if number == 0:
                    for j in range(P):
                        if at.jumping[j]:
                            _mean_sign(
                                blocks, at, j, step, stepping.rounding, z, dx, ramps, workspace
                            )
                ahead, share = step * _STAGE_TIMES[number], step * _STAGE_WEIGHTS[number]
                for i in range(n):
                    stage[i], total[i] = z[i] + ahead * f[i], total[i] + share * f[i]
                for j in range(len(ramps)):
                    stage[n + j] = z[n + j] + (ahead or step) * ramps[j]
                for d in range(n * size):
                    dstage_flat[d] = dx_flat[d] + ahead * df_flat[d]
                    dtotal[d] += share * df_flat[d]
            for i in range(n):
                z[i] = total[i]
            for j in range(len(ramps)):
                z[n + j] = stage[n + j]
            for d in range(n * size):
                dx_flat[d] = dtotal[d]
    return True


@inner
def _output(
    blocks: Blocks,
    at: PlaneColumns,
    rounding: float,
    o: int,
    z: Floats,
    dx: Floats,
    work: Floats,
    dy: Floats,
    row: int,
) -> float:
    """Output ``o``. Its derivative goes to that ``row`` of ``dy``."""
    (n, size), y = dx.shape, row_times(blocks.N, o, z)
    for d in range(size):
        dy[row, d] = 0.0
    if size:
        for c in range(len(z)):
            dy[row, at.N[o] + c] = z[c]
    for i in range(n):
        work[i] = blocks.N[o, i]
    for j in range(len(blocks.g)):
        s = row_times(blocks.normals, j, z)
        corner = math.sqrt(s * s + rounding * rounding)
        y += blocks.g[j, o] * corner
        if size:
            dy[row, at.g[j] + o], slope = corner, blocks.g[j, o] * s / corner
            for c in range(len(z)):
                dy[row, at.normals[j] + c] = slope * z[c]
            for i in range(n):
                work[i] += slope * blocks.normals[j, i]
    if size:
        for i in range(n):
            by_state = work[i]
            for d in range(size):
                dy[row, d] += by_state * dx[i, d]
    return y


@inner
def _correct(
    stepping: Stepping,
    errors: Floats,
    z: Floats,
    dx: Floats,
    dy: Floats,
    row: int,
    gradient: Floats,
) -> None:
    """Apply the observer's gain, add to the gradient, and weigh the rows of ``dy``."""
    n, size = dx.shape
    for o in range(len(errors)):
        seen = not math.isnan(errors[o])
        error, weight = (errors[o], stepping.weights[o]) if seen else (0.0, 0.0)
        for i in range(n):
            gain = stepping.gain[i, o]
            if seen and gain != 0:
                z[i] -= gain * error
                for d in range(size):
                    dx[i, d] -= gain * dy[row + o, d]
        for d in range(size):
            dy[row + o, d] *= weight
            gradient[d] += weight * error * dy[row + o, d]


@inner
def _slope(blocks: Blocks, rounding: float, z: Floats, workspace: Workspace) -> None:
    """f and its Jacobian, with the workspace's signs for sign(s)."""
    n = len(workspace.f)
    for i in range(n):
        workspace.f[i] = row_times(blocks.M, i, z)
        if workspace.df.size:
            for c in range(n):
                workspace.jacobian[i, c] = blocks.M[i, c]
    for j in range(len(workspace.signs)):
        s, sign = row_times(blocks.normals, j, z), workspace.signs[j]
        corner = math.sqrt(s * s + rounding * rounding)
        for i in range(n):
            workspace.f[i] += blocks.h[j, i] * corner + (
                sign * row_times(blocks.E[j], i, z) if sign else 0.0
            )
            slope = blocks.h[j, i] * s / corner
            if workspace.df.size:
                for c in range(n):
                    workspace.jacobian[i, c] += (
                        slope * blocks.normals[j, c] + sign * blocks.E[j, i, c]
                    )


@inner
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    for i in range(len(out)):
        factor = left[i, 0]
        for d in range(out.shape[1]):
            out[i, d] = factor * right[0, d]
        for c in range(1, len(out)):
            factor = left[i, c]
            for d in range(out.shape[1]):
                out[i, d] += factor * right[c, d]


@inner
def _add_direct_terms(
    blocks: Blocks, at: PlaneColumns, rounding: float, z: Floats, workspace: Workspace
) -> None:
    """What θ does to f, other than through the state."""
    (n, size), width, df = workspace.df.shape, len(z), workspace.df
    for i in range(n):
        _add(df, i, at.M[i], 1.0, z, 0)
    for j in range(len(workspace.signs)):
        s, jumping = row_times(blocks.normals, j, z), at.jumping[j]
        corner = math.sqrt(s * s + rounding * rounding)
        for i in range(n):
            df[i, at.h[j] + i] += corner
            _add(df, i, at.normals[j], blocks.h[j, i] * s / corner, z, 0)
            if jumping:
                _add(df, i, at.E[j, i], workspace.signs[j], z, width - jumping)
            # A sign of 1 or -1 is clipped, and has no derivative.
            if jumping and abs(workspace.signs[j]) < 1:
                jump = row_times(blocks.E[j], i, z)
                for d in range(size):
                    df[i, d] += jump * workspace.dsigns[j, d]


@inner
def _add(rows: Floats, row: int, column: int, factor: float, z: Floats, first: int) -> None:
    """Unsigned indices spare the compiler its checks for negative ones."""
    for c in range(len(z) - first):
        rows[row, np.uint64(column + c)] += factor * z[np.uint64(first + c)]


@inner
def _mean_sign(
    blocks: Blocks,
    at: PlaneColumns,
    j: int,
    step: float,
    rounding: float,
    z: Floats,
    dx: Floats,
    ramps: Floats,
    workspace: Workspace,
) -> None:
    """Set plane j's sign to its mean over the coming step, and mend f to match.

    The plane's own jump acts on s as a relay, and all other causes as a drift:

        step · ds/dt = drift - relay · sign(s)

    Both are taken as constant over the step. The mean sign is then linear in s within a band of
    ``half_width`` to each side of its centre, and is 1 or -1 outside it.
    """
    signs, dsigns, _, jumps, f, df = workspace
    (n, size), width, old, jumping = dx.shape, len(z), signs[j], at.jumping[j]
    drift, restoring = 0.0, 0.0
    for i in range(n):
        jumps[i] = row_times(blocks.E[j], i, z)
        drift += step * blocks.normals[j, i] * (f[i] - old * jumps[i])
        restoring -= step * blocks.normals[j, i] * jumps[i]
    for c in range(len(ramps)):
        drift += step * blocks.normals[j, n + c] * ramps[c]
    relay, direction = max(restoring, 0.0), math.copysign(1.0, drift)
    excess = max(abs(drift) - relay, 0.0)
    half_width = rounding + relay + excess / 2
    mean = (row_times(blocks.normals, j, z) + drift - direction * excess / 2) / half_width
    signs[j] = new = min(max(mean, -1.0), 1.0)

    # The derivatives of the mean by s, by w f and by w E z.
    by_s = 1 / half_width if abs(mean) < 1 else 0.0
    by_excess = -by_s * (direction + mean) / 2 if excess > 0 else 0.0
    by_f = step * (by_s + by_excess * direction)
    by_jump = -old * by_f + (step * (by_s * mean + by_excess) if restoring > 0 else 0.0)
    for i in range(n):
        f[i] += (new - old) * jumps[i]
    if not size or (new == old and abs(new) == 1):
        return
    # df gives up the old sign's derivative first, so that the new one can take its place.
    if abs(old) < 1:
        for i in range(n):
            jump = jumps[i]
            for d in range(size):
                df[i, d] -= jump * dsigns[j, d]
    for d in range(size):
        dsigns[j, d] = 0.0
    if by_s:
        for i in range(n):
            w, by_state = blocks.normals[j, i], by_s * blocks.normals[j, i]
            for r in range(n):
                by_state += by_jump * blocks.normals[j, r] * blocks.E[j, r, i]
            for d in range(size):
                dsigns[j, d] += by_state * dx[i, d] + by_f * w * df[i, d]
            jump = jumps[i]
            dsigns[j, at.normals[j] + i] += by_f * (f[i] - (new - old) * jump) + by_jump * jump
            for c in range(jumping):
                dsigns[j, at.E[j, i] + c] += by_jump * w * z[width - jumping + c]
    if by_s:
        for c in range(width):
            dsigns[j, at.normals[j] + c] += by_s * z[c]
        for c in range(len(ramps)):
            dsigns[j, at.normals[j] + n + c] += by_f * ramps[c]
    if by_s or new != old:
        for i in range(n):
            jump = jumps[i]
            for d in range(size):
                df[i, d] += jump * dsigns[j, d]
            for c in range(jumping):
                df[i, at.E[j, i] + c] += (new - old) * z[width - jumping + c]
            if jumping > 1:
                for c in range(n):
                    by_state = (new - old) * blocks.E[j, i, c]
                    for d in range(size):
                        df[i, d] += by_state * dx[c, d]
