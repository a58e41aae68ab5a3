import re
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.linalg import expm

from switchid import Guard, InputError, Model, bfr
from tests.plants import dry_friction, end_stop, held_noise, plane, solved, thermostat


def uneven(rng, samples, step):
    return np.cumsum(rng.uniform(0.3, 1.7, samples)) * step


@pytest.mark.parametrize(
    ("model", "step", "offset", "x0"),
    [
        (end_stop(), 0.4, 0, [0, 0]),
        (end_stop(4e3), 0.4, 0, [0, 0]),
        (thermostat(), 20, 20, [20, 37]),
    ],
)
def test_the_run_is_that_of_an_ode_solver_with_event_location(model, step, offset, x0):
    rng = np.random.default_rng(0)
    t, u = uneven(rng, 100, step), offset + held_noise(rng, 100, 5)
    states, modes = solved(model, t, u, x0, 0)
    run = model.free_run(t, u, x0=x0, mode=0)
    assert run.switches > 1
    np.testing.assert_allclose(run.states, states, atol=2e-6)
    np.testing.assert_array_equal(run.modes, modes)


@pytest.mark.parametrize("seed", range(4))
def test_random_planes_in_state_and_input_match_the_solver(seed):
    rng = np.random.default_rng(seed)
    w, bend = rng.normal(size=6) * [1, 1, 1, 1, 1, 0.1], 0.3 * rng.normal(size=3)
    base = np.hstack([rng.normal(size=(3, 3)) * 0.5 - 2 * np.eye(3), rng.normal(size=(3, 3))])
    rows = np.array([base - np.outer(bend, w), base + np.outer(bend, w)])
    C = rng.normal(size=(2, 2, 3))
    model = Model(
        rows[..., :3], rows[..., 3:5], C, state_offset=rows[..., 5], guards=plane(0, 1, w)
    )
    t, u = uneven(rng, 60, 0.5), rng.normal(size=(60, 2))
    states, modes = solved(model, t, u, np.zeros(3), 0)
    run = model.free_run(t, u)
    assert run.switches > 1
    np.testing.assert_allclose(run.y_sim, np.einsum("kij,kj->ki", C[modes], states), atol=1e-7)


@pytest.mark.parametrize("model", [end_stop(), end_stop(1e6), dry_friction(), dry_friction(0.05)])
def test_the_sampling_step_does_not_change_the_run(model):
    u = held_noise(np.random.default_rng(1), 80, 4)
    coarse = model.free_run(np.arange(80) * 0.7, u)
    fine = model.free_run(np.arange(560) * 0.1, np.repeat(u, 7))
    np.testing.assert_allclose(coarse.y_sim, fine.y_sim[::7], atol=1e-4)


def test_a_touch_between_two_samples_is_not_missed():
    swing = [[0, 1], [-1, 0]]
    latch = Model(
        [swing, np.zeros((2, 2))],
        np.zeros((2, 2, 0)),
        [[[1, 0]]] * 2,
        guards=[Guard(0, 1, [1, 0, -0.9999])],
    )
    assert latch.free_run([0, 3, 6], x0=[0, 1]).y_sim[1:, 0] == pytest.approx(0.9999, abs=1e-8)


def test_dry_friction_stops_a_swing_where_the_textbook_says():
    model = replace(dry_friction(), A=[[[0, 1], [-1, 0]]] * 2)
    run = model.free_run(np.arange(60) * np.pi / 3, np.zeros(60), x0=[2.7, 0])
    # Each half swing loses twice the friction, until the spring cannot overcome it.
    np.testing.assert_allclose(run.y_sim[:12:3, 0], [2.7, -1.9, 1.1, -0.3], atol=1e-8)
    np.testing.assert_allclose(run.y_sim[9:, 0], -0.3, atol=1e-8)
    assert np.ptp(run.modes[11:]) == 0


def test_a_slide_follows_the_plane_and_leaves_it_on_time():
    # On x0 = 0 the blend has dx1/dt = 1, and holds until x1 reaches 1.
    model = Model(
        [[[0, 1], [0, 0]]] * 2,
        np.zeros((2, 2, 0)),
        [np.eye(2)] * 2,
        state_offset=[[1, 1], [-1, 1]],
        guards=plane(0, 1, [1, 0, 0]),
    )
    t = np.arange(8) * 0.37
    expected = np.column_stack([np.maximum(t - 1, 0) ** 2 / 2, t])
    np.testing.assert_allclose(model.free_run(t, x0=[0, 0]).y_sim, expected, atol=1e-8)


def test_sticking_on_two_planes_at_once_ends_and_stays_put():
    signs = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])
    guards = [
        plane(0, 1, [1, 0, 0]),
        plane(2, 3, [1, 0, 0]),
        plane(0, 2, [0, 1, 0]),
        plane(1, 3, [0, 1, 0]),
    ]
    model = Model(
        np.zeros((4, 2, 2)),
        np.zeros((4, 2, 0)),
        [np.eye(2)] * 4,
        state_offset=[0.3, -0.2] - signs,
        guards=[guard for pair in guards for guard in pair],
    )
    assert np.abs(model.free_run(np.arange(50.0), x0=[1, 2]).y_sim[3:]).max() < 3e-3


