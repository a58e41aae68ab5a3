"""Write the programs of a nonlinear model's tape, from its tabulated rows.

The programs depend only on which entries of the rows are zero or one. So a fit writes them once,
and each of its evaluations only loads the other entries into their registers.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Ints, Variants
from switchid.core.equations import with_derivatives
from switchid.core.expressions.graph import OPERATIONS, Graph, Node
from switchid.dynamics.running import tape as names
from switchid.dynamics.running.calculus import Calculus
from switchid.dynamics.running.tape import ADD, HIGH, KINDS, LOW, STORE, TANGENT, Tape
from switchid.dynamics.running.tolerances import STEP_FLOOR, STEP_TOLERANCE

_ZERO, _ONE, _ANY = range(3)
_CODES = {name: code for code, name in enumerate(OPERATIONS)}


class Blocks(NamedTuple):
    """The rows of an ``Automaton`` that follow its parameters, with all their variants."""

    dynamics: Variants
    outputs: Variants
    conditions: Variants
    jumps: Variants


class Slide(NamedTuple):
    """A rule along whose condition, at ``row``, the state may slide between two phases."""

    rule: int
    row: int
    source: int
    target: int


class Result(NamedTuple):
    """A node that a program stores. A term has its place in z as its ``column``, and no row."""

    node: int
    row: int
    column: int


class Programs(NamedTuple):
    """``results[kind][index]`` is what a program stores. The rest is as a ``Tape`` has it.

    The registers are z, the ``numbers``, the leaves ("c", k), and then what a program works out.
    """

    graph: Graph
    results: list[list[list[Result]]]
    numbers: list[float]
    code: NDArray[np.uint32]
    ranges: Ints
    registers: int


class Recording(NamedTuple):
    """Programs, and the variants (V, count) of their leaves ("c", k), and of the limits."""

    programs: Programs
    constants: Variants
    limits: Variants
    shape: tuple[int, int, int]
    terms: int

    def tape(self, *, derivatives: bool) -> Tape:
        (size, width, outputs), own = self.shape, self.programs
        constants, limits = (
            with_derivatives(each if derivatives else each[:1]) for each in self[1:3]
        )
        depth, first = constants.shape[1], width + len(own.numbers)
        registers = np.zeros((own.registers, depth))
        registers[width:first, 0], registers[first : first + len(constants)] = (
            own.numbers,
            constants,
        )
        work = np.zeros((TANGENT + max(size, outputs) + 2 * size, size + 1, depth))
        work[LOW, :, 0], work[HIGH, :, 0] = -np.inf, np.inf
        work[[LOW, HIGH], : limits.shape[1]] = limits
        is_limited = bool(np.isfinite(limits[..., 0]).any())
        return Tape(
            own.code,
            own.ranges,
            registers,
            work,
            self.terms,
            width,
            is_limited,
            STEP_TOLERANCE,
            STEP_FLOOR,
        )


def recorded(
    calculus: Calculus, blocks: Blocks, rules: int, slides: tuple[Slide, ...]
) -> Recording:
    count, _, size, width = blocks.dynamics.shape
    rows = np.concatenate([each.reshape(count, -1, width) for each in blocks], axis=1)
    pattern = np.where((rows == 1).all(axis=0), _ONE, _ANY * rows.any(axis=0)).astype(np.int8)
    programs = _programs(
        tuple(calculus.graph.nodes),
        tuple(calculus.terms),
        len(calculus.constants),
        pattern.tobytes(),
        tuple(each.shape[1:] for each in blocks),
        rules,
        slides,
    )
    constants = np.column_stack([*calculus.constants, rows[:, pattern == _ANY]])
    shape = size, width, blocks.outputs.shape[2]
    return Recording(programs, constants, calculus.limits, shape, len(calculus.terms))


@lru_cache(maxsize=32)
def _programs(
    nodes: tuple[Node, ...],
    terms: tuple[int, ...],
    constants: int,
    pattern: bytes,
    shapes: tuple[tuple[int, ...], ...],
    rules: int,
    slides: tuple[Slide, ...],
) -> Programs:
    graph, (_, size, width) = Graph(nodes), shapes[0]
    first_term, kinds = width - 1 - len(terms), np.frombuffer(pattern, np.int8).reshape(-1, width)
    signals = [*(graph.leaf(("z", j)) for j in range(first_term)), *terms, graph.one]
    factors = np.where(kinds == _ONE, graph.one, graph.zero)
    count = constants + int(np.sum(kinds == _ANY))
    factors[kinds == _ANY] = [graph.leaf(("c", k)) for k in range(constants, count)]
    sums = np.array([graph.dot(row, signals) for row in factors.tolist()])
    ends = np.cumsum([np.prod(shape[:-1]) for shape in shapes])[:-1]
    flows, outputs, conditions, jumps = (
        own.reshape(shape[0], int(np.prod(shape[1:-1]))).tolist()
        for own, shape in zip(np.split(sums, ends), shapes, strict=True)
    )
    x, phases, curved = signals[:size], len(flows), set(sums[kinds[:, first_term:-1].any(axis=1)])
    flows += [[]] * rules
    for rule, row, source, target in slides:
        normal = graph.gradient(conditions[row][0], x)
        flows[phases + rule] = _blend(graph, normal, flows[source], flows[target])

    def tangents(own: list[int]) -> list[Result]:
        return [
            Result(node, TANGENT + i, j)
            for i, value in enumerate(own)
            for j, node in enumerate([*graph.gradient(value, x), value])
            if node != graph.zero
        ]

    results: list[list[list[Result]]] = [[] for _ in KINDS]
    results[names.TERMS] = [[Result(node, -1, first_term + k) for k, node in enumerate(terms)]]
    results[names.SLOPES] = [
        [Result(n, names.SLOPE, i) for i, n in enumerate(own)] for own in flows
    ]
    results[names.OF_FLOW] = [*map(tangents, flows)]
    for kind, block in enumerate((outputs, conditions, jumps), names.OF_OUTPUTS):
        results[kind] = [[] if curved.isdisjoint(own) else tangents(own) for own in block]
    return _assembled(graph, results, width, count)


def _blend(graph: Graph, normal: list[int], own: list[int], other: list[int]) -> list[int]:
    """Filippov's flow f₂ + α (f₁ - f₂), with α = -c·f₂ / c·(f₁ - f₂) for the normal c."""
    apart = [graph.apply("subtract", a, b) for a, b in zip(own, other, strict=True)]
    share = graph.apply("divide", graph.dot(normal, other), graph.dot(normal, apart))
    return [
        graph.apply("subtract", b, graph.apply("multiply", share, gap))
        for b, gap in zip(other, apart, strict=True)
    ]


