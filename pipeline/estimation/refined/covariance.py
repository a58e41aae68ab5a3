"""The parameters' covariance: the inverse of Fisher's information, with the state basis pinned."""

from dataclasses import replace

import numpy as np

from switchid.arrays import Floats, Ints
from switchid.estimation.refined.likelihood import Likelihood
from switchid.estimation.refined.parameters import Parameters
from switchid.estimation.refined.problem import Problem

# An entry that the data do not see gets a standard error of 10, where its natural size is 1.
_VAGUE_PRIOR = 1e-2


def covariance_root(likelihood: Likelihood, parameters: Parameters, information: Floats) -> Floats:
    """Rows are independent changes of the parameter vector, by one standard deviation each."""
    scale = np.sqrt(information.diagonal() + _VAGUE_PRIOR)
    pinned = np.linalg.qr((_basis_changes(likelihood, parameters) * scale).T)[0]
    precision = (information + _VAGUE_PRIOR * np.eye(len(scale))) / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(precision + pinned @ pinned.T)
    root: Floats = (vectors / np.sqrt(np.maximum(values, 1e-14))).T / scale
    return root


def matrix_deviations(
    problem: Problem, parameters: Parameters, modes: Ints, kicks: Floats | None
) -> Floats:
    """The principal deviations of [[A, B], [C, D]] in the user's units, for ``Uncertainty``.

    ``kicks`` carry the doubt about the modes into the doubt about the matrices.
    """
    likelihood, n = Likelihood(problem, parameters, kicks), parameters.order
    information = likelihood.evaluate(likelihood.vector(parameters), modes, True).information
    if not np.isfinite(information).all():
        information = np.zeros_like(information)
    root = covariance_root(likelihood, parameters, information)
    # The other entries are noise levels and initial states, which the matrices do not depend on.
    root = np.linalg.qr(root[:, : likelihood.loudness.start])[1]
    K, m = parameters.modes, problem.plain_drive.shape[1]
    dynamics = root[:, : likelihood.noise.start].reshape(len(root), K, n, -1)
    output = root[:, likelihood.output_index] * likelihood.free_output
    units = problem.units
    blocks = np.concatenate([dynamics / units.time, output * units.y[:, None]], axis=2)
    deviations: Floats = blocks[..., : n + m] / np.append(np.ones(n), units.u)
    return deviations


def _basis_changes(likelihood: Likelihood, parameters: Parameters) -> Floats:
    """The directions in which the matrices move without the model's behaviour changing."""
    n, small = parameters.order, 1e-6
    quiet = replace(parameters, Q=0 * parameters.Q)
    units = small * np.eye(n * n).reshape(-1, n, n)
    moved = [quiet.projected(np.eye(n) + unit, np.eye(n) - unit) for unit in units]
    if parameters.terms.offset:
        moved += [quiet.shifted(shift) for shift in small * np.eye(n)]
    return (
        np.array([likelihood.vector(each) for each in moved]) - likelihood.vector(quiet)
    ) / small
