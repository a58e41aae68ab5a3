"""Cut each written mode at its kinks, into the regions that can occur.

A region is the list of sides that it takes at the kinks, in the order in which they are met. Which
regions can occur depends on the parameters, so they are found at given values.
"""

import ast
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from switchid.core.arrays import Floats
from switchid.core.equations import Variants
from switchid.core.guard import are_opposite
from switchid.core.limits import MAX_REGIONS
from switchid.core.structure.physics import Structure
from switchid.core.structure.syntax import Expression, refusal, text_of
from switchid.core.structure.terms import Side

_ROUNDING = 1e-9


class Kink(NamedTuple):
    """``inward`` is above zero within the region. ``text`` and ``opposite`` name its two sides."""

    above: bool
    inward: Floats
    text: str
    opposite: str


class Region(NamedTuple):
    mode: int
    kinks: tuple[Kink, ...]


class Border(NamedTuple):
    """Region ``inside`` meets region ``outside`` at its kink number ``kink``."""

    inside: int
    kink: int
    outside: int


def expressions_of(structure: Structure, mode: int) -> list[Expression]:
    """The flow, the outputs, and then each switch's conditions and resets."""
    own = [s for s in structure.switches if s.source == mode]
    ruling = [each for switch in own for each in (*switch.when, *switch.reset.values())]
    return [*structure.modes[mode].flow, *structure.modes[mode].outputs, *ruling]


def rows_of(
    structure: Structure, mode: int, parameters: Mapping[str, Variants], side: Side
) -> list[Variants]:
    scope = structure.scope(parameters, side)
    return [scope.row(each) for each in expressions_of(structure, mode)]


def regions_of(structure: Structure, parameters: Mapping[str, Variants]) -> list[Region]:
    """In each mode, the one around zero comes first, and then those further out, upwards first."""
    regions: list[Region] = []
    for mode in range(len(structure.modes)):
        found, pending = list[Region](), [tuple[Kink, ...]()]
        while pending:
            count = len(regions) + len(found) + len(structure.modes) - mode
            found.append(_explored(structure, mode, parameters, pending, MAX_REGIONS - count))
        regions += sorted(
            found, key=lambda region: (_distance(region), [not k.above for k in region.kinks])
        )
    return regions


def _distance(region: Region) -> int:
    return len(
        {k.text for k in region.kinks if k.inward[-1] < 0 or (k.inward[-1] == 0 and k.above)}
    )


def _explored(
    structure: Structure,
    mode: int,
    parameters: Mapping[str, Variants],
    pending: list[tuple[Kink, ...]],
    spare: int,
) -> Region:
    """Finish the last of ``pending``, and add to them each other side that can occur."""
    begun, kinks = pending.pop(), list[Kink]()

    def side(excess: Variants, whole: Expression, left: ast.expr, right: ast.expr) -> bool:
        if len(kinks) < len(begun):
            kinks.append(begun[len(kinks)])
            return kinks[-1].above
        refuse_infinite(whole, excess)
        if isinstance(left, ast.BinOp) and isinstance(left.op, ast.Sub) and text_of(right) == "0":
            right = left.right
            left = left.left
        less, more = (f"{text_of(left)} {way} {text_of(right)}" for way in "<>")
        both = Kink(False, -excess[0], less, more), Kink(True, excess[0], more, less)
        first, *other = [k for k in both if can_hold([e.inward for e in (*kinks, k)])] or both[:1]
        pending.extend((*kinks, each) for each in other)
        if len(pending) > spare:
            raise refusal(
                whole.entry,
                f"with it the structure has over {MAX_REGIONS} regions, as each kink of sign, abs, "
                "min, max, clip or interp splits those before it. Use fewer knots or kinks, or "
                "work a kink on inputs alone out beforehand, and pass it as an input.",
            )
        kinks.append(first)
        return first.above

    rows = rows_of(structure, mode, parameters, side)
    for whole, row in zip(expressions_of(structure, mode), rows, strict=True):
        refuse_infinite(whole, row)
    return Region(mode, tuple(kinks))


def refuse_infinite(whole: Expression, term: Variants) -> None:
    if not np.isfinite(term).all():
        raise refusal(
            whole.entry,
            "it has no finite value at the guesses. Look for a division by zero, or for the root "
            "or logarithm of a negative number.",
        )


def can_hold(rows: list[Floats]) -> bool:
    """Whether some point puts every row's sum above zero.

    By Gordan's theorem (Mathematische Annalen, 1873), none does if a convex combination of the rows
    and the constant 1 is zero. Non-negative least squares looks for one. A row of zeros
    belongs to a kink that is never crossed.
    """
    if not rows[-1].any():
        return False
    matrix = _normalised(np.vstack([*(r for r in rows if r.any()), np.eye(len(rows[0]))[-1]]))
    mixing = np.vstack([matrix.T, np.ones(len(matrix))])
    return bool(nnls(mixing, np.eye(len(mixing))[-1], maxiter=100 * len(matrix))[1] > _ROUNDING)


def _normalised(rows: Floats) -> Floats:
    """So that neither the signals' units nor a kink's own scale decides what counts as zero."""
    for axis in (1, 0, 1):
        size = np.abs(rows if axis else rows[:-1]).max(axis=axis, keepdims=True)
        rows = rows / np.where(size > 0, size, 1.0)
    return rows


def borders_of(regions: list[Region]) -> Iterator[Border]:
    """Two regions meet where they take different sides of one plane, and of no other."""
    for inside, own in enumerate(regions):
        for outside, other in enumerate(regions[:inside]):
            if own.mode != other.mode:
                continue
            both = [k.inward for k in (*own.kinks, *other.kinks) if k.inward[:-1].any()]
            for number, kink in enumerate(own.kinks):
                plane = kink.inward
                if plane[:-1].any() and any(_alike(-plane, k.inward) for k in other.kinks):
                    rest = [row for row in both if not (_alike(row, plane) or _alike(row, -plane))]
                    if can_hold([*rest, plane]) and can_hold([*rest, -plane]):
                        yield Border(inside, number, outside)
                    break


def _alike(row: Floats, other: Floats) -> bool:
    return bool(other.any()) and are_opposite(row, -other)
