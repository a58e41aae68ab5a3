"""The intervals' coverage by simulation, and intervals and tests beside SciPy's plain calls."""

import numpy as np
import pytest
from scipy import stats

from switchid.assessment.paired import corrected, medians, signed_rank_tests

DRAWS = {
    "normal": (lambda rng, size: rng.normal(size=size), 0),
    "skewed": (lambda rng, size: rng.lognormal(0, 2, size), 1),
    "with failures": (
        lambda rng, size: np.where((x := rng.random(size)) > 0.8, np.inf, x),
        0.5,
    ),
}


@pytest.mark.parametrize("size", [5, 6, 10, 20, 51, 200])
@pytest.mark.parametrize("kind", DRAWS)
def test_an_interval_covers_the_true_median(kind, size):
    draw, true = DRAWS[kind]
    groups = np.repeat(np.arange(4000), size)
    _, low, high = medians(draw(np.random.default_rng(size), len(groups)), groups, 4000)
    assert 0.925 < np.mean((low <= true) & (true <= high)) < 0.995


def test_groups_of_any_size_get_what_scipy_gives_each():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat([0, 1, 3, 4], [101, 2, 1, 301]))
    values = rng.normal(size=len(groups))
    found = medians(values, groups, 5)
    for group in (0, 4):
        own = values[groups == group]
        plain = stats.bootstrap((own,), np.median, method="percentile", rng=rng)
        assert found[:, group] == pytest.approx(
            [np.median(own), *plain.confidence_interval], abs=0.04
        )
    assert found[0, [1, 3]] == pytest.approx([np.median(values[groups == g]) for g in (1, 3)])
    assert np.isnan([found[0, 2], *found[1:, 1:4].ravel()]).all()


def test_the_tests_are_scipys_and_take_failures_as_the_worst():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat([0, 1, 2], [12, 80, 4]))
    first, second = rng.normal(0.3, 1, len(groups)), rng.normal(size=len(groups))
    first[groups == 2] = second[groups == 2] = np.inf
    first[np.flatnonzero(groups == 0)[0]] = np.inf
    plain = [
        stats.wilcoxon(first[groups == g].clip(max=99), second[groups == g])[1] for g in (0, 1)
    ]
    assert signed_rank_tests(first, second, groups, 4) == pytest.approx(
        [*plain, 1, np.nan], nan_ok=True
    )


def test_holms_correction():
    found = corrected(np.array([0.01, np.nan, 0.04, 0.012, 0.5]), 4)
    assert found == pytest.approx([0.04, np.nan, 0.08, 0.04, 0.5], nan_ok=True)
