import getpass
import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest import mock

import pytest

from switchid import cli
from switchid.commands.ui import _answers
from switchid.tracking.runs import Run, _closing, tracked_run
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

pytestmark = pytest.mark.usefixtures("blank_figures")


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
        "http://me:[s3cr@{}",
        "postgresql://me:s3cr[s3cr]@{}/runs",
        "me:s3cr@{}",
        "http:/me:s3cr@{}",
        "postgresql://me:s3cr@{}/runs",
        "postgresql://me:s3cr/s3cr@{}/runs",
        "postgresql://{}/runs?password=s3cr",
    ],
)
def test_an_unreachable_store_gets_one_line_without_its_password(address, workspace, capfd):
    os.environ["MLFLOW_TRACKING_URI"] = address.format(f"127.0.0.1:{free_port()}")
    os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] = "0"
    assert cli.main(["run", *FEW_FITS]) == 1
    (line,) = capfd.readouterr().err.splitlines()
    assert "cannot use the MLflow store at" in line or "must begin with a scheme" in line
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


@pytest.mark.parametrize("name", ["theirs", "switchid"])
def test_an_experiment_of_others_is_never_touched(tmp_path, empty_store, monkeypatch, name):
    from mlflow import MlflowClient

    monkeypatch.chdir(shutil.copytree(empty_store.parent, tmp_path / "here"))
    client, elsewhere = MlflowClient(open_store().uri), tmp_path / "elsewhere/mlartifacts"
    client.rename_experiment(open_store().experiment_id, "renamed")
    theirs = client.create_experiment(name, elsewhere.as_uri())
    run = client.create_run(theirs).info.run_id
    client.log_text(run, "their work", "thesis.txt")
    for experiment in ("renamed", name):
        os.environ["MLFLOW_EXPERIMENT_NAME"] = experiment
        with tracked_run("study", "ours"):
            open_store()
    assert client.get_experiment(theirs).artifact_location == elsewhere.as_uri()
    assert [each.path for each in MlflowClient(open_store().uri).list_artifacts(run)] == [
        "thesis.txt"
    ]


def test_runs_that_name_the_same_data_at_one_moment_all_finish(store):
    barrier = threading.Barrier(2)

    def note(_):
        with _closing(Run(store, "study", "twin", {})) as run:
            for number in range(15):
                barrier.wait(timeout=60)
                run.data(f"record {number}", "0" * 64)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(note, range(2)))
    assert [len(run.inputs.dataset_inputs) for run in runs_of(store, "study")] == [15, 15]


def test_the_standard_variables_and_tags_are_honoured(store, capsys):
    number = store.client.create_experiment("by number")
    os.environ |= {"MLFLOW_EXPERIMENT_ID": number, "MLFLOW_RUN_CONTEXT": '{"team": "rig 2"}'}
    with tracked_run("study", "tagged") as run:
        found = store.client.get_run(run.id)
    assert (found.info.experiment_id, found.info.user_id) == (number, getpass.getuser())
    assert found.data.tags["team"] == "rig 2"
    os.environ["MLFLOW_EXPERIMENT_NAME"] = "another"
    with pytest.raises(TrackingError, match="unset one"):
        open_store()


def test_an_experiment_made_in_the_ui_takes_runs_and_shows_their_files(store):
    from mlflow import MlflowClient

    port = free_port()
    with started("ui", "--port", str(port)) as ui:
        ui.stdout.readline()
        served = MlflowClient(f"http://127.0.0.1:{port}")
        served.create_experiment("clicked")
        os.environ["MLFLOW_EXPERIMENT_NAME"] = "clicked"
        run_here(*FEW_FITS)
        (study,) = runs_of(open_store(), "study")
        assert "results.csv" in [each.path for each in served.list_artifacts(study.info.run_id)]
    assert cli.main(["replay", study.info.run_id]) == 0


@pytest.mark.parametrize("status", [429, 503])
def test_a_short_outage_is_ridden_out(status):
    class Server(BaseHTTPRequestHandler):
        refusals = 2

        def do_GET(self):
            Server.refusals -= 1
            body = b'{"experiment": {"experiment_id": "7", "lifecycle_stage": "active"}}'
            self.send_response(status if Server.refusals >= 0 else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Server) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        os.environ["MLFLOW_TRACKING_URI"] = f"http://127.0.0.1:{server.server_port}"
        assert open_store().experiment_id == "7"
        server.shutdown()
