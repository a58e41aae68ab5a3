"""The joint fit's exact derivatives, against finite differences through every kind of event."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from switchid import Record
from switchid.core.structure.expansion import expanded
from switchid.files.structure_file import read_structure
from switchid.fitting.joint.problem import Point, problem_of
from tests.structures import LAG, NEURON, TIMED_THERMOSTAT, lag_run, steps, written

FRICTION = """
states: [x, v]
inputs: [u]
outputs: {x: x, seen: "clip(v, -edge, edge)"}
parameters:
  {m: {guess: 1}, dry: {guess: 0.5}, k: {guess: 1}, edge: {guess: 0.3}, late: {guess: 0.23}}
delay: {u: late}
flow:
  x: v
  v: (u - k * x - 0.5 * v - dry * sign(v)) / m
"""
BALL = """
states: [h, v]
inputs: [u]
outputs: [h]
parameters: {g: {guess: 1.2}, e: {guess: 0.4}, floor: {guess: -0.1}, drop: {guess: 0.3}}
flow: {h: v, v: u - g}
switches: [{when: h < floor, reset: {v: -e * v}}]
start: {h: drop}
"""
COLLISION = """
states: [gap, p, q]
inputs: [u]
outputs: [gap, q]
parameters: {share: {guess: 0.3}, e: {guess: 0.4}, push: {guess: 0.8}}
flow: {gap: q - p, p: push + u - p, q: -q}
switches:
  - when: gap < 0
    reset: {p: p - (1 + e) * (1 - share) * (p - q), q: q + (1 + e) * share * (p - q)}
"""
CURVED_SLIDE = """
states: [a, b]
inputs: [u]
outputs: [b]
parameters: {k: {guess: 1.2}, m: {guess: 0.7}, s: {guess: 0.4}}
flow: {a: u - a + (m * b - k) * sign(a - s * b), b: a - b - m * sign(a - s * b) * (0.2 * a + 0.1)}
"""
STRIBECK = """
states: [x, v]
inputs: [u]
outputs: {x: "x + bend * sin(x)", seen: "clip(x * v, -edge, edge)"}
parameters:
  {dry: {guess: 0.3}, more: {guess: 0.2}, speed: {guess: 0.4}, bend: {guess: 0.3},
   edge: {guess: 0.1}, late: {guess: 0.23}}
delay: {u: late}
flow:
  x: v
  v: u * cos(x) - sin(x) - 0.5 * v * abs(v) - (dry + more * exp(-(v / speed)^2)) * sign(v)
"""
WALL = """
states: [a, w]
inputs: [u]
outputs: [a]
parameters: {g: {guess: 1.2}, e: {guess: 0.4}, wall: {guess: 0.1}, soft: {guess: 0.5}}
flow: {a: w, w: u - g * sin(a)}
switches: [{when: sin(a) < wall, reset: {w: -e * w / (1 + soft * abs(w))}}]
"""
OVERFLOW = """
states: [upper, lower]
inputs: [u]
outputs: [lower]
parameters: {k: {guess: 0.6}, brim: {guess: 0.5}, share: {guess: 0.4}, power: {guess: 0.7}}
let: {net: u - k * sqrt(upper + 0.01)}
flow:
  upper: net
  lower: k * upper - (lower + 0.5)^power + 0.6 + where(upper >= brim, share * net, 0)
