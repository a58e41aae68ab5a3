"""Fits of written structures, to records that SciPy's solver or a textbook formula made."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import switchid
from experiments.benchmarks.written_fits import PLANTS, solved
from switchid.core.structure.expansion import guessed_model
from switchid.files.structure_file import read_structure
from switchid.studies.simulated.guesses import misguessed
from tests.structures import (
    LAG,
    NEURON,
    TIMED_THERMOSTAT,
    assert_within_errors,
    fitted,
    lag_run,
    steps,
    written,
)

T = np.arange(500) * 0.1
DOOR = written(LAG) | {"modes": {"shut": {}, "open": {"x": "(gain * u - x) / tau - leak * x"}}}
DOOR["parameters"]["leak"] = {"guess": 1, "min": 0}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PLANTS)
def test_flows_guards_and_resets_are_found_from_guesses_twice_off(name, seed):
    structure, rng = read_structure(name), np.random.default_rng(seed)
    t = float(structure.document["dt"]) * np.arange(600)
    u = np.empty((600, 0))
    for level in structure.document.get("levels", {}).values():
        u = float(level["mean"]) + float(level["std"]) * steps(rng, 600)
    clean = solved(PLANTS[name], structure.guess, PLANTS[name].x0, t, u)
    y = rng.normal(clean, 0.01 * clean.std())
    fit = fitted(t, u, y, misguessed(structure, seed), holdout=True)
    assert_within_errors(fit, **{each.name: each.guess for each in structure.unknowns})
    assert switchid.bfr(clean, fit.y_sim) > 99.7
    assert (fit.warnings, fit.model.states) == ((), structure.states)
    assert not fit.model.process_noise.any()
    again = fit.model.free_run(t, u, x0=fit.estimates[0].x0, mode=fit.modes[0])
    np.testing.assert_allclose(again.y_sim, fit.y_sim, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "wrong"),
    [
        (TIMED_THERMOSTAT, {"tau": 5, "power": 1.2, "low": 3.9, "high": 1.6, "least": 0.5}),
        (NEURON, {"tau": 3.5, "slow": 6, "peak": 0.9, "rest": -0.1, "step": 0.25}),
    ],
    ids=["a timer and a band inside out", "a jump beyond the data"],
)
def test_guards_that_the_guesses_put_out_of_reach_are_found(text, wrong):
    rng, true = np.random.default_rng(2), read_structure(written(text))
    u = steps(rng, 500)
    y = rng.normal(guessed_model(true).free_run(T, u, x0=[0.3, 0]).y_sim, 0.005)
    fit = fitted(T, u, y, written(text, **wrong))
    assert_within_errors(fit, **{each.name: each.guess for each in true.unknowns})


def test_several_uneven_records_with_holes_spikes_a_gap_and_a_delay():
    rng, records = np.random.default_rng(3), []
    for x0 in (0.0, 3.0, -2.0):
        t, u = np.cumsum(rng.uniform(0.07, 0.13, 300)), steps(rng, 300)
        grid = np.sort(np.append(t, t + 0.37))
        acting = u[np.maximum(np.searchsorted(t + 0.37, grid, "right") - 1, 0)]
        y = rng.normal(lag_run(grid, acting, x0=x0)[np.searchsorted(grid, t)], 0.01)
        y[rng.random(300) < 0.2], y[rng.integers(20, 300, 3)] = np.nan, 9.0
        records.append((t, u, y))
    kept = np.r_[:100, 170:300]
    records[0] = tuple(each[kept] for each in records[0])
    structure = written(LAG) | {"delay": {"u": "late"}}
    structure["parameters"]["late"] = {"guess": 0.2, "min": 0}
    fit = fitted(*map(list, zip(*records, strict=True)), structure)
    assert_within_errors(fit, tau=2, gain=1.5, late=0.37)
    assert fit.model.noise_std[0] == pytest.approx(0.01, rel=0.1)
    assert fit.model.delay[0] == fit.parameters.loc["late", "value"]
    assert [each.x0[0] for each in fit.estimates[1:]] == pytest.approx([3, -2], abs=0.3)


@pytest.fixture(scope="module")
def door():
    rng = np.random.default_rng(4)
    u, modes = 1 + steps(rng, 500), np.cumsum(rng.random(500) < 0.03) % 2
    true = switchid.Model([[[-0.5]], [[-2.5]]], [[[0.75]]] * 2, [[[1]]] * 2)
    return u, rng.normal(true.simulate(T, u, modes)[:, 0], 0.005), modes


@pytest.mark.parametrize("told", [0, 0.1, 1])
def test_modes_that_no_switch_joins_are_decoded_or_given(door, told):
    u, y, modes = door
    known = np.where(np.random.default_rng(0).random(500) < told, modes, -1) if told else None
    fit = fitted(T, u, y, DOOR, known_modes=known)
    assert_within_errors(fit, tau=2, gain=1.5, leak=2)
    assert np.mean(fit.modes == modes) > (0.999 if told == 1 else 0.98)
    assert fit.model.mode_names == ("shut", "open")
    assert np.mean(fit.model.decode(T, u, y).modes == modes) > 0.98


def test_known_modes_that_the_switches_contradict_are_kept_and_told_of(door):
    u, y, modes = door
    switches = [{"from": "shut", "to": "open", "when": "x > 9"}, {"to": "shut", "when": "x < -9"}]
    fit = fitted(T, u, y, DOOR | {"switches": switches}, known_modes=modes, holdout=True)
    assert_within_errors(fit, tau=2, gain=1.5, leak=2)
    assert fit.verdict == "predict"
    assert "do not explain the known modes" in fit.warnings[1]


def test_decoded_modes_and_kinks_go_together(door):
    u, _, modes = door
    structure = DOOR | {"outputs": {"y": "min(x, top)"}}
    structure["parameters"] = DOOR["parameters"] | {"top": {"guess": 2}}
    true = switchid.Model([[[-0.5]], [[-2.5]]], [[[0.75]]] * 2, [[[1]]] * 2)
    y = np.random.default_rng(0).normal(true.simulate(T, u, modes).clip(max=1.3), 0.005)
    for known in (None, modes):
        fit = fitted(T, u, y, structure, known_modes=known)
        assert_within_errors(fit, tau=2, gain=1.5, leak=2, top=1.3)
        assert np.mean(fit.modes // 2 == modes) > 0.95
        assert fit.prediction_bfr > 90


@pytest.mark.parametrize("named", [{"disturbed": ["x"]}, {}])
def test_process_noise_is_fitted_where_it_is_named_or_found(named):
    rng, t = np.random.default_rng(5), np.arange(2000) * 0.1
    u = steps(rng, 2000)
    y = rng.normal(lag_run(t, u, kicks=rng.normal(0, 0.02, 2000)), 0.02)
    fit = fitted(t, u, y, written(LAG) | named, holdout=True)
    assert_within_errors(fit, tau=2, gain=1.5)
    assert fit.model.process_noise[0, 0] == pytest.approx(0.02**2 / 0.1, rel=0.25)
    assert fit.model.noise_std[0] == pytest.approx(0.02, rel=0.1)
    assert "likelihood" in fit.stop_reason
    assert fit.warnings == ()


def test_channels_are_matched_by_name_and_the_model_keeps_the_datas_order():
    rng = np.random.default_rng(6)
    u = pd.DataFrame(steps(rng, 500, 2), columns=["Draught [m/s]", "heat"])
    x = lag_run(T, (u[["heat"]].to_numpy() - 0.4 * u.to_numpy()[:, :1]) / 1.5)
    y = pd.DataFrame(rng.normal(np.column_stack([3 * x, x]), 0.01), columns=["triple", "x"])
    structure = written(LAG) | {
        "inputs": {"heat": "W", "draught": None},
        "outputs": {"x": "x", "triple": "3 * x"},
        "flow": {"x": "(heat - gain * draught - x) / tau"},
    }
    fit = fitted(T, u, y, structure)
    assert_within_errors(fit, tau=2, gain=0.4)
    assert [each.label for each in fit.model.inputs] == ["Draught [m/s]", "heat [W]"]
    assert switchid.bfr(y, fit.model.free_run(T, u.to_numpy(), x0=[0]).y_sim) > 96
    assert fit.bfr > 96
    gains = fit.uncertainty.standard_error(lambda A, B, C, D: -C @ B / A)[0]
    expected = fit.parameters.loc["gain", "error"] * np.array([[3, 0], [1, 0]])
    np.testing.assert_allclose(gains, expected, rtol=1e-2, atol=1e-6)


def test_a_start_holds_on_new_records_and_survives_the_file(tmp_path):
    rng = np.random.default_rng(7)
    u = steps(rng, 500)
    fit = fitted(T, u, rng.normal(lag_run(T, u, x0=1), 0.01), written(LAG) | {"start": {"x": 1}})
    switchid.save_model(fit.model, tmp_path / "m.json")
    model = switchid.load_model(tmp_path / "m.json")
    assert model.parameters == fit.model.parameters
    assert model.states == fit.model.states
    for y_start in (None, [1.2, 1.2]):
        assert model.free_run(T, u, y_start).states[0, 0] == 1
    assert model.decode(T, u, lag_run(T, u, x0=-1)).x0[0] == pytest.approx(-1, abs=0.02)
    assert model.simulator().step(0, 0.1) == 1
    again = fitted(T, u, lag_run(T, u), written(LAG, tau=1e9), initial=model, holdout=True)
    assert again.parameters["value"].tolist() == pytest.approx([2, 1.5])
    assert again.warnings == ()


def test_planes_that_pass_each_other_get_the_regions_that_then_occur():
    rng = np.random.default_rng(8)
    u = 2 * steps(rng, 500)
    structure = written(LAG) | {"flow": {"x": "(max(u - a, 0) + min(u - b, 0) * gain - x) / tau"}}
    structure["parameters"] |= {"a": {"guess": 0.2}, "b": {"guess": -0.1}}
    bent = np.maximum(u + 0.5, 0) + 2 * np.minimum(u - 0.6, 0)
    fit = fitted(T, u, rng.normal(lag_run(T, bent, gain=1), 0.005), structure)
    assert_within_errors(fit, tau=2, gain=2, a=-0.5, b=0.6)


def test_a_threshold_moves_into_another_region_than_that_of_its_guess():
    rng, bent = np.random.default_rng(10), {"outputs": {"temperature": "T + max(T - 2.6, 0)"}}
    u, true = steps(rng, 500), guessed_model(read_structure(written(TIMED_THERMOSTAT) | bent))
    y = rng.normal(true.free_run(T, u, x0=[2.3, 0]).y_sim, 0.005)
    fit = fitted(T, u, y, written(TIMED_THERMOSTAT, low=2.8, high=3.5) | bent)
    assert_within_errors(fit, low=2, high=3)
    assert [(g.source, g.target) for g in fit.model.guards if g.reset is not None] == [(0, 2)]


def test_a_knot_may_be_guessed_where_twice_its_value_would_pass_the_next():
    rng = np.random.default_rng(11)
    u = 2 * steps(rng, 500)
    y = rng.normal(np.interp(lag_run(T, u), [-1, 0.3, 1], [-1, 0.6, 0.7]), 0.005)
    structure = written(LAG) | {"outputs": {"y": "interp(x, [-1, knot, 1], [-1, 0.6, 0.7])"}}
    structure["parameters"]["knot"] = {"guess": 0.6}
    assert_within_errors(fitted(T, u, y, structure), tau=2, gain=1.5, knot=0.3)


def test_the_result_does_not_depend_on_the_workers(door):
    u, y, _ = door
    one, two = (fitted(T, u, y, written(LAG), n_jobs=n, seed=3) for n in (1, 2))
    assert len(one.starts) > 1
    assert [(s.kind, s.score) for s in one.starts] == [(s.kind, s.score) for s in two.starts]
    np.testing.assert_array_equal(one.parameters["value"], two.parameters["value"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": None, "method": "structure"}, "needs the option structure"),
        ({"method": "piecewise"}, "not 'piecewise'"),
        ({"order": 2}, "leave out modes and order"),
        ({"stable": True}, "no option 'stable'"),
        ({"profile": ["tua"]}, "Did you mean 'tau'"),
        ({"known_modes": np.zeros(500)}, "lists its modes"),
        ({"structure": "ball"}, r"0 input\(s\) \(none\), but the data have 1"),
        ({"structure": 3}, "a file's path or a dict"),
    ],
)
def test_a_request_that_cannot_work_is_refused(door, options, message):
    with pytest.raises(switchid.InputError, match=message):
        switchid.identify(T, *door[:2], **{"structure": written(LAG)} | options)


def test_first_outputs_with_jumps_among_them_mostly_set_the_state():
    rng, model = np.random.default_rng(9), guessed_model(read_structure(written(NEURON)))
    u = steps(rng, 500)
    run = model.free_run(T, u, x0=[0, 0])
    model = replace(
        model, state_mean=run.states.mean(axis=0), state_covariance=np.cov(run.states.T)
    )
    y, scores = rng.normal(run.y_sim, 0.002), []
    for first in range(0, 300, 15):
        again = model.free_run(T[first:], u[first:], y[first : first + 50])
        scores.append(np.abs(again.states[0] - run.states[first]).max() < 0.01)
    assert sum(scores) >= 14
