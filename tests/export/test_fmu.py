"""The FMU, built by FMPy and run by its importer."""

import zipfile
from dataclasses import replace
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from switchid import Model, SwitchidError, export_model, load_model
from switchid.experiments.benchmarks.automata import random_case
from switchid.experiments.benchmarks.exported import (
    SANITIZED,
    STRICT,
    called,
    fmu_run,
    instantiated,
)
from switchid.export.code import fmu as fmu_module
from switchid.export.code.fmu_variables import variables_of
from switchid.export.code.listing import listing
from tests.export.models import AWKWARD, MODELS, awkward, inputs_for, miss


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Each model's FMU, made when it is first asked for."""
    folder = tmp_path_factory.mktemp("fmus")

    def path_of(name):
        path = folder / f"{name}.fmu"
        if not path.exists():
            export_model(MODELS[name], path, name="plant")
            assert validate_fmu(str(path)) == []
        return path

    return path_of


def started(fmu, variables, first_inputs=()):
    fmu.setupExperiment()
    fmu.enterInitializationMode()
    fmu.setReal(list(range(len(first_inputs))), list(first_inputs))
    fmu.exitInitializationMode()
    return {each.name: [each.valueReference] for each in variables}


@pytest.mark.parametrize("seed", [0, 2, 7])
def test_a_random_automaton_runs_as_in_python(seed, tmp_path):
    _, model, t, u, x0 = random_case(seed)
    (path,) = export_model(model, tmp_path / "string.fmu")
    expected = model.free_run(t, u, x0=x0, mode=0).y_sim
    assert np.abs(fmu_run(path, t, u, x0, 0) - expected).max() < 1e-8 * np.ptp(expected)


@pytest.mark.parametrize(
    "name", ["two delays", "linear hold", "no input", "sticking swing", "limited tanks"]
)
def test_uneven_steps_give_the_free_run_with_its_random_switches(name, built):
    model = MODELS[name]
    t, u = inputs_for(model, uneven=True)
    y = fmu_run(built(name), t, u, model.state_mean, 1)
    assert miss(y, model.free_run(t, u, mode=1).y_sim) < 1e-8


def test_fmpys_own_loop_sets_start_values_and_records_the_mode(built):
    starts = {"start_x": 21.0, "start_mode": 0}
    result = fmpy.simulate_fmu(
        built("no input"), stop_time=30, output_interval=0.5, start_values=starts
    )
    run = MODELS["no input"].free_run(result["time"], x0=[21], mode=0)
    np.testing.assert_allclose(result["y"], run.y_sim[:, 0], atol=1e-8)
    np.testing.assert_array_equal(result["mode"], run.modes)