limits: {upper: [0, brim]}
"""
STIFF = """
states: [slow, fast]
inputs: [u]
outputs: [slow, fast]
parameters: {k: {guess: 2000}, c: {guess: 0.7}, gain: {guess: 1.2}}
hold: linear
flow: {slow: fast - c * slow^3, fast: k * (gain * tanh(u) - slow - fast - fast^3)}
"""
CIRCLE = """
states: [a, b]
inputs: [u]
outputs: [b]
parameters: {k: {guess: 0.9}, r: {guess: 0.3}, kick: {guess: 0.2}}
flow: {a: u - a - k * sign(a + b^2), b: a * cos(b) - b + sin(u)}
switches: [{when: a^2 + b^2 > r, reset: {a: a * cos(kick + 1), b: 0.5 * b * cos(a)}}]
"""
RAMPED = written(TIMED_THERMOSTAT) | {"hold": "linear", "delay": {"room": "least / 5"}}
CASES = {
    "friction": (written(FRICTION), {"guard", "slide", "release"}),
    "timer": (RAMPED, {"guard"}),
    "ball": (written(BALL), {"guard", "rest", "release"}),
    "collision": (written(COLLISION), {"guard", "rest", "release"}),
    "neuron": (written(NEURON), {"guard"}),
    "curved slide": (written(CURVED_SLIDE), {"guard", "slide", "release"}),
    "stribeck": (written(STRIBECK), {"guard", "slide", "release"}),
    "curved wall": (written(WALL), {"guard", "rest", "release"}),
    "overflow": (written(OVERFLOW), {"guard"}),
    "stiff": (written(STIFF), set()),
    "circle": (written(CIRCLE), {"guard", "slide", "release"}),
}
ROUGH_GAINS = ("curved slide", "circle", "overflow")


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize(
    ("name", "disturbance"),
    # Along a curved slide and at a limit, only the free run's derivatives are exact.
    [(name, level) for name in CASES for level in (-np.inf, -7)[: 1 + (name not in ROUGH_GAINS)]],
)
def test_the_gradient_equals_finite_differences(name, disturbance, jitter):
    (document, kinds), rng = CASES[name], np.random.default_rng(0)
    structure = read_structure(document)
    expansion, n, records = expanded(structure), len(structure.states), []
    for samples in (250, 60):
        t, u = np.cumsum(0.1 + 0.1 * jitter * rng.uniform(-1, 1, samples)), steps(rng, samples)
        run = expansion.model(structure.guess).free_run(t, u, x0=[0.3] * n, mode=0)
        y = rng.normal(run.y_sim, 0.02)
        y[20], y[30] = np.nan, y[30] + 0.5
        records.append(Record(t, u, y))
        kinds = kinds - set(run.events["kind"])
    assert not kinds
    problem = replace(problem_of(expansion, n, records), is_strict=True)
    levels = [-4] * len(structure.outputs) + [disturbance] * n
    point = Point(np.concatenate([structure.guess * 1.003, levels, [0.3] * 2 * n]), (0, 0))
    free = problem.free(point)

    def cost(place, step):
        return problem.evaluate(point.replacing(place, point.theta[place] + step), outlier=4).cost

    # Piled-up bounces leave 1e-8 of rounding in the cost, which a shorter step would magnify.
    step = 1e-5 if name == "collision" else 1e-6
    differences = [(cost(place, step) - cost(place, -step)) / (2 * step) for place in free]
    (gradient,) = problem.evaluate(point, free, outlier=4).gradients
    # The last bounces are so slow that their times, and so the gain's derivatives, lose digits.
    tolerance = 1e-2 if name == "collision" and np.isfinite(disturbance) else 1e-3
    np.testing.assert_allclose(gradient, differences, rtol=tolerance, atol=1e-2)


def test_the_likelihood_is_that_of_all_outputs_as_one_gaussian():
    rng, structure = np.random.default_rng(1), read_structure(written(LAG))
    t, u = np.cumsum(rng.uniform(0.4, 0.6, 40)), steps(rng, 40)
    y, sigma, kick = rng.normal(lag_run(t, u, 3, 1, 0.2), 0.1), 0.1, 0.07
    problem = problem_of(expanded(structure), 1, [Record(t, u, y)])
    cost = problem.evaluate(Point(np.array([3, 1, np.log(sigma), np.log(kick), 0.2]), (0,))).cost
    # An Ornstein-Uhlenbeck process that begins at a known value.
    since = t - t[0]
    apart, both = np.abs(np.subtract.outer(since, since)), np.add.outer(since, since)
    covariance = kick**2 / problem.step * 1.5 * (np.exp(-apart / 3) - np.exp(-both / 3))
    density = multivariate_normal(lag_run(t, u, 3, 1, 0.2), covariance + sigma**2 * np.eye(40))
    assert cost + 20 * np.log(2 * np.pi) == pytest.approx(-density.logpdf(y), abs=1e-5)
