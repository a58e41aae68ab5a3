"""A whole default fit of a nonlinear structure, verdict and all, beside SciPy and CasADi.

Each peer makes one descent by SciPy's ``least_squares`` from the same guesses, which are a tenth
off so that it converges, and from the true first state. One integrates with ``solve_ivp``. The
other has CasADi's Runge-Kutta steps and exact Jacobian, whose set-up is timed too.
"""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from switchid.assessment.identify import identify
from switchid.core.arrays import Floats
from switchid.fitting.progress import quiet
from switchid.tracking.models import load_model

from . import machines
from .measuring import Measured, Measurement, Size, median_of, timed

_HOLD, _NOISE, _OFF = 5, 0.01, 0.1


class Plant(NamedTuple):
    """``slope`` takes a module of functions, the parameters, the state and the input.

    ``substeps`` are the fewest Runge-Kutta steps that keep CasADi's error far under the noise.
    """

    document: dict[str, Any]
    slope: Callable[[Any, Any, Any, Any], tuple[Any, Any]]
    output: int
    x0: tuple[float, float]
    dt: float
    level: tuple[float, float]
    substeps: int


def _root(f: Any, level: Any) -> Any:
    return f.sqrt(f.fmax(level, 1e-12))


_TANKS = {
    "states": ["upper", "lower"],
    "inputs": ["pump"],
    "outputs": ["lower"],
    "parameters": {name: {"guess": 0.05, "min": 0} for name in ("fill", "between", "out")},
    "let": {"passed": "between * sqrt(upper)"},
    "flow": {"upper": "fill * pump - passed", "lower": "passed - out * sqrt(lower)"},
}
PLANTS = {
    "arm": Plant(
        machines.ARM | {"outputs": ["tilt"]},
        lambda f, p, x, u: (x[1], p[1] * u**2 - p[0] * f.sin(x[0]) - p[2] * x[1]),
        *(0, (0.5, 0.0), 0.05, (30, 4), 1),
    ),
    "spring": Plant(
        machines.DUFFING,
        lambda _, p, x, u: (x[1], p[3] * (u - p[4]) - p[2] * x[1] - p[0] * x[0] - p[1] * x[0] ** 3),
        *(0, (0.0, 0.0), 0.0016, (0, 0.02), 3),
    ),
    "tanks": Plant(
        _TANKS,
        lambda f, p, x, u: (
            p[0] * u - p[1] * _root(f, x[0]),
            p[1] * _root(f, x[0]) - p[2] * _root(f, x[1]),
        ),
        *(1, (5.0, 5.0), 4, (2.5, 0.8), 1),
    ),
}


def by_scipy(plant: Plant, start: Floats, t: Floats, u: Floats, y: Floats) -> Floats:
    def errors(v: Floats) -> Floats:
        run = np.tile(v[-2:], (len(t), 1))
        for first, last in pairwise(np.unique([*range(0, len(t), _HOLD), len(t) - 1])):
            run[first : last + 1] = solve_ivp(
                lambda _, x, held: plant.slope(np, v, x, held),
                (t[first], t[last]),
                run[first],
                t_eval=t[first : last + 1],
                args=(u[first],),
                rtol=1e-6,
                atol=1e-9,
            ).y.T
        return np.asarray(run[:, plant.output] - y)

    return np.asarray(least_squares(errors, start, x_scale="jac", max_nfev=40).fun)


def by_casadi(plant: Plant, start: Floats, t: Floats, u: Floats, y: Floats) -> Floats:
    import casadi

    x, held, p = casadi.SX.sym("x", 2), casadi.SX.sym("u"), casadi.SX.sym("p", len(start) - 2)
    end, h = x, plant.dt / plant.substeps
    for _ in range(plant.substeps):
        slopes = [0 * x]
        for ahead in (0, h / 2, h / 2, h):
            slopes.append(casadi.vertcat(*plant.slope(casadi, p, end + ahead * slopes[-1], held)))
        end = end + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    steps = casadi.Function("step", [x, held, p], [end]).mapaccum(len(t) - 1)
    v = casadi.MX.sym("v", len(start))
    run = casadi.horzcat(v[-2:], steps(v[-2:], u[None, :-1], v[:-2]))
    errors = run[plant.output, :].T - y
    value, jacobian = (casadi.Function("f", [v], [e]) for e in (errors, casadi.jacobian(errors, v)))
    found = least_squares(
        lambda at: value(at).full().ravel(), start, lambda at: jacobian(at).full(), x_scale="jac"
    )
    return np.asarray(found.fun)


PEERS = {"SciPy": (by_scipy, 20), "CasADi": (by_casadi, 2)}


def compared(name: str, seed: int, samples: int, peers: list[str]) -> dict[str, Any]:
    plant, rng = PLANTS[name], np.random.default_rng(seed)
    t, u = (
        np.arange(samples) * plant.dt,
        np.repeat(rng.normal(*plant.level, samples // _HOLD), _HOLD),
    )
    clean = load_model(plant.document).free_run(t, u, x0=plant.x0).y_sim[:, 0]
    y, true = rng.normal(clean, _NOISE * clean.std()), plant.document["parameters"]
    guesses = {k: own["guess"] * (1 + _OFF * rng.choice([-1, 1])) for k, own in true.items()}
    wrong = plant.document | {"parameters": {k: true[k] | {"guess": guesses[k]} for k in true}}

    def ours() -> Floats:
        with quiet(), warnings.catch_warnings(action="ignore"):
            return np.asarray(identify(t, u, y, structure=wrong).y_sim[:, 0] - y)

    ours()
    seconds, errors = timed(ours)
    reading: dict[str, Any] = {"plant": name, "seed": seed, "samples": samples, "seconds": seconds}
    for peer in peers:
        theirs, left = timed(
            PEERS[peer][0], plant, np.array([*guesses.values(), *plant.x0]), t, u, y
        )
        reading |= {peer: theirs / seconds, f"{peer}_error": float(np.std(errors) / np.std(left))}
    return reading


def nonlinear_fits(size: Size) -> Measured:
    peers = [peer for peer in PEERS if find_spec(peer.lower())]
    readings = [
        compared(name, seed, samples, peers)
        for samples in size.machine_samples
        for name in PLANTS
        for seed in range(size.command_rounds)
    ]
    lines = []
    for peer, (_, target) in PEERS.items():
        if peer not in peers:
            lines.append(Measurement(peer.lower(), f"{peer} needs the 'peers' extra", None))
            continue
        for samples in size.machine_samples:
            ratio = median_of([each for each in readings if each["samples"] == samples], peer)
            text = f"{peer}'s fit of {samples:,} samples / our whole default fit"
            lines.append(Measurement(f"{peer.lower()}_{samples}", text, ratio, "×", ("≥", target)))
    worst = max(each[f"{peer}_error"] for each in readings for peer in peers)
    lines.append(
        Measurement("error", "Our error / a peer's, at worst", round(worst, 2), "×", ("≤", 1))
    )
    return Measured(lines, readings)
