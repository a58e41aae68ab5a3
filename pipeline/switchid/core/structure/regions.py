"""Cut each written mode at its kinks, into the regions that can occur.

A region is the list of sides that it takes at the kinks, in the order in which they are met. Which
regions can occur depends on the parameters, so they are found at given values.

``sign`` is 0 on its kink, so that plane is a region too: a *thin* one. Only where the jump pushes
the state back onto the plane, as dry friction does, is the motion there Filippov's instead.
``where`` gives the plane to one of its two sides, and needs no thin region.
"""

import ast
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from switchid.core.arrays import Floats, Variants
from switchid.core.expressions.syntax import Expression, refusal, text_of
from switchid.core.expressions.terms import Side
from switchid.core.guard import are_opposite
from switchid.core.limits import MAX_REGIONS
from switchid.core.structure.physics import Structure

# A least-squares residual below the first is zero. Terms that agree to the second have cancelled.
_ROUNDING, _CANCELLED = 1e-9, 1e-10


class Kink(NamedTuple):
    """The region lies on the ``side`` -1, 0 or 1 of a plane, whose row is ``excess``.

    ``texts`` names the three sides, in the order 0, 1, -1. ``on_kink`` is as ``Side`` has it.
    """

    side: int
    excess: Floats
    texts: tuple[str, str, str]
    on_kink: int | None

    @property
    def inward(self) -> Floats:
        """A row that is above zero within the region, or zero all over a thin one."""
        return (self.side or 1) * self.excess

    @property
    def text(self) -> str:
        return self.texts[self.side]


class Region(NamedTuple):
    """A part of a mode in which the flow is affine, with the rows ``dynamics``."""

    mode: int
    kinks: tuple[Kink, ...]
    dynamics: Floats

    @property
    def planes(self) -> list[Floats]:
        """Independent rows that are zero all over it. Only a thin region has any."""
        return _independent([kink.excess for kink in self.kinks if not kink.side])


class Border(NamedTuple):
    """Region ``inside`` meets region ``outside`` at its kink number ``kink``.

    With ``thin``, the outside lies on that plane, and else beyond it. ``owner`` is 1 if the plane
    belongs to the inside, -1 if to the outside, and else 0.
    """

    inside: int
    kink: int
    outside: int
    thin: bool
    owner: int


def expressions_of(structure: Structure, mode: int) -> list[Expression]:
    """The flow, the outputs, and then each switch's conditions and resets."""
    ruling = [
        each
        for switch in structure.switches
        if switch.source == mode
        for each in (*(own.excess for own in switch.when), *switch.reset.values())
    ]
    return [*structure.modes[mode].flow, *structure.modes[mode].outputs, *ruling]


def rows_of(
    structure: Structure, mode: int, parameters: Mapping[str, Variants], side: Side
) -> list[Variants]:
    scope = structure.scope(parameters, side)
    return [scope.row(each) for each in expressions_of(structure, mode)]


def regions_of(structure: Structure, parameters: Mapping[str, Variants]) -> list[Region]:
    """List each mode's regions: the one around zero, then those further out, upwards first.

    Thin regions come last.
    """
    regions: list[Region] = []
    for mode in range(len(structure.modes)):
        spare = MAX_REGIONS - len(regions) - len(structure.modes) + mode
        found = _cut(structure, mode, parameters, [], spare)
        if planes := _planes_to_rest_on(found, _states_read(structure)):
            found = _cut(structure, mode, parameters, planes, spare)
        regions += sorted(found, key=_place)
    return regions


def _place(region: Region) -> tuple[int, int, list[int]]:
    beyond = {
        k.text for k in region.kinks if k.inward[-1] < 0 or (k.inward[-1] == 0 and k.side > 0)
    }
    return len(region.planes), len(beyond), [-kink.side for kink in region.kinks]


def _states_read(structure: Structure) -> NDArray[np.bool_]:
    """(terms, n) whether each term depends on each state."""
    read = [
        state.name in term.names for term in structure.terms or () for state in structure.states
    ]
    return np.array(read, bool).reshape(-1, len(structure.states))


