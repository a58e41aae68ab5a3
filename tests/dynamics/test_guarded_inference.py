from dataclasses import replace

import numpy as np
import pytest

from switchid import Guard, bfr, mode_fit
from tests.plants import dry_friction, end_stop, held_noise, thermostat

CHAIN = np.array([[-1, 1], [1, -1]]) / 60


def measured(model, step, offset, samples=600):
    rng = np.random.default_rng(0)
    t, u = np.arange(samples) * step, offset + held_noise(rng, samples, 12)
    run = model.free_run(t, u, x0=model.state_mean + 0.3)
    return run, rng.normal(run.y_sim, model.noise_std)


def noisy(plant, sigma, drift=1e-7, **fields):
    noise = {"process_noise": np.diag([drift, 1e-7]), "state_covariance": np.eye(2)}
    return plant(noise_std=[sigma], **noise, **fields)


CASES = [
    (noisy(end_stop, 0.02), 0.1, 0),
    (noisy(dry_friction, 0.02), 0.1, 0),
    (noisy(thermostat, 0.05), 3, 20),
    (noisy(thermostat, 0.05, 1e-2, transition_rates=CHAIN), 1, 20),
]


@pytest.mark.parametrize(("model", "step", "offset"), CASES)
def test_the_true_model_decodes_and_predicts_its_own_run(model, step, offset):
    run, y = measured(model, step, offset)
    assert mode_fit(run.modes, model.decode(run.t, run.u, y).modes) > 97
    for steps in (1, 40):
        predicted = model.predict(run.t, run.u, y, steps)
        assert bfr(run.y_sim[100:], predicted[100:]) > 90


@pytest.mark.parametrize("steps", [1, 7])
@pytest.mark.parametrize(("model", "step", "offset"), CASES)
def test_a_prediction_sees_no_later_output(model, step, offset, steps):
    run, y = measured(model, step, offset, 200)
    changed = y + 0.2 * (np.arange(200) >= 120)[:, None]
    first, second = (model.predict(run.t, run.u, each, steps) for each in (y, changed))
    np.testing.assert_array_equal(first[: 120 + steps], second[: 120 + steps])
    assert first[120 + steps] != second[120 + steps]


def test_guards_improve_on_the_chain_alone():
    model = noisy(thermostat, 0.3, 1e-2, transition_rates=CHAIN)
    model = replace(model, guards=[replace(guard, spread=0.05) for guard in model.guards])
    run, y = measured(model, 1, 20, 2000)
    rivals = model, replace(model, guards=())
    modes = [mode_fit(run.modes, each.decode(run.t, run.u, y).modes) for each in rivals]
    far = [bfr(run.y_sim, each.predict(run.t, run.u, y, 90)) for each in rivals]
    assert modes[0] > modes[1]
    assert far[0] > far[1] + 20


def test_guards_that_never_fire_leave_the_kalman_filter():
    far = [Guard(0, 1, [1, 0, 0, -1e3])]
    model = replace(noisy(end_stop, 0.05), guards=far, A=[[[0, 1], [-1, -0.4]]] * 2)
    model = replace(model, state_offset=np.zeros((2, 2)))
    run, y = measured(model, 0.1, 0, 200)
    y[50:60] = np.nan
    plain = replace(model, guards=(), transition_rates=CHAIN)
    for steps in (1, 5):
        ours, theirs = (each.predict(run.t, run.u, y, steps) for each in (model, plain))
        np.testing.assert_allclose(ours, theirs, atol=2e-4)
