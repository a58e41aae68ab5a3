"""What the outputs show of each state: its natural size, and a first value for it.

States come in any units, so whatever must be alike for all of them is measured at the outputs. A
nonlinear model is taken by its tangents at the problem's usual points.
"""

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.delay import mean_inputs
from switchid.core.equations import Equations
from switchid.dynamics.discretise import step_table
from switchid.fitting.joint.problem import Point, Problem
from switchid.fitting.joint.usual_states import first_readings, measured


def equations_at(problem: Problem, point: Point) -> Equations:
    return problem.family.equations(point.theta[None, problem.values])


def _tangents(problem: Problem, point: Point) -> tuple[Floats, Floats]:
    """The dynamics and the outputs, each (points, K, rows, width). An affine model has one."""
    equations = equations_at(problem, point)
    return equations[:2] if problem.usual is None else equations.tangents(problem.usual)


def gramian_diagonal(problem: Problem, point: Point, rows: float) -> Floats:
    """Return the diagonal of the observability Gramian over so many rows, in noise units.

    It is that of the mode that shows the most, and the median over the usual points.
    """
    (dynamics, outputs), n = _tangents(problem, point), problem.order
    seen = outputs[..., :n] / np.exp(point.theta[problem.noise, None])
    F = step_table(dynamics[..., :n].reshape(-1, n, n), np.array([problem.step]))
    gramian, F = seen.mT @ seen, F.reshape(*seen.shape[:2], n, n)
    if problem.usual is not None and np.isfinite(F).all():
        # A tangent may be unstable where the model only passes through.
        F = F / np.maximum(np.abs(np.linalg.eigvals(F)).max(axis=-1), 1)[..., None, None]
    for _ in range(round(np.log2(max(rows, n)))):
        gramian, F = gramian + F.mT @ gramian @ F, F @ F
    shown = np.nan_to_num(gramian.diagonal(0, 2, 3), nan=np.inf, posinf=np.inf).max(axis=1)
    return np.asarray(np.sort(shown, axis=0)[len(shown) // 2])


def with_memory(problem: Problem, point: Point, rows: float) -> Point:
    """The process noise for which the filter forgets a state in about so many rows."""
    if np.isinf(rows):
        return point.replacing(problem.disturbance, -np.inf)
    shown = gramian_diagonal(problem, point, rows)
    shown[problem.knowledge.undisturbed] = 0
    return point.replacing(
        problem.disturbance, np.where(shown > 0, -0.5 * np.log(shown * rows), -np.inf)
    )


def sizes_of(problem: Problem, point: Point, values: Floats) -> Floats:
    """The scale of each entry of θ: a change that counts as large. ``values`` has the unknowns'."""
    spread = point.replacing(problem.noise, np.log(problem.spread))
    rows = min(64, len(problem.y))
    shown = gramian_diagonal(problem, spread, rows) / rows
    # A state that no output shows, such as a clock, is measured by its travel.
    states = shown**-0.5
    if (hidden := ~((shown > 0) & np.isfinite(shown))).any():
        travel = (
            np.abs(_tangents(problem, point)[0][..., -1]).max(axis=(0, 1)) * problem.step * rows
        )
        states[hidden] = np.where(travel > 0, travel, 1.0)[hidden]
    levels = np.ones(len(problem.noise) + problem.order)
    return np.concatenate([values, levels, np.tile(states, len(problem.spans))])


def first_state_in(
    problem: Problem,
    point: Point,
    equations: Equations,
    number: int,
    mode: int,
    rows: int,
    sizes: Floats,
) -> Floats:
    """Fit a span's first state to its first ``rows``. What they leave open is put near rest.

    A nonlinear model begins from a usual state, which is all that it gets from no rows.
    """
    span, y = problem.spans[number], problem.y[problem.rows[number]]
    n, values = problem.order, point.theta[problem.values]
    # A start that follows a state which is not known has no value yet, and is not known either.
    x0, constants = np.full(n, np.nan), list(problem.knowledge.per_record)
    x0[constants] = point.theta[problem.starts[number, constants]]
    for place, value in problem.given(span, values[None], x0[None].copy()).items():
        x0[place] = value[0]
    unknown, x0 = np.isnan(x0), np.nan_to_num(x0)
    rows = min(len(y), rows + int(np.isfinite(y).any(axis=1).argmax())) if rows else 0
    t, spread = span.record.t[:rows], problem.spread
    if problem.usual is not None:
        usual = np.where(unknown, np.median(problem.usual[:, :n], axis=0), x0)
        seen = measured(problem, equations, usual, span.record.u[0], first_readings(y))
        x0 = np.where(unknown, seen, x0)
    if not rows:
        return x0
    u = mean_inputs(t, span.record.u[:rows], equations.delay[0], equations.hold)
    dynamics, outputs = (each[0, mode] for each in equations.tangents(np.append(x0, u[0])))
    drive, flows = np.column_stack([u, np.ones(rows)]), step_table(dynamics[None], np.diff(t))[:, 0]
    # The state is ``run`` @ [x0, 1].
    run, lines = np.eye(n, n + 1), []
    for k in range(rows):
        line = outputs[:, :n] @ run
        line[:, n] += outputs[:, n:] @ drive[k] - y[k]
        lines.append((line / spread[:, None])[np.isfinite(y[k])])
        if k < rows - 1:
            run = flows[k, :, :n] @ run + np.outer(flows[k, :, n:] @ drive[k], np.eye(n + 1)[n])
    rest = np.column_stack([dynamics[:, :n], dynamics[:, n:] @ drive[0]]) * problem.step
    system = np.vstack([*lines, rest / sizes[:, None]])
    if np.isfinite(system).all():
        scaled = system[:, :n][:, unknown] * sizes[unknown]
        x0[unknown] += np.linalg.lstsq(scaled, -system @ [*x0, 1], rcond=1e-8)[0] * sizes[unknown]
    return np.clip(x0, *equations.terms.limits[0]) if equations.terms else x0
