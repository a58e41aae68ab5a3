"""Dead time, stability, a model to start from, and channels' names."""

import json
from dataclasses import replace

import control
import numpy as np
import pandas as pd
import pytest

import switchid
from switchid import InputError, Model, Record, bfr
from switchid.assessment.identify import fit_records
from tests.lags import lag, logged, oscillator, poles_of
from tests.plants import end_stop, held_noise

TWO_INPUTS = Model(
    [[[-0.6]], [[-2.2]]],
    [[[1, -0.5]], [[2, 1.5]]],
    [[[1]], [[1]]],
    noise_std=[0.01],
    transition_rates=[[-0.2, 0.2], [0.2, -0.2]],
    state_covariance=[[1]],
    inputs=["heat", "fan"],
)


def late(plant, u, modes, tenths):
    """The plant at a ten times finer step, where the delay is a whole number of steps."""
    fine = np.repeat(u, 10)
    fine = np.append(np.full(tenths, u[0]), fine)[: len(fine)]
    return plant(fine, np.repeat(modes, 10), 0.01)[::10]


@pytest.mark.parametrize("tenths", [4, 30, 127])
def test_a_model_runs_decodes_and_predicts_with_its_delay(tenths):
    t, u, _, modes = logged()
    model = replace(TWO_INPUTS, B=[[[0.9, 0]], [[1.54, 0]]], delay=[tenths / 100, 0.77])
    y, both = late(lag, u, modes, tenths), np.column_stack([u, u[::-1]])
    np.testing.assert_allclose(model.simulate(t, both, modes)[:, 0], y, atol=1e-10)
    estimate = model.decode(t, both, y)
    assert switchid.mode_fit(modes, estimate.modes) > 98
    assert min(estimate.bfr, estimate.prediction_bfr) > 94
    assert bfr(y[40:], model.predict(t, both, y, 3)[40:]) > 85


def test_guards_and_exports_see_the_delayed_input(tmp_path):
    t, u = np.arange(200) / 10, np.append(0, held_noise(np.random.default_rng(0), 199, 10))
    model, fine = end_stop(delay=[0.23]), np.arange(2000) / 100
    shifted = np.append(np.zeros(23), np.repeat(u, 10))[:2000]
    expected = end_stop().free_run(fine, shifted).y_sim
    np.testing.assert_allclose(model.free_run(t, u).y_sim, expected[::10], atol=1e-8)
    theirs = control.input_output_response(model.to_control(), fine, np.repeat(u, 10))
    assert bfr(expected, theirs.outputs) > 97
    np.testing.assert_allclose(
        model.to_control(0)(2j), model.frequency_response([2])[0, 0, 0, 0], rtol=1e-6
    )
    switchid.save_model(model, tmp_path / "late.json")
    assert json.loads((tmp_path / "late.json").read_bytes())["version"] == 3
    assert switchid.load_model(tmp_path / "late.json").delay.tolist() == [0.23]


@pytest.mark.parametrize(("plant", "order"), [(lag, 1), (oscillator, 2)])
@pytest.mark.parametrize("tenths", [0, 7, 35, 204])
def test_the_refined_method_finds_a_delay_or_none(plant, order, tenths):
    t, u, _, modes = logged(hold=7)
    y = np.random.default_rng(1).normal(late(plant, u, modes, tenths), 0.01)
    fit = fit_records(Record(t, u, y), 2, order)
    assert fit.model.delay[0] == pytest.approx(tenths / 100, abs=0.02 * bool(tenths))
    assert (fit.bfr > 97, fit.warnings) == (True, ())


def test_each_input_has_a_delay_of_its_own_and_a_given_one_is_kept():
    rng, (t, _, _, modes) = np.random.default_rng(2), logged()
    u = np.column_stack([held_noise(rng, 800, 5), held_noise(rng, 800, 8)])
    record = Record(
        t, u, rng.normal(replace(TWO_INPUTS, delay=[0.85, 0.2]).simulate(t, u, modes), 0.01)
    )
    np.testing.assert_allclose(fit_records(record, 2, 1).model.delay, [0.85, 0.2], atol=0.01)
    found, given = fit_records(record, 2, 1, delay=[None, 0.205]).model.delay
    assert (found, given) == (pytest.approx(0.85, abs=0.01), pytest.approx(0.205))
    assert not fit_records(record, 1, 1, starts=1, delay=0).model.delay.any()


