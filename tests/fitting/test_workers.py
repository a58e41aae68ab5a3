import time

import pytest

from switchid.fitting.starts import run_starts
from switchid.fitting.workers import run_ahead, stop_if_called_off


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


def test_a_trial_that_nobody_will_read_is_called_off_and_its_worker_serves_again(tmp_path):
    def first_or_long(index, rng):
        (tmp_path / f"began {index}").touch()
        for _ in range(6000):
            if index == 0 and (tmp_path / "began 1").exists():
                break
            stop_if_called_off()
            time.sleep(0.01)
        (tmp_path / f"ended {index}").touch()
        return index

    def index_of(index, rng):
        stop_if_called_off()
        return index

    with run_ahead(first_or_long, range(4), 5, 2) as found:
        assert next(found) == 0
    assert [path.name for path in tmp_path.glob("ended*")] == ["ended 0"]
    assert run_starts(index_of, 4, 5, 2) == [0, 1, 2, 3]
