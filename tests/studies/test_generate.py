from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from switchid.core.errors import InputError
from switchid.studies.config import Data, RandomSystems, System
from switchid.studies.simulated.generate import derived_seed, excitation, generate, markov_modes

DATA = Data(samples=400, integrator="exact", switch_probability=0.1, noise_std=0.025)
SYSTEM = System(
    dt=0.01,
    A=[[[0, -120], [1, -4]], [[0, -50], [1, -1.8]]],
    B=[[[120], [-12]], [[53], [25]]],
    C=[[[0, 1]], [[0.1, 1]]],
    D=[[[0]], [[0.5]]],
)


def stepped(dataset, step):
    """The outputs of x <- step(A, B u, x, dt)."""
    model, record, x, y = dataset.model, dataset.record, np.zeros(dataset.model.order), []
    for mode, u, dt in zip(dataset.modes, record.u, [*np.diff(record.t), 1e-3], strict=True):
        y.append(model.C[mode] @ x + model.D[mode] @ u)
        x = step(model.A[mode], model.B[mode] @ u, x, dt)
    return np.array(y)


@pytest.mark.parametrize("system", [SYSTEM, RandomSystems()])
def test_exact_data_match_an_ode_solver(system):
    def solved(A, drive, x, dt):
        return solve_ivp(lambda _, x: A @ x + drive, (0, dt), x, rtol=1e-11, atol=1e-13).y[:, -1]

    dataset = generate(system, replace(DATA, samples=60, jitter=0.6), seed=1)
    np.testing.assert_allclose(dataset.y_clean, stepped(dataset, solved), atol=1e-8)


def test_euler_data_follow_the_rectangle_rule():
    dataset = generate(SYSTEM, replace(DATA, integrator="euler"), seed=1)
    expected = stepped(dataset, lambda A, drive, x, dt: x + dt * (A @ x + drive))
    np.testing.assert_allclose(dataset.y_clean, expected, atol=1e-12)


def test_noise_jitter_and_gaps_have_the_sizes_asked_for():
    long = replace(DATA, samples=20_000)
    by_std = generate(SYSTEM, replace(long, missing=0.1), seed=2)
    by_snr = generate(SYSTEM, replace(long, noise_std=None, snr_db=17), seed=2)
    steps = np.diff(generate(SYSTEM, replace(DATA, jitter=0.6), seed=2).record.t)
    assert np.nanstd(by_std.record.y - by_std.y_clean) == pytest.approx(0.025, rel=0.02)
    assert np.isnan(by_std.record.y).mean() == pytest.approx(0.1, abs=0.01)
    assert by_snr.snr_db == pytest.approx(17, abs=0.2)
    assert (steps.min(), steps.max()) == pytest.approx((0.004, 0.016), abs=2e-4)
    np.testing.assert_array_equal(by_std.y_clean, by_snr.y_clean)
    assert by_std.digest != by_snr.digest


def test_modes_are_a_markov_chain_from_mode_zero():
    modes = markov_modes(60_000, 3, 0.1, np.random.default_rng(0))
    counts = np.bincount(3 * modes[:-1] + modes[1:]).reshape(3, 3)
    np.testing.assert_allclose(counts.T / counts.sum(axis=1), 0.05 + 0.85 * np.eye(3), atol=0.01)
    assert modes[0] == 0
    assert not markov_modes(100, 1, 0.5, np.random.default_rng(0)).any()


@pytest.mark.parametrize("kind", ["gaussian", "prbs", "multisine"])
def test_inputs_are_independent_held_and_of_unit_variance(kind):
    u = excitation(replace(DATA, samples=30_001, input=kind, hold=3), 2, np.random.default_rng(0))
    assert u.shape == (30_001, 2)
    np.testing.assert_array_equal(u[:-1:3], u[2::3])
    np.testing.assert_allclose(u.T @ u / len(u), np.eye(2), atol=0.06)
    assert (set(u.ravel()) == {-1, 1}) == (kind == "prbs")


def test_random_systems_are_stable_and_varied():
    data = replace(DATA, switch_probability=0.03)
    models = [generate(RandomSystems(), data, derived_seed(0, str(i))).model for i in range(60)]
    poles = np.concatenate([model.poles().ravel() for model in models])
    damping = (-poles.real / np.abs(poles))[poles.imag > 0]
    assert poles.real.max() < 0
    assert damping.min() < 0.07
    assert damping.max() > 0.7
    assert {model.n_modes for model in models} == {2, 3, 4}
    assert {model.order for model in models} == {2, 3, 4, 5}
    assert {model.D.shape[1:] for model in models} == {(1, 1), (1, 2), (2, 1), (2, 2)}
    assert {bool(np.ptp(model.C, axis=0).any()) for model in models} == {True, False}


def test_a_validation_record_shares_only_the_system():
    training = generate(RandomSystems(), DATA, seed=1)
    validation = generate(RandomSystems(), DATA, seed=2, like=training)
    assert validation.model is training.model
    assert not np.array_equal(validation.record.u, training.record.u)


def test_a_diverging_system_is_refused_with_the_cause():
    with pytest.raises(InputError, match=r"diverges with data\.integrator=euler and system\.dt=1"):
        generate(replace(SYSTEM, dt=1.0), replace(DATA, integrator="euler"), seed=0)
