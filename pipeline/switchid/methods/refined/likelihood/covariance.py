"""The parameters' covariance: the inverse of Fisher's information, with the state basis pinned."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.covariance import covariance_of
from switchid.fitting.least_squares import MANY_SPANS
from switchid.methods.refined.likelihood.evaluation import Likelihood, ModePath
from switchid.methods.refined.likelihood.layout import ParameterLayout
from switchid.methods.refined.likelihood.optimise import is_high_order

# An entry that the data do not see gets a standard error of 10, where its natural size is 1.
_VAGUE_PRIOR = 1e-2
# Smaller eigenvalues of an information matrix with a unit diagonal are rounding errors.
_ROUNDING = 1e-14
# The process noise that an unstable model is given, as a share of the sensors' least variance.
_LEAST_NOISE = 1e-3
# Each block costs a pass of the filter.
_MOST_BLOCKS = 20


def covariance_root(
    layout: ParameterLayout,
    information: Floats,
    readings: float = np.inf,
    by_block: Callable[[Floats], tuple[Floats, Floats]] | None = None,
) -> Floats:
    """Rows are independent changes of the parameter vector, by one standard deviation each.

    ``by_block`` gives each block's gradient and information along some columns.
    """
    information = information + _VAGUE_PRIOR * np.eye(len(information))
    following = _following(layout, information)
    kept, blocks = following.shape[1], by_block and by_block(following)
    found = covariance_of(
        following.T @ information @ following,
        readings - (layout.size - kept),
        by_block=blocks if blocks and np.isfinite(blocks[1]).all() else None,
        gauge=_basis_changes(layout)[:, :kept],
        least_eigenvalue=_ROUNDING,
    )
    # A direction that is lost in rounding is not known exactly: it gets the widest error there is.
    lost = found.units[:, None] * found.null / np.sqrt(_ROUNDING)
    return np.hstack([found.root, lost]).T @ following.T


def _following(layout: ParameterLayout, information: Floats) -> Floats:
    """A column for each entry that is kept. Many first states are not, and follow the others."""
    x0, shared = layout.x0, layout.columns.x0
    if len(x0) < MANY_SPANS:
        return np.eye(layout.size)
    moves = np.linalg.solve(information[x0[:, :, None], x0[:, None]], information[x0, :shared])
    return np.vstack([np.eye(shared), -moves.reshape(-1, shared)])


def principal_axes(layout: ParameterLayout, information: Floats) -> Floats:
    """The rows of ``covariance_root`` that the data fix. A change of the state basis is none."""
    root = covariance_root(layout, information)
    shown, turned = np.linalg.eigh(root @ information @ root.T)
    return np.asarray(turned[:, shown > 0.5].T @ root)


def matrix_deviations(
    data: ScaledData,
    parameters: Parameters,
    modes: ModePath,
    mode_errors: Floats | None,
    blocks: int,
) -> Floats | None:
    """The principal deviations of [[A, B], [C, D]] in the user's units, for ``Uncertainty``.

    ``mode_errors`` carry the uncertainty of the modes into that of the matrices. With
    ``blocks``, they are a sandwich estimate. None if the information is not finite.
    """
    if np.linalg.eigvals(parameters.A).real.max() * data.dt.sum() > 1:
        # With no process noise, an unstable run would seem to pin its pole exponentially well.
        noisy = parameters.terms._replace(process_noise=True)
        level = _LEAST_NOISE * np.min(parameters.sigma) ** 2
        parameters = replace(
            parameters, Q=parameters.Q + level * np.eye(parameters.order), terms=noisy
        )
    n = parameters.order
    # With no process noise, the gain only stands for the uncertainty of the modes.
    hold_gain = is_high_order(n) and not parameters.terms.process_noise
    likelihood = Likelihood(data, parameters, mode_errors, hold_gain)
    information = likelihood.at(parameters, modes).information
    layout, m = likelihood.layout, data.plain_drive.shape[1]
    if not np.isfinite(information).all():
        return None
    by_block = partial(likelihood.by_blocks, parameters, modes, min(blocks, _MOST_BLOCKS))
    root = covariance_root(layout, information, data.observations, by_block if blocks else None)
    # The other entries are noise levels and initial states, which the matrices do not depend on.
    principal = np.linalg.qr(root[:, layout.matrices])[1]
    changes = np.zeros((len(principal), layout.size))
    changes[:, layout.matrices] = principal
    dynamics, output = layout.blocks(changes)
    units = data.units
    moves = np.concatenate([dynamics / units.time, output * units.y[:, None]], axis=2)
    deviations: Floats = moves[..., : n + m] / np.append(np.ones(n), units.u)
    return deviations


def _basis_changes(layout: ParameterLayout) -> Floats:
    """The directions in which the matrices move without the model's behaviour changing."""
    parameters, n, small = layout.template, layout.template.order, 1e-6
    quiet = replace(parameters, Q=0 * parameters.Q)
    units = small * np.eye(n * n).reshape(-1, n, n)
    moved = [quiet.projected(np.eye(n) + unit, np.eye(n) - unit) for unit in units]
    if parameters.terms.offset:
        moved += [quiet.shifted(shift) for shift in small * np.eye(n)]
    return (np.array([layout.vector(each) for each in moved]) - layout.vector(quiet)) / small
