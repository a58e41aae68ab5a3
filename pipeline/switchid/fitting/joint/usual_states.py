"""States that a nonlinear model is likely to visit. Its scales and gains are taken at those."""

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.equations import Equations
from switchid.fitting.joint.problem import Point, Problem

# The rows that are run, and the states that are kept from them.
_ROWS, _POINTS = 1000, 5
# A state that nothing measures begins at one of these. Zero is often at the edge of a domain.
_LEVELS = (0.0, 1.0)
_NEWTON_STEPS = 4


def usual_points(problem: Problem, point: Point) -> Floats:
    """Return some rows of [x, u] from the point's free run, moved to agree with the outputs."""
    head = problem.head(max(_ROWS // len(problem.spans), 2))
    equations = problem.family.equations(point.theta[None, problem.values])
    u, runs = np.concatenate([span.record.u for span in head.spans]), []
    for level in _LEVELS:
        x0 = point.theta[problem.starts]
        x0[:, np.setdiff1d(np.arange(problem.order), problem.knowledge.undisturbed)] = level
        for own, rows in zip(x0, head.rows, strict=True):
            own[:] = measured(problem, equations, own, u[rows.start], first_readings(head.y[rows]))
        tried = point.replacing(problem.starts, x0)
        at = head.evaluate(tried)
        unmoved = np.tile(problem.first_states(tried)[0], (len(u), 1))
        runs.append((at.cost, at.states if np.isfinite(at.cost) else unmoved))
    states = min(runs, key=lambda run: run[0])[1]
    picked = ((np.arange(_POINTS) + 0.5) * len(u) / _POINTS).astype(int)
    x = [measured(problem, equations, states[k], u[k], head.y[k]) for k in picked]
    return np.hstack([x, u[picked]])


def first_readings(y: Floats) -> Floats:
    return np.asarray(y[np.isfinite(y).argmax(axis=0), np.arange(y.shape[1])])


def measured(problem: Problem, equations: Equations, x: Floats, u: Floats, y: Floats) -> Floats:
    """Move a state within its limits, and as little as will give the outputs ``y``."""
    assert equations.terms is not None
    limits, seen = equations.terms.limits[0], np.isfinite(y)
    moves = np.setdiff1d(np.arange(len(x)), problem.knowledge.undisturbed)
    x = np.clip(x, *limits)
    is_affine = not equations.outputs[..., len(x) + len(u) : -1].any()
    for _ in range(1 if is_affine else _NEWTON_STEPS):
        rows = equations.tangents(np.append(x, u))[1][0, 0, seen]
        x[moves] += np.linalg.lstsq(rows[:, moves], y[seen] - rows @ [*x, *u, 1])[0]
        x = np.clip(x, *limits)
    return np.asarray(x)
