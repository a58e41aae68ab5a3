import numpy as np
import pandas as pd
import pytest

from experiments.pages import ablation
from switchid import Record
from switchid.studies.simulated import evaluate
from tests.plants import held_noise, thermostat
from tests.running import FEW_FITS, run_here


def test_the_study_spoils_each_record_and_counts_what_is_solved(workspace):
    small = ["system.modes=[2]", "system.orders=[1]", "data.samples=600", "experiment.runs=1"]
    run_here("experiment=spoilt", *small, "output_dir=out")
    rows = pd.read_csv("out/results.csv").set_index("fault")
    assert rows["solved"].sum() >= 6
    for fault, words in {"frozen": "frozen", "repeated": "repeat", "clipped": "clipped"}.items():
        assert words in rows.loc[fault, "warnings"]
    assert pd.isna(rows.loc["none", "warnings"])


def test_the_ablation_sees_the_start_that_a_thermostats_chain_needs():
    rng = np.random.default_rng(0)
    t, u = np.arange(1500.0), 20 + 2 * held_noise(rng, 1500, 70)
    record = Record(t, u, rng.normal(thermostat().free_run(t, u).y_sim, 0.01))
    case = ablation.Case(record, 2, 2, automaton=False)
    (whole, acted), (without, _) = ablation.fitted(case), ablation.fitted(case, "curvature")
    assert "curvature" in acted
    assert without > whole + 100


def test_a_fault_in_the_program_is_not_counted_as_a_failed_fit(workspace, monkeypatch):
    monkeypatch.setattr(evaluate, "scores", lambda fit, *_: fit.no_such_attribute)
    with pytest.raises(AttributeError, match="no_such_attribute"):
        run_here(*FEW_FITS)
