"""Fits of physics that is not piecewise affine, from wrong guesses."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import switchid
from switchid import Record, load_model
from switchid.assessment.identify import fit_records
from switchid.assessment.scored_run import scored_run
from switchid.files.structure_file import read_structure
from switchid.studies.simulated.guesses import misguessed
from tests.structures import written

LEVELS = {"pendulum": (0.05, 0, 1.5), "two_tanks": (4, 2.6, 1.5), "motor": (0.01, 4, 7)}


def record_of(model, dt, mean, std, seed=0, rows=600, noise=0.01, **start):
    rng = np.random.default_rng(seed)
    t, u = np.arange(rows) * dt, np.repeat(rng.normal(mean, std, rows // 10), 10)
    clean = model.free_run(t, u, **start).y_sim
    return Record(t, u, rng.normal(clean, noise * clean.std(axis=0)))


def fitted(records, structure, seed=0, **options):
    return fit_records(records, structure=misguessed(read_structure(structure), seed), **options)


def assert_recovers(fit, structure, errors=4):
    for name, value, *_ in read_structure(structure).unknowns:
        found = fit.parameters.loc[name]
        assert abs(found["value"] - value) < errors * found["error"] < 0.25 * abs(value), name


@pytest.mark.parametrize("name", LEVELS)
def test_an_example_is_recovered_and_fit_to_simulate(name):
    fit = fitted(record_of(load_model(name), *LEVELS[name]), name, holdout=True)
    assert_recovers(fit, name)
    assert fit.warnings == ()
    assert fit.bfr > 98.5
    assert fit.prediction_bfr > 98.5


def test_a_spring_that_scipy_simulated_is_recovered_with_its_poles_at_the_mean():
    rng, t = np.random.default_rng(1), np.arange(500) / 5
    u = np.repeat(rng.normal(1, 1, 50), 10)
    x = [[0.0, 0.0]]
    for held in u[:-1]:
        step = solve_ivp(
            lambda _, z, f: (z[1], f - z[0] - 0.8 * z[0] ** 3 - 0.2 * z[1]),
            (0, 0.2),
            x[-1],
            args=(held,),
            rtol=1e-9,
            atol=1e-11,
        )
        x.append(step.y[:, -1])
    spring = written("""
        states: [x, v]
        inputs: [u]
        outputs: [x]
        parameters: {k: {guess: 1, min: 0}, cubic: {guess: 0.8, min: 0}, c: {guess: 0.2, min: 0}}
        flow: {x: v, v: u - k * x - cubic * x^3 - c * v}
    """)
    fit = fitted(Record(t, u, rng.normal(np.array(x)[:, 0], 0.02)), spring)
    assert_recovers(fit, spring)
    (mean, _), inputs = fit.model.operating_point
    np.testing.assert_allclose([mean, *inputs], [np.mean(x, axis=0)[0], u.mean()], atol=5e-3)
    np.testing.assert_allclose(
        fit.model.poles()[0], np.roots([1, 0.2, 1 + 2.4 * mean**2]), atol=0.01
    )
    assert 0 < fit.uncertainty.poles()[1][0, 0] < 0.01


def test_each_record_gets_its_own_room_which_lasts_through_a_gap():
    heater, rooms = load_model("heater"), (18.0, 27.0, 23.0)
    records = [
        record_of(heater, 5, 60, 25, k, 300, 0.003, x0={"room": own}) for k, own in enumerate(rooms)
    ]
    kept = np.r_[:120, 200:300]
    records[1] = Record(records[1].t[kept], records[1].u[kept], records[1].y[kept])
    fit = fitted(records, "heater", holdout=True)
    assert_recovers(fit, "heater")
    found = fit.parameters.loc[["room[0]", "room[1]", "room[2]", "room"]]
    assert (np.abs(found["value"] - [*rooms, np.mean(rooms)]) < 4 * found["error"]).all()
    assert (found["error"] < 0.1).all()
    assert np.ptp(fit.estimates[1].states[:, 2]) == 0
    assert fit.verdict == "simulate"
    new = record_of(heater, 5, 60, 25, 9, 300, 0.003, x0={"room": 35})
    assert scored_run(fit.model, new).run.states[0, 2] == pytest.approx(35, abs=0.2)
    assert fit.model.decode(new).bfr > 99
    monitor = fit.model.filter()
    beliefs = [monitor.update(*sample) for sample in zip(new.t, new.u, new.y, strict=True)]
    assert beliefs[-1].state[2] == pytest.approx(35, abs=0.5)
    np.testing.assert_allclose([each.y_pred for each in beliefs], fit.model.predict(new), atol=1e-3)


def test_a_prior_is_weighed_against_the_data_as_bayes_would():
    rng, t = np.random.default_rng(0), np.arange(400.0)
    u = rng.normal(size=400)
    y = rng.normal(2 * u**2, 1)
    static = {"states": ["x"], "inputs": ["u"], "outputs": {"y": "a * u^2 + x"}, "flow": {"x": 0}}
    static |= {"start": {"x": 0}, "hold": "zero"}
    fit = fit_records(
        Record(t, u, y),
        structure=static | {"parameters": {"a": {"prior": {"mean": 1.9, "std": 0.03}}}},
    )
    weights = np.array([np.sum(u**4) / fit.model.noise_std[0] ** 2, 0.03**-2])
    mean = np.average([u**2 @ y / np.sum(u**4), 1.9], weights=weights)
    assert fit.parameters.loc["a", "value"] == pytest.approx(mean, abs=1e-3)
    assert fit.parameters.loc["a", "error"] == pytest.approx(weights.sum() ** -0.5, rel=0.02)


FADING = written("""
    states: [x]
    inputs: [u]
    outputs: [x]
    parameters: {life: {guess: 40, min: 0}, k: {guess: 1.5, min: 0}, late: {guess: 0.25, min: 0}}
    delay: {u: late}
    flow: {x: u * exp(-t / life) - k * x * abs(x)}
