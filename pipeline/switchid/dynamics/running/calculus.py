"""Derivatives of rows that hold nonlinear terms. What they give becomes a further term."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Variants
from switchid.core.equations import Equations
from switchid.core.errors import InputError
from switchid.core.expressions.graph import Graph, Node
from switchid.core.expressions.syntax import placeholders
from switchid.core.nonlinear import Terms

# The terms that contacts on curved surfaces may add. Each takes about four.
_SPARE_TERMS = 128
# Whether a reset turns a motion back is tried at so many states, with entries from 1e-3 to 1.
_PROBES = 64
_ROUNDING = 1e-9


class Contact(NamedTuple):
    """An impact's surface. ``rate`` is that of its condition, and ``acceleration`` the rate's.

    ``dynamics`` is the flow at rest on it, and ``landing`` takes a state to one with no rate.
    """

    rate: Variants
    acceleration: Variants
    dynamics: Variants
    landing: Variants


class Calculus:
    """Rows are (V, rows, width) on the run's z, in which the terms begin at ``first_term``.

    The ``graph``'s leaves are ("z", place) and ("c", place in ``constants``).
    """

    def __init__(self, equations: Equations) -> None:
        assert equations.terms is not None
        own, straight = equations.terms, tuple(equations.straight)
        nodes, terms = _term_nodes(own.texts, own.order, straight, own.constants.shape[1])
        self.graph, self.terms = Graph(nodes), list(terms)
        self.constants, self.limits = list(own.constants.T), own.limits
        self.size = own.order + own.inputs * any(straight)
        self.first_term = self.size + own.inputs
        self._spare = _SPARE_TERMS * any(each.reset is not None for each in equations.transitions)
        self._width = self.first_term + len(terms) + self._spare + 1

    def with_room(self, equations: Equations) -> Equations:
        """Give all rows the columns of the terms that may yet be added."""

        def wider(rows: Variants) -> Variants:
            return np.insert(rows, [-1] * self._spare, 0.0, axis=-1)

        if not self._spare:
            return equations
        transitions = tuple(
            t._replace(
                conditions=wider(t.conditions), reset=None if t.reset is None else wider(t.reset)
            )
            for t in equations.transitions
        )
        dynamics, outputs = map(wider, equations[:2])
        return equations._replace(dynamics=dynamics, outputs=outputs, transitions=transitions)

    def trimmed(self, rows: Variants) -> Variants:
        return np.delete(rows, np.s_[self.first_term + len(self.terms) : -1], axis=-1)

    def is_curved(self, *blocks: Variants) -> bool:
        return any(each[..., self.first_term : -1].any() for each in blocks)

    def read_by_terms(self, rows: Variants) -> NDArray[np.bool_]:
        """Say for each entry of z before the terms whether a term of these rows depends on it."""
        used = np.flatnonzero(rows[..., self.first_term : -1].any(axis=(0, 1)))
        leaves = self.graph.leaves(self.terms[k] for k in used)
        return np.array([("z", j) in leaves for j in range(self.first_term)], bool)

    def contact(self, row: Variants, reset: Variants, dynamics: Variants) -> Contact | None:
        """Do for a curved condition, rate or reset what ``rules.py`` does for a flat one."""
        graph, do = self.graph, self.graph.apply
        x = [graph.leaf(("z", i)) for i in range(self.size)]
        (value,), flow, after = (self._nodes(each) for each in (row, dynamics, reset))
        rate = graph.dot(graph.gradient(value, x), flow)
        normal = graph.gradient(rate, x)
        jump = [
            graph.gradient(do("subtract", new, old), x) for new, old in zip(after, x, strict=True)
        ]
        pushed = [graph.dot(normal, column) for column in zip(*jump, strict=True)]
        direction = [graph.dot(own, pushed) for own in jump]
        before = graph.dot(normal, direction)
        if not self._turns_back(rate, before, graph.dot(pushed, direction)):
            return None
        acceleration = graph.dot(normal, flow)

        def along(amount: int) -> Variants:
            share = do("divide", amount, before)
            return self._rows([do("multiply", each, share) for each in direction], len(row))

        return Contact(
            self._rows([rate], len(row)),
            self._rows([acceleration], len(row)),
            dynamics - along(acceleration),
            np.eye(self.size, self._width) - along(rate),
        )

    def _turns_back(self, rate: int, before: int, change: int) -> bool:
        """Whether the reset reverses or stops a motion into the surface, wherever that is tried."""
        rng, shape = np.random.default_rng(0), (self.first_term, _PROBES)
        z = rng.choice([-1, 1], shape) * 10 ** rng.uniform(-3, 0, shape)
        leaves = {("z", j): own for j, own in enumerate(z)}
        leaves |= {("c", k): own[0].real for k, own in enumerate(self.constants)}
        rates, sizes, changes = np.broadcast_arrays(
            *self.graph.values([rate, before, change], leaves)
        )
        inward = (rates > 0) & (sizes > 0) & np.isfinite(changes)
        return bool(inward.any() and (sizes + changes <= _ROUNDING * sizes)[inward].all())

    def _nodes(self, rows: Variants) -> list[int]:
        graph, found = self.graph, []
        signals = [graph.leaf(("z", j)) for j in range(self.first_term)] + self.terms
        for row in rows.swapaxes(0, 1):
            used = np.flatnonzero(row.any(axis=0)).tolist()
            factors = [graph.leaf(("c", len(self.constants) + k)) for k in range(len(used))]
            factors = [
                graph.one if (row[:, j] == 1).all() else k
                for j, k in zip(used, factors, strict=True)
            ]
            self.constants += [row[:, j] for j in used]
            found.append(
                graph.dot(factors, [signals[j] if j < len(signals) else graph.one for j in used])
            )
        return found

    def _rows(self, nodes: list[int], variants: int) -> Variants:
        rows = np.zeros((variants, len(nodes), self._width))
        for place, node in enumerate(nodes):
            if node != self.graph.zero:
                if self.first_term + len(self.terms) == self._width - 1:
                    raise InputError("too many of its resets are impacts on curved surfaces")
                rows[:, place, self.first_term + len(self.terms)] = 1
                self.terms.append(node)
        return rows


@lru_cache(maxsize=64)
def _term_nodes(
    texts: tuple[str, ...], order: int, straight: tuple[bool, ...], constants: int
) -> tuple[tuple[Node, ...], tuple[int, ...]]:
    graph, m = Graph(), len(straight)
    # Beside an input that runs straight, a held one is read from the part of z that stands still.
    inputs = [order + j + m * (any(straight) and not own) for j, own in enumerate(straight)]
    leaves = [("z", j) for j in (*range(order), *inputs)] + [("c", k) for k in range(constants)]
    names = zip(placeholders(x=order, u=m, c=constants), map(graph.leaf, leaves), strict=True)
    trees, named = (
        Terms(texts, m, np.zeros((1, constants)), np.zeros((1, 2, order))).trees,
        dict(names),
    )
    terms = tuple(graph.of(tree, named) for tree in trees)
    return tuple(graph.nodes), terms
