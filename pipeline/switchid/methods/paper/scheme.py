"""The paper's "Integral approximation" in general: a polynomial state, on a grid, under a rule.

The state grid's *knots* cut time into *elements*. In element e, with the rises w of its d nodes,

    x(t) = x[e] + Σ φ_c(t) w[e, c]

where the φ are Lagrange's polynomials, and the last node is the next knot. With degree 0, x keeps
its value until that knot. Knots and samples together cut time into *pieces*, in which the mode and
the input are constant. The rule is applied to each piece:

    rule         z integrates at      J_x is summed at
    rectangle    its start            its end
    trapezoid    both ends            both ends
    gauss        Gauss's nodes        Gauss's nodes, so many that both are exact

Each record ends in an element of no length, which holds its last sample.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import leggauss, legvander

from switchid.core.arrays import Floats, Ints
from switchid.core.errors import InputError
from switchid.core.limits import MAX_SAMPLES
from switchid.core.record import Record
from switchid.methods.paper.options import PaperOptions

# A knot that is this near to a sample, as a share of the usual step, is put on it.
_NEAR = 1e-6


class Scheme(NamedTuple):
    """E elements and P pieces, each with Q nodes for J_x. φ has d entries."""

    first_piece: Ints  # (E + 1,)
    begins: Ints  # (E,), the element that begins the same record
    element: Ints  # (P,)
    row: Ints  # (P,), the last sample
    is_sample: np.ndarray  # (P,), whether the piece begins at that sample
    length: Floats  # (P,)
    start: Floats  # (P, d): φ at its start
    area: Floats  # (P, d): the integral of φ over it
    weights: Floats  # (P, Q)
    elapsed: Floats  # (P, Q): the time from its start to each node
    basis: Floats  # (P, Q, d): φ at the nodes
    partial: Floats  # (P, Q, d): the integral of φ up to them


class Polynomials(NamedTuple):
    """The state: its value ``x`` (E, n) at each element's start, and the ``rises`` (E, d, n)."""

    x: Floats
    rises: Floats


def scheme_of(records: Sequence[Record], options: PaperOptions) -> Scheme:
    parts, elements, rows, pieces = [], 0, 0, 0
    for record in records:
        own = _of_record(record.t - record.t[0], options)
        moved = {"first_piece": pieces, "begins": elements, "element": elements, "row": rows}
        parts.append(own._replace(**{name: getattr(own, name) + by for name, by in moved.items()}))
        elements, rows, pieces = (
            elements + len(own.begins),
            rows + len(record),
            pieces + len(own.row),
        )
    joined = Scheme(*map(np.concatenate, zip(*parts, strict=True)))
    return joined._replace(first_piece=np.append(joined.first_piece, pieces))


def through(scheme: Scheme, states: Floats, degree: int) -> Polynomials:
    """The state whose nodes lie on straight lines between ``states`` (N, n) at the samples."""
    # Records follow each other on this clock.
    clock = np.cumsum(scheme.length + (scheme.length == 0) * scheme.length.max())
    clock = np.append(0.0, clock[:-1])
    starts = clock[scheme.first_piece[:-1]]
    lengths = np.add.reduceat(scheme.length, scheme.first_piece[:-1])
    times = starts[:, None] + np.outer(lengths, _nodes(degree))
    values = np.stack([np.interp(times, clock[scheme.is_sample], own) for own in states.T], axis=2)
    return Polynomials(values[:, 0].copy(), values[:, 1:] - values[:, :1])


def _of_record(t: Floats, options: PaperOptions) -> Scheme:
    knots, degree = _knots(t, options.state_step), options.degree
    times = np.union1d(t, knots)
    element, row = (np.searchsorted(each, times, side="right") - 1 for each in (knots, t))
    length = np.diff(times, append=times[-1])
    counts = np.bincount(element)[:-1]
    if options.rule != "gauss" and counts.min() < degree:
        raise InputError(
            f"state_degree={degree} needs rule='gauss', or state_step of at least {degree} samples"
        )
    span = np.diff(knots, append=np.inf)[element, None]

    def basis(shares: Floats) -> Floats:
        """φ at these shares of each piece."""
        after = np.where(
            shares == 1,
            np.append(times[1:], times[-1])[:, None],
            times[:, None] + np.outer(length, shares),
        )
        return _lagrange((after - knots[element, None]) / span, degree)

    start, end = np.moveaxis(basis(np.array([0.0, 1.0])), 1, 0)
    if options.rule == "gauss":
        roots, weights = leggauss(degree + 2)
        nodes, weights = (roots + 1) / 2, weights / 2
        *partials, mean = (share * weights @ basis(share * nodes) for share in (*nodes, 1.0))
        means = np.stack(partials, axis=1)
    elif options.rule == "trapezoid":
        nodes, weights, mean = np.array([0.0, 1.0]), np.array([0.5, 0.5]), (start + end) / 2
        means = np.stack([0 * mean, mean], axis=1)
    else:
        nodes, weights, mean, means = np.ones(1), np.ones(1), start, start[:, None]
    return Scheme(
        first_piece=np.searchsorted(element, np.arange(len(knots))),
        begins=np.zeros(len(knots), np.int64),
        element=element,
        row=row,
        is_sample=times == t[row],
        length=length,
        start=start,
        area=length[:, None] * mean,
        weights=np.outer(length, weights),
        elapsed=np.outer(length, nodes),
        basis=basis(nodes),
        partial=length[:, None, None] * means,
    )


def _knots(t: Floats, step: float | None) -> Floats:
    """Every ``step`` from the first sample. The last element takes up what is left over."""
    if step is None:
        return t
    if t[-1] / step > MAX_SAMPLES:
        raise InputError(f"state_step={step:g} would make over {MAX_SAMPLES:,} elements")
    knots = np.append(step * np.arange(max(round(t[-1] / step), 1)), t[-1])
    nearest = t[np.searchsorted((t[1:] + t[:-1]) / 2, knots)]
    return np.unique(
        np.where(np.abs(nearest - knots) < _NEAR * np.median(np.diff(t)), nearest, knots)
    )


def _nodes(degree: int) -> Floats:
    """Lobatto's nodes from 0 to 1, on which interpolation is well conditioned."""
    inner = np.asarray(Legendre.basis(max(degree, 1)).deriv().roots(), float)
    return np.concatenate([[0.0], (inner + 1) / 2, [1.0]])


def _lagrange(shares: Floats, degree: int) -> Floats:
    """The polynomials of all nodes but the first, at these shares of an element."""
    if degree == 0:
        return (shares >= 1)[..., None].astype(float)
    at_nodes = legvander(2 * _nodes(degree) - 1, degree)
    return np.ascontiguousarray(legvander(2 * shares - 1, degree) @ np.linalg.inv(at_nodes)[:, 1:])
