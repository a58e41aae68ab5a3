"""``switchid export``: which files it writes, and what it refuses."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import switchid
from experiments.benchmarks.exported import STRICT, called
from experiments.example import TANK, tank_log
from switchid import InputError, cli
from tests.automata import thermostat

MANUAL = (Path(__file__).parents[2] / "docs/exporting.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    switchid.save_model(thermostat(delay=[2.0]), "model.json")


def written():
    return sorted(p.as_posix() for p in Path().rglob("*") if p.is_file() and p.name != "model.json")


@pytest.mark.parametrize(
    ("flags", "files"),
    [
        ("--format c", ["model.c", "model.h"]),
        ("--out plant.h", ["plant.c", "plant.h"]),
        ("--format c --out build/v1.2", ["build/v1.2.c", "build/v1.2.h"]),
        ("--format mat --out build/", ["build/model.mat", "build/model_step.m"]),
        ("--out 2-tanks.mat", ["2-tanks.mat", "model_2_tanks_step.m"]),
        ("--out plant.mat --name oven", ["oven_step.m", "plant.mat"]),
    ],
)
def test_it_writes_these_files_and_may_do_so_again(flags, files, capsys):
    for _ in range(2):
        assert cli.main(["export", "model.json", *flags.split()]) == 0
        assert sorted(capsys.readouterr().out.splitlines()) == [f"Wrote {each}" for each in files]
    assert written() == files


def test_the_mat_file_is_that_of_export_mat():
    assert cli.main(["export", "model.json", "--out", "plant.mat"]) == 0
    np.testing.assert_array_equal(loadmat("plant.mat")["guard_weights"], [[-1, 0, 19], [1, 0, -21]])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("model.json", "give --format"),
        ("missing.json --format c", "missing.json"),
        ("model.json --out plant.txt", "give the format"),
        ("model.json --format c --out plant.fmu", "end it in .c"),
        ("model.json --format fmu --dt 1", "for the format c"),
        ("model.json --format mat --precision float", "for the format c"),
        ("model.json --format c --dt 0", "dt must be"),
        ("model.json --format c --dt nan", "dt must be"),
        ("model.json --format c --dt 1e-7", "the delay would span"),
        ("model.json --format c --name 1st", "name must be"),
        ('model.json --out a"b.c', "cannot include"),
        ("model.json --out model.json/plant.c", "cannot write"),
    ],
)
def test_a_wrong_request_gets_one_line_and_no_file(flags, message, capsys):
    assert cli.main(["export", *flags.split()]) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert written() == []


@pytest.mark.parametrize(("theirs", "out"), [("a.h", "a.c"), ("a.c", "a.c"), ("a_step.m", "a.mat")])
def test_somebodys_own_code_is_never_replaced(theirs, out):
    Path(theirs).write_text("mine")
    with pytest.raises(InputError, match=f"{theirs} was not written by switchid"):
        switchid.export_model("model.json", out)
    assert [Path(each).read_text() for each in written()] == ["mine"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (replace(thermostat(), B=np.full((2, 1, 1), 1e40)), {"precision": "float"}, "in double"),
        (replace(thermostat(), A=np.ones((2, 1, 1))), {"dt": 1e4}, "a shorter step"),
        (thermostat(), {"precision": "half"}, "precision must be"),
        (thermostat(), {"format": "rust"}, "format must be"),
        (None, {}, "model must be a Model"),
    ],
)
def test_what_c_cannot_hold_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        switchid.export_model(model, "plant.c", **options)
    assert written() == []


def test_a_missing_compiler_is_one_line_of_warning(monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(Path.cwd()))
    monkeypatch.delenv("CC", raising=False)
    assert cli.main(["export", "model.json", "--format", "fmu"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("switchid: warning: No C compiler")
    assert written() == ["model.fmu"]


def block(language):
    return re.search(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]


def test_the_manuals_c_holds_the_level():
    log = switchid.read_record(tank_log(), time="time", inputs="pump", outputs="level")
    switchid.export_model(replace(TANK, inputs=log.inputs, outputs=log.outputs), "tank.c")
    Path("loop.c").write_text(block("c"))
    called("cc", *STRICT, "loop.c", "tank.c", "-lm", "-o", "loop")
    assert float(called("./loop")) == pytest.approx(0.85, abs=0.01)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")
def test_the_manuals_matlab_fills_the_tank():
    switchid.export_model(TANK, "tank.mat")
    command = ["octave-cli", "--norc", "--no-history", "--eval", block("matlab")]
    level, mode = subprocess.run(command, capture_output=True, check=True).stdout.split()
    run = TANK.free_run(2.0 * np.arange(100), np.full(100, 3))
    assert (float(level), int(mode)) == (round(run.y_sim[-1, 0], 3), run.modes[-1] + 1)
