"""Resets and the linear hold, through the commands and their reports."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import switchid
from switchid import cli
from tests.automata import GRAVITY, ball, jumping_lag, stairs

COLUMNS = ["--time", "t", "--inputs", "u", "--outputs", "y", "--no-tracking", "--out", "out"]
BALL = """
defaults: [paper, _self_]
name: ball
A: [[[0, 1], [-1, -0.5]]]
B: [[[0], [30]]]
C: [[[1, 0]]]
D: [[[0]]]
guards:
  - {source: 0, target: 0, weights: [-1, 0, 0, 0], also: [[0, -1, 0, 0]],
     reset: [[1, 0, 0, 0], [0, -0.5, 0, 0]]}
"""


@pytest.mark.parametrize("command", ["simulate", "apply"])
def test_a_ball_is_run_and_reported(command, workspace):
    t, start = np.arange(300) / 50, {"state_mean": [1, 0], "state_covariance": 0.01 * np.eye(2)}
    model = ball(noise_std=[0.002], **start)
    y = np.random.default_rng(0).normal(model.free_run(t, 0 * t).y_sim[:, 0], 0.002)
    pd.DataFrame({"t": t, "u": 0, "y": y}).to_csv("log.csv", index=False)
    switchid.save_model(model, "ball.json")
    assert cli.main([command, "ball.json", "log.csv", *COLUMNS]) == 0
    assert "multiplied by −0.8" in Path("out/report.html").read_text("utf-8")
    table = pd.read_csv(f"out/{'simulation' if command == 'simulate' else 'estimate'}.csv")
    assert switchid.bfr(y, table["simulated_y"]) > 95
    if command == "simulate":
        assert pd.read_csv("out/events.csv")["time"][0] == pytest.approx((2 / GRAVITY) ** 0.5, 0.01)


@pytest.mark.usefixtures("blank_figures")
def test_the_hold_of_a_fit_reaches_its_file(workspace):
    (t, u), rng = stairs(), np.random.default_rng(0)
    y = rng.normal(jumping_lag(hold="linear").simulate(t, u, [1] * 300)[:, 0], 0.002)
    pd.DataFrame({"t": t, "u": u, "y": y}).to_csv("log.csv", index=False)
    size = ["--modes", "1", "--order", "1"]
    assert cli.main(["fit", "log.csv", *COLUMNS, *size, "--hold", "linear"]) == 0
    stored = json.loads(Path("out/model.json").read_bytes())
    assert (stored["version"], stored["hold"]) == (4, "linear")
    assert stored["A"][0][0][0] == pytest.approx(-3, rel=0.02)


def test_a_simulated_system_bounces(workspace):
    Path("own/system").mkdir(parents=True)
    Path("own/system/ball.yaml").write_text(BALL)
    keys = ["system=ball", "method=refined", "method.starts=1", "data.hold=40", "n_jobs=1"]
    assert cli.main(["run", "--config-dir", "own", *keys, "tracking=false", "output_dir=out"]) == 0
    with np.load("out/data.npz") as stored:
        heights = np.array([stored[key] for key in stored if key.endswith("y_clean")])
    assert heights.min() > -1e-8
    assert heights.max() > 0.1
