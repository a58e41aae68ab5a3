import contextlib
import html
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import switchid
from switchid.cli import main
from switchid.tracking.store import open_store

TRUE = switchid.Model([[[-1.0]], [[-4.0]]], [[[1.0]], [[-3.0]]], [[[1.0]], [[1.0]]])
INPUT, OUTPUT = "=Débit, in [l/s]", "<i>$y$</i> (mV)"
NAMES = ["--time", "t", "--inputs", INPUT, "--outputs", OUTPUT]
PLAIN = "log.csv --dt 0.1 --inputs 2 --outputs 3 --modes 2 --order 1 --no-tracking --out out"


def write_log(path, seed, samples=300):
    """Time in ms, with names that are awkward for a shell, a page, a plot and a spreadsheet."""
    rng = np.random.default_rng(seed)
    modes = np.repeat(np.arange(samples) % 2, rng.integers(15, 40, samples))[:samples]
    t, u = 100 * np.arange(samples), rng.normal(size=samples)
    y = TRUE.simulate(t / 1000, u, modes)[:, 0] + rng.normal(0, 0.005, samples)
    y[7] = np.nan
    frame = pd.DataFrame({"t": t, INPUT: u, OUTPUT: y, "valve": modes + 1})
    frame.to_csv(path, index=False, sep=";", decimal=",")
    return frame


def metrics_of(folder):
    return json.loads(Path(folder, "metrics.json").read_text(), parse_constant=pytest.fail)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, empty_store):
    """A folder in which one tracked fit, with a validation file, has run."""
    folder = tmp_path_factory.mktemp("fitted")
    shutil.copy(empty_store, folder / "mlflow.db")
    logs = [write_log(folder / name, seed) for seed, name in enumerate(["a, (é).csv", "b.csv"])]
    flags = shlex.split("--time-unit ms --modes 2 --order 1 --validate b.csv --out fit")
    with contextlib.chdir(folder):
        assert main(["fit", "a, (é).csv", *NAMES, *flags]) == 0
    return folder, logs


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_log("log.csv", seed=2)


def test_the_files_hold_the_true_model_and_modes(fitted):
    folder, (training, validation) = fitted
    model = switchid.load_model(folder / "fit/model.json")
    np.testing.assert_allclose(np.sort(model.poles().real.ravel()), [-4, -1], rtol=0.03)
    assert model.inputs + model.outputs == (
        switchid.Channel(INPUT, "l/s"),
        switchid.Channel(OUTPUT, "mV"),
    )
    np.testing.assert_array_equal(loadmat(folder / "fit/model.mat")["A"].ravel(), model.A.ravel())
    for name, truth in (("estimate.csv", training), ("validation.csv", validation)):
        samples = pd.read_csv(folder / "fit" / name)
        assert switchid.mode_fit(truth["valve"], samples["mode"]) > 97
        np.testing.assert_array_equal(samples["time"], truth["t"] / 1000)
        np.testing.assert_array_equal(samples[f"measured_{OUTPUT}"], truth[OUTPUT])


def test_the_metrics_follow_from_the_samples(fitted):
    metrics, samples = metrics_of(fitted[0] / "fit"), pd.read_csv(fitted[0] / "fit/validation.csv")
    y, scores = samples[f"measured_{OUTPUT}"], metrics["scores"]["validation"]
    free_run = ((y - samples[f"simulated_{OUTPUT}"]) ** 2).mean() ** 0.5
    assert scores["model"]["bfr"] == pytest.approx(100 * (1 - free_run / y.std(ddof=0)))
    for who, guess in (
        ("model", samples[f"predicted_{OUTPUT}"]),
        ("last_sample", y.ffill().shift()),
    ):
        error = ((y - guess)[1:] ** 2).mean() ** 0.5
        assert scores[who]["prediction_rmse"] == pytest.approx([error])
    assert scores["model"]["prediction_bfr"] > scores["one_mode"]["prediction_bfr"] + 10
    assert (metrics["format"], metrics["version"]) == ("switchid-fit", 1)
    assert metrics["files"] == sorted(contents(fitted[0] / "fit"))


def test_python_gives_the_same_model_from_a_frame(fitted):
    record = switchid.read_record(
        fitted[1][0], time="t", time_unit="ms", inputs=INPUT, outputs=OUTPUT
    )
    # The command had a validation file, and so held nothing out.
    fit = switchid.identify_records(record, modes=2, order=1, holdout=False)
    np.testing.assert_array_equal(fit.model.A, switchid.load_model(fitted[0] / "fit/model.json").A)
    pd.testing.assert_frame_equal(fit.to_pandas(), pd.read_csv(fitted[0] / "fit/estimate.csv"))


