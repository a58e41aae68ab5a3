import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import switchid


@pytest.mark.parametrize("direct", [0.0, 0.4])
def test_only_what_follows_the_input_at_once_is_averaged_with_it(direct):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=2000), rng.integers(2, 15, 2000))[:6000]
    state = rng.normal(lfilter([0, 0.01], [1, -0.99], u), 0.002)
    log = pd.DataFrame({"u": u, "y": state + direct * u})
    record = switchid.read_record(log, dt=0.1, inputs="u", outputs="y", decimate=12)
    means = u.reshape(-1, 12).mean(axis=1)
    np.testing.assert_allclose(record.u[:, 0], means, atol=1e-12)
    np.testing.assert_allclose(record.y[:, 0], state[::12] + direct * means, atol=2e-3 * direct)