@pytest.mark.parametrize("given", [None, 0.65])
def test_the_piecewise_method_takes_a_delay(given):
    rng, plant = np.random.default_rng(3), end_stop(8, delay=[0.65])
    t, u, new = np.arange(1200) / 10, held_noise(rng, 1200, 10), held_noise(rng, 1200, 10)
    record = Record(t, u, rng.normal(plant.free_run(t, u).y_sim, 0.01))
    model, test = (
        fit_records(record, 4, 2, "piecewise", delay=given).model,
        plant.free_run(t, new).y_sim,
    )
    assert model.delay[0] == pytest.approx(0.65, abs=0.05)
    assert bfr(test[50:], model.free_run(t, new, test[:50]).y_sim[50:]) > 97


@pytest.mark.parametrize("method", ["refined", "piecewise"])
def test_stable_keeps_every_pole_left_of_zero(method):
    t, u, _, _ = logged(samples=300)
    y = np.random.default_rng(0).normal(lag(u, [0] * 300, poles=[0.06], gains=[-9]), 0.01)
    free, held = (
        fit_records(Record(t, u, y), 1, 1, method, stable=stable) for stable in (False, True)
    )
    assert poles_of(free)[0] == pytest.approx(0.06, rel=0.05)
    assert any("stable=True" in warning for warning in free.warnings)
    assert -0.01 < poles_of(held)[0] < 0
    assert not any("unstable" in warning for warning in held.warnings)


def test_initial_starts_the_refined_search_and_numbers_its_modes():
    t, u, y, modes = logged()
    rough = Model([[[-3]], [[-0.4]]], [[[2]], [[1]]], [[[1]], [[1]]], mode_names=["open", "shut"])
    fit = fit_records(Record(t, u, y), 2, 1, starts=1, initial=rough)
    assert [start.kind for start in fit.starts] == ["given model"]
    np.testing.assert_allclose(fit.model.A.ravel(), [-2.2, -0.6], rtol=0.03)
    assert np.mean(fit.modes == 1 - modes) > 0.98
    assert fit.model.mode_names == ("open", "shut")


def test_initial_gives_the_piecewise_search_its_planes():
    rng = np.random.default_rng(4)
    t, u = np.arange(800) / 10, held_noise(rng, 800, 10)
    record = Record(t, u, rng.normal(end_stop(8).free_run(t, u).y_sim, 0.01))
    fit = fit_records(record, 4, 2, "piecewise", starts=1, initial=end_stop(6))
    assert (len(fit.cost_history["held_out_error"]), fit.model.n_modes) == (1, 2)
    assert fit.bfr > 97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay": -1}, "delay must be a time from 0"),
        ({"delay": "long"}, "delay must be a time from 0"),
        ({"delay": [1, 2]}, "does not suit the 1 input"),
        ({"delay": 60}, "over half of the longest record"),
        ({"stable": 1}, "stable must be True or False"),
        ({"initial": "model.json"}, "initial must be a Model"),
        ({"initial": end_stop()}, "initial has 2 mode"),
        ({"initial": TWO_INPUTS}, "does not suit the data"),
    ],
)
def test_wrong_knowledge_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fit_records(Record(*logged()[:3]), 2, 1, **options)


def test_named_channels_are_matched_by_name_in_every_call():
    rng, (t, _, _, modes) = np.random.default_rng(5), logged()
    u = pd.DataFrame({"heat": held_noise(rng, 800, 4), "fan": held_noise(rng, 800, 3)})
    y = rng.normal(TWO_INPUTS.simulate(t, u, modes), 0.01)
    swapped = u[["fan", "heat"]].rename(columns={"fan": "Fan [rpm]"})
    for call in (
        lambda u: TWO_INPUTS.simulate(t, u, modes),
        lambda u: TWO_INPUTS.free_run(t, u).y_sim,
        lambda u: TWO_INPUTS.decode(t, u, y).y_sim,
        lambda u: TWO_INPUTS.predict(t, u, y),
        lambda second: fit_records([Record(t, u, y), Record(t, second, y)], 2, 1, starts=1).model.B,
    ):
        np.testing.assert_array_equal(call(swapped), call(u))
    start = fit_records(Record(t, swapped, y), 2, 1, starts=1, initial=TWO_INPUTS)
    assert start.bfr > 97
    with pytest.raises(InputError, match="'fan' is out of place"):
        TWO_INPUTS.decode(t, u.set_axis(["fan", "pump"], axis=1), y)
