import math
from pathlib import Path

import pandas as pd
import pytest
import yaml

from experiments.claims import claims_table
from experiments.verdicts import judged
from switchid import experiments
from switchid.studies.compose import compose_jobs


@pytest.mark.parametrize(
    ("claim", "inside", "outside"),
    [
        ({"paper": 98.25, "within": 1}, [97.25, 99], [97, 99.5]),
        ({"paper": -12, "within_percent": 5}, [-12.5, -11.5], [-12.7, 12]),
        ({"paper": 1e-6, "within_factor": 10}, [1e-7, 1e-5], [1e-8, 3e-5]),
        ({"at_least": 88, "at_most": 99}, [88, 99], [87.9, 100, -math.inf]),
    ],
)
def test_each_rule_has_two_sides(claim, inside, outside):
    assert {judged(claim, value)[1] for value in inside} == {True}
    assert {judged(claim, value)[1] for value in outside} == {False}
    assert judged(claim, math.nan)[1] is None


def test_the_table_gives_our_value_our_spread_and_a_verdict():
    runs = pd.DataFrame({"mode_fit": range(101)})
    table = claims_table({"single.mode_fit": 90.0, "single.G1_a0": 120.0}, runs).set_index("claim")
    assert table.loc["Mode fit (%)"].tolist() == [98.25, 90, 5, 95, "within 1", "not reproduced"]
    assert table.loc["G1 denominator constant", "verdict"] == "reproduced"
    assert table.loc["G2 denominator constant", "verdict"] == "not measured"


def test_every_target_names_a_valid_study_and_has_a_rule():
    for case in yaml.safe_load(Path(experiments.__file__).with_name("targets.yaml").read_text()):
        assert len(compose_jobs(case["overrides"], sweep=False, config_dir=None)) == 1
        assert all(judged(target, 0)[0] for target in case["targets"])
