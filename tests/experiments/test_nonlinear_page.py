import pytest

from experiments.benchmarks.measuring import SMALL
from experiments.benchmarks.nonlinear_fits import nonlinear_fits
from experiments.pages import nonlinear


@pytest.mark.parametrize("title", ["Arm", "Silverbox, Duffing's equation"])
def test_a_real_machine_meets_its_targets(title, measured_data):
    figures = list(nonlinear.RECORDS[title](measured_data / "measured", 0))
    assert figures
    assert [each for each in figures if not each.low <= each.value <= each.high] == []


def test_the_fit_and_scipys_around_its_solver_agree():
    for reading in nonlinear_fits(SMALL).readings:
        assert 0.8 < reading["SciPy_error"] < 1.001