def _planes_to_rest_on(regions: list[Region], read: NDArray[np.bool_]) -> list[Floats]:
    """The kinks of ``sign``, less those across which the flow's jump may hold the state."""
    sticking = []
    for inside, place, outside, *_ in borders_of(regions):
        plane, jump = regions[inside].kinks[place].inward, regions[inside].dynamics
        normal = plane[: len(jump)]
        push = _on([plane], _difference(normal @ jump, normal @ regions[outside].dynamics))
        # A curved plane's normal turns, and so any jump in the states that it reads may hold them.
        curved = read[plane[-1 - len(read) : -1] != 0].any(axis=0)
        if push[:-1].any() or push[-1] < 0 or (jump != regions[outside].dynamics)[curved].any():
            sticking.append(plane)
    return [
        kink.excess
        for region in regions
        for kink in region.kinks
        if kink.on_kink is not None and not _owner(region, kink)
        if not any(_same_plane(kink.excess, plane) for plane in sticking)
    ]


def _owner(region: Region, kink: Kink) -> int:
    """1 if all jumps at this kink give its plane to the region, -1 if to the other side, or 0."""
    jumps = (
        k for k in region.kinks if k.on_kink is not None and _same_plane(k.excess, kink.excess)
    )
    owners = {(each.on_kink or 0) * each.side for each in jumps}
    return owners.pop() if len(owners) == 1 else 0


def _cut(
    structure: Structure,
    mode: int,
    parameters: Mapping[str, Variants],
    thin: list[Floats],
    spare: int,
) -> list[Region]:
    """A mode's regions, with thin ones on the planes ``thin``."""
    found, pending = list[Region](), [tuple[Kink, ...]()]
    while pending:
        found.append(_explored(structure, mode, parameters, thin, pending, spare - len(found)))
    return found


def _explored(
    structure: Structure,
    mode: int,
    parameters: Mapping[str, Variants],
    thin: list[Floats],
    pending: list[tuple[Kink, ...]],
    spare: int,
) -> Region:
    """Finish the last of ``pending``, and add to them each other side that can occur."""
    begun, kinks = pending.pop(), list[Kink]()

    def side(
        excess: Variants, whole: Expression, left: ast.expr, right: ast.expr, on_kink: int | None
    ) -> int:
        if len(kinks) < len(begun):
            kinks.append(begun[len(kinks)])
            return kinks[-1].side
        refuse_infinite(whole, excess)
        if isinstance(left, ast.BinOp) and isinstance(left.op, ast.Sub) and text_of(right) == "0":
            right = left.right
            left = left.left
        equal, more, less = (f"{text_of(left)} {way} {text_of(right)}" for way in "=><")
        sides = (-1, 1, 0) if any(_same_plane(excess[0], plane) for plane in thin) else (-1, 1)
        tried = [Kink(each, excess[0], (equal, more, less), on_kink) for each in sides]
        # Where neither side can occur, the row is zero all over the region.
        first, *other = [k for k in tried if _occurs([*kinks, k])] or [tried[0]._replace(side=0)]
        pending.extend((*kinks, each) for each in other)
        if len(pending) > spare:
            raise refusal(
                whole.entry,
                f"with it the structure has over {MAX_REGIONS} regions, as each kink of sign, abs, "
                "min, max, clip, where or interp splits those before it. Use fewer knots or "
                "kinks, or "
                "work a kink on inputs alone out beforehand, and pass it as an input.",
            )
        kinks.append(first)
        return first.side

    rows = rows_of(structure, mode, parameters, side)
    for whole, row in zip(expressions_of(structure, mode), rows, strict=True):
        refuse_infinite(whole, row)
    return Region(mode, tuple(kinks), np.concatenate(rows[: len(structure.states)]))


def _occurs(kinks: list[Kink]) -> bool:
    return can_hold([k.inward for k in kinks if k.side], [k.excess for k in kinks if not k.side])


