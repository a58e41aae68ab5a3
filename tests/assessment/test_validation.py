"""The verdict rests on rows that no search has seen, and its stated error holds on new data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import switchid
from switchid import Model, Record
from switchid.assessment.data_split import split_for_test
from switchid.assessment.identify import fit_records
from switchid.assessment.trial import RunResiduals
from tests.lags import lag, logged, oscillator
from tests.plants import held_noise

T, ONE_MODE = np.arange(600) / 10, [0] * 600


def validated(record, *arguments, **options):
    return fit_records(record, *arguments, holdout=True, **options)


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


def disturbed_lag(seed, size=0.15, memory=30):
    rng, decay = np.random.default_rng(seed), np.exp(-1 / memory)
    u = held_noise(rng, 600, 10)
    load = lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.normal(0, size, 600))
    return Record(T, u, rng.normal(lag(u, ONE_MODE) + load, 0.005))


class Spy:
    """Returns the true lag, and notes the rows that it was shown."""

    def __init__(self):
        self.rows = []

    def fit(self, records, modes, order, *, seed):
        self.rows.append([len(each) for each in records])
        return Model([[[-0.6]]], [[[0.9]]], [[[1.0]]])


def test_the_held_out_error_is_that_of_a_run_over_rows_that_were_not_fitted():
    record, spy = disturbed_lag(0, size=0), Spy()
    fit = switchid.identify_records(record, 1, 1, spy)
    assert sorted(spy.rows) == [[450], [600]]
    noise = np.sqrt(np.mean((record.y[450:, 0] - lag(record.u[:, 0], ONE_MODE)[450:]) ** 2))
    assert fit.validation.rows == 150
    assert fit.validation.rmse[0] == pytest.approx(noise, rel=0.02)
    assert noise < fit.validation.expected_error[0] < 1.3 * noise


def test_the_test_leads_to_the_same_plant_and_can_be_skipped():
    record = Record(*logged(oscillator)[:3])
    fit, plain = (switchid.identify_records(record, 2, 2, holdout=each) for each in (True, False))
    np.testing.assert_allclose(fit.model.poles(), plain.model.poles(), rtol=1e-3)
    assert (plain.validation, fit.warnings, fit.validation.along_given_modes) == (None, (), True)
    assert fit.validation.one_mode_rmse[0] > 5 * fit.validation.rmse[0]
    assert "only along given modes" in repr(fit)
    assert "for one linear mode" in repr(fit)


@pytest.mark.parametrize("seed", range(4))
def test_a_disturbed_plant_gets_no_warning_and_an_error_that_new_data_bear_out(seed):
    fit, new = validated(disturbed_lag(seed), 1, 1), disturbed_lag(100 + seed)
    errors = (new.y - fit.model.free_run(new.t, new.u, new.y[:50]).y_sim)[50:]
    assert fit.warnings == ()
    assert 0.4 < np.sqrt(np.mean(errors**2)) / fit.validation.expected_error[0] < 1.5


@pytest.mark.parametrize(("method", "modes"), [("refined", 1), ("refined", 2), ("piecewise", 3)])
def test_a_walk_that_ignores_the_input_is_not_fit_to_simulate(method, modes):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        record = Record(T[:400], held_noise(rng, 400, 10), np.cumsum(rng.normal(size=400)))
        assert validated(record, modes, 1, method, starts=2).verdict != "simulate"


def test_a_plant_that_changes_in_the_last_rows_loses_its_verdict():
    u = held_noise(np.random.default_rng(0), 600, 10)
    y = np.random.default_rng(1).normal(lag(u, ONE_MODE) * np.where(T < 47, 1, 0.45), 0.01)
    fit = validated(Record(T, u, y), 1, 1, process_noise=False)
    assert fit.bfr > 50
    assert (fit.verdict, warns(fit, "On the held-out rows")) == ("predict", True)


def test_guards_that_follow_a_disturbance_are_dropped():
    for seed in range(2):
        fit = validated(disturbed_lag(seed)[:400], 4, 1, "piecewise", starts=2)
        assert (fit.model.n_modes, fit.model.guards) == (1, ())


def test_modes_that_gain_nothing_are_doubted():
    fit = validated(disturbed_lag(0, memory=10), 2, 1, offset=True, process_noise=False)
    assert (len(set(fit.modes)), warns(fit, "modes=1")) == (2, True)


def test_a_short_record_and_a_single_step_say_that_they_are_untested():
    short = validated(disturbed_lag(0, size=0)[:70], 1, 1)
    u = 1.0 * (T > 20)
    step, inexact = (
        validated(Record(T, u, np.random.default_rng(0).normal(plant(u, ONE_MODE), 0.01)), 1, 1)
        for plant in (lag, oscillator)
    )
    assert (short.validation, step.validation) == (None, None)
    assert warns(short, "too short to spare rows")
    assert warns(inexact, "Repeat the experiment")
    assert (step.warnings, "rests on the training rows" in repr(step)) == ((), True)


def test_many_records_lose_whole_ones_and_a_quiet_end_moves_the_cut():
    record = disturbed_lag(0, size=0)
    training, tests = split_for_test([record] * 8)
    assert ([len(each) for each in training], [each.number for each in tests]) == (
        [600] * 6,
        [6, 7],
    )
    u = record.u[:, 0] * (T < 38)
    assert len(split_for_test([Record(T, u, lag(u, ONE_MODE))]).training[0]) == 300
    labelled = replace(record, known_modes=1 * (T > 55))
    assert split_for_test([labelled]) is None


def test_chance_seldom_passes_for_a_better_run_even_where_errors_are_slow():
    rng, passed = np.random.default_rng(0), []
    for memory in np.repeat([0.0, 0.97], 200):
        y, guess = lfilter([1], [1, -memory], rng.normal(size=(2, 150, 1)), axis=1)
        right, wrong = (RunResiduals(y, run, np.ones(1)) for run in (0 * y, 0.4 * guess))
        passed.append(wrong.is_clearly_below(right, 3))
    assert np.mean(passed) < np.exp(-3)
    assert RunResiduals(y, y + 0.01 * rng.normal(size=y.shape), np.ones(1)).is_clearly_below(
        right, 3
    )


def test_rows_that_alone_determine_a_written_parameter_are_not_spared():
    u = held_noise(np.random.default_rng(0), 600, 10).clip(-1, 1) * np.where(T < 48, 1, 2.5)
    y = np.random.default_rng(1).normal(lag(u - 0.9 * np.maximum(u - 1.2, 0), ONE_MODE), 0.01)
    structure = {
        "states": ["x"],
        "inputs": ["u"],
        "outputs": {"y": "x"},
        "parameters": {"gain": {"guess": 1}, "loss": {"guess": 0.1}},
        "flow": {"x": "0.6 * (gain * (u - loss * max(u - 1.2, 0)) - x)"},
    }
    fit = validated(Record(T, u, y), structure=structure)
    assert (fit.verdict, fit.validation) == ("simulate", None)
    assert warns(fit, "Only the last rows determine loss")


def test_a_gap_in_the_log_is_not_counted_as_the_models_error():
    record, rows = disturbed_lag(0, size=0), np.r_[:200, 260:600]
    fit = validated(Record(T[rows], record.u[rows], record.y[rows]), 1, 1)
    assert (fit.verdict, len(fit.warnings)) == ("simulate", 2)
    assert warns(fit, "has a gap from time")
    assert fit.validation.expected_error[0] == pytest.approx(0.005, rel=0.3)