def test_the_mode_is_an_input_where_no_guard_sets_it(built):
    model = MODELS["two delays"]
    (t, u), modes, y = inputs_for(model, 60), (2 + np.arange(60) // 7) % 3, []
    with instantiated(built("two delays")) as (fmu, variables):
        at = started(fmu, variables, u[0])
        for now, values, mode in zip(t, u, modes, strict=True):
            # What is read before the inputs are final must leave no trace.
            fmu.setReal(at["u0"] + at["u1"], [9, -9])
            fmu.getReal(at["y0"])
            fmu.setInteger(at["given_mode"], [mode])
            fmu.setReal(at["u0"] + at["u1"], list(values))
            y.append(fmu.getReal(at["y0"] + at["y1"]))
            assert fmu.getInteger(at["mode"]) == [mode]
            fmu.doStep(now, 0.1)
    assert miss(np.array(y), model.simulate(t, u, modes)) < 1e-8
    names = [each.name for each in fmpy.read_model_description(built("no input")).modelVariables]
    assert "given_mode" not in names


@pytest.mark.parametrize("name", ["two delays", "linear hold", "friction"])
def test_a_delay_brings_in_the_inputs_of_initialisation_also_after_a_reset(name, built):
    model = MODELS[name]
    (t, u), m = inputs_for(model, 20), len(model.inputs)
    with instantiated(built(name)) as (fmu, variables):
        outputs = [v.valueReference for v in variables if v.causality == "output"][:-1]
        # With none set, they are the start values of the description.
        for before in ([-4.0] * m, [], [2.5] * m):
            started(fmu, variables, before)
            y = []
            for now, values in zip(t, u, strict=True):
                fmu.setReal(list(range(m)), list(values))
                y.append(fmu.getReal(outputs))
                fmu.doStep(now, 0.1)
            assert miss(y, model.free_run(t, u, u_before=before or [0] * m).y_sim) < 1e-8
            fmu.reset()


def test_a_delayed_feedthrough_follows_its_input_until_initialisation_ends(tmp_path):
    model = Model([[[-1]]], [[[0]]], [[[0]]], [[[2]]], delay=[1], inputs="u", outputs="y")
    with instantiated(*export_model(model, tmp_path / "pipe.fmu")) as (fmu, variables):
        at = {each.name: [each.valueReference] for each in variables}

        def output_with(u):
            fmu.setReal(at["u"], [u])
            return fmu.getReal(at["y"])[0]

        fmu.enterInitializationMode()
        seen = [output_with(1), output_with(3)]
        fmu.exitInitializationMode()
        assert [*seen, output_with(10)] == [2, 6, 6]


@pytest.mark.parametrize(
    ("starts", "expected"),
    [({}, (21, 1 / 21)), ({"start_x": 0.0}, (0, 1 / 21)), ({"start_w": 5.0}, (21, 5))],
)
def test_a_start_follows_the_inputs_of_initialisation_unless_it_is_set(starts, expected, tmp_path):
    written = {
        "states": ["x", "w"],
        "inputs": ["u"],
        "outputs": ["x", "w"],
        "flow": {"x": "(u - x) / 2", "w": "-w"},
        "start": {"x": "u", "w": "1 / u"},
    }
    (path,) = export_model(load_model(written), tmp_path / "warm.fmu")
    held = np.array([(0.0, 21.0), (1.0, 21.0)], [("time", float), ("u", float)])
    run = fmpy.simulate_fmu(
        str(path), stop_time=1, output_interval=1, input=held, start_values=starts
    )
    x0, w0 = expected
    assert run["x"] == pytest.approx([x0, 21 + (x0 - 21) * np.exp(-0.5)])
    assert run["w"] == pytest.approx([w0, w0 * np.exp(-1)])


def test_an_unconnected_mode_input_leaves_the_switches_to_chance(built):
    result = fmpy.simulate_fmu(built("two delays"), stop_time=40, output_interval=0.125)
    run = MODELS["two delays"].free_run(result["time"], np.zeros((len(result), 2)))
    assert result["mode"].tolist() == run.modes.tolist() != [run.modes[0]] * len(result)


HOST = r"""
#include <dlfcn.h>
#include <stdio.h>
#include "fmi2FunctionTypes.h"

#define CALL(name) ((name##TYPE *)dlsym(library, #name))

/* Arguments: a binary, its GUID and its output's reference, for each FMU. */
int main(int count, char **words)
{
    for (int k = 1; k < count; k += 3) {
        void *library = dlopen(words[k], RTLD_NOW | RTLD_GLOBAL);
        if (!library)
            return fputs(dlerror(), stderr), 1;
        const fmi2ValueReference input = 0, output = words[k + 2][0] - '0';
        fmi2Component c = CALL(fmi2Instantiate)("a", fmi2CoSimulation, words[k + 1], 0, 0, 0, 0);
        double value = 1;
        if (CALL(fmi2EnterInitializationMode)(c) || CALL(fmi2SetReal)(c, &input, 1, &value)
            || CALL(fmi2ExitInitializationMode)(c) || CALL(fmi2DoStep)(c, 0, 0.5, 1)
            || CALL(fmi2GetReal)(c, &output, 1, &value))
            return 2;
        printf("%.17g\n", value);
        CALL(fmi2FreeInstance)(c);
    }
    return 0;
}
"""


def in_a_c_host(folder, paths):
    """Each FMU's output after half a unit of time, in one program that links no maths library."""
    (folder / "host.c").write_text(HOST)
    headers, arguments = Path(fmpy.__file__).with_name("c-code"), []
    called("cc", "-I", headers, folder / "host.c", "-ldl", "-o", folder / "host")
    for number, path in enumerate(paths):
        unpacked = Path(fmpy.extract(str(path), str(folder / str(number))))
        description = fmpy.read_model_description(unpacked)
        binary = f"{description.coSimulation.modelIdentifier}{fmpy.sharedLibraryExtension}"
        output = description.outputs[0].variable.valueReference
        arguments += [unpacked / "binaries" / fmpy.platform / binary, description.guid, str(output)]
    return [float(line) for line in called(folder / "host", *arguments).split()]


def test_a_plain_c_host_loads_and_steps_two_fmus_of_one_name(built, tmp_path):
    models = [MODELS["chain"], replace(MODELS["friction"], state_mean=[2, 1])]
    paths = [built("chain"), *export_model(models[1], tmp_path / "plant.fmu")]
    expected = [model.free_run([0, 0.5], [1, 1]).y_sim[1, 0] for model in models]
    assert in_a_c_host(tmp_path, paths) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["clean", "install", "int", "exp", "fmi2DoStep", "first", "take"])
