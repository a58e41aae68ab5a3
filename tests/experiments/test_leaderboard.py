from pathlib import Path

import pandas as pd
import pytest

from switchid import InputError
from switchid.experiments.leaderboard import SUITE, shipped, tasks
from switchid.studies.launching.compose import study_config
from tests.own_code import write_estimators
from tests.running import run_here

OTHERS = ["paper", "piecewise", "k_linreg", "sparse", "algebraic", "markov_regression"]
SMALL = ["experiment=leaderboard", "experiment.runs=1", "experiment.cases=[30 dB,switched ARX]"]
SMALL += [f"experiment.rivals.{name}=null" for name in OTHERS]


def test_one_override_adds_an_estimator_and_the_other_fits_come_from_the_cache(workspace, capsys):
    write_estimators()
    run_here(*SMALL, "output_dir=first")
    assert "6 fit(s), 0 from the cache" in capsys.readouterr().out
    run_here(*SMALL, "+experiment.rivals.mine=own.Lag", "output_dir=second")
    assert "8 fit(s), 6 from the cache" in capsys.readouterr().out
    assert "mine (decoder)" in Path("second/comparison_mode_fit.csv").read_text(encoding="utf-8")
    assert "own.py" in Path("second/origin.json").read_text()
    run_here(*SMALL, "method=custom", "method._target_=own.Lag", "dry_run=true")
    assert "8 fits: 8 cached" in capsys.readouterr().out
    table = pd.read_csv("second/comparison.csv").set_index(["score", "case", "method"])
    assert table.loc[("coefficient_error", "30 dB", "refined"), "best"]
    assert not table.xs("known_modes", level="method")["best"].any()
    assert table.loc[("mode_fit", "switched ARX", "jump_model"), "median"] > 95


def test_every_case_gives_all_methods_one_record_and_the_rivals_their_tuning():
    made = tasks(study_config(["experiment=leaderboard", "experiment.runs=1"]))
    assert len({task.dataset.digest for task in made}) == len(SUITE["cases"])
    tuning = shipped("experiments", "leaderboard_tuning")
    for task in made:
        if task.labels["method"] == "jump_model":
            assert (
                task.method.options == tuning[task.labels["case"]]["switchid.baselines.JumpModel"]
            )


@pytest.mark.parametrize("override", ["data.snr_db=10", "system=three_mode"])
def test_the_suite_is_fixed(override):
    with pytest.raises(InputError, match="the leaderboard's cases are fixed"):
        tasks(study_config(["experiment=leaderboard", override]))
