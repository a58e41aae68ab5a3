"""Resets, timers, joint conditions, the linear hold, and a run's list of events."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal as lti
from scipy.optimize import minimize

import switchid
from switchid import Guard, InputError, Model
from switchid.dynamics.inference.estimates import negative_log_likelihood
from switchid.experiments.benchmarks.automata import random_case
from switchid.experiments.benchmarks.stepping import compared
from tests.automata import GRAVITY, ball, jumping_lag, stairs, thermostat


@pytest.mark.parametrize("step", [0.01, 2.0])
@pytest.mark.parametrize("restitution", [0.0, 0.5, 0.8])
def test_a_ball_comes_to_rest_and_leaves_when_pushed(restitution, step):
    t = np.arange(round(8 / step) + 1) * step
    run = ball(restitution).free_run(t, np.where(t >= 6, 12.0, 0), x0=[1, 0])
    fall, events = np.sqrt(2 / GRAVITY), run.events.groupby("kind")["time"].first()
    rest = fall * (1 + restitution) / (1 - restitution)
    np.testing.assert_allclose(events[["guard", "rest", "release"]], [fall, rest, 6], rtol=1e-6)
    assert run.y_sim.min() > -1e-8
    assert run.y_sim[-1, 0] == pytest.approx((12 - GRAVITY) * 2, abs=1e-7)
    assert not run.approximate.any()


def test_a_timer_holds_back_a_guard_with_two_conditions():
    restart = [[0, 0, 0]]
    guards = [Guard(0, 1, [[0, 1, -0.5], [1, 0, -2.5]], reset=restart)]
    guards += [Guard(1, 0, [1, 0, -0.75], reset=restart)]
    model = Model(*np.zeros((3, 2, 1, 1)), state_offset=[[1], [1]], guards=guards)
    t = np.arange(12.0)
    events = model.free_run(t, (t < 4) | (t >= 9), x0=[0], mode=0).events
    np.testing.assert_allclose(events["time"], [2.5, 3.25, 9, 9.75], atol=1e-8)
    assert events["guard"].tolist() == [0, 1, 0, 1]
    assert " and " in str(model.guards[0])


def test_a_reset_prints_as_a_sentence():
    assert str(ball(outputs=["height"]).guards[0]).endswith(
        "when height falls below 0, the slope of height is multiplied by −0.8"
    )


@pytest.mark.parametrize(
    ("reset", "message"),
    [([[1, 0, 0, 0]], r"shape \(2, 4\)"), ([[np.nan] * 4] * 2, "finite"), (None, "no reset")],
)
def test_a_wrong_reset_is_refused(reset, message):
    with pytest.raises(InputError, match=message):
        replace(ball(), guards=[Guard(0, 0, [-1, 0, 0, 0], reset=reset)])


@pytest.mark.parametrize("seed", range(8))
def test_a_random_automaton_agrees_with_an_ode_solver_and_a_finer_step(seed):
    found = compared(seed)
    assert max(found["solver"], found["step"]) < 1e-6


def test_a_slide_ends_with_no_switch_back():
    case = random_case(288)
    events = case.model.free_run(case.t, case.u, x0=case.x0, mode=0).events
    assert (events["kind"] == "release").sum() == 3
    assert np.diff(events["time"]).min() > 1e-3


def test_switches_between_samples_are_listed_at_their_times():
    run = thermostat().free_run([0, 30.0], [0, 0], x0=[21], mode=0)
    assert run.switches == 14
    np.testing.assert_allclose(run.events["time"], np.arange(1, 15) * 10 * np.log(11 / 9))


@pytest.mark.parametrize("step", [0.01, 4.0])
def test_a_guard_that_peaks_inside_a_sample_fires(step):
    A, B = np.eye(3, k=1), np.array([[0], [0], [-1.0]])
    model = Model(
        [A, 0 * A], [B, 0 * B], [[[1, 0, 0]]] * 2, guards=[Guard(0, 1, [1, 0, 0, 0, -0.2])]
    )
    t = np.arange(0, 4.001, step)
    assert model.free_run(t, t * 0 + 1, x0=[0, 0, 1]).y_sim[-1, 0] == pytest.approx(0.2)


def test_a_fast_relay_keeps_its_band_and_a_stiff_slide_its_plane():
    band = [Guard(0, 1, [1, 0, -0.8]), Guard(1, 0, [-1, 0, 0.7])]
    relay = Model([[[-1e3]]] * 2, [[[0]]] * 2, [[[1]]] * 2, state_offset=[[2e3], [0]], guards=band)
    y = relay.free_run(np.arange(5.0), np.zeros(5), x0=[0.75]).y_sim
    assert 0.7 <= y.min() <= y.max() <= 0.8
    A, plane = [[-1, 0], [1e5, -1e5]], np.array([1, 0, 0, -0.5])
    guards = [Guard(0, 1, plane), Guard(1, 0, -plane)]
    slide = Model([A, A], [[[1], [0]], [[0], [0]]], [[[0, 1]]] * 2, guards=guards)
    assert slide.free_run(np.arange(4.0), np.ones(4), x0=[0, 0]).y_sim[-1] == pytest.approx(0.5)


def test_a_run_says_where_it_approximates():
    # Friction on two axes: the state sticks to both planes at once, from t = 1.5.
    signs = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])
    guards = [
        Guard(mode, mode ^ (1 << axis), -signs[mode, axis] * np.eye(3)[axis])
        for mode in range(4)
        for axis in range(2)
    ]
    matrices = np.zeros((4, 2, 2)), np.zeros((4, 2, 0)), [np.eye(2)] * 4
    run = Model(*matrices, state_offset=-signs, guards=guards).free_run(
        np.arange(4.0), x0=[0.5, 1.5], mode=0
    )
    assert run.approximate.tolist() == [False, True, True, False]
    assert np.abs(run.states[2:]).max() < 1e-2


def test_a_long_gap_is_crossed_at_once_and_an_endless_run_can_be_interrupted():
    t = np.append(np.arange(100) / 1000, 30 * 86400)
    lag = Model([[[-1.0]]], [[[1.0]]], [[[1.0]]])
    assert lag.free_run(t, np.ones(101)).y_sim[-1] == pytest.approx(1)
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            thermostat().free_run([0, 1, 2, 3, 4, 1e12], np.zeros(6))
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def test_a_delayed_step_can_start_from_an_input_of_zero():
    model, t = Model([[[-0.2]]], [[[0.2]]], [[[1.0]]], delay=[10.5]), np.arange(30.0)
    expected = -np.expm1(-0.2 * np.maximum(t - 10.5, 0))
    y = model.simulate(t, np.ones(30), np.zeros(30, int), u_before=0)
    np.testing.assert_allclose(y[:, 0], expected, atol=1e-12)
    np.testing.assert_allclose(model.free_run(t, np.ones(30), u_before=0).y_sim, y, atol=1e-12)


def test_outputs_within_the_delay_do_not_spoil_the_first_state():
    count, delay, a = 1000, 151, np.exp(-1e-3)
    u = np.repeat(np.random.default_rng(0).uniform(0, 1, 120), 20)[: count + delay]
    u[:delay] = 3
    y = lti.lfilter([0, 1 - a], [1, -a], u)[:count]
    model, rows = Model([[[-1e-3]]], [[[1e-3]]], [[[1.0]]], delay=[delay]), delay + 50
    run = model.free_run(np.arange(count), u[delay:], y_start=y[:rows])
    assert switchid.bfr(y[rows:], run.y_sim[rows:]) > 99.9


def test_the_linear_hold_equals_scipys():
    (t, u), model = stairs(), jumping_lag(hold="linear")
    expected = lti.lsim(model.to_scipy(1), u, t, interp=True)[1]
    np.testing.assert_allclose(model.simulate(t, u, [1] * 300)[:, 0], expected, atol=1e-12)


def test_a_fit_with_the_linear_hold_recovers_what_the_zero_hold_cannot():
    rng, t = np.random.default_rng(0), 0.5 * np.arange(300)
    u = rng.normal(size=300)
    y = lti.lsim(([2.0], [1, 1.5]), u, t, interp=True)[1] + rng.normal(0, 0.01, 300)
    options = {"modes": 1, "order": 1, "delay": 0, "feedthrough": False, "n_jobs": 1}
    fit = switchid.identify(t, u, y, hold="linear", **options)
    assert fit.model.hold == "linear"
    assert fit.model.poles()[0, 0] == pytest.approx(-1.5, rel=0.01)
    assert fit.model.noise_std[0] == pytest.approx(0.01, rel=0.15)


def test_a_noisy_ball_is_decoded_and_predicted_through_its_bounces():
    t, start = np.arange(300) / 50, {"state_mean": [1, 0], "state_covariance": 0.01 * np.eye(2)}
    model = ball(noise_std=[0.01], process_noise=1e-6 * np.eye(2), **start)
    clean = model.free_run(t, 0 * t, x0=[1.1, 0]).y_sim
    y = np.random.default_rng(0).normal(clean, 0.01)
    assert np.abs(model.decode(t, 0 * t, y).y_sim - clean).max() < 0.02
    for steps in (1, 10):
        assert np.std((model.predict(t, 0 * t, y, steps) - clean)[40:]) < 0.01


def two_node_house(hold, logs):
    Ro, Ri, Cw, Ci, wall_noise, sensor_noise = np.exp(logs)
    return Model(
        [[[-(1 / Ro + 1 / Ri) / Cw, 1 / Ri / Cw], [1 / Ri / Ci, -1 / Ri / Ci]]],
        [[[1 / Ro / Cw, 0], [0, 1 / Ci]]],
        [[[0, 1]]],
        noise_std=[sensor_noise],
        process_noise=np.diag([wall_noise**2, 0]),
        state_mean=[26.7, 26.7],
        state_covariance=0.01 * np.eye(2),
        hold=hold,
    )


def test_the_house_is_far_likelier_with_the_linear_hold(measured_data, monkeypatch):
    # The published likelihood is Gaussian. Ours would put the zero hold's misses down to outliers.
    monkeypatch.setattr("switchid.dynamics.inference.discrete_model.OUTLIER_THRESHOLD", 1e6)
    columns = {"time": "Time", "time_unit": "s", "inputs": "T_ext,P_hea", "outputs": "T_int"}
    log = switchid.read_record(measured_data / "measured/house_armadillo_data_H2.csv", **columns)
    days = switchid.Record(log.t / 86400, log.u, log.y)[:-1]
    zero, linear = (
        minimize(
            lambda logs, hold: negative_log_likelihood(two_node_house(hold, logs), days),
            np.log([0.01, 0.001, 100, 10, 1, 0.03]),
            args=(hold,),
            method="L-BFGS-B",
        )
        for hold in ("zero", "linear")
    )
    assert zero.fun - linear.fun == pytest.approx(92, abs=1)
    np.testing.assert_allclose(np.exp(linear.x[:4]), [0.01759, 0.001984, 169.6, 18.95], rtol=0.01)


def test_an_impact_that_leaves_the_state_moving_in_does_not_stall_the_run():
    """Its constant and its input drive the state back into the plane after every landing."""
    reset = [[1, 0, 0, 0], [-0.00918, -1.65, 0.0531, 0.0174]]
    model = Model(
        [[[0, 1], [6.53e-05, -0.0569]]],
        [[[4.79e-04], [8.29e-04]]],
        [[[1, 0]]],
        state_offset=[[0, -7.22e-05]],
        guards=[Guard(0, 0, [-1, 0, 0, 0.142], reset=reset)],
    )
    run = model.free_run(np.arange(4.0), np.full(4, -0.604), x0=[0.145, -0.003])
    assert run.y_sim.min() == pytest.approx(0.142, abs=1e-3)
    assert run.approximate.any()
