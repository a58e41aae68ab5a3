"""How well the data determine a fit's unknowns, and which of their combinations they do not.

With white errors the covariance is H⁻¹, the inverse of Fisher's information. Otherwise it is a
sandwich estimate over B blocks of rows that are long enough to be independent. With block b's
gradient g_b and information H_b,

    covariance = (1 - 1/B) Σ d_b d_b',    d_b = (H - H_b)⁻¹ g_b

where d_b is the change of the estimate if that block is left out. This is the cluster jackknife,
CRV3 (MacKinnon, Nielsen and Webb, "Fast and reliable jackknife and bootstrap methods for
cluster-robust inference", 2023).

A change of the state basis leaves a black box's behaviour as it is, so H is singular along it. Such
directions, the *gauge*, are pinned before H is inverted.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from switchid.core.arrays import Floats, Ints
from switchid.fitting.whiteness import Errors, correlation_rows, is_white

# An entry is unseen if a change by a thousand times its size would be lost in the noise.
_UNSEEN = 1e-6
# What counts as zero: an eigenvalue of the information with a unit diagonal, and the share of a
# unit vector that lies in the null space.
_NULL_EIGENVALUE, _NULL_SHARE = 1e-11, 1e-4
# The jackknife's blocks. With b of them, a standard error itself errs by about 1 / √(2 b - 2).
_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 50
# A block lasts so many of the errors' correlation times.
_CORRELATIONS_IN_A_BLOCK = 5
# A block that alone determines some direction would otherwise make its variance infinite.
_MOST_LEVERAGE = 0.8


class Covariance(NamedTuple):
    """The unknowns' covariance, ``root`` times its transpose. ``plain_root`` ignores colour.

    Along the columns of ``null`` the fit does not change. ``units`` scale the unknowns for those.
    ``blocks`` is the sandwich's count, or 0. ``quantile`` is a 95 % interval's half in errors.
    """

    root: Floats
    plain_root: Floats
    null: Floats
    units: Floats
    unseen: np.ndarray
    blocks: int
    quantile: float

    def among(self, rows: Ints) -> "Covariance":
        """The covariance of some of the unknowns."""
        root, plain, null, units, unseen, blocks, quantile = self
        return Covariance(
            root[rows], plain[rows], null[rows], units[rows], unseen[rows], blocks, quantile
        )

    def open_directions(self) -> Floats:
        """Unit columns along which the data say nothing."""
        null = self.null * self.units[:, None]
        null /= np.linalg.norm(null, axis=0) + 1e-300
        return np.hstack([np.eye(len(null))[:, self.unseen], null])

    def determines(self, gradient: Floats) -> bool:
        """Whether the data fix a quantity that has these derivatives by the unknowns."""
        scaled = gradient * self.units
        size = np.linalg.norm(scaled)
        return not gradient[self.unseen].any() and bool(
            np.linalg.norm(scaled @ self.null) <= _NULL_SHARE * size
        )

    def companions(self, unknown: int) -> Ints:
        """The other unknowns that can make up for a change of this one."""
        shared = np.abs(self.null @ self.null[unknown]) > _NULL_SHARE * np.linalg.norm(
            self.null[unknown]
        )
        return np.setdiff1d(np.flatnonzero(shared), [unknown])


def covariance_of(
    information: Floats,
    readings: float = np.inf,
    *,
    by_block: tuple[Floats, Floats] | None = None,
    sizes: Floats | float = np.inf,
    gauge: Floats | None = None,
    least_eigenvalue: float = _NULL_EIGENVALUE,
) -> Covariance:
    """The covariance of all unknowns, given H and, if the errors are coloured, each g_b and H_b.

    ``readings`` is the count that the noise level was measured on, which costs degrees of freedom.
    ``sizes`` are large changes of the unknowns, and the rows of ``gauge`` directions to pin.
    """
    diagonal = information.diagonal()
    with np.errstate(invalid="ignore"):
        unseen = ~(diagonal * sizes**2 > _UNSEEN)
    units = np.where(unseen, 0.0, np.where(unseen, 1.0, diagonal) ** -0.5)
    scaled = np.nan_to_num(information * np.outer(units, units)) + np.diag(unseen)
    if gauge is not None:
        pinned = np.linalg.qr((gauge * np.sqrt(diagonal)).T)[0]
        scaled += pinned @ pinned.T
    values, vectors = np.linalg.eigh(scaled)
    kept = values > least_eigenvalue
    root = plain = units[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    fitted = min(kept.sum() - (0 if gauge is None else len(gauge)), readings - 1)
    correction, freedom, blocks = (1 - fitted / readings) ** -0.5, readings - fitted, 0
    if by_block is not None:
        gradients, informations = by_block
        root = plain @ _sandwich_root(gradients @ plain, plain.T @ informations @ plain)
        blocks, freedom = len(gradients), len(gradients) - 1
    quantile = float(stdtrit(freedom, 0.975))
    return Covariance(
        root * correction, plain * correction, vectors[:, ~kept], units, unseen, blocks, quantile
    )


def block_count(at: Errors, y: Floats) -> int:
    """How many blocks of rows are independent enough for a sandwich. 0 if the errors are white."""
    if is_white(at, y):
        return 0
    long_enough = len(y) / (_CORRELATIONS_IN_A_BLOCK * correlation_rows(at))
    return int(np.clip(long_enough, _FEWEST_BLOCKS, _MOST_BLOCKS))


def _sandwich_root(gradients: Floats, leverages: Floats) -> Floats:
    """A root of the jackknife's covariance, in coordinates where H is the identity.

    ``gradients`` and ``leverages`` are each block's g_b and H_b. The result is never narrower than
    H⁻¹.
    """
    # At a bound the gradients do not sum to zero.
    gradients = gradients - leverages @ gradients.sum(axis=0)
    shares, axes = np.linalg.eigh(leverages)
    along = np.einsum("bij,bi->bj", axes, gradients) / (1 - np.minimum(shares, _MOST_LEVERAGE))
    moves = np.einsum("bij,bj->bi", axes, along)
    values, vectors = np.linalg.eigh(moves.T @ moves * (1 - 1 / len(moves)))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 1.0)))
