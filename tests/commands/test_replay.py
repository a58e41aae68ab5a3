import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from switchid import cli
from switchid.studies.simulated import evaluate
from switchid.tracking.runs import tracked_run
from tests.running import FEW_FITS, run_here, runs_of

pytestmark = pytest.mark.usefixtures("blank_figures")


def test_a_study_replays_identically_from_any_of_its_runs_and_never_from_the_cache(
    store, capsys, monkeypatch
):
    run_here(*FEW_FITS, "seed=5", "output_dir=out")
    (study,), child = runs_of(store, "study"), runs_of(store, "realisation")[0]
    before = Path("out/results.csv").stat().st_mtime_ns
    assert cli.main(["replay", child.info.run_id]) == 0
    assert "Identical" in capsys.readouterr().out
    tags = runs_of(store, "study")[1].data.tags
    assert (tags["switchid.replay_of"], tags["switchid.cached_fits"]) == (study.info.run_id, "0")
    assert Path("out/results.csv").stat().st_mtime_ns == before

    # The same run as if it had been made with other code, which the cache knows nothing of.
    path = Path(store.client.download_artifacts(study.info.run_id, "record.json"))
    record = json.loads(path.read_text())
    record["source"]["metrics.py"], record["packages"]["numpy"] = "older", "1.0"
    store.client.log_dict(study.info.run_id, record, "record.json")
    monkeypatch.setattr(evaluate, "coefficient_error", lambda *_: 1.5)
    assert cli.main(["replay", study.info.run_id]) == 1
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert (
        f"metric coefficient_error was {study.data.metrics['coefficient_error']}, now 1.5" in lines
    )
    assert "file results.csv: 3 of 3 rows, in coefficient_error" in lines
    assert "code: metrics.py" in lines
    assert f"packages: numpy was 1.0, now {np.__version__}" in lines
    assert not [line for line in lines if line.startswith(("data:", "hardware:"))]


def test_a_fit_replays_from_its_file_and_notices_a_change_in_it(
    store, workspace, capsys, monkeypatch
):
    rng = np.random.default_rng(0)
    u = rng.standard_normal(80)
    y = np.convolve(u, [0, *0.7 ** np.arange(30)])[:80] + 0.01 * rng.standard_normal(80)
    frame, name = pd.DataFrame({"t": np.arange(80), "u": u, "y": y}), "my data, é.csv"
    frame.to_csv(name, index=False)
    flags = ["--time=t", "--inputs=u", "--outputs=y", "--modes=1", "--order=1", "--out=first"]
    assert cli.main(["fit", name, *flags]) == 0
    assert cli.main(["apply", "first/model.json", name, "--out", "applied"]) == 0
    assert cli.main(["replay", runs_of(store, "apply")[0].info.run_id]) == 0
    shutil.rmtree("first")
    run_id = runs_of(store, "fit")[0].info.run_id

    # From another folder, the file is found where the command first ran.
    monkeypatch.setitem(os.environ, "MLFLOW_TRACKING_URI", store.uri)
    (workspace / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert cli.main(["replay", run_id]) == 0
    assert not (workspace / "first").exists()

    frame.loc[70, "y"] += 0.02
    frame.to_csv(workspace / name, index=False)
    assert cli.main(["replay", run_id]) == 1
    printed = capsys.readouterr().out
    assert f"data: {name}" in printed
    assert "file model.json: differs" in printed

    (workspace / name).unlink()
    assert cli.main(["replay", run_id]) == 2
    assert f"{name}, which is no longer there" in capsys.readouterr().err


def test_what_cannot_be_replayed_is_refused_with_the_reason(store, capsys):
    with tracked_run("benchmark", "speed") as benchmark:
        pass
    with pytest.raises(KeyboardInterrupt), tracked_run("study", "stopped") as stopped:
        raise KeyboardInterrupt
    with tracked_run("study", "later") as later:
        later.record["format_version"] = 99
    reasons = {
        "x' OR '1": "32 hexadecimal digits",
        "0" * 32: "there is no run",
        store.client.create_run(store.experiment_id).info.run_id: "not made by switchid",
        benchmark.id: "a benchmark run, which cannot be replayed",
        stopped.id: "is KILLED",
        later.id: "record format 99",
    }
    for run_id, reason in reasons.items():
        assert cli.main(["replay", run_id]) == 2
        assert reason in capsys.readouterr().err
