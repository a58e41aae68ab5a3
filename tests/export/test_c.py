"""The C export: built by a real compiler, run, and set against the Python."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from switchid import Guard, Model, export_model, mode_fit
from switchid.experiments.benchmarks.automata import random_case
from switchid.experiments.benchmarks.exported import CORTEX_M4, SANITIZED, STRICT, Program, called
from tests.automata import ball, jumping_lag, thermostat
from tests.export.models import AWKWARD, MODELS, awkward, inputs_for, miss

OK, BAD_VALUE, BAD_STEP, BAD_MODE, LINE_FULL, LOST = range(6)
QUICKLY = ("-O0",)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_automaton_runs_as_in_python_under_the_sanitizers(seed, tmp_path):
    _, model, t, u, x0 = random_case(seed)
    ours, run = Program(model, tmp_path, SANITIZED).run(t, u, x0, 0), model.free_run(t, u, x0=x0)
    assert np.abs(ours.y - run.y_sim).max() < 1e-8 * np.ptp(run.y_sim)
    np.testing.assert_array_equal(ours.modes, run.modes)


@pytest.mark.parametrize("name", MODELS)
def test_a_variable_step_gives_the_free_run_with_its_random_switches(name, tmp_path):
    model = MODELS[name]
    program = Program(model, tmp_path, QUICKLY)
    for uneven in (False, True):
        t, u = inputs_for(model, uneven=uneven)
        ours, run = program.run(t, u), model.free_run(t, u)
        # Rounding can change a nonlinear run's steps, whose errors then add up differently.
        assert miss(ours.y, run.y_sim) < (most := 1e-7 if model.nonlinear else 1e-8)
        assert miss(ours.states, run.states) < most
        assert not ours.statuses.any()


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-8), ("float", 1e-3)])
@pytest.mark.parametrize("name", MODELS)
def test_a_fixed_step_gives_the_free_run(name, precision, tolerance, tmp_path):
    model = MODELS[name]
    t, u = inputs_for(model)
    ours = Program(model, tmp_path, QUICKLY, dt=0.1, precision=precision).run(t, u)
    assert miss(ours.y, model.free_run(t, u).y_sim) < tolerance


@pytest.mark.parametrize("dt", [None, 0.01])
def test_float_keeps_a_slow_pole_and_a_long_delay_to_the_sample(dt, tmp_path):
    model = Model([[[-1e-3]]], [[[1e-3]]], [[[1.0]]], [[[1.0]]], delay=[80.01])
    t = np.arange(20_000) / 100
    u = np.repeat(np.random.default_rng(0).normal(size=(200, 1)), 100, axis=0)
    ours = Program(model, tmp_path, ["-DPLANT_LINE_ROWS=8004"], precision="float", dt=dt).run(t, u)
    assert miss(ours.states, model.free_run(t, u).states) < 2e-5
    assert miss(ours.y, model.free_run(t, u).y_sim) < 1e-6


def test_the_step_may_change_by_many_decades(tmp_path):
    model = thermostat(delay=[0.37])
    t = np.cumsum(np.repeat([1e-6, 0.3, 1e-3, 0.02, 0.03, 40], 25))
    u = np.random.default_rng(0).uniform(0, 0.3, (len(t), 1))
    times = np.unique(np.round([*t, *np.arange(t[0], t[-1], 0.25)], 9))
    fine = model.free_run(times, u[np.searchsorted(t, times + 1e-9) - 1])
    expected = fine.y_sim[np.searchsorted(times, t - 1e-9)]
    assert miss(Program(model, tmp_path, SANITIZED).run(t, u).y, expected) < 1e-5


@pytest.mark.parametrize("name", ["two delays", "linear hold", "reset and chain"])
def test_given_modes_take_the_place_of_chance(name, tmp_path):
    model = MODELS[name]
    (t, u), modes = inputs_for(model), (1 + np.arange(200) // 7) % model.n_modes
    ours = Program(model, tmp_path, QUICKLY, gives_modes=True).run(t, u, modes=modes)
    assert miss(ours.y, model.simulate(t, u, modes, model.state_mean)) < 1e-8


def test_a_given_mode_leaves_a_guarded_change_to_its_guard(tmp_path):
    model = jumping_lag(guards=[Guard(0, 1, [1, 0, -1.5])])
    t, program = np.arange(40) / 10, Program(model, tmp_path, QUICKLY, gives_modes=True)
    given = np.repeat([0, 1, 1, 0], 10)
    assert not program.run(t, np.full(40, 0.5), modes=given).modes.any()
    modes = program.run(t, np.where(t < 2, 1, 0), modes=given).modes
    assert np.flatnonzero(modes).tolist() == list(range(14, 30))


def test_a_given_mode_moves_between_groups_of_regions(tmp_path):
    plane = np.array([1, 0, -1])
    guards = [Guard(s, s ^ 1, plane * (-1) ** s) for s in range(4)]
    model = Model(-np.ones((4, 1, 1)), *np.ones((2, 4, 1, 1)), guards=guards)
    t, program = np.arange(8.0), Program(model, tmp_path, QUICKLY, gives_modes=True)
    ours = program.run(t, np.where(t < 5, 2, 0), modes=np.where(t < 3, 0, 2))
    assert ours.modes.tolist() == [0, 1, 1, 3, 3, 3, 2, 2]


def test_a_refused_call_changes_nothing(tmp_path):
    model = MODELS["friction"]
    (t, u), program = inputs_for(model), Program(model, tmp_path, SANITIZED)
    spoilt = program.run(np.insert(t, [50, 90], t[[50, 90]]), np.insert(u, [50, 90], 7, axis=0))
    assert spoilt.statuses[[50, 91]].tolist() == [BAD_STEP] * 2
    np.testing.assert_array_equal(np.delete(spoilt.y, [50, 91], axis=0), program.run(t, u).y)
    u[-2:] = [[np.nan], [np.inf]]
    assert program.run(t, u).statuses[-3:].tolist() == [OK, BAD_VALUE, BAD_VALUE]


def test_a_delay_line_that_is_full_says_so_and_can_be_made_longer(tmp_path):
    model, t = jumping_lag(delay=[2.0]), np.arange(2500) / 1000
    statuses = Program(model, tmp_path, SANITIZED).run(t, t).statuses
    assert statuses.tolist() == [OK] * 1023 + [LINE_FULL] * 1477
    longer = Program(model, tmp_path, (*SANITIZED, "-DPLANT_LINE_ROWS=2003")).run(t, t)
    assert miss(longer.y, model.free_run(t, t).y_sim) < 1e-8


@pytest.mark.parametrize("precision", ["double", "float"])
def test_a_ball_comes_to_rest_and_a_diverging_run_ends(precision, tmp_path):
    t = np.arange(81) / 10
    program = Program(ball(), tmp_path, SANITIZED, precision=precision)
    y = program.run(t, np.where(t >= 6, 12.0, 0), [1, 0]).y[:, 0]
    assert np.abs(y[45:60]).max() < 1e-5
    assert y[-1] == pytest.approx((12 - 9.81) * 2, abs=1e-4)
    unstable = replace(thermostat(), A=np.full((2, 1, 1), 200.0))
    assert not np.isfinite(Program(unstable, tmp_path, precision=precision).run(t, t).y[-1])


def noisy(model, t, u):
    run = model.free_run(t, u, mode=0)
    y = np.random.default_rng(1).normal(run.y_sim, 0.02)
    y[50:55], y[70, 0] = np.nan, y[70, 0] + 1
    return run, y


@pytest.mark.parametrize("name", MODELS)
def test_the_filter_agrees_with_pythons(name, tmp_path):
    model = MODELS[name]
    (t, u), monitor = inputs_for(model), model.filter()
    t[120:] += 2
    y, u[33] = noisy(model, t, u)[1], np.nan
    seen = [monitor.update(*sample) for sample in zip(t, u, y, strict=True)]
    ours = Program(model, tmp_path, SANITIZED, filters=True).follow(t, u, y)
    np.testing.assert_allclose(ours.y, [each.y_pred for each in seen], atol=1e-4)
    np.testing.assert_allclose(ours.states, [each.state for each in seen], atol=1e-4)
    np.testing.assert_allclose(ours.probabilities, [e.probabilities for e in seen], atol=1e-3)


@pytest.mark.parametrize("name", ["two delays", "guards and chain", "friction", "no input"])
def test_the_filter_in_float_at_a_fixed_step_finds_modes_and_outputs(name, tmp_path):
    model = MODELS[name]
    t, u = inputs_for(model)
    run, y = noisy(model, t, u)
    ours = Program(model, tmp_path, filters=True, precision="float", dt=0.1).follow(t, u, y)
    assert not ours.statuses.any()
    assert np.median(np.abs(ours.y - model.predict(t, u, y))) < 1e-3
    assert mode_fit(run.modes[10:], ours.modes[10:]) > 85


def test_the_filter_says_when_it_is_lost(tmp_path):
    y = np.array([0, np.inf, 1e200])
    ours = Program(jumping_lag(), tmp_path, SANITIZED, filters=True).follow(
        np.arange(3), 0 * y[[0] * 3], y
    )
    assert ours.statuses.tolist() == [OK, BAD_VALUE, LOST]


TWO_MODELS = r"""
#include <stdio.h>
#include "1st plant.h"
#include "lag.h"

