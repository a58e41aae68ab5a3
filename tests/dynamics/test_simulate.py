from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.dynamics.running.simulate import simulate
from tests.core.test_model import random_model


def experiment(seed=0, samples=40):
    """Uneven times, inputs, modes and an initial state for ``random_model``."""
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.01, 0.1, samples))
    return t, rng.normal(size=(samples, 2)), rng.integers(3, size=samples), rng.normal(size=4)


def slope(_time, x, model, mode, u):
    return model.A[mode] @ x + model.B[mode] @ u + model.state_offset[mode]


@pytest.mark.parametrize("seed", range(3))
def test_exact_integration_equals_an_ode_solver(seed):
    model, (t, u, modes, x) = random_model(seed), experiment(seed)
    states, outputs = simulate(model, t, u, modes, x)
    for k, mode in enumerate(modes):
        y = model.C[mode] @ x + model.D[mode] @ u[k] + model.output_offset[mode]
        np.testing.assert_allclose([*states[k], *outputs[k]], [*x, *y], atol=1e-9)
        if k + 1 < len(t):
            held = (model, mode, u[k])
            x = solve_ivp(slope, t[k : k + 2], x, "DOP853", args=held, rtol=1e-12, atol=1e-12)
            x = x.y[:, -1]


@pytest.mark.parametrize(("rule", "method"), [("exact", "zoh"), ("euler", "euler")])
def test_one_mode_equals_python_control(rule, method):
    full, (_, u, _, x0), t = random_model(), experiment(), np.arange(40) * 0.05
    model = Model(full.A, full.B, full.C, full.D, integrator=rule)
    sampled = control.ss(full.A[1], full.B[1], full.C[1], full.D[1]).sample(0.05, method)
    expected = control.forced_response(sampled, t, u.T, x0)
    np.testing.assert_allclose(model.simulate(t, u, [1] * 40, x0), expected.outputs.T, atol=1e-9)


@pytest.mark.parametrize(("rule", "end_share"), [("euler", 0), ("trapezoid", 0.5)])
def test_the_approximate_rules_satisfy_their_equations(rule, end_share):
    model, (t, u, modes, x0) = replace(random_model(), integrator=rule), experiment()
    x, _ = simulate(model, t, u, modes, x0)
    for k, dt in enumerate(np.diff(t)):
        mean = (1 - end_share) * x[k] + end_share * x[k + 1]
        np.testing.assert_allclose(x[k + 1] - x[k], dt * slope(0, mean, model, modes[k], u[k]))


def test_units_of_the_input_cost_no_accuracy():
    model, (t, u, modes, x0) = random_model(), experiment()
    scaled = replace(model, B=model.B * 1e18, D=model.D * 1e18)
    expected = model.simulate(t, u, modes, x0)
    np.testing.assert_allclose(scaled.simulate(t, u / 1e18, modes, x0), expected, atol=1e-11)


def test_an_integrator_with_no_input_follows_its_offset():
    model = Model([[[0]]], np.zeros((1, 1, 0)), [[[1]]], state_offset=[[2]])
    np.testing.assert_allclose(model.simulate([0, 1, 3.5], None, [0, 0, 0]).ravel(), [0, 2, 7])


@pytest.mark.parametrize("rate", [50, 1e6])
def test_an_unstable_run_overflows_without_a_warning(rate):
    model = Model([[[rate, 1], [0, -1]]], [[[1], [1]]], [[[1, 0]]])
    assert not np.isfinite(model.simulate(np.arange(30), np.ones(30), np.zeros(30))[-1, 0])


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"modes": [0] * 39 + [3]}, "modes is 3 at row 39: the model has 3 mode"),
        ({"modes": [-1] * 40}, "modes is -1 at row 0"),
        ({"u": None}, r"u has 0 column\(s\), but the model has 2"),
        ({"x0": [1, 2]}, "x0 must be 4 finite"),
        ({"x0": [1, 2, 3, np.nan]}, "x0 must be 4 finite"),
    ],
)
def test_wrong_arguments_are_named(wrong, message):
    arguments = dict(zip(("t", "u", "modes", "x0"), experiment(), strict=True))
    with pytest.raises(InputError, match=message):
        simulate(random_model(), **arguments | wrong)
