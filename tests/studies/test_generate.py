from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from switchid.core.errors import InputError
from switchid.studies.config import Data, RandomSystems, System
from switchid.studies.simulated.generate import (
    derived_seed,
    excitation,
    generate,
    markov_modes,
    smooth_inputs,
)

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
    np.testing.assert_array_equal(validation.model.A, training.model.A)
    assert not np.array_equal(validation.record.u, training.record.u)


def test_a_diverging_system_is_refused_with_the_cause():
    with pytest.raises(InputError, match=r"diverges with data\.integrator=euler and system\.dt=1"):
        generate(replace(SYSTEM, dt=1.0), replace(DATA, integrator="euler"), seed=0)


@pytest.mark.parametrize(("signal", "tolerance"), [("gaussian", 1e-7), ("smooth", 1e-4)])
def test_a_plant_that_does_not_wait_for_the_sampler_agrees_with_scipy(signal, tolerance):
    data = replace(DATA, samples=120, switching="anytime", input=signal, jitter=0.3)
    dataset = generate(SYSTEM, data, seed=1)
    (t, u), model, switches = (dataset.record.t, dataset.record.u), dataset.model, dataset.switches
    curve = smooth_inputs(t[-1], SYSTEM.dt, 1, np.random.default_rng(1).spawn(2)[1])
    x, y, times = np.zeros(2), [], np.union1d(t, switches.time)
    for start, stop in zip(times, [*times[1:], t[-1] + 1e-3], strict=True):
        mode, held = np.sum(switches.time <= start) % 2, u[np.searchsorted(t, start, "right") - 1]
        y += [model.C[mode] @ x + model.D[mode] @ held] * int(start in t)

        def slope(now, x, mode=mode, held=held):
            return model.A[mode] @ x + model.B[mode] @ (curve(now) if signal == "smooth" else held)

        x = solve_ivp(slope, (start, stop), x, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    assert len(switches.time) > 5
    np.testing.assert_allclose(dataset.y_clean, y, atol=tolerance * np.ptp(y))


@pytest.mark.parametrize("switching", ["samples", "anytime"])
def test_no_stay_is_shorter_than_the_least(switching):
    dataset = generate(SYSTEM, replace(DATA, samples=20_000, switching=switching, least_stay=5), 0)
    at_samples = dataset.record.t[1:][np.diff(dataset.modes) != 0]
    stays = np.diff(dataset.switches.time if dataset.switches else at_samples) / SYSTEM.dt
    assert stays.min() == pytest.approx(5, abs=0.05)
    assert stays.mean() == pytest.approx(15 if dataset.switches else 14, abs=0.8)


def test_process_noise_has_its_size_and_passes_through_the_plant():
    calm, disturbed = (
        generate(SYSTEM, replace(DATA, noise_std=0, process_noise=share), 0) for share in (0, 0.1)
    )
    effect = (disturbed.record.y - calm.record.y)[:, 0]
    np.testing.assert_allclose(disturbed.y_clean, calm.y_clean)
    assert np.sqrt(np.mean(effect**2)) == pytest.approx(0.1 * calm.y_clean.std())
    assert np.corrcoef(effect[1:], effect[:-1])[0, 1] > 0.9
