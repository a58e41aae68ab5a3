"""An automaton's run by SciPy's ODE solver and its event location, with no code of ours."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from switchid.core.arrays import Floats
from switchid.core.between_samples import straight_inputs
from switchid.core.guard import Guard

from .automata import Case

# A sum must pass zero by this much. A bounce slower than the second is the last.
_MARGIN, _LAST_BOUNCE = 1e-13, 2e-6
Signal = Callable[[float, Floats], Any]


class ReferenceRun:
    def __init__(self, case: Case, longest_step: float = 0.05) -> None:
        self.case, self.longest_step, model = case, longest_step, case.model
        self.rows = np.concatenate([model.A, model.B, model.state_offset[..., None]], axis=2)
        self.x, self.mode, self.events = case.x0.copy(), 0, 0
        self.slides, self.rests, self.armed = False, False, False
        # Whether it met a plane that repels on both sides, from which either way is a solution.
        self.forks = False
        self.start, self.u, self.du = 0.0, case.u[0], 0 * case.u[0]

    def states(self) -> Floats:
        t, model, found = self.case.t, self.case.model, []
        breaks = np.unique(np.concatenate([t, *(t + delay for delay in model.delay)]))
        for start, stop in pairwise([*breaks[breaks <= t[-1]], t[-1] + 1e-9]):
            self._take_inputs(start, stop)
            self._settle(start)
            found += [self.x.copy()] * int(start in t)
            while start < min(stop, t[-1]):
                start = self._flow(start, stop)
        return np.array(found)

    def _take_inputs(self, start: float, stop: float) -> None:
        (_, model, t, u, _), before = self.case, self._z(start, self.x)
        columns = list(zip(u.T, model.delay, strict=True))
        middle = (start + stop) / 2
        held = [own[max(np.searchsorted(t, middle - d) - 1, 0)] for own, d in columns]
        straight = straight_inputs(model.hold, len(columns))
        first, last = (
            np.where(straight, [np.interp(at - d, t, own) for own, d in columns], held)
            for at in (start, stop)
        )
        self.start, self.u, self.du = start, first, (last - first) / (stop - start)
        if self.slides and abs(model.guards[0].weights @ (self._z(start, self.x) - before)) > 1e-9:
            self.slides = False

    def _z(self, time: float, x: Floats) -> Floats:
        return np.concatenate([x, self.u + self.du * (time - self.start), [1.0]])

    def _pushes(self, time: float, x: Floats) -> Floats:
        """The rate of the first guard's sum under each mode."""
        weights = self.case.model.guards[0].weights
        return np.asarray(
            self.rows @ self._z(time, x) @ weights[: len(x)] + weights[len(x) : -1] @ self.du
        )

    def _slope(self, time: float, x: Floats) -> Floats:
        dynamics = self.rows @ self._z(time, x)
        if self.slides:
            first, second = self._pushes(time, x)
            return np.asarray((first * dynamics[1] - second * dynamics[0]) / (first - second))
        if self.rests:
            dynamics[0, :2] = 0
        return np.asarray(dynamics[self.mode])

    def _sum(self, guard: Guard) -> Signal:
        return lambda time, x: np.min(guard.weights @ self._z(time, x)) - _MARGIN

    def _watched(self) -> dict[Any, Signal]:
        guards, kind = self.case.model.guards, self.case.kind
        found: dict[Any, Signal] = {
            index: self._sum(guard)
            for index, guard in enumerate(guards)
            if guard.source == self.mode
        }
        if self.slides:
            del found[self.mode]
            found["leave to 0"] = lambda time, x: -self._pushes(time, x)[0]
            found["leave to 1"] = lambda time, x: self._pushes(time, x)[1]
        if self.rests:
            del found[0]
            found["lift"] = lambda time, x: self.rows[0, 1] @ self._z(time, x)
        elif kind == "impact" and self.x[1] > 0:
            # On its way up it cannot land. The top ends the solver's step, which might pass both.
            del found[0]
            found["top"] = lambda time, x: -x[1]
        if kind == "firing" and not self.armed:
            counted = found.pop(1)
            found["arm"] = lambda time, x: -counted(time, x) - 2 * _MARGIN
        return found

    def _settle(self, time: float) -> None:
        for _ in range(8):
            due = [key for key, signal in self._watched().items() if signal(time, self.x) > 1e-11]
            if not due:
                return
            self._fire(due[0], time, at_once=True)

    def _flow(self, start: float, stop: float) -> float:
        watched = self._watched()
        signals: list[Any] = list(watched.values())
        for signal in signals:
            signal.terminal, signal.direction = True, 1
        tolerances = {"rtol": 1e-12, "atol": 1e-14, "max_step": self.longest_step}
        run = solve_ivp(self._slope, (start, stop), self.x, "DOP853", events=signals, **tolerances)
        time, self.x = float(run.t[-1]), run.y[:, -1]
        for key, times in zip(watched, run.t_events, strict=True):
            if len(times):
                self._fire(key, time, at_once=False)
                self._settle(time)
                break
        return time

    def _fire(self, key: Any, time: float, *, at_once: bool) -> None:
        kind, self.events = self.case.kind, self.events + 1
        if self.events > 20_000:
            raise OverflowError("the reference meets too many events")
        if key in ("leave to 0", "leave to 1"):
            first, second = self._pushes(time, self.x)
            self.mode, self.slides = int(key[-1]), False
            self.forks |= first < 0 < second
        elif key in ("lift", "top", "arm"):
            self.rests, self.armed = False, True
            self.x[1] = 0.0 if key == "top" else self.x[1]
        else:
            guard = self.case.model.guards[key]
            self.mode, self.slides, self.rests = guard.target, False, False
            if guard.reset is not None:
                self.x = guard.reset @ self._z(time, self.x)
            elif kind == "sliding" and not at_once:
                first, second = self._pushes(time, self.x)
                self.slides = first > 0 > second
            self.armed &= key != 1
            if kind == "impact" and key == 0 and self.x[1] < _LAST_BOUNCE:
                self.x[1], self.rests = 0.0, True
