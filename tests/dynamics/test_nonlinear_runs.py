"""Runs of structures that are not piecewise affine, against SciPy and against closed forms."""

import warnings
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import switchid
from experiments.benchmarks.nonlinear_reference import random_case, reference_states
from switchid import IdentificationWarning, Record, load_model
from switchid.core.channels import reordered


def model_of(flow, **more):
    states = list(flow)
    return load_model(
        {"states": states, "inputs": ["u"], "outputs": states[:1], "flow": flow} | more
    )


def test_seeded_structures_run_as_scipy_integrates_them():
    # SciPy takes seconds for a stiff one, so those are in the next test.
    cases = [case for case in map(random_case, range(100, 125)) if not case.plant.is_stiff]
    assert all(any(vars(c.plant)[k] for c in cases) for k in ("is_limited", "sticks", "switches"))
    for case in cases:
        run, expected = (
            load_model(case.document).free_run(case.t, case.u, x0=case.x0),
            reference_states(case),
        )
        assert np.abs(run.states[:, : len(case.x0)] - expected).max() < 1e-7, case.document


@pytest.mark.parametrize("rate", [1e2, 1e5, 1e9])
def test_a_stiff_plant_follows_radau(rate):
    model = model_of({"x": "v - x^3", "v": f"{rate} * (atan(u) - x - v - v^3)"})
    t, u, x = np.arange(6.0), [2, -3, 1, 0, 2, 2], [[0.0, 0.0]]
    for held in u[:-1]:

        def slope(_, z, held=held):
            return z[1] - z[0] ** 3, rate * (np.arctan(held) - z[0] - z[1] - z[1] ** 3)

        x.append(solve_ivp(slope, (0, 1), x[-1], "Radau", rtol=1e-9, atol=1e-11).y[:, -1])
    np.testing.assert_allclose(model.free_run(t, u).states, x, atol=1e-6)


@pytest.mark.parametrize("limits", [{}, {"h": [0, None]}])
def test_a_tank_runs_empty_stays_so_and_fills_again(limits):
    t = np.arange(121) / 10
    run = model_of({"h": "u - sqrt(h)"}, limits=limits).free_run(t, 0.5 * (t >= 6), x0=[4])
    np.testing.assert_allclose(run.y_sim[:61, 0], np.maximum(2 - t[:61] / 2, 0) ** 2, atol=1e-8)
    # With q = 1/2 and r = √h, the time since it began to fill is -2 r - log(1 - 2 r).
    root = np.sqrt(run.y_sim[61:90, 0])
    np.testing.assert_allclose(-2 * root - np.log(1 - 2 * root), t[61:90] - 6, atol=1e-6)
    assert not run.approximate.any()


def test_several_states_rest_on_their_limits_at_once_and_leave_them():
    limits = {"a": [-1, 1], "b": {"max": 0.5}, "c": ["-inf", 3]}
    t = np.arange(41) / 4
    run = model_of({"a": "u", "b": "2 * u", "c": "u"}, limits=limits).free_run(
        t, np.where(t < 5, 1, -1)
    )
    rise, fall = np.minimum(t, 5), np.maximum(t - 5, 0)
    expected = [
        np.maximum(np.minimum(rise, 1) - fall, -1),
        np.minimum(2 * rise, 0.5) - 2 * fall,
        np.minimum(rise, 3) - fall,
    ]
    np.testing.assert_allclose(run.states.T, expected, atol=1e-8)


def test_a_step_outside_a_domain_is_taken_again():
    # Euler's first substep takes x far below zero, where its logarithm has no value.
    run = model_of({"x": "-3 * x * log(x)"}).free_run([0, 1, 2], [0, 0, 0], x0=[1e6])
    np.testing.assert_allclose(run.y_sim[:, 0], 1e6 ** np.exp([0, -3, -6]), rtol=1e-7)


