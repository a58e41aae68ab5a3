import hashlib
import json
import math
from pathlib import Path

import numpy
import pytest

from switchid.tracking.runs import safe_key, tracked_run


def read_record(store, run_id):
    return json.loads(Path(store.client.download_artifacts(run_id, "record.json")).read_text())


def test_a_run_keeps_its_values_files_and_provenance(store, workspace, monkeypatch):
    monkeypatch.setenv("SOME_TOKEN", "not-for-the-record")
    (workspace / "a, [b].csv").write_text("1,2")
    with tracked_run("fit", "été", arguments=["a, [b].csv", "--modes", "2"]) as run:
        run.data_file("a, [b].csv")
        run.params({"method": {"alpha": 0.01}})
        run.metrics({"bfr": 91.5, "overflow": -math.inf, "absent": None, "seconds": 3})
        run.curves({"J": range(1000, 0, -1)}, points=20)
        run.artifact(workspace / "a, [b].csv", compared=True)

    found, record = store.client.get_run(run.id), read_record(store, run.id)
    digest = hashlib.sha256(b"1,2").hexdigest()
    assert (found.info.status, found.info.run_name) == ("FINISHED", "été")
    assert found.data.params == {"method.alpha": "0.01"}
    assert math.isnan(found.data.metrics["overflow"])
    assert found.inputs.dataset_inputs[0].dataset.digest == digest[:32]
    curve = store.client.get_metric_history(run.id, "J")
    assert {0, 999} <= {point.step for point in curve}
    assert all(point.value == 1000 - point.step for point in curve)
    assert record["command_line"] == "switchid fit 'a, [b].csv' --modes 2"
    assert record["data"] == record["results"] == {"a, [b].csv": digest}
    assert record["metrics"] == {"bfr": "91.5", "overflow": "-inf"}
    assert record["packages"]["numpy"] == numpy.__version__
    assert record["hardware"]["cpu"]
    assert "not-for-the-record" not in json.dumps(record)


@pytest.mark.parametrize(("error", "status"), [(KeyError, "FAILED"), (KeyboardInterrupt, "KILLED")])
def test_an_exception_closes_the_run_and_its_open_child(store, error, status):
    with pytest.raises(error), tracked_run("study", "a") as run, run.child("fit", "b") as child:
        raise error
    assert [store.client.get_run(each.id).info.status for each in (run, child)] == [status] * 2
    assert store.client.get_run(child.id).data.tags["mlflow.parentRunId"] == run.id


def test_any_column_name_can_be_a_key_and_no_two_merge(store):
    names = [
        "U [V]",
        "U (V)",
        "U _V_",
        "../x",
        "a/../b",
        "a//b",
        "/",
        ".",
        "",
        "é%",
        "a\n",
        "x" * 400,
    ]
    with tracked_run("fit", "keys") as run:
        run.metrics({name: index for index, name in enumerate(names)})
        run.params(dict.fromkeys(names, "y" * 10_000))
    stored = store.client.get_run(run.id).data
    assert [stored.metrics[safe_key(name)] for name in names] == list(range(len(names)))
    assert len(stored.params) == len(names)
    assert safe_key("monte_carlo/mode_fit.median") == "monte_carlo/mode_fit.median"