def test_any_name_gets_a_binary(name, tmp_path):
    paths = export_model(Model([[[-1]]], [[[1]]], [[[1]]]), tmp_path / f"{name}.fmu")
    assert in_a_c_host(tmp_path, paths) == pytest.approx([1 - np.exp(-0.5)])


def test_a_saved_state_holds_the_delay_line_and_the_random_stream(built):
    def run(fmu, seed, dt):
        seen = []
        for u in np.random.default_rng(seed).normal(size=(300, 2)):
            fmu.setReal(at["u0"] + at["u1"], list(u))
            fmu.doStep(0, dt)
            seen.append(fmu.getReal(at["y0"]) + fmu.getInteger(at["mode"]))
        return seen

    with instantiated(built("two delays")) as (fmu, variables):
        at = started(fmu, variables)
        first = run(fmu, 0, 0.05)
        state = fmu.getFMUState()
        expected = run(fmu, 1, 0.05)
        run(fmu, 2, 1e-4)
        fmu.setFMUState(state)
        assert run(fmu, 1, 0.05) == expected
        saved = fmu.serializeFMUState(state)
        fmu.freeFMUState(state)
        fmu.reset()
        started(fmu, variables)
        assert run(fmu, 0, 0.05) == first
        fmu.reset()
        fmu.setInteger(at["seed"], [1])
        started(fmu, variables)
        assert run(fmu, 0, 0.05) != first
    assert len({mode for _, mode in expected}) > 1
    with instantiated(built("two delays")) as (fmu, variables):
        fmu.setFMUState(fmu.deserializeFMUState(saved))
        assert run(fmu, 1, 0.05) == expected
        for damaged in (saved[:-1], saved[:-1] + bytes([saved[-1] ^ 1]), b"x"):
            with pytest.raises(FMICallException):
                fmu.deserializeFMUState(damaged)


def test_a_delay_may_span_many_short_steps(built):
    model, t = MODELS["linear hold"], np.arange(5000) / 1e4
    u = np.sin(40 * t)[:, None]
    assert (
        miss(fmu_run(built("linear hold"), t, u, [0], 0), model.free_run(t, u, mode=0).y_sim) < 1e-8
    )


def test_a_wrong_call_is_refused_with_its_reason(built, capfd):
    with instantiated(built("linear hold")) as (fmu, variables):
        at = started(fmu, variables)
        fmu.doStep(0, 1)
        calls = {
            "finite time above 0": lambda: fmu.doStep(1, -1),
            "from 0 to 1": lambda: fmu.setInteger(at["given_mode"], [2]),
            "before the first step": lambda: fmu.setReal(at["start_x"], [1]),
            "value reference": lambda: fmu.getReal([99]),
            "not finite": lambda: (fmu.setReal(at["u"], [np.nan]), fmu.doStep(1, 1)),
        }
        for reason, call in calls.items():
            with pytest.raises(FMICallException):
                call()
            assert reason in capfd.readouterr().out


