"""Algorithm 1's options. Importing this loads no numerical library."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from switchid.core.errors import InputError

# Each rule, with the degree of the state that it has by default.
RULES = {"rectangle": 0, "trapezoid": 1, "gauss": 3}
MAX_ITERATIONS, MAX_DEGREE = 1_000_000, 8


@dataclass(frozen=True)
class PaperOptions:
    """The settings of J = J_y + alpha J_x + beta L, and of the search that lowers it.

    A step costs ``-tau log(1 - switch_probability)`` in L if the mode stays, and
    ``-tau log(switch_probability / (modes - 1))`` if it changes. ``transition_cost[old][new]``
    replaces both. ``tau``, the three costs and ``perturbation`` are relative to ``state_scale``,
    the RMS of the starting states. ``per_mode_output`` gives each mode its own C and D. The
    state is a polynomial of ``state_degree`` between knots that are ``state_step`` apart.
    """

    alpha: float = 0.01
    beta: float = 1.0
    tau: float = 1e-6
    switch_probability: float = 0.1
    max_iterations: int = 1000
    tolerance: float = 0.0
    state_scale: float = 0.02
    perturbation: float = 0.01
    per_mode_output: bool = False
    feedthrough: bool = False
    rule: str = "rectangle"
    state_degree: int | None = None
    state_step: float | None = None
    smoothness: float = 0.0
    initial_cost: tuple[float, ...] | None = None
    mode_cost: tuple[float, ...] | None = None
    transition_cost: tuple[tuple[float, ...], ...] | None = None
    keep_artefacts: bool = False

    def __post_init__(self) -> None:
        # Values are stored as plain floats and tuples, so that equal options compare equal.
        values = vars(self)
        for name in ("alpha", "state_scale"):
            _require(name, values[name], _finite(values[name]) and values[name] > 0, "above 0")
            values[name] = float(values[name])
        for name in ("beta", "tau", "tolerance", "perturbation", "smoothness"):
            _require(name, values[name], _finite(values[name]) and values[name] >= 0, "0 or more")
            values[name] = float(values[name])
        chance, limit = values["switch_probability"], values["max_iterations"]
        _require(
            "switch_probability", chance, _finite(chance) and 0 < chance < 1, "above 0 and below 1"
        )
        if not (
            _finite(limit) and isinstance(limit, Integral) and 0 < int(limit) <= MAX_ITERATIONS
        ):
            raise InputError(
                f"max_iterations must be a whole number from 1 to {MAX_ITERATIONS}, not {limit!r}"
            )
        values.update(switch_probability=float(chance), max_iterations=int(limit))
        for name in ("per_mode_output", "feedthrough", "keep_artefacts"):
            if not isinstance(values[name], bool):
                raise InputError(f"{name} must be True or False, not {values[name]!r}")
        if not isinstance(self.rule, str) or self.rule not in RULES:
            raise InputError(f"rule must be {' or '.join(map(repr, RULES))}, not {self.rule!r}")
        degree, step = self.state_degree, self.state_step
        if degree is not None:
            if not (_finite(degree) and isinstance(degree, Integral) and 0 <= degree <= MAX_DEGREE):
                raise InputError(
                    f"state_degree must be a whole number from 0 to {MAX_DEGREE}, not {degree!r}"
                )
            values["state_degree"] = int(degree)
        if step is not None:
            _require("state_step", step, _finite(step) and step > 0, "above 0")
            values["state_step"] = float(step)
        for name in ("initial_cost", "mode_cost"):
            if values[name] is not None:
                values[name] = _costs(name, values[name])
        if self.transition_cost is not None:
            values["transition_cost"] = _square_costs("transition_cost", self.transition_cost)

    @property
    def degree(self) -> int:
        return RULES[self.rule] if self.state_degree is None else self.state_degree

    @property
    def is_on_samples(self) -> bool:
        """Whether the state is just its values at the samples, with no ℓ1 term on them."""
        is_plain = self.rule != "gauss" and self.degree <= 1 and self.state_step is None
        return is_plain and not self.smoothness

    def check_modes(self, modes: int) -> None:
        """Refuse costs that were written for another number of modes."""
        for name in ("initial_cost", "mode_cost", "transition_cost"):
            costs = getattr(self, name)
            if costs is not None and len(costs) != modes:
                raise InputError(f"{name} is given for {len(costs)} mode(s), but modes={modes}")


def _finite(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def _require(name: str, value: Any, holds: bool, rule: str) -> None:
    if not holds:
        raise InputError(f"{name} must be a finite number, {rule}, not {value!r}")


def _entries(values: Any) -> list[Any]:
    try:
        return [] if isinstance(values, str | bytes | Mapping) else list(values)
    except TypeError:
        return []


def _costs(name: str, values: Any) -> tuple[float, ...]:
    entries = _entries(values)
    if not entries or not all(map(_finite, entries)):
        raise InputError(f"{name} must list one finite number per mode, not {values!r}")
    return tuple(map(float, entries))


def _square_costs(name: str, values: Any) -> tuple[tuple[float, ...], ...]:
    rows = [_entries(row) for row in _entries(values)]
    if not rows or any(len(row) != len(rows) or not all(map(_finite, row)) for row in rows):
        raise InputError(f"{name} must be a square table of finite numbers, not {values!r}")
    return tuple(tuple(map(float, row)) for row in rows)
