"""Gradients and informations that are summed over spans, each with a first state of its own.

A span's are (blocks, width) and (blocks, width, width), by the shared unknowns and by its own.
"""

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats, Ints


def places_in(free: Ints, entries: Ints) -> Ints:
    """Each entry's place in the sorted ``free``, or -1."""
    places = np.searchsorted(free, entries)
    return np.where(np.append(free, -1)[places] == entries, places, -1)


def over_spans(gradients: Floats, informations: Floats, shared: int) -> tuple[Floats, Floats]:
    """The totals of one block: by the ``shared`` unknowns, and then by each span's own in turn."""
    count, width = gradients.shape
    if count == 1 or not width:
        return gradients[0], informations[0]
    own = np.arange(count * (width - shared)).reshape(count, -1) + shared
    total = np.zeros((shared + own.size, shared + own.size))
    total[:shared, :shared] = informations[:, :shared, :shared].sum(axis=0)
    total[shared:, :shared] = informations[:, shared:, :shared].reshape(-1, shared)
    total[:shared, shared:] = total[shared:, :shared].T
    total[own[:, :, None], own[:, None]] = informations[:, shared:, shared:]
    return np.append(gradients[:, :shared].sum(axis=0), gradients[:, shared:]), total


def add_by_place(
    gradient: Floats, information: Floats, gradients: Floats, informations: Floats, places: Ints
) -> None:
    """Add each span's sums to the totals, at its ``places`` (spans, width) that are not -1."""
    used = places >= 0
    np.add.at(gradient.T, places[used], gradients.mT[used])
    span, row, column = np.nonzero(used[:, :, None] & used[:, None])
    at = places[span, row], places[span, column]
    np.add.at(information.transpose(1, 2, 0), at, informations[span, :, row, column])


def eliminated(
    gradients: Floats, informations: Floats, gone: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """The sums if each span's unknowns that are ``gone`` follow the rest: Schur's complement."""
    whole = informations.sum(axis=1)
    diagonal = whole.diagonal(axis1=1, axis2=2)
    units = np.where(gone & (diagonal > 0), np.fmax(diagonal, 1e-300) ** -0.5, 0.0)
    scale = units[:, :, None] * units[:, None]
    inverse = np.linalg.pinv(whole * scale, 1e-11, hermitian=True) * scale
    following = (np.eye(gone.shape[1]) - inverse @ whole)[:, None]
    return (gradients[:, :, None] @ following)[:, :, 0], following.mT @ informations @ following
