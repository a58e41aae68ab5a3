"""Simulated systems that are written as structures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from switchid import InputError, cli, load_model
from switchid.core.structure.entries import structure_from
from switchid.files.structure_file import examples
from switchid.studies.config import System
from switchid.studies.config.simulated import MATRIX_KEYS
from switchid.studies.launching.compose import study_config
from switchid.studies.schema import build
from switchid.studies.simulated.generate import generate, true_model
from switchid.studies.tasks import realisation
from tests.running import SMALL, run_here, runs_of
from tests.structures import LAG

RELEASED = json.loads((Path(__file__).parents[1] / "released/cad675e/systems.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_rewritten_plant_gives_the_records_that_its_matrices_gave(name):
    config = study_config([f"system={name}", "data.hold=10"])
    assert config.system.written is not None
    old, new = (
        generate(each, config.data, 1)
        for each in (build(System, "", RELEASED[name]), config.system)
    )
    np.testing.assert_array_equal(new.modes, old.modes)
    np.testing.assert_allclose(new.record.y, old.record.y, atol=1e-9)


def test_a_structure_takes_no_matrices():
    with pytest.raises(InputError, match=r"has no C\. Remove the matrices"):
        study_config(["system=weir", "+system.C=[[[1,0]],[[1,0]]]"])


def test_a_parameter_of_a_system_is_a_key():
    system = study_config(["system=weir", "system.parameters.weir.guess=0.9"]).system
    assert true_model(system).guards[0].weights.tolist() == [1, 0, 0, -0.9]


@pytest.mark.parametrize("name", examples())
def test_the_estimator_gets_a_systems_structure_but_not_its_values(name):
    config = study_config([f"system={name}", "method=structure"])
    told = structure_from(realisation(config, 0).method.options["structure"])
    ratios = told.guess / config.system.written.guess
    assert ((ratios > 0.5) & (ratios < 2) & (ratios != 1)).all()


@pytest.mark.usefixtures("blank_figures")
def test_a_users_file_is_a_system_and_a_study_scores_its_parameters(workspace):
    Path("lag.yaml").write_text(LAG + "levels: {u: {mean: 5, std: 1e-1}}\n")
    chosen = ["system=file", "system.file=lag.yaml", "system.dt=0.2", "data.integrator=exact"]
    u = realisation(study_config(chosen), 0).dataset.record.u
    assert (u.mean(), u.std()) == pytest.approx((5, 0.1), abs=0.02)
    run_here(
        *chosen, "experiment=monte_carlo", "experiment.runs=3", "method=structure", "output_dir=out"
    )
    results = pd.read_csv("out/results.csv")
    assert results["parameter.tau"].tolist() == pytest.approx([3] * 3, rel=0.1)
    assert (results["error_over_noise"] < 1).all()


@pytest.mark.parametrize("system", ["ball", "house"])
def test_one_fit_is_drawn_with_no_input_or_no_switch(system, workspace):
    run_here(
        f"system={system}", "method=structure", "data.hold=10", "tracking=false", "output_dir=out"
    )
    assert pd.read_csv("out/results.csv")["solved"].tolist() == [1]


@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_a_users_system_is_not_hidden_by_a_shipped_one_of_its_name(launcher, workspace):
    Path("own/system").mkdir(parents=True)
    Path("own/system/motor.yaml").write_text(
        "{name: mine, dt: 0.1, A: [[[-0.5]]], B: [[[1.0]]], C: [[[1.0]]]}"
    )
    sweep = ("--multirun", f"hydra/launcher={launcher}", "hydra.sweep.dir=out", "tracking=false")
    run_here("--config-dir", "own", "system=motor", "method=refined", *sweep)
    assert load_model("out/0/model.json").order == 1


@pytest.mark.parametrize(("study", "systems"), [("physics", 7), ("nonlinear", 5)])
def test_the_study_of_the_examples_reaches_the_noise_floor(study, systems, workspace):
    run_here(f"experiment={study}", "experiment.runs=1", "tracking=false", "output_dir=out")
    table = pd.read_csv("out/systems.csv")
    assert table["at_the_floor"].tolist() == [1] * systems
    assert table["covering"].sum() > 0.75 * table["intervals"].sum()


@pytest.mark.usefixtures("blank_figures")
def test_a_run_that_stored_the_matrices_beside_the_flow_replays(store):
    run_here("system=weir", *SMALL)
    run = runs_of(store, "study")[0].info.run_id
    record = json.loads(Path(store.client.download_artifacts(run, "record.json")).read_bytes())
    record["config"]["system"] |= dict.fromkeys(MATRIX_KEYS) | RELEASED["weir"]
    store.client.log_text(run, json.dumps(record), "record.json")
    assert cli.main(["replay", run]) == 0
