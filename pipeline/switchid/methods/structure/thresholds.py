"""First values for the guards' unknowns. A threshold that no state reaches has no gradient."""

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.delay import mean_inputs
from switchid.core.equations import Equations, varied, with_derivatives
from switchid.fitting.joint.descent import rescaled
from switchid.fitting.joint.observability import equations_at, gramian_diagonal, with_memory
from switchid.fitting.joint.problem import Point, Problem
from switchid.methods.structure.setting import Setting

# The shares of the samples on which a condition is tried as holding.
_SHARES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9)
# An unknown that cannot be placed in that way is tried at these multiples of its guess.
_FACTORS = (0.5, 0.7, 1.4, 2.0)
# The steps that put a threshold at a level, and about the most levels that are tried.
_NEWTON_STEPS, _MOST_TRIED = 2, 12
# The changes of mode are sorted by a condition's sum, and it is fitted to those between two
# quantiles: the first, and the second if it is its switch's only condition, or else the third.
_STRAYS, _ALONE, _AMONG_SEVERAL = 0.1, 0.9, 0.6
# The rows on which a value is tried, and the trial steps that a run may take for each.
_SCAN_ROWS, _SCAN_EFFORT = 2000, 40.0


def _conditions(equations: Equations) -> Floats:
    return np.concatenate([each.conditions for each in equations.transitions], axis=1)


def _signals(problem: Problem, point: Point, states: Floats) -> Floats:
    """What the rows multiply, by sample."""
    equations = equations_at(problem, point)
    u = [
        mean_inputs(s.record.t, s.record.u, equations.delay[0], equations.hold)
        for s in problem.spans
    ]
    return equations.signals(states, np.concatenate(u))


def guard_unknowns(problem: Problem, point: Point) -> Ints:
    """The unknowns that move a guard, and that the flows do not fix while it is out of reach."""
    equations = problem.family.equations(varied(point.theta[problem.values]))
    if not equations.transitions:
        return problem.values[:0]
    moves = with_derivatives(_conditions(equations))[..., 1:].any(axis=(0, 1))
    dynamics = with_derivatives(equations.dynamics)[0, ..., 1:].any(axis=(0, 1))
    offsets_only = ~with_derivatives(equations.dynamics)[..., :-1, 1:].any(axis=(0, 1, 2))
    return np.flatnonzero(moves & (offsets_only | ~dynamics))


def scanned(problem: Problem, point: Point, memory: float) -> Point:
    """Put the planes among the states, together and then one by one, where the cost is least."""
    unknowns, (low, high) = guard_unknowns(problem, point), problem.family.bounds
    if not len(unknowns):
        return point
    problem = problem.head(max(_SCAN_ROWS // len(problem.spans), 50))
    following = rescaled(problem.unswitched(), with_memory(problem, point, 1))
    z, point = _signals(problem, point, following.at.states), with_memory(problem, point, memory)
    rows = with_derivatives(
        _conditions(problem.family.equations(varied(point.theta[problem.values])))
    )
    # The filter cannot follow a clock, which only its resets keep within bounds.
    hidden = gramian_diagonal(problem, point, memory) == 0
    rows = rows[~rows[:, : problem.order][:, hidden].any(axis=(1, 2))]
    sums = rows[..., 0] @ z.T
    dynamics = np.einsum("rjd,j->rd", rows[..., 1 + unknowns], z.mean(axis=0))
    values = point.theta[unknowns]
    # For each row and share, the change of its sum that makes it hold on that share.
    wanted = -np.quantile(sums, 1 - np.array(_SHARES), axis=1).T if len(rows) else np.zeros((0, 0))
    best, least = point, rescaled(problem, point, _SCAN_EFFORT).cost

    def attempt(places: Ints, tried: Floats) -> None:
        nonlocal best, least
        trial = best.replacing(places, np.clip(tried, low[places], high[places]))
        if (cost := rescaled(problem, trial, _SCAN_EFFORT).cost) < least:
            best, least = trial, cost

    if np.isfinite(following.cost):
        for changes in wanted.T[:3]:
            attempt(unknowns, values + np.linalg.lstsq(dynamics, changes)[0])
    for column, place in enumerate(unknowns):
        moved = (dynamics[:, column] != 0) & np.isfinite(following.cost)
        placed = values[column] + wanted[moved] / dynamics[moved, column, None]
        tried = (
            np.unique(placed)[:: max(1, placed.size // _MOST_TRIED)]
            if moved.any()
            else values[column] * np.array(_FACTORS)
        )
        for value in tried:
            attempt(place[None], value[None])
    return best


def from_switches(setting: Setting, problem: Problem, point: Point, lead: float) -> Point:
    """Fit the guards to the states ``lead`` steps after the last row of each imposed stay.

    Each condition of a switch holds whenever it fires, and is the last to hold at least now and
    then. So of several, each is fitted to those changes at which it holds least.
    """
    at = problem.evaluate(point)
    equations = equations_at(problem, point)
    unknowns = guard_unknowns(problem, point)
    groups = equations.groups[at.modes]
    rows = np.flatnonzero((np.diff(groups) != 0) & (setting.durations[:-1] > 0))
    if not (len(unknowns) and len(rows) and np.isfinite(at.cost)):
        return point
    z = _signals(problem, point, at.states)
    before, spread = z[rows], z.std(axis=0)
    dynamics = np.einsum("kij,kj->ki", equations.dynamics[0, at.modes[rows]], before)
    before[:, : problem.order] += lead * dynamics * setting.durations[rows, None]
    # Of several switches between the same modes, the nearest to firing gets each change.
    nearness = np.full((len(equations.transitions), len(rows)), -np.inf)
    for near, (source, target, (conditions,), *_) in zip(
        nearness, equations.transitions, strict=True
    ):
        own = (at.modes[rows] == source) & (groups[rows + 1] == equations.groups[target])
        units = np.linalg.norm(conditions * spread, axis=1) + 1e-100
        near[own] = (before[own] @ conditions.T / units).min(axis=1)
    owners = np.where(np.isfinite(nearness).any(axis=0), nearness.argmax(axis=0), -1)
    if owners.max() < 0:
        return point
    sizes, (low, high) = setting.sizes(point)[unknowns], problem.family.bounds[:, unknowns]
    for _ in range(_NEWTON_STEPS):
        transitions = problem.family.equations(varied(point.theta[problem.values])).transitions
        lines = []
        for owner in np.unique(owners[owners >= 0]):
            own = before[owners == owner]
            for row in (conditions := with_derivatives(transitions[owner].conditions)):
                last = int(np.ceil(len(own) * (_ALONE if len(conditions) == 1 else _AMONG_SEVERAL)))
                tight = own[np.argsort(own @ row[:, 0])[int(_STRAYS * len(own)) : last]].mean(
                    axis=0
                )
                lines.append(
                    tight @ row * len(own) ** 0.5 / (np.linalg.norm(row[:, 0] * spread) + 1e-100)
                )
        system = np.array(lines)
        change = np.linalg.lstsq(system[:, 1 + unknowns] * sizes, -system[:, 0], rcond=1e-6)[0]
        moved = point.replacing(
            unknowns, np.clip(point.theta[unknowns] + change * sizes, low, high)
        )
        point = moved if problem.admits(moved.theta[problem.values]) else point
    return point
