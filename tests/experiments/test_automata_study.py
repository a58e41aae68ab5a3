import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from experiments.pages.automata import marble
from switchid.studies.interface import study_named
from switchid.studies.launching.compose import study_config
from tests.running import run_here

QUICK = ["experiment=automata", "experiment.noise_levels=[40]"]


@pytest.fixture(scope="module")
def tasks():
    made = study_named("automata").tasks(study_config(QUICK))
    return {task.labels["system"]: task for task in made}


def test_each_system_visits_all_its_modes_from_scattered_starts(tasks):
    assert len(tasks) >= 16
    assert 4 * sum(task.labels["held_back"] for task in tasks.values()) >= len(tasks)
    for name, task in tasks.items():
        clean, noisy = task.dataset.y_clean, task.dataset.record.y
        assert len(set(task.dataset.modes)) == task.dataset.model.n_modes, name
        assert len(set(clean[::500, 0])) == 9, name
        np.testing.assert_allclose((noisy - clean).std(axis=0) / clean.std(axis=0), 0.01, rtol=0.05)


@pytest.mark.parametrize("name", ["hopper", "neuron", "two_valves", "three_rooms"])
def test_a_system_is_learned(tasks, name):
    assert tasks[name].perform(1).scores["test_bfr"] > 95


def test_the_study_reports_the_held_back_systems_apart(workspace, tasks):
    kept = {"three_levels", next(k for k, task in tasks.items() if task.labels["held_back"])}
    dropped = [
        f"~experiment.{'held_back' if task.labels['held_back'] else 'systems'}.{name}"
        for name, task in tasks.items()
        if name not in kept
    ]
    run_here(*QUICK, *dropped, "experiment.records=3", "output_dir=out")
    metrics = json.loads(Path("out/metrics.json").read_bytes())
    table = pd.read_csv("out/systems_40_db.csv")
    assert set(table["system"]) == kept
    for kind, learned in zip(("development", "held_back"), table["learned"], strict=True):
        assert metrics[f"learned_percent.{kind}.40_db"] == 100 * learned
    assert table["learned"][0] == 1


@pytest.mark.parametrize("drop", ["high", "low"])
def test_a_marble_bounces_blind(measured_data, drop):
    score, _, rules = marble(measured_data / "measured", drop, 0)
    assert score > 93
    assert "the slope of height_px is multiplied by −0." in rules
    assert ";" not in rules
