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


def controlled(set_point, direct, rng, gain=6.0, noise=0.02):
    """A lag under PI control, and the part of its readings that is not the feedthrough."""
    u, rest = np.zeros((2, len(set_point)))
    state = integral = 0.0
    for k, wanted in enumerate(set_point):
        rest[k] = state + rng.normal(0, noise)
        u[k] = (gain * (wanted - rest[k]) + integral) / (1 + gain * direct)
        integral += 0.02 * (wanted - rest[k] - direct * u[k])
        state += 0.005 * (u[k] - state)
    return pd.DataFrame({"u": u, "y": rest + direct * u}), rest


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("path", "direct"), [("steps", 0.0), ("steps", 0.25), ("wave", 0.0)])
def test_a_controller_is_not_taken_for_a_feedthrough(path, direct, seed):
    rng = np.random.default_rng(seed)
    set_points = {
        "steps": np.repeat(rng.uniform(-1, 1, 20), 607)[:12_000],
        "wave": np.sin(np.arange(12_000) / 150),
    }
    log, rest = controlled(set_points[path], direct, rng)
    record = switchid.read_record(log, dt=0.1, inputs="u", outputs="y", decimate=12)
    expected = rest[::12] + direct * record.u[:, 0]
    np.testing.assert_allclose(record.y[:, 0], expected, atol=0.2 * direct)
