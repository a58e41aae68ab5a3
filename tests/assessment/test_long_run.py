"""What a record cannot show: gains, drift, a relay, unstable switching and long holds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import switchid
from switchid import Model, Record
from switchid.assessment.identify import fit_records
from switchid.assessment.scored_run import ScoredRun
from switchid.core.response import static_gain
from switchid.report.fit.free_runs import range_warnings
from tests.lags import lag
from tests.plants import held_noise

T, ONE_MODE = np.arange(800) / 10, [0] * 800


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


class Given:
    def __init__(self, model):
        self.model = model

    def fit(self, records, modes, order, *, seed):
        return self.model


@pytest.mark.parametrize("method", ["refined", "piecewise"])
def test_a_gain_is_undetermined_only_if_the_record_is_short_beside_the_lag(method):
    rng = np.random.default_rng(0)
    u = held_noise(rng, 800, 10)
    for pole, is_doubted in ((-0.002, True), (-0.5, False)):
        y = lag(u, ONE_MODE, poles=[pole])
        fit = fit_records(Record(T, u, rng.normal(y, 0.1 * y.std())), 1, 1, method, starts=2)
        assert warns(fit, "static gain") == warns(fit, "structure file") == is_doubted


def test_a_model_that_drifts_at_rest_is_not_fit_to_simulate():
    rng = np.random.default_rng(0)
    u = held_noise(rng, 800, 10)
    y = rng.normal(np.cumsum(u) / 10, 0.02)
    for bias, drifts in ((0.01, True), (0.0, False)):
        cell = Model([[[0.0]]], [[[1.0]]], [[[1.0]]], [[[0.1]]], state_offset=[[bias]])
        fit = fit_records(Record(T, u, y), 1, 1, Given(cell))
        assert warns(fit, "drifts at rest") == drifts == (fit.verdict == "predict")


def relay_log(seed, switched):
    """Two lags in series, whose input follows ``switched(row, output, last input)``."""
    rng, x, u, y = np.random.default_rng(seed), np.zeros(2), np.zeros(800), np.zeros(800)
    for k in range(800):
        y[k] = x[1] + 0.002 * rng.normal()
        u[k] = switched(k, y[k], u[k - 1])
        x += [0.3 * (u[k] - x[0]) + 0.03 * rng.normal(), 0.02 * (x[0] - x[1])]
    return Record(T, u, y)[100:]


@pytest.mark.parametrize("seed", range(3))
def test_a_relay_is_told_from_a_timer_and_from_random_steps(seed):
    ends = np.cumsum(np.random.default_rng(seed).integers(15, 26, 60))
    laws = {
        lambda k, y, last: 1.0 if y < 0.4 else 0.0 if y > 0.55 else last: True,
        lambda k, y, last: k % 41.5 < 20: False,
        lambda k, y, last: np.searchsorted(ends, k) % 2: False,
    }
    for law, is_relay in laws.items():
        fit = fit_records(relay_log(seed, law), 1, 2, starts=1)
        assert warns(fit, "is switched by") == is_relay
        assert not is_relay or fit.verdict == "predict"


def test_means_of_an_open_loop_input_are_no_feedback():
    rng, t = np.random.default_rng(0), np.arange(12000) / 10
    u = np.repeat(rng.normal(0, 3, 2400), rng.integers(3, 21, 2400))[:12000]
    y = rng.normal(0.03 * u + 0.02 * lfilter([0, 0.005], [1, -0.995], u), 1e-3)
    record = Record(t[::20], *(each.reshape(-1, 20).mean(axis=1) for each in (u, y)))
    assert not warns(fit_records(record, 1, 1, starts=1), "feedback")


def test_exact_data_get_no_warning():
    u = 1.0 * (np.arange(800) % 270 >= 100)
    assert switchid.identify(T, u, lag(u, ONE_MODE), 1, 1).warnings == ()


@pytest.mark.parametrize(("stay", "diverges"), [(5, True), (10, False)])
def test_stable_modes_that_diverge_by_switching_are_named(stay, diverges):
    # Each turns the state by a quarter in 0.5 s, and stretches it by 1.3.
    turning = np.array([[-0.1, np.pi * 1.3], [-np.pi / 1.3, -0.1]])
    pair = Model([turning, -turning.T - 0.2 * np.eye(2)], [[[0], [1]]] * 2, [[[1, 0]]] * 2)
    rng, modes = np.random.default_rng(0), np.arange(120) // stay % 2
    u = rng.normal(size=120)
    record = Record(T[:120], u, rng.normal(pair.simulate(T[:120], u, modes), 0.01), modes)
    fit = fit_records(record, 2, 2, Given(pair))
    assert warns(fit, "diverges under its own switching") == diverges
    assert "take turns with some stays, from 0." in repr(fit)


def test_an_input_held_far_longer_than_in_training_is_outside_and_that_is_saved(tmp_path):
    rng = np.random.default_rng(0)
    u = 1.0 * (np.arange(800) % 30 < 20)
    fit = fit_records(Record(T, u, rng.normal(lag(u, ONE_MODE, poles=[-8]), 0.01)), 1, 1, starts=1)
    switchid.save_model(fit.model, tmp_path / "model.json")
    model = switchid.load_model(tmp_path / "model.json")
    np.testing.assert_allclose(model.longest_holds, [[1], [2]])
    assert not model.free_run(T, u).outside.any()
    for level, allowed in ((0, 30), (1, 60)):
        run = model.free_run(T, np.full(800, level))
        assert abs(run.outside.argmax() - allowed) <= 1
        assert "is held far longer" in range_warnings([ScoredRun(run, None, 0)], "new")[0]
    assert not replace(model, longest_holds=None).free_run(T, 0 * u).outside.any()


def test_error_bars_cover_the_gain_where_the_residuals_are_coloured():
    misses = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        u, load = held_noise(rng, 800, 20), lfilter([0.02], [1, -0.95], rng.normal(size=800))
        record = Record(T, u, lag(u, ONE_MODE) + load)
        fit = fit_records(record, 1, 1, starts=1, process_noise=False, delay=0)
        gain = fit.model.frequency_response([0]).item().real
        misses.append((gain - 1.5) / fit.uncertainty.standard_error(static_gain).item())
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.6