@pytest.mark.parametrize(("flow", "time"), [("x^2", "1"), ("-1 / x", "0.5"), ("log(x - 2)", "0")])
def test_a_run_that_blows_up_says_when_and_where(flow, time):
    model, t = model_of({"calm": "-calm", "x": flow}), np.arange(8) * 0.3
    with pytest.warns(IdentificationWarning, match=f"at time {time}: the flow of 'x'"):
        run = model.free_run(t, 0 * t, x0=[1, 1])
    assert "'x'" in run.failure
    np.testing.assert_array_equal(np.isnan(run.y_sim[:, 0]), t > float(time))
    plant = model.simulator(x0=[1, 1])
    with pytest.warns(IdentificationWarning, match=f"at time {time}: ") as caught:
        stepped = [plant.step(0.0, 0.3) for _ in t]
    assert len(caught) == 1
    np.testing.assert_allclose(stepped, run.y_sim)


def test_a_pendulum_comes_to_rest_against_a_curved_wall_and_leaves_it():
    wall = [{"when": "2 * sin(a) < 1", "reset": {"w": "-0.6 * w"}}]
    t = np.arange(200) / 10
    model = model_of({"a": "w", "w": "u - 9 * sin(a)"}, switches=wall)
    run = model.free_run(t, np.where(t < 15, 0, 6), x0=[1.2, 0])
    np.testing.assert_allclose(run.states[80:151], [[np.pi / 6, 0]] * 71, atol=1e-8)
    assert run.states[:, 0].min() > np.pi / 6 - 1e-8
    assert run.states[160, 0] > 0.8
    assert not run.approximate.any()


def test_a_kick_that_does_not_turn_the_motion_back_is_no_impact():
    kick = [{"when": "x > 0", "reset": {"v": "sqrt(v^2 + 1)"}}]
    t = np.arange(30.0)
    run = model_of({"x": "v", "v": "-x"}, switches=kick).free_run(t, 0 * t, x0=[-1, 0])
    np.testing.assert_allclose((run.states**2).sum(axis=1), 1 + np.ceil(t / 2 / np.pi - 0.25), 1e-7)


def test_where_and_time_stay_exact_and_give_a_threshold_to_the_written_side():
    model = model_of({"x": "where(u >= 1, 1, 0) + where(t > 2.5 and u > 0, 10, 0)"})
    run = model.free_run(100 + np.arange(6.0), [2, 1, 1, 0, 0.5, 0], x0=[0])
    assert model.nonlinear is None
    np.testing.assert_allclose(run.y_sim[:, 0], [0, 1, 2, 8, 8, 18], atol=1e-8)


def test_a_pulse_train_in_time_is_seen_between_the_samples():
    run = model_of({"x": "where(sin(8 * pi * t) > 0.5, 1, 0)"}).free_run(np.arange(4.0), [0] * 4)
    np.testing.assert_allclose(run.y_sim[:, 0], np.arange(4) / 3, atol=1e-7)


def test_a_name_of_the_files_own_comes_before_time():
    model = model_of({"x": "t * u"}, parameters={"t": 3})
    assert (model.order, model.B.item()) == (1, 3)


def test_a_records_parameter_is_given_by_name_or_found_from_the_first_rows():
    heater, t = replace(load_model("heater"), state_covariance=25 * np.eye(3)), np.arange(80) * 5.0
    run = heater.free_run(t, 50 + 0 * t, x0={"room": 30})
    np.testing.assert_array_equal(run.states[0], [30, 30, 30])
    np.testing.assert_allclose(heater.free_run(t, run.u, run.y_sim[:5]).y_sim, run.y_sim, atol=1e-4)
    np.testing.assert_array_equal(heater.free_run(t, run.u, x0=[40, 35]).states[0], [40, 35, 22])
    assert heater.simulator(x0={"room": 30}).step(50.0, 5.0) == 30
    with pytest.raises(switchid.InputError, match="Did you mean 'room'"):
        heater.free_run(t, run.u, x0={"rom": 30})


