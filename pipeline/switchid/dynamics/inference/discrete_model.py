"""A model's steps from sample to sample, as the beam takes them."""

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.model import Integrator
from switchid.dynamics.discretise import ramped_table, step_table
from switchid.dynamics.inference.beam import DiscreteModel
from switchid.dynamics.inference.innovation import OUTLIER_THRESHOLD
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.inference.routes import (
    SLICES,
    Routes,
    RouteTable,
    at_any_moment,
    at_samples,
    route_table,
)
from switchid.dynamics.markov import switching_table
from switchid.dynamics.step_grid import StepGrid

# States are compared by their effect on the next 2 ** 6 outputs.
HORIZON_DOUBLINGS = 6
# The horizon of an unstable mode ends where its state has grown by this factor.
_MOST_GROWTH = 30


def routes_of(parameters: Parameters) -> Routes:
    return (at_any_moment if parameters.anytime else at_samples)(parameters.modes)


def discrete_model(
    parameters: Parameters,
    grid: StepGrid,
    ramps: int,
    rule: Integrator,
    usual_step: float = 1.0,
    routes: Routes | None = None,
) -> tuple[DiscreteModel, Floats]:
    """What the beam runs on, and its metric. The slopes of ``ramps`` inputs end each drive row."""
    routes, n = routes or routes_of(parameters), parameters.order
    if parameters.anytime:
        usual = discrete_modes(parameters, np.array([usual_step]))[0]
        table = _through_routes(parameters, routes, grid.nodes, ramps)
    else:
        steps = discrete_modes(parameters, np.append(grid.nodes, usual_step), rule, ramps)
        table, usual = (
            RouteTable(steps[:-1], np.empty((0, 0, 0, n, 0)), np.empty((0, 0))),
            steps[-1],
        )
    matrices, directions, spreads = map(np.ascontiguousarray, table)
    silent = np.zeros((*parameters.C.shape[:2], ramps))
    system = DiscreteModel(
        routes,
        matrices,
        directions,
        spreads,
        switching=switching_table(parameters.rates, grid.nodes),
        grid=grid,
        output=np.concatenate([parameters.C, parameters.D, silent], axis=2),
        common_output=not (parameters.terms.per_mode_output or parameters.terms.per_mode_noise),
        variance=np.outer(parameters.noise_scale, parameters.sigma) ** 2,
        reset_variance=parameters.reset_variance,
        outlier_threshold=OUTLIER_THRESHOLD,
    )
    return system, np.ascontiguousarray(observability_root(parameters, usual))


def _through_routes(
    parameters: Parameters, routes: Routes, steps: Floats, ramps: int
) -> RouteTable:
    """Make the matrices square, on z = [x, u, 1, du/dt], and join them along the routes."""
    K, n, held = parameters.B.shape
    width = n + held + ramps
    slopes = np.zeros((K, width, width))
    slopes[:, :n, :n], slopes[:, :n, n : n + held] = parameters.A, parameters.B
    slopes[:, n : n + ramps, n + held :] = np.eye(ramps)
    slices = np.zeros((len(steps), K, width, width + n))
    slices[..., :width] = np.eye(width) + np.multiply.outer(steps / SLICES, slopes)
    slices[:, :, :n] = discrete_modes(parameters, steps / SLICES, "exact", ramps)
    return route_table(routes, slopes, slices, parameters.rates, steps)


def discrete_modes(
    parameters: Parameters, steps: Floats, rule: Integrator = "exact", ramps: int = 0
) -> Floats:
    """[F | G | W] for each step and mode. With ``ramps``, G ends in columns for their slopes."""
    Q = parameters.noise_scale[:, None, None] ** 2 * parameters.Q
    if ramps:
        blocks = np.concatenate([parameters.A, parameters.B, Q], axis=2)
        return ramped_table(blocks[..., None], steps, ramps)[..., 0]
    return step_table(np.concatenate([parameters.A, parameters.B], axis=2), steps, rule, Q)


def observability_root(parameters: Parameters, unit_step: Floats) -> Floats:
    """R such that |R δ|² is the evidence, in noise units, that later outputs hold on a shift δ.

    R'R is the matrix H of the backward information filter, averaged over the modes. Each turn
    doubles its horizon (Anderson, "Second-order convergent algorithms for the steady-state Riccati
    equation", 1978). Without process noise H is the observability Gramian; with it, the memory is
    shorter.
    """
    n = parameters.order
    F, W = unit_step[..., :n], unit_step[..., -n:]
    seen = parameters.C / parameters.sigma[:, None]
    H, noisy, identity = seen.mT @ seen, W.any(), np.eye(n)
    for doubling in range(HORIZON_DOUBLINGS):
        # An unstable mode would otherwise claim to see everything.
        if doubling > 1 and not np.abs(F).max() < _MOST_GROWTH:
            break
        kept = F
        if noisy:
            forgetting = np.linalg.inv(identity + W @ H)
            kept, W = forgetting @ F, W + F @ forgetting @ W @ F.mT
        F, H = F @ kept, H + F.mT @ H @ kept
    values, vectors = np.linalg.eigh(H.mean(axis=0))
    root: Floats = (vectors * np.sqrt(np.abs(values))).T
    return root
