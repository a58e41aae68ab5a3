"""A study is packed, its original is deleted, and it runs again."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from switchid import cli
from tests.own_code import FIT, write_estimators, write_log
from tests.running import SMALL, ended, run_here, started

pytestmark = pytest.mark.usefixtures("blank_figures")
OWN = ["method=custom", "method._target_=own.Lag", "tracking=false"]
STUDY = ["experiment=monte_carlo", "experiment.runs=1", "data.samples=40", "tracking=false"]
MINE = """
import pytest
import switchid
from .parts import RATE

API_KEY = "k3y-in-the-source"

class Guess:
    def __init__(self, access_token=None):
        pass

    def fit(self, records, modes, order, *, seed):
        noise = {"noise_std": [0.1], "state_covariance": [[1.0]]}
        return switchid.Model([[[-RATE]]], [[[1.0]]], [[[1.0]]], **noise)
"""


def write_package():
    Path("lab").mkdir()
    for name, text in {"__init__": "", "mine": MINE, "parts": "RATE = 2.0\n", "unused": ""}.items():
        Path(f"lab/{name}.py").write_text(text)
    return ["method=custom", "method._target_=lab.mine.Guess"]


def members(path="study.zip"):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_a_bundle_replays_in_a_clean_environment_with_the_original_gone(tmp_path, monkeypatch):
    (home := tmp_path / "author").mkdir()
    monkeypatch.chdir(home)
    # At this size, plain Python is quicker than compiling the kernels again.
    clean = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
    with started("run", *STUDY, *write_package(), "output_dir=out", env=clean) as process:
        assert ended(process)[0] == 0
    assert cli.main(["bundle", "out", "--out", "../study.zip"]) == 0
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(home)
    shutil.unpack_archive("study.zip", "study")
    uv, python = [sys.executable, "-m", "uv", "--quiet"], tmp_path / "clean/bin/python"
    subprocess.run([*uv, "venv", "--python", sys.executable, "clean"], check=True)
    install = [*uv, "pip", "install", "--python", python, "--no-deps", "-r", "requirements.txt"]
    if subprocess.run([*install, "--offline"], cwd="study", check=False).returncode:
        subprocess.run(install, cwd="study", check=True)
    subprocess.run([*uv, "pip", "check", "--python", python], check=True)
    replay = [python.with_name("switchid"), "replay", "study.zip"]
    done = subprocess.run(replay, env=clean, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "This runs its author's code: lab/__init__.py, lab/mine.py, lab/parts.py" in done.stdout
    assert "Identical" in done.stdout


def test_it_holds_the_code_as_it_ran_with_its_commit_and_no_secret(workspace, monkeypatch, capsys):
    method = write_package()
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init", "-q"], ["add", "lab"], ["commit", "-qm", "First"]):
        subprocess.run([*git, *command], check=True)
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True).strip()
    monkeypatch.setenv("LAB_PASSWORD", "from-the-environment")
    secrets = ["+method.access_token=t0ken-in-the-config", "system.name=${oc.env:LAB_PASSWORD}"]
    secrets += ["parallel.name=local", "+hydra.job.env_set.OTHER_SECRET=given-to-hydra"]
    run_here("-m", *STUDY[:-1], *method, *secrets, "seed=0,1", "output_dir=out")
    Path("lab/parts.py").write_text("RATE = 3.0\n")
    Path("out/.env").write_text("stray")
    assert cli.main(["bundle", "out", "--out", "study.zip"]) == 0
    assert "secret is hidden in" in capsys.readouterr().out
    found = members()
    assert found["code/lab/parts.py"] == b"RATE = 2.0\n"
    assert not {"code/lab/unused.py", "study/.env"} & set(found)
    assert json.loads(found["bundle.json"])["code_commits"]["lab/mine.py"] == commit
    assert f"pytest=={pytest.__version__}" in found["requirements.txt"].decode().split()
    for secret in ("k3y-in", "t0ken-in", "from-the-env", "given-to-hydra"):
        assert [name for name, own in found.items() if secret.encode() in own] == []
    for source in ("out", "study.zip"):
        assert cli.main(["replay", source]) == 0
        assert capsys.readouterr().out.count("Identical") == 2


def test_measurements_go_in_only_on_request(workspace, tmp_path_factory, monkeypatch, capsys):
    write_estimators()
    write_log()
    run_here("-m", *FIT, *OWN, "+method.shrink=0.5,1", "output_dir=out")
    reading = Path("out/0/holdout.csv").read_text().splitlines()[9].split(",")[2][:12].encode()
    log = next(Path().glob("*.csv")).resolve()
    assert cli.main(["bundle", "out"]) == 0
    assert "Pass --with-data" in capsys.readouterr().out
    assert cli.main(["bundle", "out", "--with-data", "--out", "whole.zip"]) == 0
    assert reading in b"".join(members("whole.zip").values())
    assert reading not in b"".join(members("out.zip").values())
    assert not [name for name in members("out.zip") if name.endswith(("html", "candidates.png"))]
    monkeypatch.chdir(tmp_path_factory.mktemp("reviewer"))
    assert cli.main(["replay", str(workspace / "whole.zip")]) == 0
    assert cli.main(["replay", str(workspace / "out.zip")]) == 2
    assert f"the study read {log.name}, which is not here" in capsys.readouterr().err
    shutil.copy(log, ".")
    assert cli.main(["replay", str(workspace / "out.zip")]) == 0


def test_a_replay_finds_results_that_the_code_does_not_give(workspace, capsys):
    Path("chance.py").write_text(
        MINE.replace("from .parts import RATE", "import os").replace(
            "-RATE", "-float(os.environ['RATE'])"
        )
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RATE", "2")
        run_here(*STUDY, "method=custom", "method._target_=chance.Guess", "output_dir=out")
        patch.setenv("RATE", "3")
        assert cli.main(["replay", "out"]) == 1
    assert "file results.csv: 1 of 1 rows, in bfr" in capsys.readouterr().out


def test_what_was_edited_or_is_no_bundle_is_refused(workspace, capsys):
    def refusal(*arguments):
        assert cli.main(arguments) == 2
        return capsys.readouterr().err

    run_here(*STUDY, *SMALL[1:], "output_dir=out")
    Path("notes.zip").write_text("mine")
    assert "notes.zip was not written by switchid" in refusal("bundle", "out", "--out", "notes.zip")
    assert "notes.zip is not a bundle" in refusal("replay", "notes.zip")
    assert cli.main(["bundle", "out"]) == cli.main(["bundle", "out"]) == 0
    shutil.unpack_archive("out.zip", "open")
    assert cli.main(["replay", "open"]) == 0
    Path("open/study/config.yaml").write_text("seed: 1")
    assert "study/config.yaml in open has changed" in refusal("replay", "open")
    manifest = json.loads(Path("open/bundle.json").read_bytes())
    for change, words in {"version": "later release", "jobs": "outside itself"}.items():
        value = {"version": 2, "jobs": ["../out"]}[change]
        Path("open/bundle.json").write_text(json.dumps(manifest | {change: value}))
        assert words in refusal("replay", "open")
    Path("out/results.csv").write_text("better numbers")
    assert "results.csv was edited" in refusal("bundle", "out")
    Path("empty").mkdir()
    assert "holds no finished job" in refusal("bundle", "empty")
