"""A method is scored on its own modes and its own time, against the plant that made the data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import switchid
from switchid import IdentificationError, Record, mode_fit
from switchid.assessment.identify import fit_records
from switchid.studies.launching.compose import compose_jobs, study_config
from switchid.studies.tasks import realisation
from tests.running import SMALL, run_here

pytestmark = pytest.mark.usefixtures("blank_figures")
PLANT = switchid.Model([[[-0.5]], [[-3.0]]], [[[1.0]], [[4.0]]], [[[1.0]]] * 2)
TOLD = """
import time
import numpy as np
import switchid

class Knows:
    def __init__(self, with_modes=True):
        self.with_modes = with_modes

    def fit(self, records, modes, order, *, seed):
        time.sleep(0.3)
        until = time.process_time() + 0.1
        while time.process_time() < until:
            pass
        A, B = [[[0, -120], [1, -4]], [[0, -50], [1, -1.8]]], [[[120], [-12]], [[53], [25]]]
        model = switchid.Model(A, B, [[[0, 1]]] * 2, integrator="euler")
        return (model, [np.zeros(len(records[0]))]) if self.with_modes else model
"""


class Gives:
    def __init__(self, modes):
        self.modes = modes

    def fit(self, records, modes, order, *, seed):
        return PLANT, self.modes(records)


def logged():
    rng, t, modes = np.random.default_rng(0), np.arange(300) / 10, np.arange(300) // 50 % 2
    u = rng.normal(size=300)
    return Record(t + 99 * (t > 16.95), u, rng.normal(PLANT.simulate(t, u, modes), 0.01)), modes


def test_an_estimators_own_modes_are_the_fits_across_a_gap_too():
    record, true = logged()
    own = np.where(np.arange(300) % 5 == 0, 1 - true, true)
    fit = fit_records(record, 2, 1, Gives(lambda spans: [own[:170], own[170:].tolist()]))
    assert fit.own_modes
    assert fit.modes.tolist() == own.tolist()
    assert mode_fit(true, fit.model.decode(record).modes) > 95
    np.testing.assert_allclose(
        fit.y_sim[:170], PLANT.simulate(record.t[:170], record.u[:170], own[:170], fit.states[0])
    )


@pytest.mark.parametrize(
    ("modes", "message"),
    [
        (lambda spans: np.zeros(300), r"modes with 300 entries, where the records need a list"),
        (lambda spans: [np.zeros(169), np.zeros(130)], r"the shapes \[\(169,\), \(130,\)\]"),
        (lambda spans: [np.full(len(s), 2) for s in spans], "whole numbers from 0 to 1"),
        (lambda spans: [np.full(len(s), 0.5) for s in spans], "whole numbers from 0 to 1"),
        (lambda spans: "none", "not a list with an array"),
    ],
)
def test_modes_that_do_not_suit_the_records_are_refused(modes, message):
    with pytest.raises(IdentificationError, match=message):
        fit_records(logged()[0], 2, 1, Gives(modes))


def test_a_study_keeps_the_two_mode_fits_apart_and_times_the_search_alone(workspace, capsys):
    Path("told.py").write_text(TOLD)
    study = ["experiment=monte_carlo", "experiment.runs=1", "data.samples=200", "method=custom"]
    study += ["method._target_=told.Knows", "data.fresh_record=true"]
    run_here(*study, "output_dir=own")
    assert "decoder" not in capsys.readouterr().out
    run_here(*study, "+method.with_modes=false", "output_dir=bare")
    assert "The mode fit of Knows is that of switchid's decoder" in capsys.readouterr().out
    assert "decoder" in Path("bare/spread.tex").read_text()
    own, bare = (pd.read_csv(f"{name}/results.csv").iloc[0] for name in ("own", "bare"))
    assert own["mode_fit"] < 80 < 95 < own["decoded_mode_fit"] == bare["mode_fit"]
    assert (bare["coefficient_error"], bare["validation_known_bfr"]) == pytest.approx((0, 100))
    assert own["validation_mode_fit"] > 95
    timing = pd.read_csv("own/timings.csv").iloc[0]
    # The estimator itself burns this much, and sleeps besides.
    assert 0.1 <= timing["search_seconds"] < 0.3 < timing["seconds"]


def test_a_coefficient_error_is_against_eulers_plant_if_that_made_the_data():
    config = study_config(["method=known_modes", "data.noise_std=1e-6"])
    assert config.data.integrator == "euler"
    assert realisation(config, 0).perform(1).scores["coefficient_error"] < 0.01


def test_one_seed_and_condition_give_the_same_records_in_every_study(workspace):
    shared = [*SMALL, "experiment.runs=1", "data.integrator=exact", "data.snr_db=30", "seed=3"]
    studies = {
        "single": [],
        "monte_carlo": [],
        "grid_search": ["method.tau=1e-6", "method.alpha=1"],
    }
    for name, more in studies.items():
        run_here(f"experiment={name}", *shared, *more, "tracking=false", f"output_dir={name}")
    assert len({pd.read_csv(f"{name}/results.csv")["data_sha256"][0] for name in studies}) == 1


@pytest.mark.parametrize(
    ("base", "study", "key"),
    [("paper", "monte_carlo", "tau"), ("paper", "options", "max_iterations")],
)
def test_a_method_file_under_another_name_gets_the_same_settings(tmp_path, base, study, key):
    (tmp_path / "method").mkdir()
    (tmp_path / "method/mine.yaml").write_text(f"defaults: [{base}]\n")
    (tmp_path / "method/set.yaml").write_text(f"defaults: [{base}]\n{key}: 7\n")
    shipped, renamed, given = (
        compose_jobs([f"experiment={study}", f"method={name}"], False, tmp_path)[0].config.method
        for name in (base, "mine", "set")
    )
    assert renamed.options == shipped.options != study_config([]).method.options
    assert given.options[key] == 7