def _assembled(
    graph: Graph, results: list[list[list[Result]]], width: int, constants: int
) -> Programs:
    numbered = [place for place, node in enumerate(graph.nodes) if node.operation == "number"]
    fixed = {place: width + k for k, place in enumerate(numbered)}
    zero, first_constant = fixed[graph.zero], width + len(numbered)
    for place, (operation, _, name) in enumerate(graph.nodes):
        if operation == "leaf":
            fixed[place] = name[1] + first_constant * (name[0] == "c")
    code, most = list[tuple[int, int, int, int]](), 0
    ranges = np.zeros((len(results), max(map(len, results)), 2), np.int64)
    for kind, programs in enumerate(results):
        for index, stored in enumerate(programs):
            steps = [place for place in graph.needed(r.node for r in stored) if place not in fixed]
            own = fixed | {place: first_constant + constants + k for k, place in enumerate(steps)}
            ranges[kind, index, 0], most = len(code), max(most, len(steps))
            for place in steps:
                operation, operands, _ = graph.nodes[place]
                first, second = [*map(own.__getitem__, operands), zero][:2]
                code.append((_CODES[operation], first, second, own[place]))
            code += [
                (STORE, own[node], row, column) if row >= 0 else (ADD, own[node], zero, column)
                for node, row, column in stored
            ]
            ranges[kind, index, 1] = len(code)
    numbers = [graph.nodes[place].value for place in numbered]
    registers = first_constant + constants + most
    return Programs(graph, results, numbers, np.array(code, np.uint32), ranges, registers)
