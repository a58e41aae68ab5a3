"""The part of a model that is not affine: its *terms*, such as sin(x1), and its states' limits.

Each term is one more signal w. All rows then multiply [x, u, w, 1], so that modes, regions, guards
and resets are as affine in those signals as any others are in [x, u, 1].
"""

import ast
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats, copy_as_floats
from switchid.core.errors import InputError
from switchid.core.expressions.graph import Graph
from switchid.core.expressions.syntax import formula, placeholders
from switchid.core.limits import MAX_OPERATIONS, MAX_TERMS
from switchid.core.rows import matrices_of


class TermGraph(NamedTuple):
    """The terms as nodes. A leaf's name is its place in [x, u, c], where c are the constants."""

    graph: Graph
    terms: list[int]
    gradients: list[int]
    reads: NDArray[np.bool_]


class Terms(NamedTuple):
    """Formulas in x1, u1 and so on, and in the ``constants`` c1, c2 and so on, which are (V, c).

    ``limits`` (V, 2, n) has each state's least and greatest value. V counts the variants.
    """

    texts: tuple[str, ...]
    inputs: int
    constants: NDArray[Any]
    limits: NDArray[Any]

    @property
    def order(self) -> int:
        return int(self.limits.shape[2])

    @property
    def trees(self) -> list[ast.expr]:
        return _trees(self.texts, self.order, self.inputs, self.constants.shape[1])

    @property
    def _graph(self) -> TermGraph:
        return _term_graph(self.texts, self.order, self.inputs, self.constants.shape[1])

    def read_by(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        """Say whether each row depends on each state and input, at once or through a term."""
        used, reads = rows != 0, self._graph.reads
        return np.asarray(used[..., : reads.shape[1]] | (used[..., reads.shape[1] : -1] @ reads))

    def signals(self, plain: Floats, undefined: float = 0.0) -> Floats:
        """Return [x, u, w, 1] for rows of [x, u]. A term that has no value is ``undefined``."""
        graph, terms, *_ = self._graph
        values = graph.values(terms, [*plain.T, *self.constants[0].real])
        w = np.column_stack(np.broadcast_arrays(*values, np.ones(len(plain))))
        return np.hstack([plain, np.where(np.isfinite(w), w, undefined)])

    def tangents(self, points: Floats) -> NDArray[Any]:
        """Return the matrices that give [x, u, w, 1] from [x, u, 1] near a point [x, u].

        There is one for each variant, or for each of several ``points`` if there is one variant.
        """
        (graph, terms, gradients, _), points = self._graph, np.atleast_2d(points)
        count, size = max(len(points), len(self.constants)), points.shape[1]
        flat = np.empty((count, len(terms) + len(gradients)), self.constants.dtype)
        for place, value in enumerate(
            graph.values(terms + gradients, [*points.T, *self.constants.T])
        ):
            flat[:, place] = value
        flat[~np.isfinite(flat)] = 0
        slopes = flat[:, len(terms) :].reshape(count, len(terms), size)
        near = np.zeros((count, size + len(terms) + 1, size + 1), flat.dtype)
        near[:, :size, :size], near[:, size:-1, :size], near[:, -1, -1] = np.eye(size), slopes, 1
        near[:, size:-1, -1] = flat[:, : len(terms)] - (slopes * points[:, None]).sum(axis=2)
        return near


@lru_cache(maxsize=64)
def _trees(texts: tuple[str, ...], order: int, inputs: int, constants: int) -> list[ast.expr]:
    names = placeholders(x=order, u=inputs, c=constants)
    return [formula(f"terms[{k}]", text, names).tree for k, text in enumerate(texts)]


@lru_cache(maxsize=64)
def _term_graph(texts: tuple[str, ...], order: int, inputs: int, constants: int) -> TermGraph:
    graph, names = Graph(), placeholders(x=order, u=inputs, c=constants)
    leaves = {name: graph.leaf(place) for place, name in enumerate(names)}
    terms = [graph.of(tree, leaves) for tree in _trees(texts, order, inputs, constants)]
    if (count := len(graph.needed(terms))) > MAX_OPERATIONS:
        raise InputError(
            f"its nonlinear terms take {count:,} operations, and the limit is {MAX_OPERATIONS:,}"
        )
    signals = list(leaves.values())[: order + inputs]
    reads = [np.isin(np.arange(order + inputs), [*graph.leaves([term])]) for term in terms]
    gradients = [each for term in terms for each in graph.gradient(term, signals)]
    return TermGraph(graph, terms, gradients, np.array(reads, bool).reshape(-1, order + inputs))


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """A model's equations, with w the values of its ``terms``. In mode s::

        dx/dt = dynamics[s] @ [x, u, w, 1],    y = outputs[s] @ [x, u, w, 1]

    A state rests at one of its ``limits`` (2, n) while its flow pushes outward. ``point`` is the
    [x, u] about which the model's A, B, C and D are linearised.
    """

    terms: tuple[str, ...]
    dynamics: Floats
    outputs: Floats
    limits: Floats
    point: Floats

    def __post_init__(self) -> None:
        if len(self.terms) > MAX_TERMS:
            raise InputError(f"there are {len(self.terms)} terms, and the limit is {MAX_TERMS}")
        vars(self)["terms"] = tuple(self.terms)
        for name in ("dynamics", "outputs", "limits", "point"):
            vars(self)[name] = copy_as_floats(f"nonlinear.{name}", getattr(self, name))

    def check(self, K: int, n: int, m: int, p: int) -> None:
        width = n + m + len(self.terms) + 1
        shapes = {"dynamics": (K, n, width), "outputs": (K, p, width), "point": (n + m,)}
        for name, shape in (shapes | {"limits": (2, n)}).items():
            if (array := getattr(self, name)).shape != shape:
                raise InputError(f"nonlinear.{name} must have shape {shape}, not {array.shape}")
            if name != "limits" and not np.isfinite(array).all():
                raise InputError(f"nonlinear.{name} holds a value that is not finite")
        if not (self.limits[0] < self.limits[1]).all():
            raise InputError(
                "nonlinear.limits must have each state's least value, then its greatest"
            )

    @cached_property
    def own_terms(self) -> Terms:
        inputs = len(self.point) - self.limits.shape[1]
        return Terms(self.terms, inputs, np.zeros((1, 0)), self.limits[None])

    @cached_property
    def tangent(self) -> Floats:
        """The matrix that gives [x, u, w, 1] from [x, u, 1], near the operating point."""
        return np.asarray(self.own_terms.tangents(self.point)[0])

    @cached_property
    def matrices(self) -> dict[str, Any]:
        return matrices_of(self.dynamics @ self.tangent, self.outputs @ self.tangent)
