import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from experiments.claims import judgements, published
from experiments.claims_wording import departures, opening
from experiments.intervals import median_interval, share_interval
from experiments.tuning import SCORE, ranked_settings
from experiments.verdicts import judged
from switchid import experiments
from switchid.studies.fit_rows import coefficients
from switchid.studies.launching.compose import compose_jobs
from switchid.studies.tasks import realisation

# The quantiles of a standard normal, as a sample with no luck in it.
NORMAL = stats.norm.ppf((np.arange(300) + 0.5) / 300)


def study(**columns):
    return pd.DataFrame(columns).rename_axis("run").reset_index()


def row_of(name, values):
    part, column = name.split(".")
    found = judgements({part: study(**{column: values})})
    return next(each.row for each in found if each.claim["ours"] == name)


def test_a_rule_has_two_sides():
    rule = {"at_least": 88, "at_most": 99}
    verdicts = [judged(rule, value)[1] for value in (88, 99, 87.9, 100, math.nan)]
    assert verdicts == [True, True, False, False, None]


@pytest.mark.parametrize(
    ("name", "values", "verdict"),
    [
        ("single.G1_a0", 119 + NORMAL, "reproduced"),
        ("single.G1_a0", 119 + 1.64 + NORMAL, "undecided"),
        ("single.G1_a0", 119 + 3 + NORMAL, "not reproduced"),
        ("single.G1_a0", 119 - 3 + NORMAL, "not reproduced"),
        # No score is too good.
        ("single.mode_fit", 99.5 + NORMAL / 10, "reproduced"),
        ("single.mode_fit", 97 + NORMAL / 10, "not reproduced"),
        ("single.coefficient_error", 1 + NORMAL / 10, "reproduced"),
        ("single.coefficient_error", 20 + NORMAL, "not reproduced"),
        ("monte_carlo.bfr", 91 + NORMAL, "reproduced"),
        ("monte_carlo.bfr", 90.1 + NORMAL, "undecided"),
        ("monte_carlo.bfr", 89 + NORMAL, "not reproduced"),
        ("monte_carlo.bfr", [99.0, 99.0], "undecided"),
        ("monte_carlo.bfr", [math.nan], "not measured"),
    ],
)
def test_a_verdict_follows_the_distribution(name, values, verdict):
    assert row_of(name, values)["verdict"] == verdict


def test_a_row_keeps_the_released_columns_and_places_the_papers_value():
    row = row_of("single.G1_a0", np.arange(100.0, 201))
    assert list(row)[:7] == ["claim", "paper", "ours", "p05", "p95", "tolerance", "verdict"]
    assert [row[key] for key in ("paper", "ours", "p05", "p95", "runs")] == [
        119,
        150,
        105,
        195,
        101,
    ]
    assert row["paper_percentile"] == pytest.approx(100 * 19.5 / 101)


def test_the_intervals_cover_and_are_no_wider_than_they_need_be():
    samples = np.random.default_rng(0).exponential(size=(2000, 40))
    missed = [not low <= np.log(2) <= high for low, high in map(median_interval, samples)]
    assert 0.002 < np.mean(missed) < 0.012
    low, high = share_interval(15, 300)
    tails = [stats.binom.sf(14, 300, low / 100), stats.binom.cdf(15, 300, high / 100)]
    assert tails == pytest.approx([0.005, 0.005])


def test_the_opening_follows_the_results():
    good = {"G1_a0": 119 + NORMAL, "G2_a0": 49.3 + NORMAL, "cost_rises": 0 * NORMAL}
    (holds,) = opening(judgements({"single": study(**good)}))
    assert (
        holds
        == "What holds: the coefficients of Table 1, taken one by one; a cost that never rises."
    )
    bad = good | {"G1_a0": NORMAL, "cost_rises": 7 + 0 * NORMAL}
    errors = np.where(np.arange(300) < 60, 4.0, 30.0)
    holds, luck, fails = opening(judgements({"single": study(**bad, coefficient_error=errors)}))
    assert holds == "What holds: Table 1 as a whole."
    assert "20 % of our 300 runs are as good" in luck
    assert "one by one; a cost that never rises (our median is 7" in fails
    assert fails.endswith("their running sums.")


def test_the_claims_are_judged_at_the_papers_settings_and_say_when_not():
    config, other = (
        compose_jobs(["experiment=reproduce", *more], False, None)[0].config
        for more in ([], ["data.samples=200"])
    )
    assert departures(config.parts) == []
    assert "differ in data.samples." in departures(other.parts)[0]
    model = realisation(config.parts[0], 0).dataset.model
    *table, together = [each for each in published()["numbers"] if each["source"] == "Table 1"]
    truth = {each["ours"].removeprefix("single."): each["truth"] for each in table}
    assert truth == pytest.approx(coefficients(model, model))
    errors = [100 * abs(each["paper"] / each["truth"] - 1) for each in table]
    assert together["paper"] == pytest.approx(max(errors))


def test_settings_are_compared_within_each_realisation_and_a_failure_counts_against_one():
    scores = {"steady": [50, 80, 90], "best_median": [40, 81, 82], "fails": [51, 82, math.nan]}
    frame = pd.concat(study(**{SCORE: own}, name=name) for name, own in scores.items())
    ranked = ranked_settings(frame.reset_index(), ["name"])
    assert ranked["name"].tolist() == ["steady", "best_median", "fails"]
    assert ranked["shortfall"][0] == 1


def test_every_target_names_a_valid_study_and_has_a_rule():
    for case in yaml.safe_load(
        Path(experiments.__file__).with_name("pages").joinpath("targets.yaml").read_text()
    ):
        assert len(compose_jobs(case["overrides"], sweep=False, config_dir=None)) == 1
        assert all(judged(target, 0)[0] for target in case["targets"])
