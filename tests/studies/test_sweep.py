import os
import signal
from pathlib import Path

import pandas as pd
import pytest

from switchid import cli
from switchid.tracking.store import open_store
from tests.running import (
    ENDLESS,
    FEW_FITS,
    cached_fits,
    ended,
    has_ended,
    run_here,
    runs_of,
    started,
    wait_for,
    workers_of,
)

JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]


def test_a_sweep_is_one_parent_with_a_child_per_job_and_goes_on_after_a_failure(store, capsys):
    # Forward Euler diverges at the longer step.
    sweep = ["run", "-m", *FEW_FITS, "n_jobs=1", "output_dir=out", "system.dt=10,0.01"]
    assert cli.main(sweep) == 1
    assert "Job 0 failed: system 'paper' diverges" in capsys.readouterr().out
    (parent,), jobs = runs_of(store, "sweep"), runs_of(store, "study")
    assert (parent.info.run_name, parent.info.status) == (
        "sweep monte_carlo over system.dt",
        "FAILED",
    )
    assert [(job.info.run_name, job.info.status) for job in jobs] == [
        ("monte_carlo system.dt=10", "FAILED"),
        ("monte_carlo system.dt=0.01", "FINISHED"),
    ]
    assert {job.data.tags["mlflow.parentRunId"] for job in jobs} == {parent.info.run_id}
    logged = {each.path for each in store.client.list_artifacts(parent.info.run_id)}
    assert {"summary.csv", "summary.png", "summary.pdf", "report.html"} <= logged
    summary = pd.read_csv("out/summary.csv")
    assert summary["status"].tolist() == ["failed", "finished"]
    assert summary["mode_fit"][1] == pd.read_csv("out/1/results.csv")["mode_fit"].median()


@pytest.mark.usefixtures("blank_figures")
def test_the_joblib_launcher_on_a_fresh_store_gives_the_plain_results(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    with started("run", "-m", *FEW_FITS, *JOBLIB, "output_dir=out", "seed=0,1") as process:
        code, _, err = ended(process)
    assert code == 0, err
    store = open_store()
    (parent,), jobs = runs_of(store, "sweep"), runs_of(store, "study")
    assert {run.info.status for run in (parent, *jobs)} == {"FINISHED"}
    assert [job.data.tags["mlflow.parentRunId"] for job in jobs] == [parent.info.run_id] * 2
    assert {job.data.tags["mlflow.source.name"] for job in jobs} == {
        parent.data.tags["mlflow.source.name"]
    }
    run_here(*FEW_FITS, "seed=1", "cache=false", "tracking=false", "output_dir=plain")
    first, second = (Path("out", job, "results.csv").read_bytes() for job in "01")
    assert first != second == Path("plain/results.csv").read_bytes()
    store.client.delete_run(jobs[0].info.run_id)
    assert cli.main(["replay", parent.info.run_id]) == 0
    assert "1 job(s) of this sweep have been deleted" in capsys.readouterr().out


def test_sigterm_closes_a_parallel_sweep_whose_jobs_start_no_pools(store):
    with started("run", "-m", *ENDLESS, *JOBLIB, "n_jobs=2", "seed=0,1") as process:
        wait_for(cached_fits, process)
        workers = workers_of(process.pid)
        os.kill(process.pid, signal.SIGTERM)
        assert ended(process)[0] == 130
        assert len(workers) == 2
        assert all(map(has_ended, workers))
    assert {run.info.status for run in runs_of(store, "sweep") + runs_of(store, "study")} == {
        "KILLED"
    }