def test_guards_that_contradict_each_other_do_not_hang():
    model = replace(end_stop(), guards=[Guard(0, 1, [1, 0, 0, 9]), Guard(1, 0, [1, 0, 0, 9])])
    assert np.isfinite(model.free_run(np.arange(20.0), np.ones(20)).y_sim).all()


def test_a_run_that_overflows_says_so():
    model = replace(end_stop(), A=[[[50, 0], [0, 50]]] * 2)
    run = model.free_run(np.arange(40.0), np.ones(40), x0=[1, 1])
    assert not np.isfinite(run.y_sim[-1]).any()
    assert run.outside.tolist() == (~np.isfinite(run.states).all(axis=1)).tolist()


@pytest.mark.parametrize(
    ("model", "step", "offset", "x0", "mode"),
    [
        (end_stop(), 0.1, 0, [0.7, -1], 1),
        (thermostat(), 3, 20, [31, 37], 1),
        (thermostat(), 3, 20, [9, 37], 0),
    ],
)
def test_the_first_outputs_set_the_state_and_the_mode(model, step, offset, x0, mode):
    t, u = np.arange(300) * step, offset + held_noise(np.random.default_rng(2), 300, 9)
    true = model.free_run(t, u, x0=x0, mode=mode)
    start = true.y_sim[:15].copy()
    start[3] = np.nan
    run = model.free_run(t, u, y_start=start)
    np.testing.assert_allclose(run.y_sim, true.y_sim, atol=1e-4)
    assert run.modes[0] == mode


def test_without_guards_the_modes_are_drawn_from_the_chain():
    rates = np.array([[-3.0, 2, 1], [0.5, -0.5, 0], [1, 4, -5]])
    model = Model(
        -np.arange(1, 4).reshape(3, 1, 1),
        np.ones((3, 1, 1)),
        np.ones((3, 1, 1)),
        transition_rates=rates,
    )
    t, u = np.arange(60_000) * 0.3, np.ones(60_000)
    run = model.free_run(t, u, seed=4)
    counts = np.bincount(3 * run.modes[:-1] + run.modes[1:]).reshape(3, 3)
    np.testing.assert_allclose(counts / counts.sum(axis=1)[:, None], expm(0.3 * rates), atol=0.025)
    np.testing.assert_array_equal(run.y_sim, model.simulate(t, u, run.modes))
    np.testing.assert_array_equal(run.modes, model.free_run(t, u, seed=4).modes)
    assert (run.modes != model.free_run(t, u, seed=5).modes).any()


def test_a_transition_with_a_guard_is_not_drawn_too():
    t, u = np.arange(500) * 3.0, np.full(500, 20)
    runs = [thermostat(transition_rates=[[-r, r], [r, -r]]).free_run(t, u) for r in (0, 0.1)]
    np.testing.assert_array_equal(runs[0].y_sim, runs[1].y_sim)


def test_a_run_says_where_it_left_the_training_data():
    model = end_stop(data_range=[[-9, -9, -1, -9], [9, 9, 1, 9]], mode_shares=[1, 0])
    u = np.repeat([-1.1, -1.3, 0.9], 30)
    run = model.free_run(np.arange(90) * 0.2, u)
    assert run.modes.any()
    np.testing.assert_array_equal(run.outside, (u == -1.3) | (run.modes == 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"u": None}, "u has 0 column(s)"),
        ({"y_start": np.zeros(11)}, "y_start must have 1 to 10 rows"),
        ({"y_start": np.zeros((3, 2))}, "shape is (3, 2)"),
        ({"y_start": [np.nan]}, "every value is missing"),
        ({"y_start": [0, np.inf]}, "y_start is inf at row 1"),
        ({"y_start": [0], "x0": [0, 0]}, "not both"),
        ({"x0": [0]}, "x0 must be 2 finite"),
        ({"mode": 2}, "mode must be a whole number from 0 to 1"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        end_stop().free_run(np.arange(10), **{"u": np.zeros(10)} | arguments)


@pytest.mark.parametrize(
    ("model", "step", "level"), [(end_stop(), 0.1, 0.6), (thermostat(), 3, 20)]
)
def test_python_control_simulates_the_whole_model(model, step, level):
    t, u, system = np.arange(200) * step, np.full(200, level), model.to_control()
    x0 = np.append(model.state_mean, np.eye(2)[0])[: system.nstates]
    theirs = control.input_output_response(system, t, u, x0, solve_ivp_kwargs={"rtol": 1e-7})
    ours = model.free_run(t, u)
    assert ours.switches > 3
    assert bfr(ours.y_sim, theirs.outputs) > 99


def test_python_control_takes_the_mode_of_a_model_without_guards():
    model = Model([[[-1]], [[-3]]], np.zeros((2, 1, 0)), [[[1]], [[2]]], state_offset=[[1], [6]])
    t = np.linspace(0, 2, 20)
    theirs = control.input_output_response(model.to_control(), t, np.ones(20)).outputs
    np.testing.assert_allclose(theirs, model.simulate(t, None, np.ones(20))[:, 0], atol=5e-3)