def refuse_infinite(whole: Expression, term: Variants) -> None:
    if not np.isfinite(term).all():
        raise refusal(
            whole.entry,
            "it has no finite value at the guesses. Look for a division by zero, or for the root "
            "or logarithm of a negative number.",
        )


def can_hold(rows: Sequence[Floats], planes: Sequence[Floats] = ()) -> bool:
    """Whether some point that lies on all the ``planes`` puts every row's sum above zero.

    By Gordan's theorem (Mathematische Annalen, 1873), none does if a convex combination of the rows
    and the constant 1 is zero. Non-negative least squares looks for one.
    """
    planes = _independent(planes)
    if not all(plane[:-1].any() for plane in planes):
        return False
    rows = [_on(planes, row) for row in rows]
    if not (rows and all(row.any() for row in rows)):
        return not rows
    matrix = _normalised(np.vstack([*rows, np.eye(len(rows[0]))[-1]]))
    mixing = np.vstack([matrix.T, np.ones(len(matrix))])
    return bool(nnls(mixing, np.eye(len(mixing))[-1], maxiter=100 * len(matrix))[1] > _ROUNDING)


def _independent(planes: Sequence[Floats]) -> list[Floats]:
    """The same intersection, in echelon form."""
    found: list[Floats] = []
    for plane in planes:
        if (rest := _on(found, plane)).any():
            found.append(rest)
    return found


def _on(planes: Sequence[Floats], row: Floats) -> Floats:
    """A row with the same sum on these independent planes, less one signal for each of them."""
    for plane in planes:
        pivot = np.flatnonzero(plane)[0]
        row = _difference(row, row[pivot] / plane[pivot] * plane)
    return row


def _difference(first: Floats, second: Floats) -> Floats:
    """Subtract, with an exact zero wherever the two differ by rounding alone."""
    return np.where(np.abs(first - second) > _CANCELLED * np.abs(first), first - second, 0.0)


def _normalised(rows: Floats) -> Floats:
    """Scale the rows, so that no unit and no kink's own scale decides what counts as zero."""
    for axis in (1, 0, 1):
        size = np.abs(rows if axis else rows[:-1]).max(axis=axis, keepdims=True)
        rows = rows / np.where(size > 0, size, 1.0)
    return rows


def borders_of(regions: list[Region]) -> list[Border]:
    """Two regions meet where they take different sides of one plane, and of no other.

    The borders of thin regions come last, so that a state that crosses a plane passes them by.
    """
    planes = [region.planes for region in regions]
    found = (
        _border(regions, planes, inside, outside)
        for inside, own in enumerate(regions)
        for outside, other in enumerate(regions)
        if own.mode == other.mode
        and len(planes[outside]) - len(planes[inside]) == (outside > inside)
        and inside != outside
    )
    return sorted(filter(None, found), key=lambda border: border.thin)


def _border(
    regions: list[Region], planes: list[list[Floats]], inside: int, outside: int
) -> Border | None:
    if any(_on(planes[outside], plane).any() for plane in planes[inside]):
        return None
    thin = len(planes[outside]) > len(planes[inside])
    ours, theirs = (
        [_on(planes[inside], kink.inward) for kink in regions[each].kinks]
        for each in (inside, outside)
    )
    for number, plane in enumerate(ours):
        beyond = any(_alike(-plane, row) for row in theirs)
        if plane[:-1].any() and (not _on(planes[outside], plane).any() if thin else beyond):
            rest = [r for r in (*ours, *theirs) if r[:-1].any() and not _same_plane(r, plane)]
            meet = can_hold([*rest, plane]) and can_hold([*rest, -plane])
            owner = 0 if thin else _owner(regions[inside], regions[inside].kinks[number])
            return Border(inside, number, outside, thin, owner) if meet else None
    return None


def _alike(row: Floats, other: Floats) -> bool:
    return bool(row.any() and other.any()) and are_opposite(row, -other)


def _same_plane(row: Floats, other: Floats) -> bool:
    return _alike(row, other) or _alike(-row, other)
