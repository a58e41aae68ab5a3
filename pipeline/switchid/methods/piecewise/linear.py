"""Linear models by free-run error: what the planes grow from."""

import numpy as np

from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.subspace import canonical_states, regress, stable_logarithm
from switchid.methods.piecewise.planes import FREE, PlaneModel


def subspace_model(signals: ScaledData, order: int, horizon: int) -> PlaneModel:
    y, drive = signals.filled_y, signals.drive
    both = np.hstack([y, drive[:, :-1]])
    states = canonical_states([both[span] for span in signals.spans], y.shape[1], order, horizon)
    z, last = np.hstack([states, drive]), [span.stop - 1 for span in signals.spans]
    rows = np.delete(np.arange(len(z)), last)
    change = regress(z[rows], (states[rows + 1] - states[rows]) / signals.dt[rows, None]).T
    change *= signals.usual_step
    A = stable_logarithm(np.eye(order) + change[:, :order])
    # An unstable start has no free run to improve.
    A -= max(np.linalg.eigvals(A).real.max() + 1e-4, 0) * np.eye(order)
    # One step gives (I + A/2 + A²/6 + ...) B under a held input.
    B = np.linalg.solve(np.eye(order) + A / 2 + A @ A / 6, change[:, order:])
    x0 = states[[span.start for span in signals.spans]]
    M, N = np.hstack([A, B]) / signals.usual_step, np.ascontiguousarray(regress(z, y).T)
    return PlaneModel.linear(M + FREE, N + FREE, x0)
