"""A graph's nodes as assignments of C or of MATLAB: one operation to a line."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from switchid.core.expressions.graph import Graph
from switchid.core.expressions.syntax import placeholders
from switchid.core.model import Model
from switchid.core.start import acting_formulas, follows_inputs
from switchid.dynamics.running import tape
from switchid.dynamics.running.recording import Recording

_SIGNS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_PATTERNS = {name: f"{{0}} {sign} {{1}}" for name, sign in _SIGNS.items()} | {"negative": "-{0}"}


class Language(NamedTuple):
    """``entry`` indexes an array from 0. ``calls`` has each operation that is not a plain call."""

    assignment: str
    number: Callable[[float], str]
    entry: Callable[[str, int], str]
    calls: Mapping[str, str]


def c_language(number: Callable[[float], str]) -> Language:
    calls = {"power": "pow({0}, {1})", "min": "fmin({0}, {1})", "max": "fmax({0}, {1})"}
    calls |= {"abs": "fabs({0})", "gate": "{0} > 0 ? {1} : 0"}
    return Language(
        "const real {} = {};", lambda value: f"(real){number(value)}", "{}[{}]".format, calls
    )


MATLAB = Language("{} = {};", "({!r})".format, lambda name, place: f"{name}({place + 1})", {})


class Program(NamedTuple):
    """Assignments, and then the code of each result by its row and its column."""

    lines: list[str]
    results: list[tuple[int, int, str]]


def start_code(model: Model, language: Language) -> dict[str, Any]:
    """The assignments, and the code for each start that follows ``u`` and the other ``x``."""
    graph, sizes = Graph(clamped=False), {"x": model.order, "u": len(model.inputs)}
    entries = [language.entry(name, k) for name, size in sizes.items() for k in range(size)]
    names = dict(zip(placeholders(**sizes), map(graph.leaf, entries), strict=True))
    roots = {place: graph.of(whole.tree, names) for place, whole in acting_formulas(model).items()}
    lines, codes = _assignments(graph, list(roots.values()), language, str)
    values = dict(zip(roots, codes, strict=True))
    return {
        "start_lines": lines,
        "start_values": values,
        "start_reads_inputs": follows_inputs(model),
    }


def program_code(recording: Recording | None, language: Language) -> dict[str, Any]:
    """A nonlinear model's programs by their kind, each by its index. They read ``z``."""
    if recording is None:
        return {}
    graph, results = recording.programs[:2]

    def leaf(name: tuple[str, int]) -> str:
        if name[0] == "z":
            return language.entry(*name)
        return language.number(float(recording.constants[0, name[1]]))

    def printed(kind: int) -> dict[int, Program]:
        first, found = tape.TANGENT if kind >= tape.OF_FLOW else tape.SLOPE, dict[int, Any]()
        for index, own in enumerate(results[kind]):
            lines, codes = _assignments(graph, [each.node for each in own], language, leaf)
            stored = [(r.row - first, r.column, code) for r, code in zip(own, codes, strict=True)]
            found |= {index: Program(lines, stored)} if stored else {}
        return found

    kinds = ("terms", "slopes", "of_flow", "of_outputs", "of_condition")
    limits = recording.limits[0].T.tolist()
    return {
        "programs": {name: printed(kind) for kind, name in enumerate(kinds)},
        "terms": recording.terms,
        "state_limits": [
            (place, sign, language.number(end))
            for place, ends in enumerate(limits)
            for sign, end in zip((-1, 1), ends, strict=True)
            if np.isfinite(end)
        ],
    }


def _assignments(
    graph: Graph, roots: Sequence[int], language: Language, leaf: Callable[[Any], str]
) -> tuple[list[str], list[str]]:
    lines, codes = list[str](), dict[int, str]()
    for place in graph.needed(roots):
        operation, operands, value = graph.nodes[place]
        if not operands:
            codes[place] = leaf(value) if operation == "leaf" else language.number(value)
            continue
        arguments = [codes[each] for each in operands]
        pattern = language.calls.get(operation) or _PATTERNS.get(operation)
        code = pattern.format(*arguments) if pattern else f"{operation}({', '.join(arguments)})"
        codes[place] = f"part{len(lines)}"
        lines.append(language.assignment.format(codes[place], code))
    return lines, [codes[root] for root in roots]
