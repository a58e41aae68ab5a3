from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from switchid.core.errors import InputError
from switchid.core.metrics import bfr, bfr_per_output, coefficient_error, match_modes, mode_fit
from switchid.core.model import Model


def test_bfr_follows_the_papers_formula_for_each_output():
    y, error = np.random.default_rng(0).normal(3, [1, 50], size=(2, 60, 2))
    expected = 100 * (1 - np.linalg.norm(error, axis=0) / np.linalg.norm(y - y.mean(0), axis=0))
    np.testing.assert_allclose(bfr_per_output(y, y + error), expected)
    assert bfr(y, y + error) == pytest.approx(expected.mean())


@pytest.mark.parametrize(
    ("y", "y_model", "expected"),
    [
        ([1, 2, 3], [[1], [2], [3]], 100),
        ([1, 2, 3], [2, 2, 2], 0),
        ([1, 2, 3], [3, 2, 1], -100),
        ([1, np.nan, 3], [1, 99, 3], 100),
        ([1, 2, 3], [1, 1e300, 3], -np.inf),
        ([1, 2, 3], [1, np.nan, 3], -np.inf),
        ([2, 2, 2], [1, 2, 3], np.nan),
    ],
)
def test_bfr_at_its_landmarks(y, y_model, expected):
    assert bfr(y, y_model) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("seed", range(10))
def test_mode_fit_equals_the_best_of_all_relabellings(seed):
    rng = np.random.default_rng(seed)
    true, estimated = (rng.integers(rng.integers(1, 5), size=30) for _ in range(2))
    best = max(np.mean(np.array(labels)[true] == estimated) for labels in permutations(range(4)))
    assert mode_fit(true, estimated) == pytest.approx(100 * best)
    assert mode_fit(true + 1, 1000 * estimated) == pytest.approx(100 * best)


def test_matching_says_which_estimated_mode_stands_for_each_true_one():
    assert match_modes(np.array([0, 1, 2, 2]), np.array([2, 0, 1, 1]), 4).tolist() == [2, 0, 1, 3]


def second_order(damping=4.0, zero_term=0.0, speed=1.0):
    """(zero_term s + 120) / (s² + damping s + 120), with time scaled."""
    A, B = np.array([[[0, -120], [1, -damping]]]), np.array([[[120], [zero_term]]])
    return Model(A * speed, B * speed, [[[0, 1]]])


@pytest.mark.parametrize("speed", [1e-8, 1, 1e8])
def test_coefficient_error_skips_zeros_and_ignores_basis_and_units(speed):
    def in_another_basis(model, T):
        inverse = np.linalg.inv(T)
        return replace(model, A=T @ model.A @ inverse, B=T @ model.B, C=model.C @ inverse)

    first, second = np.random.default_rng(0).normal(size=(2, 2, 2))
    true = in_another_basis(second_order(speed=speed), first)
    found = in_another_basis(second_order(4.2, 0.3, speed), second)
    assert coefficient_error(true, found) == pytest.approx(5)


@pytest.mark.parametrize(
    ("score", "arguments", "message"),
    [
        (bfr, ([1, 2, 3], [1, 2]), "but y_model has"),
        (bfr, ([], []), "y must have a row for each sample"),
        (mode_fit, ([0, 1], [0, 1, 1]), r"estimated must have shape \(2,\)"),
        (mode_fit, ([], []), "true must list a mode for each sample"),
        (mode_fit, ([0, 1], [0, 0.5]), "estimated is 0.5 at row 1"),
        (coefficient_error, (second_order(), Model([[[1]]], [[[1]]], [[[1]]])), "same structure"),
    ],
)
def test_wrong_arguments_are_named(score, arguments, message):
    with pytest.raises(InputError, match=message):
        score(*arguments)
