import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import switchid
from experiments import example
from experiments.benchmarks.records import lid_record
from experiments.pages import measured
from switchid.assessment.identify import fit_records
from switchid.core.metrics import mode_fit


@pytest.fixture
def bench(measured_data, workspace):
    return measured.Bench(measured_data / "measured", workspace)


def test_both_lid_openings_of_the_incubator_are_found(bench):
    found = measured.incubator(bench)
    assert found["openings"] == 2
    assert found["accuracy"] >= 96


@pytest.mark.parametrize("seed", [6, 24])
def test_a_lid_that_the_first_rows_leave_unsettled_is_searched_for_in_all(measured_data, seed):
    record, events_passed = lid_record(measured_data / "measured")
    fit = fit_records([record], modes=2, order=2, seed=seed)
    assert mode_fit(events_passed % 2, fit.modes) >= 97


def test_the_buck_converter_follows_its_gate(bench):
    assert measured.buck(bench)["agreement"] >= 92


@pytest.mark.usefixtures("blank_figures")
def test_two_modes_predict_the_held_out_tanks_better_than_one(bench):
    found = measured.tanks(bench)
    assert found["model_near"] < found["one_mode_near"] < found["last_sample_near"]


def test_held_out_figures_are_given_with_their_spread_over_the_seeds():
    fixed = {"one_mode_near": 3, "last_sample_near": 9, "one_mode_far": 80, "last_sample_far": 50}
    runs = pd.DataFrame({"model_near": [4, 1, 2], "model_far": [70, 90, 85], "dwell": 6} | fixed)
    near, wins, far, _ = measured.held_out_rows("Rig", "V", runs)
    assert near[2:] == ["2 (1 to 4)", "3", "9"]
    assert wins[2] == "2 of 3"
    assert far[2:] == ["85.00 (70.00 to 90.00)", "80.00", "50.00"]


def test_a_poor_free_run_is_told_with_advice():
    u, unmeasured = np.random.default_rng(0).normal(size=(2, 600))
    # Most of what drives this lag is not in the record, so no free run can be good.
    y = lfilter([0, 1], [1, -0.95], u + 3 * unmeasured)
    fit = fit_records(switchid.Record(np.arange(600.0), u, y), 1, 1)
    assert (fit.verdict, "process_noise=False" in " ".join(fit.warnings)) == ("predict", True)


@pytest.mark.parametrize("advice", [{"process_noise": False}, {"method": "piecewise"}])
def test_the_advice_gives_the_tanks_a_free_run_that_beats_a_linear_one(measured_data, advice):
    file = measured_data / "measured" / measured.TANKS
    record = switchid.read_record(file, dt=4, inputs="uEst", outputs="yEst")
    # With process noise the tanks have many optima that predict alike, and run freely or not.
    fit = fit_records(record, 2, 2, **advice)
    assert fit.bfr > fit_records(record, 1, 2, process_noise=False).bfr
    assert not any("than the mean" in each for each in fit.warnings)


def test_only_the_results_of_the_page_are_rewritten(tmp_path, monkeypatch, capsys):
    page = tmp_path / "page.md"
    page.write_text("Before\n<!-- results -->\nold\n<!-- end of results -->\nAfter\n")
    monkeypatch.setenv("SWITCHID_DATA", str(tmp_path))
    assert measured.main(["--page", str(page), "--out", str(tmp_path), "--n-jobs", "1"]) == 1
    assert "cannot read it" in capsys.readouterr().err
    assert "old" in page.read_text()
    monkeypatch.setattr(measured, "results_text", lambda *_: "new \\1")
    assert measured.main(["--page", str(page)]) == 0
    assert (
        page.read_text()
        == "Before\n<!-- results -->\n\nnew \\1\n\n<!-- end of results -->\nAfter\n"
    )


def test_the_oven_example_gives_back_its_door_and_time_constants(tmp_path):
    example.main([str(tmp_path / "oven.csv")])
    record = switchid.read_record(
        tmp_path / "oven.csv", time="time", inputs="heater", outputs="temperature"
    )
    fit = switchid.identify_records(record, modes=2, order=2, holdout=False)
    assert switchid.mode_fit(example.oven_log()["door"] == "open", fit.modes) > 98
    assert np.max(-1 / fit.model.poles().real) == pytest.approx(100, rel=0.1)
    with pytest.raises(SystemExit, match="2"):
        example.main([str(tmp_path / "oven.csv")])
