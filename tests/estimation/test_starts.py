import time

import pytest

from switchid.estimation.starts import run_ahead, run_starts


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_reader_who_stops_early_gets_the_same_draws_and_ends_the_work(n_jobs, tmp_path):
    def draw(index, rng):
        (tmp_path / str(index)).touch()
        time.sleep(0.05)
        return rng.random()

    with run_ahead(draw, range(100), 5, n_jobs) as found:
        first = [next(found), next(found)]
    assert len(list(tmp_path.iterdir())) < 50
    assert first == run_starts(draw, 2, 5, 1)
    assert first[0] != first[1]