@pytest.mark.parametrize("name", MODELS)
def test_an_output_depends_on_each_input_that_changes_it_at_once(name):
    model = MODELS[name]
    (t, u), m = inputs_for(model, 40), len(model.inputs)
    outputs = [
        each for each in variables_of(model, listing(model, "x")) if each.causality == "output"
    ]
    plant, moved = model.simulator(), np.zeros((len(model.outputs), m), bool)
    for values in u:
        usual = plant.copy().step(values, 0.1)
        for j in range(m):
            moved[:, j] |= plant.copy().step(values + 5 * np.eye(m)[j], 0.1) != usual
        moved &= plant.time > 0
        plant.step(values, t[1] - t[0])
    listed = [[j + 1 in each.dependencies for j in range(m)] for each in outputs[:-1]]
    assert listed == moved.tolist()


def test_names_and_units_stay_text(tmp_path):
    model = awkward()
    (path,) = export_model(model, tmp_path / "a <b> & c.fmu")
    assert validate_fmu(str(path)) == []
    inputs = fmpy.read_model_description(path).modelVariables[: len(AWKWARD)]
    plain = [place for place, name in enumerate(AWKWARD) if name and name.isprintable()]
    assert [(inputs[k].name, inputs[k].unit) for k in plain] == [(AWKWARD[k],) * 2 for k in plain]
    t, u = inputs_for(model, 20)
    assert miss(fmu_run(path, t, u, [0, 0], 0), model.free_run(t, u).y_sim) < 1e-8


LIFE = r"""
#include "plant_fmi.c"

int main(void)
{
    const fmi2ValueReference input = 0, output = FIRST_OUTPUT;
    fmi2Component c = fmi2Instantiate("one", fmi2CoSimulation, guid, NULL, NULL, 0, 0);
    fmi2FMUstate state = NULL, copy = NULL;
    double value = 1;
    size_t size;
    int problems = fmi2Instantiate("two", fmi2CoSimulation, "{}", NULL, NULL, 0, 0) != NULL;
    for (int k = 0; k < 50; k++) {
        problems += fmi2SetReal(c, &input, 1, &value) + fmi2DoStep(c, k, 0.01 + k % 3 * 0.1, 0);
        problems += fmi2GetFMUstate(c, &state) + fmi2GetReal(c, &output, 1, &value);
    }
    problems += fmi2SerializedFMUstateSize(c, state, &size);
    char *bytes = malloc(size);
    problems += fmi2SerializeFMUstate(c, state, bytes, size);
    problems += fmi2DeSerializeFMUstate(c, bytes, size, &copy);
    problems += fmi2SetFMUstate(c, copy) + fmi2DoStep(c, 0, 1, 0);
    fmi2FreeFMUstate(c, &state), fmi2FreeFMUstate(c, &copy), fmi2FreeInstance(c), free(bytes);
    return problems;
}
"""


def test_its_sources_build_without_a_warning_and_leak_nothing(built, tmp_path):
    with zipfile.ZipFile(built("two delays")) as archive:
        archive.extractall(tmp_path)
    (main := tmp_path / "sources/main.c").write_text(LIFE)
    headers = Path(fmpy.__file__).with_name("c-code")
    called("cc", *STRICT, *SANITIZED, "-I", headers, main, "-lm", "-o", tmp_path / "life")
    assert called(tmp_path / "life") == b""


def test_with_no_compiler_it_has_its_sources_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.warns(UserWarning, match="No C compiler was found"):
        (path,) = export_model(MODELS["ball"], tmp_path / "ball.fmu")
    assert validate_fmu(str(path)) == []
    assert fmpy.supported_platforms(path) == ["c-code"]


def test_a_failure_leaves_the_old_file(tmp_path, monkeypatch):
    export_model(MODELS["ball"], path := tmp_path / "ball.fmu")
    old = path.read_bytes()
    monkeypatch.setenv("CFLAGS", "-Dusual_start=0")
    with pytest.raises(SwitchidError, match=r"the C compiler failed on the FMU \(.*error"):
        export_model(MODELS["ball"], path)
    monkeypatch.setattr(fmu_module, "find_spec", lambda _: None)
    with pytest.raises(SwitchidError, match=r"extra 'fmu': pip install"):
        export_model(MODELS["ball"], path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [old]
