import os
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import pytest

from switchid import cli
from switchid.commands.ui import _answers
from switchid.tracking.runs import tracked_run
from switchid.tracking.store import TrackingError, open_store
from tests.running import (
    ENDLESS,
    FEW_FITS,
    cached_fits,
    ended,
    free_port,
    run_here,
    runs_of,
    started,
    wait_for,
)


@pytest.fixture(autouse=True)
def own_environment():
    """Opening a server's store puts its credentials in the environment."""
    with mock.patch.dict(os.environ):
        yield


def test_two_studies_started_together_on_a_fresh_store_both_finish(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mlflow.db.new-0000").write_text("left by a start that was killed")
    with ExitStack() as stack:
        both = [stack.enter_context(started("run", *FEW_FITS, "n_jobs=1")) for _ in range(2)]
        results = [ended(process) for process in both]
    assert [code for code, _, _ in results] == [0, 0], results
    assert [run.info.status for run in runs_of(open_store(), "study")] == ["FINISHED"] * 2
    assert len(list(Path("outputs").glob("*/*/results.csv"))) == 2
    made = {".switchid", "mlartifacts", "mlflow.db", "outputs"}
    assert {path.name for path in tmp_path.iterdir()} - {"mlflow.db.lock"} == made


def test_after_a_move_old_artifacts_open_and_new_runs_land_in_the_new_place(
    tmp_path, empty_store, monkeypatch
):
    old, new = tmp_path / "old", tmp_path / "l'été #1 ? 100%25"
    old.mkdir()
    shutil.copy(empty_store, old)
    monkeypatch.chdir(old)
    with tracked_run("study", "before") as before:
        before.text("note.txt", "kept")
    monkeypatch.chdir(old.rename(new))
    with tracked_run("study", "after") as after:
        after.text("later.txt", "new")
    assert Path(after.store.client.download_artifacts(before.id, "note.txt")).read_text() == "kept"
    assert len(list(new.glob("mlartifacts/*/artifacts/later.txt"))) == 1
    assert list(tmp_path.iterdir()) == [new]


def test_a_damaged_store_is_named_and_left_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mlflow.db").write_text("not a database " * 100)
    with pytest.raises(TrackingError, match=r"mlflow\.db: file is not a database"):
        open_store()
    assert Path("mlflow.db").read_text() == "not a database " * 100


@pytest.mark.parametrize(
    "address",
    [
        "http://me:s3cr@t@{}",
        "postgresql://me:s3cr@{}/runs",
        "postgresql://me:s3cr/s3cr@{}/runs",
        "postgresql://{}/runs?password=s3cr",
    ],
)
def test_an_unreachable_store_gets_one_line_without_its_password(address, workspace, capfd):
    os.environ["MLFLOW_TRACKING_URI"] = address.format(f"127.0.0.1:{free_port()}")
    assert cli.main(["run", *FEW_FITS]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "cannot use the MLflow store at" in line
    assert "s3cr" not in line


def test_a_real_server_takes_a_study_and_its_loss_costs_no_fit(workspace, capfd):
    port, home = free_port(), workspace / "server"
    home.mkdir()
    shutil.move("mlflow.db", home)
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    serve = f"server --host 127.0.0.1 --port {port} --workers 1 --backend-store-uri".split()
    with (
        (workspace / "server.log").open("w") as log,
        started(
            *serve, "sqlite:///mlflow.db", module="mlflow", cwd=home, stdout=log, stderr=log
        ) as server,
    ):
        wait_for(lambda: _answers(port), server)
        os.environ["MLFLOW_TRACKING_URI"] = f"http://me:s3cret@127.0.0.1:{port}"
        os.environ["MLFLOW_EXPERIMENT_NAME"] = "remote"
        run_here(*FEW_FITS)
        store = open_store()
        (study,) = runs_of(store, "study")
        assert len(runs_of(store, "realisation")) == 3
        assert list(home.rglob("monte_carlo.png"))
        assert cli.main(["replay", study.info.run_id]) == 0

        with started("run", *ENDLESS, "n_jobs=1") as process:
            before = wait_for(lambda: len(found := cached_fits()) > 3 and found, process)
            os.killpg(server.pid, signal.SIGKILL)
            code, out, err = ended(process)
    assert code == 1
    assert err.splitlines()[-1].startswith("switchid: error: cannot use the MLflow store at http")
    assert set(before) <= set(cached_fits())
    assert not Path("mlflow.db").exists()
    assert "s3cret" not in "".join([out, err, *capfd.readouterr()])
    assert not [p for p in workspace.rglob("*") if p.is_file() and b"s3cret" in p.read_bytes()]
