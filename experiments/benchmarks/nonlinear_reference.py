"""Seeded nonlinear structures, each with the same plant as Python functions for SciPy's integrator.

The two share no code. A plant may be stiff, stick, rest on limits, and switch with a reset.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from switchid.core.arrays import Floats

Function = Callable[[Sequence[float]], float]
# A term of two signals, as it is written and as it is computed.
_TERMS: list[tuple[str, Callable[[float, float], float]]] = [
    ("sin({0})", lambda a, _: math.sin(a)),
    ("{0} * cos({1})", lambda a, b: a * math.cos(b)),
    ("tanh({0} * {1})", lambda a, b: math.tanh(a * b)),
    ("{0} / (1 + {1}^2)", lambda a, b: a / (1 + b * b)),
    ("sqrt(abs({0}) + 0.1)", lambda a, _: math.sqrt(abs(a) + 0.1)),
    ("exp(-{0}^2) * {1}", lambda a, b: math.exp(-a * a) * b),
    ("clip({0} * {1}, -0.3, 0.5)", lambda a, b: min(max(a * b, -0.3), 0.5)),
    ("atan2({0}, 2 + sin({1}))", lambda a, b: math.atan2(a, 2 + math.sin(b))),
    ("log(1 + max({0}, 0)^1.5)", lambda a, _: math.log(1 + max(a, 0) ** 1.5)),
    ("where({0} > 0, {0} * sin({1}), 0)", lambda a, b: a * math.sin(b) if a > 0 else 0.0),
]
_LOW, _HIGH, _FRICTION, _KICK = -0.4, 0.5, 0.4, 0.3
# Neither is the square of a limit, where a state could rest exactly on the threshold.
_ON, _OFF = 0.24, 0.1
_SAMPLES, _STEP = 60, 0.25


class Case(NamedTuple):
    document: dict[str, Any]
    t: Floats
    u: Floats
    x0: Floats
    plant: "Plant"


@dataclass(frozen=True)
class Plant:
    """``flows`` read [x, u, t]. State 0 may have limits, state 1 friction, and the last a reset."""

    flows: list[Function]
    is_stiff: bool
    is_limited: bool
    sticks: bool
    switches: bool
    delay: float
    ramps: bool


def random_case(seed: int) -> Case:
    rng = np.random.default_rng([seed, 37])
    n = int(rng.integers(3, 5))
    is_stiff, is_limited, sticks, switches, is_late, ramps = (rng.random(6) < 0.35).tolist()
    names, texts, flows = [*(f"x{i}" for i in range(n)), "u", "t"], {}, []
    for i in range(n):
        rate = 3e3 if is_stiff and i == n - 1 else 1.0
        texts[names[i]], flow = _random_flow(rng, names, i, rate)
        flows.append(flow)
    texts["x1"] += f" - {_FRICTION} * sign(x1)" * sticks
    plant = Plant(flows, is_stiff, is_limited, sticks, switches, 0.37 * is_late, ramps)
    document: dict[str, Any] = {
        "states": names[:n],
        "inputs": ["u"],
        "outputs": {"y": "x0 + x1 * cos(x2)"},
        "flow": texts,
        "limits": {"x0": [_LOW, _HIGH]} if is_limited else {},
        "delay": {"u": plant.delay},
        "hold": "linear" if ramps else "zero",
    }
    if switches:
        last = names[n - 1]
        document["modes"] = {"off": {}, "on": {"x0": f"{texts['x0']} - x0 * abs(x0)"}}
        document["switches"] = [
            {"from": "off", "to": "on", "when": f"x0^2 + x1^2 > {_ON}"}
            | {"reset": {last: f"{last} + {_KICK} * cos(x0)"}},
            {"from": "on", "to": "off", "when": f"x0^2 + x1^2 < {_OFF}"},
        ]
    t = np.cumsum(_STEP * (1 + rng.uniform(-0.3, 0.3, _SAMPLES) * (seed % 2)))
    u = np.repeat(rng.normal(size=_SAMPLES // 4), 4)
    return Case(document, t, u, rng.uniform(-0.2, 0.2, n), plant)


def _random_flow(
    rng: np.random.Generator, names: list[str], state: int, rate: float
) -> tuple[str, Function]:
    n = len(names) - 2
    decay, gain, swing, *factors = rng.uniform([0.5, -1, 0, -1, -1], [2, 1, 0.3, 1, 1]).tolist()
    terms = [_TERMS[k] for k in rng.integers(len(_TERMS), size=2)]
    # A term that multiplies a signal by a bounded one could outgrow the decay, and so is halved.
    reads = [rng.choice(n + 1, 2, replace=False).tolist() for _ in terms]
    parts = [(k / 2, term, a, b) for k, term, (a, b) in zip(factors, terms, reads, strict=True)]
    text = f"{gain!r} * u + {swing!r} * sin(2 * t) - {decay!r} * {names[state]}" + "".join(
        f" + {k!r} * ({term[0].format(names[a], names[b])})" for k, term, a, b in parts
    )

    def flow(z: Sequence[float]) -> float:
        linear = gain * z[n] + swing * math.sin(2 * z[n + 1]) - decay * z[state]
        return float(rate * (linear + sum(k * term[1](z[a], z[b]) for k, term, a, b in parts)))

    return f"{rate} * ({text})", flow


def reference_states(case: Case) -> Floats:
    """The states at the samples, by DOP853 or Radau with a relative tolerance of 1e-11."""
    run, t = _Reference(case), case.t - case.t[0]
    cuts = np.unique(np.append(t, np.minimum(t + case.plant.delay, t[-1])))
    states = [case.x0]
    for start, stop in pairwise(cuts):
        run.advance(start, stop)
        states += [run.x.copy()] * (stop in t)
    return np.array(states)


class _Reference:
    """``side`` is the friction's: -1, 1, or 0 while it sticks. ``wall`` is the limit's."""

    def __init__(self, case: Case) -> None:
        self.case, self.plant, self.x = case, case.plant, case.x0.copy()
        self.is_on, self.side, self.wall, self.held = False, np.sign(case.x0[1]), 0, 0.0

    def advance(self, start: float, stop: float) -> None:
        t, late = self.case.t - self.case.t[0], (start + stop) / 2 - self.plant.delay
        self.held = self.case.u[max(int(np.searchsorted(t, late)) - 1, 0)]
        self._release(start)
        while start < stop:
            events = self._events()
            for event, _ in events:
                event.terminal, event.direction = True, 1
            solved = solve_ivp(
                self._slope,
                (start, stop),
                self.x,
                "Radau" if self.plant.is_stiff else "DOP853",
                events=[event for event, _ in events],
                rtol=1e-11,
                atol=1e-13,
                max_step=_STEP / 8,
            )
            start, self.x = solved.t[-1], solved.y[:, -1].copy()
            for (_, action), times in zip(events, solved.t_events, strict=True):
                if len(times):
                    action(start)

    def _free(self, time: float, x: Floats) -> Floats:
        case = self.case
        ramp = np.interp(time - self.plant.delay, case.t - case.t[0], case.u)
        z = [*x, ramp if self.plant.ramps else self.held, time]
        slope = np.array([flow(z) for flow in self.plant.flows])
        slope[0] -= self.is_on * x[0] * abs(x[0])
        return slope

    def _slope(self, time: float, x: Floats) -> Floats:
        slope = self._free(time, x)
        if self.plant.sticks:
            slope[1] = slope[1] - _FRICTION * self.side if self.side else 0.0
        slope[0] *= not self.wall
        return slope

    def _release(self, time: float) -> None:
        push = self._free(time, self.x)
        self.wall *= self.wall * push[0] > 0
        if not self.side and abs(push[1]) > _FRICTION:
            self.side = np.sign(push[1])

    def _events(self) -> list[tuple[Any, Callable[[float], None]]]:
        found: list[tuple[Any, Callable[[float], None]]] = []
        if self.plant.is_limited and self.wall:
            found.append((lambda t, x: -self.wall * self._free(t, x)[0], self._leave_wall))
        elif self.plant.is_limited:
            found.append((lambda _, x: max(x[0] - _HIGH, _LOW - x[0]) - 1e-13, self._hit_wall))
        if self.plant.sticks and self.side:
            found.append((lambda _, x: -self.side * x[1] - 1e-13, self._stop))
        elif self.plant.sticks:
            found.append((lambda t, x: abs(self._free(t, x)[1]) - _FRICTION, self._break_away))
        if self.plant.switches:
            way, level = (-1, _OFF) if self.is_on else (1, _ON)
            found.append((lambda _, x: way * (x[0] ** 2 + x[1] ** 2 - level), self._switch))
        return found

    def _leave_wall(self, _: float) -> None:
        self.wall = 0

    def _hit_wall(self, _: float) -> None:
        self.wall, self.x[0] = int(np.sign(self.x[0])), np.clip(self.x[0], _LOW, _HIGH)

    def _stop(self, time: float) -> None:
        self.x[1] = self.side = 0
        self._release(time)

    def _break_away(self, time: float) -> None:
        self.side = np.sign(self._free(time, self.x)[1])

    def _switch(self, time: float) -> None:
        self.x[-1] += 0.0 if self.is_on else _KICK * math.cos(self.x[0])
        self.is_on = not self.is_on
        self._release(time)
