import numpy as np
import pytest

from switchid import Record
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.estimation.refined.options import RefinedOptions
from switchid.estimation.refined.search.bursts import narrowed, switches_at_bursts
from switchid.estimation.refined.search.climb import Search
from tests.lags import logged


def marks(text):
    return np.array([int(mark) for mark in text])


@pytest.mark.parametrize(
    ("bursts", "timed"),
    [
        ("0000000000", "0000111000"),
        ("0011000000", "0000000000"),
        ("0011001100", "0011110000"),
        ("0000000011", "0000111000"),
        ("1111111111", "0000111000"),
    ],
)
def test_a_burst_takes_the_commonest_mode_that_follows_it(bursts, timed):
    found = switches_at_bursts(marks(bursts) == 1, marks("0000111000"))
    np.testing.assert_array_equal(found, marks(timed))


def test_rows_that_never_rang_are_all_given_back():
    t, u, y, _ = logged(hold=16, stay=100)
    records = [Record(t, u, y)]
    data = scaled_data(records, natural_units(records))
    search, rng = Search(data, 2, 1, RefinedOptions()), np.random.default_rng(0)
    best = search.improved(search.start(0, rng).candidate, rng, print)
    suspected = np.isin(np.arange(len(t)), [150, 151, 350, 351])
    assert not narrowed(data, suspected, best)[0].any()