""")


def test_time_runs_on_through_a_gap_and_through_held_out_rows():
    whole, kept = record_of(load_model(FADING), 0.1, 1, 1), np.r_[:200, 300:600]
    record = Record(1000 + whole.t[kept], whole.u[kept], whole.y[kept])
    fit = fitted(record, FADING, holdout=True)
    assert_recovers(fit, FADING)
    assert fit.verdict == "simulate"
    assert fit.validation.bfr > 97
    assert scored_run(fit.model, record).bfr > 98
    np.testing.assert_allclose(fit.model.decode(record).states[:, 1], whole.t[kept], atol=1e-6)


def test_hidden_modes_are_decoded_beside_a_nonlinear_flow():
    leaky = written("""
        states: [h]
        inputs: [u]
        outputs: [h]
        parameters: {k: {guess: 0.5, min: 0}, leak: {guess: 0.4, min: 0}}
        flow: {h: u - k * sqrt(h)}
        modes: {sound: {}, leaking: {h: u - (k + leak) * sqrt(h)}}
    """)
    rng, t = np.random.default_rng(0), np.arange(600) / 4
    u, modes = np.repeat(rng.uniform(0.5, 1.5, 60), 10), np.arange(600) // 75 % 2
    y = rng.normal(load_model(leaky).simulate(t, u, modes, [2.0]), 0.02)
    fit = fitted(Record(t, u, y), leaky)
    assert_recovers(fit, leaky)
    assert np.mean(fit.modes == modes) > 0.98
    assert np.mean(fit.model.decode(t, u, y).modes == modes) > 0.98


def test_a_ball_with_drag_bounces_to_rest():
    ball = written("""
        states: [h, v]
        outputs: [h]
        parameters:
          g: {guess: 9.81, min: 0}
          e: {guess: 0.7, min: 0, max: 1}
          drag: {guess: 0.2, min: 0}
        flow: {h: v, v: -g - drag * v * abs(v)}
        switches: [{when: h < 0, reset: {v: -e * v}}]
    """)
    t = np.arange(400) / 100
    y = np.random.default_rng(0).normal(load_model(ball).free_run(t, x0=[2, 0]).y_sim, 0.005)
    fit = fitted(Record(t, None, y), ball)
    assert_recovers(fit, ball)
    assert np.ptp(fit.y_sim[-20:]) < 1e-9


def test_process_noise_is_found_beside_a_sine():
    rng, x = np.random.default_rng(0), [0.0]
    u = np.repeat(rng.normal(0, 0.8, 150), 10)
    for held in np.repeat(u[:-1], 20):
        x.append(x[-1] + 0.01 * (held - 2 * np.sin(x[-1])) + 0.2 * rng.normal(0, 0.1))
    plant = {"states": ["x"], "inputs": ["u"], "outputs": ["x"], "flow": {"x": "u - k * sin(x)"}}
    plant |= {"parameters": {"k": {"guess": 2, "min": 0}}, "disturbed": ["x"]}
    fit = fitted(Record(np.arange(1500) / 5, u, rng.normal(x[::20], 0.05)), plant)
    assert_recovers(fit, plant)
    assert np.sqrt(fit.model.process_noise.item()) == pytest.approx(0.2, rel=0.15)


def test_a_brim_that_the_guesses_never_reach_is_found():
    tanks = written("""
        states: [upper, lower]
        inputs: [u]
        outputs: [lower]
        parameters:
          fill: {guess: 0.06, min: 0}
          a: {guess: 0.05, min: 0}
          b: {guess: 0.05, min: 0}
        flow: {upper: fill * u - a * sqrt(upper), lower: b * sqrt(upper) - 0.05 * sqrt(lower)}
        limits: {upper: [0, 10]}
    """)
    record = record_of(load_model(tanks), 4, 2.4, 1.5, x0=[5, 5], noise=0.003)
    small = {
        name: {"guess": guess, "min": 0}
        for name, guess in (("fill", 0.02), ("a", 0.03), ("b", 0.09))
    }
    fit = fit_records(record, structure=tanks | {"parameters": small}, starts=1)
    assert_recovers(fit, tanks)


def test_units_are_converted_inside_terms_and_for_time():
    document = written("""
        states: {angle: deg}
        inputs: [u]
        outputs: [angle]
        parameters: {begins: {guess: 0.5, unit: min}, k: {guess: 20, min: 0, unit: deg/s}}
        flow: {angle: "where(t > begins, u, 0) - k * sin(angle)"}
    """)
    truth = {"states": ["a"], "inputs": ["u"], "outputs": ["a"]}
    truth |= {"flow": {"a": "where(t > 30, u, 0) - 20 * sin(a * pi / 180)"}}
    record = replace(record_of(load_model(truth), 0.2, 10, 5), time_unit="s")
    assert_recovers(fit_records(record, structure=document), document)


def test_the_commands_fit_report_apply_and_simulate_it(workspace):
    heater = load_model("heater")
    for k, room in enumerate((19.0, 26.0, 31.0)):
        record = record_of(heater, 5, 60, 25, k, 300, 0.003, x0={"room": room})
        columns = {"time": record.t, "power": record.u[:, 0], "temperature": record.y[:, 0]}
        pd.DataFrame(columns).to_csv(f"run{k}.csv", index=False)
    for command in (
        "fit run0.csv run1.csv --structure heater --split 0.25 --out fit",
        "apply fit/model.json run2.csv --out applied",
        "simulate fit/model.json run2.csv --outputs temperature --out simulated",
    ):
        subprocess.run([sys.executable, "-m", "switchid", *command.split()], check=True)
    assert json.loads((workspace / "fit/model.json").read_text("utf-8"))["version"] == 6
    assert "operating point" in (workspace / "fit/report.html").read_text("utf-8")
    run = pd.read_csv("simulated/simulation.csv")
    assert np.std(run.filter(like="simulated").iloc[:, 0] - record.y[:, 0]) < 0.15
    logged = switchid.load_model("fit/model.json")
    assert logged.free_run(record.t, record.u, record.y[:50]).states[0, 2] == pytest.approx(
        31, abs=0.2
    )
