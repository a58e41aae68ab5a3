import pytest

from experiments.benchmarks.measuring import SMALL
from experiments.benchmarks.written_fits import written_fits
from experiments.pages import physics


@pytest.mark.parametrize(
    "title", ["House", "Marble, high drop", "Marble, low drop", "Pendulum", "Battery"]
)
def test_a_public_record_meets_its_targets(title, measured_data):
    figures = list(physics.RECORDS[title](measured_data / "measured", 0))
    assert figures
    assert [each for each in figures if not each.low <= each.value <= each.high] == []


def test_the_fit_and_scipys_around_its_solver_agree():
    for reading in written_fits(SMALL).readings:
        assert 0.8 < reading["ours_error"] / reading["peer_error"] < 1.001
