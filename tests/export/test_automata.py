"""Resets, holds and delays in the model's file, and in python-control."""

import json
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.io import loadmat

import switchid
from switchid import Guard, IdentificationWarning, InputError, Model
from switchid.experiments.benchmarks.automata import random_case
from tests.automata import ball, jumping_lag, stairs, thermostat


def response(system, t, u, x0, **options):
    start = np.append(x0, np.zeros(system.nstates - len(x0)))
    outputs = control.input_output_response(system, t, np.transpose(u), start, **options).outputs
    return np.atleast_2d(outputs).T


@pytest.mark.parametrize("seed", range(16))
def test_the_discrete_time_system_equals_the_free_run(seed):
    _, model, _, u, x0 = random_case(seed)
    t = 0.75 * np.arange(len(u))
    expected = model.free_run(t, u, x0=x0).y_sim
    np.testing.assert_allclose(response(model.to_control(dt=0.75), t, u, x0), expected, atol=1e-6)


@pytest.mark.parametrize("more", [{"delay": [0.33]}, {"hold": "linear"}, {"integrator": "euler"}])
def test_one_mode_in_discrete_time_is_exact_and_keeps_its_names(more):
    (t, u), model = stairs(), jumping_lag(inputs=["power"], outputs=["heat"], **more)
    u[0], system = 0, model.to_control(1, dt=0.1)
    expected = model.simulate(t, u, [1] * 300)[:, 0]
    np.testing.assert_allclose(control.forced_response(system, t, u).outputs, expected, atol=1e-10)
    assert (system.input_labels, system.output_labels) == (["power"], ["heat"])


def test_continuous_time_tells_what_it_cannot_do():
    with pytest.raises(InputError, match=r"to_control\(dt="):
        ball().to_control()
    with pytest.warns(IdentificationWarning, match="euler"):
        jumping_lag(integrator="euler").to_control(0)


def test_a_relay_keeps_its_period_in_continuous_time():
    t = np.arange(0, 30, 0.02)
    y = response(thermostat().to_control(), t, 0 * t, [20, 1, 0])[:, 0]
    periods = np.diff(t[1:][(y[:-1] < 20) & (y[1:] >= 20)])
    np.testing.assert_allclose(periods, [20 * np.log(11 / 9)] * 6, rtol=0.02)


def test_the_mode_input_does_not_pass_through_other_modes():
    model, t = Model([[[-1]]] * 3, [[[1]], [[50]], [[1]]], [[[1]]] * 3), np.arange(40) / 10
    u = np.column_stack([np.ones(40), 2 * (np.arange(40) // 10 % 2)])
    y = response(model.to_control(), t, u, [0], solve_ivp_kwargs={"max_step": 0.01})
    np.testing.assert_allclose(y[:, 0], 1 - np.exp(-t), atol=1e-3)


def test_a_region_without_a_mode_keeps_the_last_one():
    first, second, t = np.eye(4)[1], np.eye(4)[2], np.arange(0, 12, 0.05)
    guards = [Guard(0, 1, first), Guard(1, 0, -first), Guard(0, 2, second), Guard(2, 0, -second)]
    matrices = [[[-1.0]]] * 3, np.zeros((3, 1, 2)), [[[1.0]]] * 3
    model = Model(*matrices, state_offset=[[0], [1], [-1]], guards=guards)
    u = np.column_stack([np.where(t < 3, -1.0, 1.0), np.ones(len(t))])
    assert response(model.to_control(), t, u, [0])[-1] == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize("model", [ball(), jumping_lag(hold="linear"), random_case(1).model])
def test_new_features_raise_the_version_and_load_whole(model, workspace):
    switchid.save_model(model, "model.json")
    loaded, t = switchid.load_model("model.json"), np.arange(20.0)
    assert json.loads(Path("model.json").read_bytes())["version"] == 4
    u, x0 = np.random.default_rng(0).normal(size=(20, len(model.inputs))), np.ones(model.order)
    np.testing.assert_array_equal(*(m.free_run(t, u, x0=x0).y_sim for m in (loaded, model)))


def test_whatever_is_saved_loads(workspace):
    switchid.save_model(replace(jumping_lag(), transition_rates=[[0, 0.5], [0.5, 0]]), "m.json")
    with pytest.raises(InputError, match=r"not saved.*noise_std"):
        switchid.save_model(replace(jumping_lag(), noise_std=[-1]), "m.json")
    assert switchid.load_model("m.json").transition_rates.tolist() == [[-0.5, 0.5], [0.5, -0.5]]


def test_the_matlab_file_has_resets_and_joint_conditions(workspace):
    model = random_case(1).model
    switchid.export_mat(model, "model.mat")
    found, (first, second) = loadmat("model.mat"), model.guards
    np.testing.assert_array_equal(found["guard_weights"], [first.weights, *second.weights])
    assert found["guard_of_row"].ravel().tolist() == [1, 2, 2]
    np.testing.assert_array_equal(found["guard_resets"][..., 0], first.reset)
    np.testing.assert_array_equal(found["guard_resets"][..., 1], np.eye(*first.reset.shape))
    assert found["input_hold"].tolist() == [model.hold]