@pytest.mark.usefixtures("blank_figures")
def test_the_run_is_tracked_and_replays(fitted, monkeypatch, capsys):
    monkeypatch.chdir(fitted[0])
    store = open_store()
    (run,) = store.client.search_runs([store.experiment_id], "tags.switchid.kind = 'fit'")
    assert (run.info.status, run.data.params["modes"]) == ("FINISHED", "2")
    held_out = metrics_of("fit")["scores"]["validation"]["one_mode"]["prediction_bfr"]
    assert run.data.metrics["validation.one_mode.prediction_bfr"] == held_out
    assert {each.path for each in store.client.list_artifacts(run.info.run_id)} > set(
        contents("fit")
    )
    assert main(["replay", run.info.run_id]) == 0
    assert "Identical" in capsys.readouterr().out


def test_apply_reads_a_new_file_as_the_fit_did(fitted, monkeypatch):
    monkeypatch.chdir(fitted[0])
    assert main(["apply", "fit/model.json", "b.csv", "--out", "new"]) == 0
    assert Path("new/estimate.csv").read_bytes() == Path("fit/validation.csv").read_bytes()
    expected = metrics_of("fit")["scores"]["validation"]["model"]
    assert metrics_of("new")["scores"]["new"]["model"] == expected


@pytest.mark.usefixtures("blank_figures")
def test_flags_override_what_the_model_remembers(fitted, log, capsys):
    other = log.set_axis(["n", "flow [l/s]", "level [V]", "valve"], axis=1)
    other.assign(**{"level [V]": other["level [V]"] / 1000}).to_parquet("other.parquet")
    command = ["apply", str(fitted[0] / "fit/model.json"), "other.parquet", "--no-tracking"]
    assert main(command) == 2
    flags = ["--dt", "0.1", "--window", "-1:19.95", "--outputs", "level"]
    assert main([*command, *flags, "--inputs", "flow,valve"]) == 2
    assert "--inputs names 2 column(s)" in capsys.readouterr().err
    assert main([*command, *flags, "--inputs", "flow"]) == 0
    assert (
        switchid.mode_fit(
            log["valve"][:200], pd.read_csv("outputs/apply-other/estimate.csv")["mode"]
        )
        > 97
    )
    assert "'level [V]' was converted from V to mV" in capsys.readouterr().err
    assert not Path("mlflow.db").exists()


def test_several_records_a_range_and_a_split_then_a_rerun(log):
    other = write_log("more.csv", seed=3, samples=200)
    assert main(["fit", *shlex.split(f"{PLAIN} more.csv --modes 1-2 --split 0.25")]) == 0
    samples = pd.read_csv("out/estimate.csv")
    assert samples["record"].tolist() == [0] * 300 + [1] * 200
    assert (
        samples["part"].tolist()
        == np.repeat(["training", "validation"] * 2, [225, 75, 150, 50]).tolist()
    )
    assert switchid.mode_fit(pd.concat([log, other])["valve"], samples["mode"]) > 97
    assert pd.read_csv("out/structures.csv")["modes"].tolist() == [2, 1]

    Path("out/notes.txt").write_text("mine")
    assert main(["fit", *shlex.split(f"{PLAIN} --known-modes valve --set offset=false")]) == 0
    assert pd.read_csv("out/estimate.csv")["mode"].tolist() == (log["valve"] - 1).tolist()
    assert sorted(contents("out")) == sorted([*metrics_of("out")["files"], "notes.txt"])
    assert "structures.csv" not in contents("out")


def test_what_the_user_knows_reaches_the_fit_and_one_list_of_warnings_comes_back(
    fitted, log, capsys
):
    log.loc[100:130, OUTPUT] = log.loc[100, OUTPUT]
    log.to_csv("log.csv", index=False)
    known = f"--delay 0.001 --stable --starts 1 --initial {fitted[0] / 'fit/model.json'}"
    assert main(["fit", *shlex.split(f"{PLAIN} {known}")]) == 0
    metrics, page = metrics_of("out"), html.unescape(Path("out/report.html").read_text("utf-8"))
    shown = [
        line.partition(": ")[2]
        for line in capsys.readouterr().err.splitlines()
        if line.startswith(("Verdict: The model", "Warning: "))
    ]
    assert shown == metrics["warnings"]
    assert shown[1:] == re.findall('class="warning">(.*)</p>', page)
    assert shown[0] in page
    assert (shown[0], metrics["verdict"]) == ("The model is fit to simulate.", "simulate")
    assert "30 frozen readings" in " ".join(shown)
    assert (
        metrics["delay"]
        == loadmat("out/model.mat")["delay"].ravel().tolist()
        == [pytest.approx(0.001)]
    )
    assert main(["apply", "out/model.json", "log.csv", "--no-tracking", "--out", "new"]) == 0
    assert "30 frozen readings" in " ".join(metrics_of("new")["warnings"])