int main(void)
{
    static model_1st_plant_simulator plant;
    static lag_simulator lag, twin;
    model_1st_plant_row row;
    lag_row now, later;
    double u[MODEL_1ST_PLANT_INPUTS] = {0};
    const float one = 1, zero = 0;
    u[MODEL_1ST_PLANT_INPUT_int] = u[MODEL_1ST_PLANT_INPUT_1st] = u[MODEL_1ST_PLANT_INPUT_a_b] = 1;
    u[MODEL_1ST_PLANT_INPUT_T_C] = u[MODEL_1ST_PLANT_INPUT_tau] = 1;
    model_1st_plant_init(&plant, NULL, -1, NULL);
    model_1st_plant_step(&plant, u, 100, &row);
    model_1st_plant_peek(&plant, u, &row);
    printf("%.6f %.6f ", row.y[MODEL_1ST_PLANT_OUTPUT_level], row.y[MODEL_1ST_PLANT_OUTPUT_Level]);

    printf("%d ", lag_init(&lag, NULL, 1, NULL) == LAG_BAD_MODE);
    lag_init(&lag, NULL, -1, &zero);
    lag_step(&lag, &one, &now);
    twin = lag;
    lag_step(&twin, &zero, &now);
    lag_peek(&lag, &zero, &now);
    lag_step(&lag, &one, &now);
    lag_peek(&lag, &one, &later);
    printf("%.5f %.5f\n", now.y[0], later.y[0]);
    for (int k = 0; model_1st_plant_input_names[k]; k++)
        printf("%s|", model_1st_plant_input_names[k]);
    return 0;
}
"""


@pytest.mark.parametrize("language", ["c", "c++"])
def test_models_link_into_one_program_and_names_stay_text(language, tmp_path):
    lag = Model([[[-1.0]]], [[[1.0]]], [[[1.0]]], delay=[0.5])
    sources = [
        export_model(awkward(), tmp_path / "1st plant.c")[0],
        export_model(lag, tmp_path / "lag.c", precision="float", dt=1.0)[0],
    ]
    for source in sources:
        called("cc", *STRICT, "-c", source, "-o", source.with_suffix(".o"))
    (main := tmp_path / "main.c").write_text(TWO_MODELS)
    objects = [source.with_suffix(".o") for source in sources]
    called(
        "cc",
        *STRICT[1:],
        "-x",
        language,
        main,
        "-x",
        "none",
        *objects,
        "-lm",
        "-o",
        tmp_path / "both",
    )
    numbers, names = called(tmp_path / "both").decode().split("\n", 1)
    x = 5 / len(AWKWARD)
    expected = [17 * x, 21 * x, 1, -np.expm1(-0.5), -np.expm1(-1.5)]
    np.testing.assert_allclose(np.array(numbers.split(), float), expected, atol=1e-5)
    assert names.split("|")[:-1] == [name.partition("\x00")[0] for name in AWKWARD]


@pytest.mark.parametrize("name", ["guards and chain", "friction", "ball", "limited tanks"])
def test_no_name_of_a_model_can_clash_with_the_code(name, tmp_path):
    source, header = (p.read_text("utf-8") for p in export_model(MODELS[name], tmp_path / "zq.c"))
    endings = "|".join(set(re.findall(r"\b(?:zq|ZQ)(_\w+)", header)))
    private = re.findall(r"\b(?!zq_|ZQ_)(\w+)(?=\(|\[| =)|#define (\w+)", source)
    clashes = {each for pair in private for each in pair if re.search(f"({endings})$", each)}
    assert len(private) > 100
    assert clashes <= {"first_row", "end_row"}


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs Arm's compiler")
@pytest.mark.parametrize("name", ["guards and chain", "friction", "sticking swing"])
def test_it_builds_for_a_cortex_m4_with_no_double_and_no_heap(name, tmp_path):
    source = export_model(MODELS[name], tmp_path / "plant.c", precision="float", dt=0.1)[0]
    flags = (*STRICT, *CORTEX_M4, "-Wdouble-promotion", "-Wvla", "-Wshadow")
    called("arm-none-eabi-gcc", *flags, "-c", source, "-o", built := tmp_path / "plant.o")
    needed = called("arm-none-eabi-nm", "--undefined-only", built).decode().split()[1::2]
    maths = {f"{each}f" for each in ("fabs", "sqrt", "exp", "expm1", "log", "log1p", "rint")}
    maths |= {"sinf", "cosf", "powf"} if MODELS[name].nonlinear else set()
    assert "expf" in needed
    assert set(needed) <= {*maths, "memcpy", "memset"}
    _, data, bss = called("arm-none-eabi-size", built).decode().split()[6:9]
    assert (data, bss) == ("0", "0")
