import numpy as np
import pandas as pd

from switchid import cli
from switchid.experiments import validation
from switchid.studies.launching.compose import study_config


def test_every_kind_gives_a_record_and_other_data_of_the_same_plant():
    tasks = validation.tasks(study_config(["experiment=validation"]))
    assert len(tasks) == len({task.dataset.digest for task in tasks}) == 200
    for task in tasks:
        np.testing.assert_array_equal(task.dataset.model.A, task.validation.model.A)
        assert not np.array_equal(task.dataset.record.u, task.validation.record.u)
        assert np.isfinite(task.dataset.record.y).all()


def test_the_new_data_have_the_same_sensor():
    kinds = "experiment.kinds=[linear,random_switching]"
    for task in validation.tasks(study_config(["experiment=validation", kinds])):
        old, new = (
            np.std(each.record.y - each.y_clean) for each in (task.dataset, task.validation)
        )
        assert 0.8 < new / old < 1.25


def test_the_study_tells_a_good_record_from_a_wrong_input(workspace):
    settings = ["experiment.runs=1", "experiment.kinds=[linear,wrong_input]", "n_jobs=1"]
    assert cli.main(["run", "experiment=validation", *settings, "output_dir=out"]) == 0
    rows = pd.read_csv("out/results.csv").set_index("kind")
    assert rows["fit_to_simulate"].to_dict() == {"linear": 1, "wrong_input": 0}
    assert 0.5 < rows.loc["linear", "error_over_stated"] < 1.5
    counts = pd.read_csv("out/targets.csv")
    assert counts.loc[0, ["count", "of"]].tolist() == [0, 1]
