"""Every row runs at a tiny size. Times are never judged here, only that they are reported."""

import json

import pandas as pd
import pytest

from experiments.benchmarks import peers
from experiments.benchmarks.__main__ import ROWS, main
from experiments.benchmarks.measuring import SMALL, Measured, Measurement
from experiments.benchmarks.processes import new_python
from experiments.benchmarks.saved_rows import markdown_table, save_row
from switchid.core.errors import InputError, SwitchidError


def values(row):
    return {line.key: line.value for line in ROWS[row](SMALL).measurements}


def test_chosen_rows_reach_the_folder_the_store_and_the_terminal(workspace, store, capsys):
    assert main(["structure", "iteration", "--small"]) == 0
    folder = workspace / "outputs/bench-small"
    (run,) = store.client.search_runs([store.experiment_id])
    metrics, kept = run.data.metrics, store.client.list_artifacts(run.info.run_id)
    assert run.info.status == "FINISHED"
    assert metrics["iteration.difference"] < 1e-8
    assert {"structure.png", "structure.pdf", "row_iteration.json"} <= {file.path for file in kept}
    curves = pd.read_csv(folder / "row_structure.csv")
    assert curves.groupby("method").size().to_dict() == {"paper": 3, "refined": 3}
    assert pd.read_csv(folder / "table.csv")["Row"].unique().tolist() == ["iteration", "structure"]
    assert "Dense state step / one iteration" in capsys.readouterr().out
    assert not (workspace / "outputs/bench").exists()


def test_memory_grows_no_faster_than_the_samples():
    found = values("samples")
    assert 1 < found["paper_memory_1000"] <= 12
    assert 0 < found["refined_memory_1000"] <= 12
    assert 0 < found["piecewise_memory_1000"] <= 12
    assert 0.05 < found["refined_peak"] < 50
    assert found["mode_fit"] > 90


def test_the_rows_of_default_calls_score_or_time_each():
    assert values("first_call")["near"] == 100
    assert values("blind_high_order")["time"] > 0
    assert values("first_command")["time_0"] > 0
    assert 0.5 < values("many_records")["structure_memory"] < 1.5
    assert len(values("verdict")) == 5


def test_a_second_worker_changes_no_matrix_entry():
    assert values("hard_fit")["differing"] == 0


def test_the_highest_order_row_scores_its_fit():
    found = values("highest_order")
    assert found["mode_fit"] > 90
    assert found["bfr"] > 90


@pytest.mark.parametrize("row", ["full_rate", "jax_sysid", "exported_fits"])
def test_a_missing_record_is_reported_and_never_passed(row, monkeypatch, tmp_path):
    monkeypatch.setenv("SWITCHID_DATA", str(tmp_path))
    (line,) = ROWS[row](SMALL).measurements
    assert line.verdict == "not measured"


def test_a_read_only_copy_compiles_once_and_says_so():
    found = values("compilation")
    assert (found["simulate_told"], found["simulate_most"]) == (1, 1)


def test_the_logging_row_times_a_step_that_is_part_of_the_command():
    (reading,) = ROWS["model_logging"](SMALL).readings
    assert 0 < reading["logging_s"] < reading["fit_s"]


def test_a_new_process_is_charged_its_own_memory_and_a_failure_is_told():
    idle, large = (
        new_python(["-c", f"import time; held = b'x' * {size}; time.sleep(0.3)"]).peak_mb
        for size in (0, 200_000_000)
    )
    assert large - idle == pytest.approx(200, rel=0.1)
    with pytest.raises(SwitchidError, match="status 1:\nno such row"):
        new_python(["-c", "raise SystemExit('no such row')"])


def test_the_tracking_row_leaves_the_users_store_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'mine.db'}")
    ROWS["tracking"](SMALL)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("peer", ["statsmodels", "dynamax"])
def test_a_peer_is_set_up_well_enough_to_find_the_modes(peer):
    if peers.find_spec(peer) is None:
        pytest.skip("needs the optional extra 'peers'")
    assert values(peer)["peer_mode_fit"] > 85


def test_a_missing_peer_is_reported_and_never_passed(monkeypatch):
    monkeypatch.setattr(peers, "find_spec", lambda _name: None)
    (line,) = ROWS["dynamax"](SMALL).measurements
    assert line.verdict == "not measured"
    assert "'peers' extra" in line.quantity


def test_the_table_holds_each_rows_last_run_with_its_verdicts(tmp_path):
    with pytest.raises(InputError, match="make bench"):
        markdown_table(tmp_path)
    for row, place, value in [("slow", 1, 99.0), ("quick", 0, 1873.4), ("slow", 1, 1499.0)]:
        lines = [Measurement("a", "Ratio", value, "×", ("≥", 1500))]
        lines += [Measurement("b", "Errors", float("nan"), "", ("≤", 1))] * place
        save_row(tmp_path, row, place, Measured(lines), SMALL)
    assert markdown_table(tmp_path).splitlines()[2:5] == [
        "| quick | Ratio | 1,873 × | ≥ 1,500 × | met |",
        "| slow | Ratio | 1,499 × | ≥ 1,500 × | missed |",
        "| slow | Errors |  | ≤ 1 | missed |",
    ]
    assert json.loads((tmp_path / "row_slow.json").read_text())["measurements"][1]["value"] is None


def test_an_unknown_row_is_refused_before_any_work(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["iterations"])
    assert "no row is named 'iterations'" in capsys.readouterr().err


def test_the_automata_row_leaves_no_miss_unexplained():
    assert values("automata")["unexplained"] == 0


def test_the_export_row_tells_double_from_float():
    found = values("exported_automata")
    assert (found["double"], found["fmu"], found["unexplained"]) == (1, 1, 0)
    assert 1e-8 < found["float"] < 1e-4


def test_a_users_table_in_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "table.csv").write_text("mine")
    assert main(["iteration", "--small", "--out", str(tmp_path)]) == 1
    assert "table.csv, which was not written by switchid" in capsys.readouterr().err
