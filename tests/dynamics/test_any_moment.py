"""Switches by chance at any moment: in runs, in decoding and in the live filter."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import kstest, norm

from switchid import InputError, Model, Record, load_model, save_model, save_structure
from switchid.dynamics.inference.estimates import negative_log_likelihood
from tests.automata import KICK, jumping_lag
from tests.cases import PAPER

ANYTIME = replace(
    PAPER,
    switching="anytime",
    noise_std=[0.003],
    transition_rates=[[-6, 6], [6, -6]],
    state_covariance=np.eye(2),
)


def logged(model, seed=0, samples=400, dt=0.01):
    rng = np.random.default_rng(seed)
    t = np.cumsum(dt * rng.uniform(0.7, 1.3, samples))
    run = model.free_run(t, rng.normal(1, 1, (samples, len(model.inputs))), seed=seed, mode=0)
    return Record(t, run.u, rng.normal(run.y_sim, model.noise_std)), run


def flow(model, mode, u, x, duration):
    block = np.vstack([np.column_stack([model.A[mode], model.B[mode] @ u]), np.zeros(len(x) + 1)])
    return (expm(block * duration) @ [*x, 1])[:-1]


def test_a_free_run_switches_at_its_listed_moments():
    _, run = logged(ANYTIME)
    x, mode, events = np.zeros(2), 0, run.events
    for k in range(len(run.t) - 1):
        now = run.t[k]
        for event in events[events["time"].between(now, run.t[k + 1])].itertuples():
            x = flow(ANYTIME, mode, run.u[k], x, event.time - now)
            now, mode = event.time, event.target
        x = flow(ANYTIME, mode, run.u[k], x, run.t[k + 1] - now)
        assert (*run.states[k + 1], run.modes[k + 1]) == pytest.approx((*x, mode), abs=1e-8)
    assert len(events) > 15


def test_stays_are_exponential_at_each_modes_own_rate():
    model = replace(ANYTIME, transition_rates=[[-40, 40], [150, -150]])
    events = model.free_run(np.arange(5000) / 100, np.zeros(5000)).events
    for mode, rate in enumerate((40, 150)):
        stays = np.diff(events["time"])[events["source"][1:] == mode]
        assert kstest(stays, "expon", (0, 1 / rate)).pvalue > 0.01


def test_the_simulator_meets_the_free_runs_switches():
    _, run = logged(model := replace(ANYTIME, hold="linear", delay=[0.013]))
    plant, steps = model.simulator(mode=0), [*np.diff(run.t), 0.01]
    outputs = [plant.step(u, dt) for u, dt in zip(run.u, steps, strict=True)]
    np.testing.assert_allclose(outputs, run.y_sim, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_is_the_integral_over_the_moments(seed):
    """By the midpoint rule, with the samples' modes known and a switch in two of the steps."""
    model = replace(ANYTIME, noise_std=[0.05], state_covariance=1e-12 * np.eye(2))
    rng, t, modes = np.random.default_rng(seed), np.arange(6) / 100, [0, 0, 1, 1, 0, 0]
    u = rng.normal(size=(6, 1))

    def outputs(first, second):
        x, y = np.zeros(2), [0.0]
        for k, share in enumerate((1, first, 1, second, 1)):
            x = flow(model, modes[k], u[k], x, share / 100)
            y.append((x := flow(model, modes[k + 1], u[k], x, (1 - share) / 100))[1])
        return np.array(y)

    y, shares = rng.normal(outputs(*rng.random(2)), 0.05), (np.arange(25) + 0.5) / 25
    terms = [norm.logpdf(y, outputs(*each), 0.05).sum() for each in product(shares, repeat=2)]
    chain = expm(model.transition_rates / 100)[modes[:-1], modes[1:]]
    expected = logsumexp(terms) - np.log(len(terms)) + np.log(chain).sum() + np.log(0.5)
    found = -negative_log_likelihood(model, Record(t, u, y, modes))
    assert found == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("more", [{}, {"hold": "linear"}, {"delay": [0.024]}])
