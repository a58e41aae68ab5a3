"""A model as one header and one source file of C99. ``docs/exporting.md`` describes them."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.dynamics.discretise import step_table
from switchid.dynamics.running.automaton import flows_and_gramians
from switchid.dynamics.running.solver_state import RANDOM, solver_from
from switchid.export.code.c_filter import filter_listing
from switchid.export.code.formulas import c_language, program_code, start_code
from switchid.export.code.listing import rendered
from switchid.export.code.text import c_array, c_comment, c_number, c_strings

# With a variable step, nobody knows how many samples a delay will span.
_LINE_ROWS, _MOST_LINE_ROWS = 1024, 1_000_000
_DOUBLE = {"DIGITS": 53, "SERIES_STEP": 0.5**26, "LEAST_CHANCE": 1e-200, "LEAST_SHIFT": 0.0}
# A float has 24 bits, so every limit that stands near the rounding of a double must give way.
_FLOAT = {
    "DIGITS": 24,
    "SERIES_STEP": 0.5**20,
    "LEAST_CHANCE": 1e-20,
    "DIVERGED": 1e15,
    "FINEST": 20,
    "FINEST_IN_DOUBT": 14,
    "ROUNDING": 1e-6,
    "LAST_DIGITS": 2e-7,
    "EQUAL": 1.2e-7,
    "SAME_MOMENT": 0.5**15,
    "ON_THE_PLANE": 1e-4,
    "NEAR": 1e-4,
    "SHORTEST_FLIGHT": 0.5**10,
    "SLIDE_TOLERANCE": 1e-6,
    "FINEST_STEP": 22,
    "STEP_TOLERANCE": 1e-5,
    "STEP_FLOOR": 1e-6,
    "UNDEFINED": 1e30,
    "SHIFT": 1e-3,
    "LEAST_SHIFT": 1e-4,
}
_MATHS = re.compile(r"\b(fabs|sqrt|exp|expm1|log|log1p|rint|pow|fmin|fmax|sin|cos|tanh?|atan2)\(")


class CFiles(NamedTuple):
    header: str
    source: str


def c_files(
    listed: dict[str, Any], header: str, single: bool = False, dt: float | None = None
) -> CFiles:
    """Write C from a ``listing``. ``header`` is a file's name. With ``dt`` the step is fixed."""
    model, values = listed["model"], dict(listed)
    filtering = filter_listing(model, tables := values["tables"])
    limits = values["limits"] | filtering.limits | (_FLOAT if single else _DOUBLE)
    values |= filtering.values | _levels(model, values, dt, limits.pop("FINEST"))
    status = solver_from(tables, model.state_mean, 0).status
    values |= {
        "header": header,
        "dt": dt,
        "real": "float" if single else "double",
        "limits": limits,
        "parameter_values": [each.value for each in model.parameters],
        "random": int(status.view(np.uint64)[RANDOM]),
        "line_rows": _line_rows(model, dt),
    }

    def array(numbers: Any, *labels: list[str] | None) -> str:
        if not (np.abs(numbers) <= np.finfo(np.float32 if single else float).max).all():
            remedy = "export it in double" if single and not dt else "take a shorter step"
            raise InputError(f"the model has a number too large for a {values['real']}: {remedy}")
        return c_array(numbers, labels, single)

    def number(value: float) -> str:
        return array([value]).strip("{}")

    language = c_language(number)
    values |= start_code(model, language) | program_code(values["recording"], language)
    filters = {
        "array": array,
        "number": lambda value: c_number(value, single),
        "comment": c_comment,
        "texts": c_strings,
        "in_precision": lambda code: _MATHS.sub(r"\1f(", code) if single else code,
    }
    return CFiles(
        *(rendered(f"c/{part}.jinja", values, **filters) for part in ("header.h", "source.c"))
    )


def _levels(model: Model, values: dict[str, Any], dt: float | None, finest: int) -> dict[str, Any]:
    """The lengths of step that are tabulated, and for a fixed step the tables themselves."""
    tables, exact = values["tables"], values["exact"]
    coarsest = 0 if dt or not exact else -values["doublings"]
    # A switch, or a delayed change between two samples, cuts even a fixed step.
    is_cut = not dt or model.guards or model.nonlinear or (np.round(model.delay / dt, 9) % 1).any()
    finest = finest if exact and is_cut else 0
    found = {"coarsest": coarsest, "finest": finest, "levels": finest - coarsest + 1}
    if not dt or model.nonlinear:
        return found
    lengths = dt * np.exp2(-np.arange(finest + 1.0))
    flows, gramians = flows_and_gramians(tables.dynamics, tables.conditions, tables.rules, lengths)
    flows = flows if exact else step_table(tables.dynamics, lengths, model.integrator)
    labels = values["labels"] | {"levels": [f"level {level}" for level in range(finest + 1)]}
    return found | {
        "flows": flows - np.eye(*flows.shape[2:]),
        "gramians": gramians,
        "labels": labels,
    }


def _line_rows(model: Model, dt: float | None) -> int:
    if not model.delay.any():
        return 2
    if dt and model.delay.max() / dt > _MOST_LINE_ROWS:
        raise InputError(f"with dt={dt:g} the delay would span over {_MOST_LINE_ROWS:,} steps")
    return math.ceil(model.delay.max() / dt) + 3 if dt else _LINE_ROWS
