"""A structure through ``switchid fit`` and Hydra, into the folder, the page and a real store."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import switchid
from switchid import cli
from tests.running import run_here, runs_of
from tests.structures import LAG, lag_run, steps

UNIT = "=1+1<script>$x$"


@pytest.fixture
def log(workspace):
    rng, t = np.random.default_rng(0), np.arange(300) * 0.1
    u = steps(rng, 300)
    y = rng.normal(lag_run(t, u, x0=1), 0.01)
    pd.DataFrame({"time": t, "Y [m]": y, "u": u[:, 0], "state": "shut"}).to_csv(
        "log.csv", index=False
    )
    Path("lag.yaml").write_text(LAG.replace("unit: s", f"unit: '{UNIT}'") + "start: {x: 1}\n")


@pytest.mark.usefixtures("log")
def test_every_place_gives_the_same_values_errors_and_intervals(store, capsys):
    arguments = ["fit", "log.csv", "--structure", "lag.yaml", "--out", "out", "--profile", "tau"]
    assert cli.main(arguments) == 0
    tau, _ = switchid.load_model("out/model.json").parameters
    assert tau.low < 2 < tau.high
    assert tau.unit == UNIT
    printed = re.search(
        r"^tau +(\S+) +\S+ +(\S+) +(\S+) to (\S+)", capsys.readouterr().out, re.MULTILINE
    )
    numbers = [tau.value, tau.error, tau.low, tau.high]
    assert list(map(float, printed.groups())) == pytest.approx(numbers, abs=tau.error / 10)

    (run,) = runs_of(store, "fit")
    assert [
        run.data.metrics[f"parameter.tau{k}"] for k in ("", ".error", ".low", ".high")
    ] == numbers
    assert run.data.params["parameter.tau.unit"] == UNIT
    kept = store.client.download_artifacts(run.info.run_id, "structure.yaml", ".")
    assert switchid.load_model(kept).parameters[0].value == 3
    assert json.loads(Path("out/metrics.json").read_text())["parameters"][0]["error"] == tau.error
    assert loadmat("out/model.mat")["parameter_errors"][0, 0] == tau.error
    row = pd.read_csv("out/parameters.csv").iloc[0]
    assert row[["value", "error", "low", "high"]].tolist() == pytest.approx(numbers)
    assert not row["unit"].startswith("=")
    page = Path("out/report.html").read_text()
    assert all(word in page for word in (printed[1], "&lt;script&gt;", "Red lines", "Near +1"))
    assert "<script>" not in page

    address = f"runs:/{run.info.run_id}/model"
    for command in ("apply", "simulate"):
        assert cli.main([command, address, "log.csv", "--out", command]) == 0
    assert printed[1] in Path("apply/report.html").read_text()
    assert cli.main(["replay", run.info.run_id]) == 0
    Path("lag.yaml").write_text(LAG)
    assert cli.main(["replay", run.info.run_id]) == 1
    assert "lag.yaml" in capsys.readouterr().out.partition("What changed")[2]


@pytest.mark.usefixtures("log", "blank_figures")
def test_a_sweep_ranks_structures_beside_a_black_box_and_an_edit_is_not_cached(store):
    Path("slow.yaml").write_text(LAG.replace("{guess: 3, min: 0, unit: s}", "9"))
    fit = [
        "experiment=fit",
        "data.file=log.csv",
        "data.inputs=u",
        "data.outputs=y",
        "modes=1",
        "order=1",
    ]
    run_here("-m", *fit, "structure=lag.yaml,slow.yaml,null", "output_dir=sweep")
    scores = [run.data.metrics["holdout.simulation_bfr"] for run in runs_of(store, "fit")]
    # The held-out end does not begin at the written start.
    assert min(scores[0], scores[2]) > 95 > 70 > scores[1]
    assert runs_of(store, "fit")[0].data.metrics["validation.model.free_run_bfr"] > 95
    Path("slow.yaml").write_text(LAG)
    run_here("experiment=fit", "data.file=log.csv", "structure=slow.yaml", "method=structure")
    assert runs_of(store, "fit")[-1].data.metrics["parameter.tau"] == pytest.approx(2, rel=0.02)


@pytest.mark.usefixtures("log")
def test_known_modes_go_by_the_structures_names(capsys):
    arguments = [
        "fit",
        "log.csv",
        "--structure",
        "lag.yaml",
        "--known-modes",
        "state",
        "--no-tracking",
    ]
    Path("lag.yaml").write_text(LAG + "modes: {wide: {x: -9 * x}, shut: {}}")
    assert cli.main([*arguments, "--out", "out"]) == 0
    assert set(pd.read_csv("out/estimate.csv")["mode"]) == {1}
    Path("lag.yaml").write_text(LAG + "modes: {wide: {x: -9 * x}, closed: {}}")
    assert cli.main(arguments) == 2
    assert "'shut', but the structure's modes are wide, closed" in capsys.readouterr().err


@pytest.mark.usefixtures("log")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit absent.csv --structure bad.yaml", "bad.yaml: flow.x: "),
        ("fit log.csv --structure lag.yaml --modes 2", "leave out --modes"),
        ("fit log.csv --structure lag.yaml --method paper", "not 'paper'"),
        ("fit log.csv --structure lag.yaml --stable", "stable has no meaning"),
        ("fit log.csv --structure drive", "force"),
        ("fit log.csv --inputs y", "--outputs; or give --structure"),
        ("run experiment=fit data.file=log.csv structure=bad.yaml", "gian"),
        ("run experiment=fit data.file=log.csv method=structure", "needs the option structure"),
        ("run structure=lag.yaml", "needs the method 'structure'"),
        ("run method=structure tracking=false", "a system that is written as one"),
    ],
)
def test_a_bad_request_is_one_line_and_leaves_no_run(arguments, message, store, capsys):
    Path("bad.yaml").write_text(LAG.replace("gain * u", "gian * u"))
    assert cli.main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not store.client.search_runs([store.experiment_id])