def test_decoding_times_the_switches_and_runs_along_them(more):
    record, run = logged(model := replace(ANYTIME, **more))
    record.y[np.random.default_rng(0).random(len(record)) < 0.1] = np.nan
    estimate, true = model.decode(record), run.events["time"].to_numpy()
    found = estimate.switch_times
    misses = np.abs(found["time"].to_numpy()[:, None] - true).min(axis=1)
    assert abs(len(found) - len(true)) <= 2
    assert np.median(misses) < 0.03 * record.dt
    assert np.mean(misses < 1.96 * found["error"]) > 0.8
    assert estimate.bfr > 99 > 97 > replace(model, switching="samples").decode(record).bfr


def test_a_switch_by_chance_is_timed_beside_a_reset():
    model = replace(jumping_lag(guards=KICK, switching="anytime"), noise_std=[0.002])
    record, run = logged(model, samples=600, dt=0.1)
    found, true = model.decode(record).switch_times, run.events.query("kind == 'chance'")["time"]
    misses = np.abs(found["time"].to_numpy()[:, None] - true.to_numpy()).min(axis=0)
    assert len(true) > 5
    assert np.median(misses) < 0.1 * record.dt


def test_switches_at_samples_have_their_samples_time_and_their_doubt():
    model = replace(ANYTIME, switching="samples", noise_std=[0.3])
    record, run = logged(model, samples=3000)
    found = model.decode(record).switch_times
    true = record.t[1:][np.diff(run.modes) != 0]
    misses = np.abs(found["time"].to_numpy()[:, None] - true).min(axis=1)
    assert np.isin(found["time"], record.t).all()
    sure = found["error"] < 0.5 * record.dt
    assert np.mean(misses[sure] > 1e-9) < 0.15 < 0.3 < np.mean(misses[~sure] > 1e-9)


@pytest.mark.parametrize("more", [{}, {"hold": "linear", "delay": [0.013]}])
def test_the_live_filter_gives_the_causal_predictions(more):
    record, run = logged(model := replace(ANYTIME, **more), samples=150)
    monitor = model.filter()
    seen = [monitor.update(*sample) for sample in zip(record.t, record.u, record.y, strict=True)]
    predicted = np.array([each.y_pred for each in seen])
    np.testing.assert_allclose(predicted[5:], model.predict(record)[5:], atol=2e-3)
    assert np.mean([each.mode for each in seen] == run.modes) > 0.95


def test_predictions_far_ahead_are_the_mean_of_free_runs():
    model = replace(ANYTIME, transition_rates=[[-30, 30], [5, -5]], start_mode=0)
    model = replace(model, state_covariance=1e-12 * np.eye(2))
    t, u = np.arange(8) / 100, np.ones(8)
    mean = np.mean([model.free_run(t, u, seed=seed).y_sim for seed in range(1500)], axis=0)
    predicted = model.predict(t, u, np.zeros(8), steps=8)
    np.testing.assert_allclose(predicted, mean, atol=0.04)


def test_files_keep_what_happens_between_samples(tmp_path):
    model = Model(
        *(np.ones(shape) * [[[-1.0]], [[-2.0]]] for shape in [(2, 1, 1), (2, 1, 2), (2, 1, 1)]),
        hold=["linear", "zero"],
        switching="anytime",
    )
    for save, name in ((save_model, "model.json"), (save_structure, "model.yaml")):
        save(model, tmp_path / name)
        loaded = load_model(tmp_path / name)
        assert (loaded.hold, loaded.switching) == (("linear", "zero"), "anytime")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"switching": "often"}, "switching must be 'samples' or 'anytime'"),
        ({"switching": "anytime", "integrator": "euler"}, "needs the integrator 'exact'"),
        ({"hold": ["zero", "linear"]}, r"hold has 2 value\(s\), but there are 1 input"),
        ({"hold": [None]}, "hold must be 'zero' or 'linear'"),
    ],
)
def test_a_bad_value_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        replace(PAPER, **keys)