def test_the_method_of_the_paper_has_no_uncertainty(log):
    assert main(["fit", *shlex.split(f"{PLAIN} --window 1: --method paper --starts 2")]) == 0
    assert (metrics_of("out")["method"], metrics_of("out")["bic"]) == ("paper", None)
    assert "No uncertainty is shown" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--modes 17", "limit of 16"),
        ("--order 3-1", "rising range"),
        ("--budget 0", "give a positive number of seconds"),
        ("--split 1", "--split must lie between"),
        ("--split 0.001", "under 2 samples"),
        ("--window 5", "START:STOP"),
        ("--decimate 0", "--decimate must be"),
        ("--decimate 100", "too few samples"),
        ("--outputs speed", "log.csv: no column 'speed'"),
        ("--known-modes t", "300 different labels"),
        ("--validate absent.csv", "absent.csv: cannot read it"),
        ("--set colour=red", "no option 'colour'"),
        ("--out log.csv/sub", "log.csv is not a folder"),
    ],
)
def test_a_wrong_request_is_one_line_and_leaves_nothing(log, capsys, flags, message):
    assert main(["fit", *shlex.split(f"{PLAIN} {flags}")]) == 2
    error = capsys.readouterr().err
    assert (message in error, error.count("\n")) == (True, 1), error
    assert list(contents(".")) == ["log.csv"]


def test_files_of_others_are_never_replaced(fitted, log, capsys):
    Path("out").mkdir()
    Path("out/report.html").write_text("my thesis")
    assert main(["fit", *shlex.split(PLAIN)]) == 2
    assert contents("out") == {"report.html": b"my thesis"}
    shutil.copytree(fitted[0] / "fit", "fit")
    before = contents("fit")
    assert main(["apply", "fit/model.json", "log.csv", "--out", "fit"]) == 2
    assert main(["fit", *shlex.split(f"{PLAIN} fit/estimate.csv --out fit")]) == 2
    assert "which is being read" in capsys.readouterr().err
    assert contents("fit") == before


def test_a_write_that_fails_halfway_keeps_the_earlier_results(fitted, log):
    resource = pytest.importorskip("resource")
    shutil.copytree(fitted[0] / "fit", "out")
    before, limits = contents("out"), resource.getrlimit(resource.RLIMIT_FSIZE)
    # Room for the model and the samples, but not for the page.
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        assert main(["fit", *shlex.split(f"{PLAIN} --modes 1")]) == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents("out") == before


def test_a_closed_pipe_and_a_narrow_console_cost_no_result(log):
    run = [sys.executable, "-m", "switchid", "fit", *shlex.split(PLAIN)]
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    with subprocess.Popen(run, stdout=subprocess.PIPE, env=narrow) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait() == 0
    assert metrics_of("out")["modes"] == 2


@pytest.mark.parametrize("command", ["fit", "apply", "simulate", "inspect"])
def test_help_loads_no_numerical_library(command):
    run = [sys.executable, "-X", "importtime", "-m", "switchid", command, "--help"]
    result = subprocess.run(run, capture_output=True, text=True, check=True)
    assert "--date-order" in result.stdout
    assert "numpy" not in result.stderr


@pytest.mark.usefixtures("blank_figures")
def test_a_file_and_its_columns_suffice_and_every_place_shows_the_choice(store, capsys):
    write_log("log.csv", seed=3, samples=500)
    command = ["fit", "log.csv", *NAMES, "--time-unit", "ms", "--budget", "900", "--out", "out"]
    assert main(command) == 0
    metrics, ranking = metrics_of("out"), pd.read_csv("out/structures.csv")
    assert (metrics["modes"], metrics["order"], metrics["warnings"]) == (2, 1, [])
    assert metrics["validation"]["expected_error"] == pytest.approx([0.005], rel=0.4)
    assert [each["note"] for each in metrics["candidates"]] == ranking["note"].tolist()
    expected = f"expect {metrics['expected_error']:.3g} mV"
    for shown in (capsys.readouterr().out, Path("out/report.html").read_text(encoding="utf-8")):
        assert all(text in shown for text in (expected, "only along given modes", "chosen"))
    (run,) = store.client.search_runs([store.experiment_id])
    assert (run.data.params["modes"], run.data.params["chosen.modes"]) == ("auto", "2")
    best = run.data.metrics["candidate.01_refined_modes_2_order_1.holdout_bfr"]
    assert best == pytest.approx(ranking["holdout_bfr"][0])


@pytest.mark.usefixtures("blank_figures")
def test_a_study_of_a_file_leaves_all_to_the_data_with_method_auto(log):
    keys = ["data.file=log.csv", "data.dt=0.1", "data.inputs=2", "data.outputs=3", "n_jobs=1"]
    keys += ["data.known_modes=valve", "data.split=0", "tracking=false", "output_dir=out"]
    assert main(["run", "experiment=fit", "method=auto", *keys]) == 0
    metrics = metrics_of("out")
    assert (metrics["modes"], metrics["order"], metrics["validation"]["rows"]) == (2, 1, 75)
    assert metrics["candidates"][0]["note"] == "chosen"
