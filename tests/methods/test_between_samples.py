"""Fits find what happens between the samples. SciPy makes the records with smooth inputs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lsim

from switchid import Guard, InputError, Model, Record
from switchid.assessment.identify import fit_records
from switchid.core.metrics import coefficient_error, match_modes
from switchid.studies.launching.compose import study_config
from switchid.studies.simulated.generate import generate
from tests.cases import PAPER, measured

JUMPING = replace(PAPER, switching="anytime", transition_rates=[[-8, 8], [8, -8]])
LAG = {
    "states": ["y"],
    "inputs": ["valve", "weather"],
    "outputs": ["y"],
    "parameters": {"tau": {"guess": 8, "min": 0}, "a": {"guess": 1.5}, "b": {"guess": -1}},
    "flow": {"y": "(a*valve + b*weather - y)/tau"},
}
DOOR = {
    "states": ["y"],
    "inputs": ["u"],
    "outputs": ["y"],
    "parameters": {"slow": {"guess": 0.8, "min": 0}, "fast": {"guess": 2, "min": 0}},
    "modes": {"shut": {"y": "u - slow * y"}, "open": {"y": "4 * u - fast * y"}},
}
DOOR_PLANT = Model(
    [[[-0.5]], [[-3.0]]],
    [[[1.0]], [[4.0]]],
    [[[1.0]]] * 2,
    transition_rates=[[-0.5, 0.5], [0.5, -0.5]],
)


def logged(plant, seed, noise, samples=400, dt=0.01, jitter=0.0):
    rng = np.random.default_rng(seed)
    t = np.cumsum(dt * (1 + jitter * rng.uniform(-1, 1, samples)))
    run = plant.free_run(t, rng.normal(size=(samples, len(plant.inputs))), seed=seed)
    return Record(t, run.u, rng.normal(run.y_sim, noise)), run


def error_of(fit, plant, modes):
    return coefficient_error(plant, fit.model.relabelled(match_modes(modes, fit.modes)))


def misses(fit, run):
    found = fit.switch_times
    return np.abs(found["time"].to_numpy()[:, None] - run.events["time"].to_numpy()).min(axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_better_sensor_pays_where_switches_come_at_any_moment(seed):
    record, run = logged(JUMPING, seed, 0.002)
    fit = fit_records(record, 2, 2)
    assert (fit.model.switching, fit.model.hold) == ("anytime", "zero")
    assert error_of(fit, PAPER, run.modes) < 1.5
    assert fit.bfr > 99.4
    assert list(fit.switch_times) == ["record", "time", "error", "source", "target"]
    assert np.mean(misses(fit, run) < 1.96 * fit.switch_times["error"]) > 0.75
    assert "at any moment" in repr(fit)


@pytest.mark.parametrize("asked", [None, "samples", "anytime"])
def test_switches_at_samples_are_recognised_and_a_choice_is_obeyed(asked):
    record, modes = measured(PAPER, 1, snr_db=40)
    fit = fit_records(record, 2, 2, switching=asked)
    assert fit.model.switching == (asked or "samples")
    assert error_of(fit, PAPER, modes) < (4 if asked == "anytime" else 2.5)


def test_moments_are_found_with_all_that_a_record_may_have():
    """Two outputs with a C for each mode, uneven steps, missing values, a delay and two records."""
    plant = replace(
        JUMPING,
        C=[[[0, 1], [0.2, 0]], [[0, 1], [0.1, 0.3]]],
        D=None,
        delay=[0.017],
        outputs=(),
        output_offset=None,
        noise_std=None,
    )
    records, runs = zip(
        *(logged(plant, seed, 0.003, 300, jitter=0.3) for seed in (0, 1)), strict=True
    )
    for record in records:
        record.y[np.random.default_rng(0).random(record.y.shape) < 0.1] = np.nan
    fit = fit_records(list(records), 2, 2, delay=0.017)
    assert fit.model.switching == "anytime"
    assert fit.bfr > 99
    for number, run in enumerate(runs):
        found = fit.switch_times.query(f"record == {number}")["time"].to_numpy()
        assert np.median(np.abs(found[:, None] - run.events["time"].to_numpy()).min(axis=1)) < 5e-4


def test_known_modes_are_those_at_the_samples():
    record, run = logged(JUMPING, 4, 0.002)
    fit = fit_records(replace(record, known_modes=run.modes), 2, 2)
    np.testing.assert_array_equal(fit.modes, run.modes)
    assert (fit.model.switching, coefficient_error(PAPER, fit.model) < 1.5) == ("anytime", True)


@pytest.mark.parametrize("switching", ["samples", "anytime"])
@pytest.mark.parametrize("kinked", [False, True])
def test_a_structures_hidden_modes_switch_as_the_plant_does(switching, kinked):
    structure, plant = DOOR, replace(DOOR_PLANT, switching=switching)
    if kinked:
        structure = DOOR | {
            "modes": DOOR["modes"] | {"shut": {"y": "u - slow * y - 2 * max(y - 0.3, 0)"}}
        }
        plane = np.array([1, 0, -0.3])
        plant = Model(
            [[[-0.5]], [[-2.5]], [[-3.0]]],
            [[[1.0]], [[1.0]], [[4.0]]],
            [[[1.0]]] * 3,
            state_offset=[[0], [0.6], [0]],
            guards=[Guard(0, 1, plane), Guard(1, 0, -plane)],
            transition_rates=[[-0.5, 0, 0.5], [0, -0.5, 0.5], [0.5, 0, -0.5]],
            switching=switching,
        )
    record, _ = logged(plant, 0, 0.003, 600, 0.1)
    fit = fit_records(record, structure=structure)
    table = fit.parameters
    assert fit.model.switching == switching
    assert (np.abs(table["value"] - [0.5, 3]) < 3 * table["error"]).all()
    assert (table["error"] < 0.01 * table["value"]).all()
    assert fit.bfr > 97


def lagged(seed, shapes, noise=0.02):
    """A lag of 5 with two smooth signals, each of which acts as it is or as a staircase."""
    rng, fine = np.random.default_rng(seed), np.arange(12_000) / 20
    u = np.array(
        [
            sum(np.sin(2 * np.pi * fine / p + rng.uniform(0, 6)) for p in rng.uniform(40, 200, 5))
            for _ in shapes
        ]
    )
    acting = [
        own if shape == "linear" else np.repeat(own[::20], 20)
        for own, shape in zip(u, shapes, strict=True)
    ]
    y = sum(
        lsim(([gain], [5, 1]), own, fine, interp=shape == "linear")[1]
        for gain, own, shape in zip((2, -1.5), acting, shapes, strict=True)
    )
    return Record(fine[::20], u.T[::20], rng.normal(y[::20], noise), inputs=["valve", "weather"])


SIZES = {"modes": 1, "order": 1, "delay": 0}
METHODS = {
    "structure": {"structure": LAG},
    "refined": SIZES,
    "piecewise": SIZES | {"method": "piecewise"},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shapes", [("linear", "linear"), ("zero", "linear"), ("zero", "zero")])
def test_each_inputs_shape_is_found(method, shapes):
    fit = fit_records(lagged(0, shapes), **METHODS[method])
    assert fit.model.hold == (shapes if shapes[0] != shapes[1] else shapes[0])
    assert -1 / fit.model.poles()[0, 0].real == pytest.approx(5, abs=0.03)


@pytest.mark.parametrize("seed", range(1, 5))
def test_inputs_that_are_straight_together_are_found_where_neither_gains_alone(seed):
    assert fit_records(lagged(seed, ("linear", "linear")), structure=LAG).model.hold == "linear"


@pytest.mark.parametrize(("switching", "seed"), [("anytime", 3), ("samples", 34)])
def test_stays_of_no_length_do_not_patch_a_state_of_the_wrong_sign(switching, seed):
    sizes = ["system=random", "system.modes=[2,3]", "system.orders=[1,2,3]", "data.samples=1000"]
    data = ["data.switch_probability=0.03", "data.snr_db=45", "data.integrator=exact"]
    config = study_config([*sizes, *data, f"data.switching={switching}"])
    fit = fit_records(generate(config.system, config.data, seed).record, 3, 1)
    assert (fit.model.switching, fit.bfr > 99) == (switching, True)


@pytest.mark.parametrize("method", METHODS)
def test_a_shape_that_is_given_is_obeyed(method):
    record = lagged(1, ("linear", "linear"))
    hold = fit_records(record, hold=["zero", None], **METHODS[method]).model.hold
    assert hold in ("zero", ("zero", "linear"))
    with pytest.raises(InputError, match=r"hold has 3 value\(s\), but there are 2 input"):
        fit_records(record, hold=["zero"] * 3, **METHODS[method])


def test_a_structures_own_shapes_are_obeyed_by_name():
    fit = fit_records(
        lagged(1, ("linear", "linear")), structure=LAG | {"hold": {"weather": "zero"}}
    )
    assert fit.model.hold in ("zero", ("linear", "zero"))


def test_where_the_data_cannot_tell_the_interval_covers_both_shapes():
    """With a delay to fit, half a step of it makes up for either shape."""
    structure = LAG | {"parameters": LAG["parameters"] | {"late": {"guess": 1.0, "min": 0}}}
    structure["delay"] = {"valve": "late"}
    record = lagged(2, ("linear", "linear"))
    record = replace(
        record[2:], u=np.column_stack([record.u[2:, 0], record.u[:-2, 1]]), y=record.y[:-2]
    )
    fit = fit_records(record, structure=structure)
    given = [
        fit_records(record, structure=structure, hold=[own, "linear"]) for own in ("zero", "linear")
    ]
    values = [each.parameters.loc["late", "value"] for each in given]
    low, high = fit.parameters.loc["late", ["low", "high"]]
    assert values == pytest.approx([1.5, 2], abs=0.1)
    assert low < min(values) < max(values) < high
    assert any("cannot tell whether 'valve' is held" in each for each in fit.warnings)
    assert not any(each.warnings for each in given)


def test_a_learned_automaton_gets_its_inputs_shape():
    guards = [Guard(0, 1, [1, 0, -1.2]), Guard(1, 0, [-1, 0, 0.8])]
    plant = Model(
        [[[-0.3]]] * 2,
        [[[0.3]]] * 2,
        [[[1.0]]] * 2,
        state_offset=[[0.7], [-0.1]],
        guards=guards,
        hold="linear",
    )
    fine = np.arange(10_000) / 100
    u = 0.5 * np.sin(2.1 * fine) + 0.4 * np.sin(0.9 * fine)
    y = np.random.default_rng(0).normal(plant.free_run(fine, u).y_sim[::10], 0.002)
    fit = fit_records(Record(fine[::10], u[::10], y), 2, 1)
    assert (fit.model.hold, len(fit.model.guards)) == ("linear", 2)
    assert fit.bfr > 98
    assert len(fit.switch_times) == fit.estimates[0].switches > 20
