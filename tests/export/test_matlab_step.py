"""The MATLAB step function, run in Octave."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from switchid import export_model
from switchid.experiments.benchmarks.automata import random_case
from tests.automata import jumping_lag
from tests.export.models import MODELS, NONLINEAR, awkward, inputs_for, miss

pytestmark = pytest.mark.skipif(
    not shutil.which("octave-cli"), reason="needs GNU Octave, which .ci/run installs"
)
LOOP = """
for k = 1:numel(dt)
    if isempty(given)
        [y(k, :), plant] = plant_step(plant, u(k, :), dt(k));
    else
        [y(k, :), plant] = plant_step(plant, u(k, :), dt(k), given(k));
    end
    modes(k) = plant.mode;
end
"""


def octave(folder, script):
    """Syntax that only Octave knows is an error in the model's function."""
    strict = "warning('error', 'Octave:language-extension'); nargin('plant_step');"
    script = f"{strict} warning('off', 'Octave:language-extension'); {script}"
    command = ["octave-cli", "--norc", "--no-history", "--eval", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")


def stepped(folder, model, t, u, start=(), given=()):
    export_model(model, folder / "plant.mat")
    steps = np.diff(t)
    values = {"dt": np.append(steps, steps[-1]), "u": u, "given": given}
    savemat(folder / "in.mat", values | {"plant": dict(start) or []})
    ended = octave(folder, f"load in.mat; rand('state', 0); {LOOP} save -v7 out.mat y modes")
    assert ended.returncode == 0, ended.stderr
    found = loadmat(folder / "out.mat")
    return found["y"], found["modes"].ravel() - 1


@pytest.mark.parametrize("seed", [1, 2, 3, 7, 12])
def test_a_random_automaton_runs_as_in_python(seed, tmp_path):
    _, model, t, u, x0 = random_case(seed)
    y, modes = stepped(tmp_path, model, t, u, {"x": x0, "mode": 1.0})
    run = model.free_run(t, u, x0=x0, mode=0)
    assert np.abs(y - run.y_sim).max() < 1e-8 * np.ptp(run.y_sim)
    np.testing.assert_array_equal(modes, run.modes)


@pytest.mark.parametrize("name", ["ball", "friction", "thermostat", "no input", *NONLINEAR])
def test_guards_give_the_free_run(name, tmp_path):
    model = MODELS[name]
    t, u = inputs_for(model, 60)
    y, _ = stepped(tmp_path, model, t, u, {"u_before": np.zeros(u.shape[1])})
    assert miss(y, model.free_run(t, u, u_before=0).y_sim) < 1e-8


@pytest.mark.parametrize("name", ["two delays", "linear hold", "euler", "trapezoid"])
def test_given_modes_are_followed(name, tmp_path):
    model = MODELS[name]
    (t, u), modes = inputs_for(model, 40, uneven=True), (1 + np.arange(40) // 7) % model.n_modes
    y, _ = stepped(tmp_path, model, t, u, given=modes + 1.0)
    assert miss(y, model.simulate(t, u, modes, model.state_mean)) < 1e-8


def test_switches_by_chance_come_at_their_rates(tmp_path):
    model = jumping_lag(integrator="euler")
    model.transition_rates[:] = [[-1, 1], [3, -3]]
    _, modes = stepped(tmp_path, model, np.arange(2000) / 5, np.zeros((2000, 1)))
    assert modes.mean() == pytest.approx(0.25, abs=0.06)
    changes = 2 * 0.25 * 0.75 * -np.expm1(-4 / 5)
    assert np.mean(np.diff(modes) != 0) == pytest.approx(changes, rel=0.2)


def test_names_stay_text(tmp_path):
    model = awkward()
    t, u = inputs_for(model, 20)
    assert miss(stepped(tmp_path, model, t, u)[0], model.free_run(t, u).y_sim) < 1e-8
    assert "u(4): T <°C>" in octave(tmp_path, "disp(get_help_text('plant_step'))").stdout


def test_bad_arguments_are_named(tmp_path):
    export_model(jumping_lag(), tmp_path / "plant.mat")
    calls = {
        "[], NaN, 1": "u must be 1 finite number(s)",
        "[], 1, 0": "dt must be above 0",
        "[], 1, 1, 3": "a mode must be from 1 to 2",
        "struct('x', [1 2]), 1, 1": "x must be 1 finite number(s)",
        "5, 1, 1": "plant must be [], or a struct with the fields x, mode or u_before",
    }
    script = "".join(f"try, plant_step({c}); catch e, disp(e.message); end\n" for c in calls)
    assert octave(tmp_path, script).stdout.splitlines() == list(calls.values())
