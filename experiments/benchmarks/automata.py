"""Seeded random automata with sliding, resets, timers, impacts, delays and either hold."""

from typing import Any, NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import hold_of, straight_inputs
from switchid.core.guard import Guard
from switchid.core.model import Model

KINDS = ("sliding", "relay", "impact", "firing")
SAMPLES = 9


class Case(NamedTuple):
    """The last state is a clock. In an ``impact``, guard 0 is a floor under the first two."""

    kind: str
    model: Model
    t: Floats
    u: Floats
    x0: Floats


def random_case(seed: int) -> Case:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n, m = int(rng.integers(3, 5)), int(rng.integers(1, 3))
    K, unit = 1 if kind in ("impact", "firing") else 2, np.eye(n + m + 1)
    rows = rng.normal(size=(K, n, n + m + 1))
    rows[..., :n] = 0.6 * rows[..., :n] - 1.2 * np.eye(n)
    rows[:, -1], rows[:, :, n - 1] = unit[-1], 0
    clock, one, x0 = unit[n - 1], unit[-1], np.append(rng.normal(size=n - 1), 0.0)
    plane = rng.normal(size=n + m + 1) * (1 - clock) * np.where(np.arange(n + m + 1) < n, 1, 0.3)
    plane[n:-1] *= rng.random() < 0.3

    def reset(**new: Floats) -> Floats:
        matrix = unit[:n].copy()
        for name, row in new.items():
            matrix[{"first": 0, "second": 1, "clock": n - 1}[name]] = row
        return matrix

    kick = rng.uniform(0.5, 1) * unit[1] + rng.uniform(0.2, 1) * one
    timer = clock - rng.uniform(1.1, 3.3) * one, reset(second=kick, clock=0 * one)
    if kind in ("sliding", "relay"):
        # Each mode pushes towards the plane.
        push = rng.uniform(0.5, 3) * plane[:n] / np.linalg.norm(plane[:n])
        rows[:, :, -1] += np.outer([1, -1], push)
    if kind == "sliding":
        guards = [Guard(0, 1, plane), Guard(1, 0, -plane)]
        guards += [Guard(mode, mode, timer[0], reset=timer[1]) for mode in range(2)]
    elif kind == "relay":
        band, least = rng.uniform(0.05, 0.4) * one, clock - rng.uniform(0.1, 0.7) * one
        guards = [
            Guard(0, 1, plane - band, reset=reset(clock=0 * one)),
            Guard(1, 0, np.array([-plane - band, least])),
        ]
    elif kind == "impact":
        rows[0, 0], rows[0, 1, -1], x0[0] = unit[1], -rng.uniform(0.5, 3), abs(x0[0]) + 0.5
        floor = rng.uniform(-0.5, 0.4) * one - unit[0]
        guards = [Guard(0, 0, floor, reset=reset(second=-rng.uniform(0, 0.9) * unit[1]))]
        if rng.random() < 0.5:
            guards.append(Guard(0, 0, timer[0], reset=timer[1]))
    else:
        rows[0, 0, -1], x0[0] = rng.uniform(2, 6), 0.0
        fire = reset(first=rng.uniform(-0.5, 0.5) * one, second=unit[1] + rng.normal(0, 0.3) * one)
        count = Guard(0, 0, unit[1] - rng.normal(0, 0.5) * one, reset=reset(clock=clock + one))
        guards = [Guard(0, 0, unit[0] - one, reset=fire), count]
    more: dict[str, Any] = {
        "delay": rng.uniform(0, 2.5, m) * (rng.random(m) < 0.6),
        # The second input is straight in half of the cases in which the first is.
        "hold": hold_of(rng.random() < np.array([0.3, 0.15])[:m]),
    }
    outputs = np.tile(np.eye(n), (K, 1, 1))
    model = Model(
        rows[..., :n],
        rows[..., n:-1],
        outputs,
        state_offset=rows[..., -1],
        guards=tuple(guards),
        **more,
    )
    t = np.cumsum(rng.uniform(0.6, 1.4, SAMPLES))
    return Case(kind, model, t, 1.5 * rng.normal(size=(SAMPLES, m)), x0)


def finer(case: Case, times: int) -> Case:
    """The same inputs, with each step cut into so many."""
    rows = np.arange((len(case.t) - 1) * times + 1)
    t, *u = (np.interp(rows, rows[::times], values) for values in (case.t, *case.u.T))
    straight = straight_inputs(case.model.hold, len(u))
    return case._replace(t=t, u=np.where(straight, np.array(u).T, case.u[rows // times]))