def test_the_tangent_is_at_the_point_and_in_the_region_that_is_asked_for():
    pendulum, (angle, rate) = load_model("pendulum"), (2.0, -0.5)
    tangent = pendulum.linearize([angle, rate], 0.3)
    np.testing.assert_allclose(tangent.A, [[[0, 1], [-19.62 * np.cos(angle), -0.3]]])
    slope = tangent.A[0] @ [angle, rate] + tangent.B[0] @ [0.3] + tangent.state_offset[0]
    np.testing.assert_allclose(slope, [rate, 1.8 - 19.62 * np.sin(angle) + 0.075 + 1])
    assert (tangent.nonlinear, tangent.guards, tangent.mode_names) == (None, (), ("rate < 0",))
    heater = load_model("heater").linearize({"heater": 60}, [0])
    np.testing.assert_allclose(heater.poles()[0], [-0.005 - 16e-11 * 333.15**3, -0.05])
    with pytest.raises(switchid.InputError, match="no value at"):
        model_of({"x": "1 / x"}).linearize([0], [0])


@pytest.mark.parametrize("name", ["pendulum", "two_tanks", "heater", "motor"])
def test_every_way_to_run_an_example_gives_its_free_run(name, tmp_path):
    model, rng = load_model(name), np.random.default_rng(0)
    dt, mean, std = {"pendulum": (0.05, 0, 2), "two_tanks": (4, 4, 2), "heater": (5, 60, 20)}.get(
        name, (0.01, 4, 7)
    )
    t, u = np.arange(120) * dt, np.repeat(rng.normal(mean, std, 12), 10)
    run, plant = model.free_run(t, u), model.simulator()
    switchid.save_model(model, tmp_path / "model.json")
    switchid.save_structure(model, tmp_path / "structure.yaml")
    sampled = control.input_output_response(
        model.to_control(dt=dt), t, u, run.states[0], squeeze=False
    )
    ways = [
        [plant.step(each, dt) for each in u],
        load_model(tmp_path / "model.json").free_run(t, u).y_sim,
        load_model(tmp_path / "structure.yaml").free_run(t, u).y_sim,
        sampled.outputs.T,
    ]
    for y in ways:
        np.testing.assert_allclose(y, run.y_sim, atol=1e-6 * np.abs(run.y_sim).max())


def test_python_controls_own_solver_follows_a_delayed_and_limited_plant():
    model = model_of(
        {"x": "u * cos(x) - x * abs(x)"}, limits={"x": [None, 0.6]}, delay={"u": 0.2}, hold="linear"
    )
    t = np.arange(200) / 20
    with warnings.catch_warnings(action="ignore"):
        response = control.input_output_response(
            model.to_control(), t, np.sin(t), 0, solve_ivp_kwargs={"rtol": 1e-7}
        )
    np.testing.assert_allclose(
        response.outputs, model.free_run(t, np.sin(t)).y_sim[:, 0], atol=1e-3
    )


def test_a_model_is_converted_to_a_records_units_and_order():
    document = {"states": {"x": "m"}, "inputs": {"a": "m", "b": "°C"}, "outputs": ["x"]}
    model = replace(load_model(document | {"flow": {"x": "sqrt(a) * b - x^2"}}), time_unit="min")
    t, a, b = np.arange(20.0), np.linspace(1, 2, 20), np.linspace(3, 1, 20)
    channels = [switchid.Channel("b", "K"), switchid.Channel("a", "cm")]
    other = np.column_stack([b + 273.15, 100 * a])
    like = Record(
        60 * t, other, t, inputs=channels, outputs=[switchid.Channel("x", "mm")], time_unit="s"
    )
    converted = reordered(model, like, "the model").free_run(like.t, other).y_sim
    np.testing.assert_allclose(
        converted, 1000 * model.free_run(t, np.column_stack([a, b])).y_sim, 1e-7
    )
