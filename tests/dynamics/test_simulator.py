import pickle

import numpy as np
import pytest

from switchid import InputError
from switchid.experiments.benchmarks.automata import random_case
from tests.automata import jumping_lag, stairs, thermostat


def stepped(plant, t, u):
    return np.array(
        [plant.step(*each) for each in zip(u, np.diff(t, append=t[-1] + 1), strict=True)]
    )


@pytest.mark.parametrize("seed", range(24))
def test_it_equals_the_free_run_of_a_random_automaton(seed):
    _, model, t, u, x0 = random_case(seed)
    expected = model.free_run(t, u, x0=x0, mode=0).y_sim
    np.testing.assert_allclose(stepped(model.simulator(x0, 0), t, u), expected, atol=1e-7)


@pytest.mark.parametrize("hold", ["zero", "linear"])
@pytest.mark.parametrize("delay", [0, 0.33, 9.0])
def test_it_carries_the_delay_and_the_random_switches(delay, hold):
    (t, u), model = stairs(600), jumping_lag(delay=[delay], hold=hold)
    run = model.free_run(t, u, seed=3, u_before=0)
    assert run.switches > 5
    np.testing.assert_allclose(
        stepped(model.simulator(seed=3, u_before=0), t, u), run.y_sim, atol=1e-9
    )


def test_steps_may_differ_by_orders_of_magnitude():
    t = np.cumsum(10 ** np.random.default_rng(0).uniform(-4, 1.5, 100))
    model, u = thermostat(delay=[0.7]), np.sin(np.arange(100)) / 2
    np.testing.assert_allclose(
        stepped(model.simulator(), t, u), model.free_run(t, u).y_sim, atol=1e-6
    )


@pytest.mark.parametrize("twin_of", [lambda p: p.copy(), lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_goes_its_own_way(twin_of):
    (t, u), model = stairs(), jumping_lag(delay=[0.33])
    plant, undisturbed = model.simulator(), model.simulator()
    for each in (plant, undisturbed):
        stepped(each, t, u)
    stepped(twin_of(plant), t, -u)
    twin, expected = twin_of(plant), stepped(undisturbed, t, u)
    np.testing.assert_array_equal(stepped(twin, t, u), expected)
    np.testing.assert_array_equal(stepped(plant, t, u), expected)


@pytest.mark.parametrize(
    ("u", "dt", "message"),
    [
        (np.nan, 0.1, "u must be finite"),
        ([1, 2], 0.1, "2 value"),
        ("on", 0.1, "u"),
        (1.0, 0, "dt must be"),
        (1.0, np.inf, "dt must be"),
    ],
)
def test_a_refused_step_changes_nothing(u, dt, message):
    (t, inputs), model = stairs(), jumping_lag(delay=[0.33])
    plant = model.simulator()
    with pytest.raises(InputError, match=message):
        plant.step(u, dt)
    np.testing.assert_allclose(
        stepped(plant, t, inputs), model.free_run(t, inputs).y_sim, atol=1e-9
    )
