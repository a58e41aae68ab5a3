import numpy as np
import pytest

from switchid import Record
from switchid.assessment.identify import fit_records


@pytest.mark.parametrize("method", ["refined", "piecewise"])
@pytest.mark.parametrize(
    ("step", "delay"), [(1, 30.0), (12, 8.4), (150, 0.0), (150, 70.0), (262, 11.0)]
)
def test_one_step_gives_its_dead_time_and_gain_wherever_it_is(method, step, delay):
    t = np.arange(300.0)
    clean = 20 - 6 * np.expm1(-np.maximum(t - step - delay, 0) / 9)
    record = Record(t, 1 + 2 * (t >= step), np.random.default_rng(step).normal(clean, 0.03))
    model = fit_records(record, 1, 1, method, starts=2).model
    assert model.delay[0] == pytest.approx(delay, abs=0.5)
    assert model.frequency_response([0]).item().real == pytest.approx(3, rel=0.03)
