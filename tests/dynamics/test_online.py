import pickle

import numpy as np
import pytest

from switchid import InputError, mode_fit
from tests.automata import BAND, KICK, ball, jumping_lag, stairs

MODELS = {
    "chain": jumping_lag(),
    "delay": jumping_lag(delay=[0.33]),
    "linear hold": jumping_lag(delay=[0.33], hold="linear"),
    "guards": jumping_lag(guards=BAND, delay=[0.2]),
    "reset and chain": jumping_lag(guards=KICK),
    "ball": ball(noise_std=[0.02], state_mean=[1, 0], state_covariance=0.01 * np.eye(2)),
}


def noisy_run(model, t, u):
    run = model.free_run(t, u, mode=0)
    y = np.random.default_rng(1).normal(run.y_sim, 0.02)
    y[50:55] = np.nan
    return run, y


@pytest.mark.parametrize("gap", [0, 5])
@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_predict(name, gap):
    (t, u), model = stairs(), MODELS[name]
    t[150:] += gap
    y, monitor = noisy_run(model, t, u)[1], model.filter()
    seen = [monitor.update(*sample).y_pred for sample in zip(t, u, y, strict=True)]
    settled = np.r_[:150, 170 if gap else 150 : 300]
    np.testing.assert_allclose(np.array(seen)[settled], model.predict(t, u, y)[settled], atol=1e-5)


@pytest.mark.parametrize("name", ["delay", "reset and chain"])
def test_it_finds_modes_and_states_in_constant_memory(name):
    (t, u), model = stairs(1200), MODELS[name]
    (run, y), monitor, seen, sizes = noisy_run(model, t, u), model.filter(), [], []
    for k, sample in enumerate(zip(t, u, y, strict=True)):
        seen.append(monitor.update(*sample))
        sizes += [len(pickle.dumps(monitor))] * (k % 300 == 299)
    assert mode_fit(run.modes, [each.mode for each in seen]) > 90
    assert np.median(np.abs([each.state for each in seen] - run.states)) < 0.02
    np.testing.assert_allclose([each.probabilities.sum() for each in seen], 1)
    assert max(sizes) < 1.05 * min(sizes)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ((0.0, 1, 1), "time must increase"),
        ((np.nan, 1, 1), "t must be"),
        ((0.1, np.inf, 1), "u must be finite"),
        ((0.1, 1, [1, 2]), "y has 2"),
    ],
)
def test_a_refused_sample_changes_nothing(sample, message):
    monitors = [jumping_lag().filter() for _ in range(2)]
    for each in monitors:
        each.update(0, 2, 0.5)
    with pytest.raises(InputError, match=message):
        monitors[0].update(*sample)
    # A missing input keeps its value, and None is a missing output.
    ours, expected = monitors[0].update(0.1, np.nan), monitors[1].update(0.1, 2, np.nan)
    np.testing.assert_array_equal(ours.state, expected.state)
