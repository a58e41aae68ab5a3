"""The compiled run over many samples, from a given state and mode."""

from typing import NamedTuple

import numpy as np

from switchid.compiled import check_signals, kernel
from switchid.core.arrays import Floats, Ints
from switchid.dynamics.running.automaton import Automaton
from switchid.dynamics.running.curved import output_at
from switchid.dynamics.running.solver_state import APPROXIMATE, STATE, SolverState, solver_from
from switchid.dynamics.running.stepping import Drive, impose, pass_time, sample

_ROWS_BETWEEN_SIGNALS = 1 << 14


class Path(NamedTuple):
    """A run's values at each row. ``rough`` is 1 where the step was approximated."""

    states: Floats
    outputs: Floats
    modes: Ints
    rough: Ints


def empty_path(samples: int, order: int, outputs: int) -> Path:
    """Make room for a run. Its modes are -1, which leaves them to the model."""
    modes, rough = np.full(samples, -1, np.int64), np.zeros(samples, np.int64)
    return Path(np.empty((samples, order)), np.empty((samples, outputs)), modes, rough)


def run_from(tables: Automaton, drive: Drive, x0: Floats, mode: int) -> Path:
    return run_along(tables, drive, solver_from(tables, x0, mode), len(x0))


def run_along(
    tables: Automaton, drive: Drive, solver: SolverState, order: int, modes: Ints | None = None
) -> Path:
    path = empty_path(len(drive.rows), order, tables.outputs.shape[1])
    if modes is not None:
        path.modes[:] = modes
    run_rows(tables, drive, solver, path, 0, len(drive.rows), len(drive.rows) - 1)
    return path


@kernel
def run_rows(
    tables: Automaton,
    drive: Drive,
    solver: SolverState,
    path: Path,
    first: int,
    stop: int,
    last: int,
) -> None:
    """Sample the rows from ``first`` to before ``stop``, and run on from those before ``last``.

    Row ``first`` is the path's row 0. A mode that the path already has is imposed.
    """
    z, status = solver.work[STATE], solver.status
    for k in range(first, stop):
        if k % _ROWS_BETWEEN_SIGNALS == _ROWS_BETWEEN_SIGNALS - 1:
            check_signals()
        row = k - first
        impose(tables, drive, k, solver, path.modes[row])
        path.modes[row] = mode = sample(tables, drive, k, solver)
        for i in range(path.states.shape[1]):
            path.states[row, i] = z[i]
        for o in range(path.outputs.shape[1]):
            path.outputs[row, o] = output_at(tables, mode, o, z)
        if k < last:
            status[APPROXIMATE] = 0
            pass_time(tables, drive, k, solver)
            path.rough[row] = status[APPROXIMATE]
