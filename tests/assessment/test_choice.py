"""A fit that is told no method, modes or order."""

import time

import numpy as np
import pytest
from scipy.signal import lfilter

import switchid
from switchid import InputError, Model, Record
from switchid.assessment.identify import fit_records
from switchid.experiments.benchmarks.first_call_cases import textbook_plants
from switchid.fitting.workers import stop_if_called_off
from tests.cases import PAPER, measured
from tests.lags import lag, logged, oscillator
from tests.plants import held_noise

pytestmark = pytest.mark.filterwarnings("ignore::switchid.IdentificationWarning")
T, ONE_MODE = np.arange(600) / 10, [0] * 600
U = held_noise(np.random.default_rng(0), 600, 8)


def noisy(y):
    return np.random.default_rng(1).normal(y, 0.01)


@pytest.mark.parametrize(("plant", "order"), [(lag, 1), (oscillator, 2)])
def test_a_linear_plant_gets_one_mode_of_its_order_and_nothing_dearer_is_tried(plant, order):
    fit = switchid.identify(T, U, noisy(plant(U, ONE_MODE)))
    assert (fit.model.n_modes, fit.model.order, fit.warnings) == (1, order, ())
    assert fit.candidates[["modes", "order"]].max().tolist() == [1, order]


def test_the_papers_system_gets_its_size_and_the_model_of_a_call_that_gives_it():
    record = measured(PAPER, 3)[0]
    fit, told = switchid.identify_records(record), switchid.identify_records(record, 2, 2)
    np.testing.assert_allclose(fit.model.poles(), told.model.poles(), rtol=0.02)
    table = fit.candidates
    assert table.loc[0, ["method", "modes", "order", "note"]].tolist() == [
        "refined",
        2,
        2,
        "chosen",
    ]
    assert table["holdout_bfr"][0] > 90 > table["holdout_bfr"][1:].max()
    assert told.candidates.empty


def test_a_plant_that_saturates_gets_a_model_that_runs_by_itself():
    fit = switchid.identify(T, U, noisy(lag(np.clip(U, -0.6, 0.8), ONE_MODE)))
    new = held_noise(np.random.default_rng(5), 600, 8)
    expected = lag(np.clip(new, -0.6, 0.8), ONE_MODE)
    assert switchid.bfr(expected, fit.model.free_run(T, new, expected[:20]).y_sim) > 97
    assert (fit.model.order, fit.validation.along_given_modes) == (1, False)


def test_a_rate_limit_is_not_taken_for_a_linear_plant():
    flow = {"a": "clip(5 * (u - a), -1.2, 0.9)", "y": "2 * (a - y)"}
    true = switchid.load_model(
        {"states": ["a", "y"], "inputs": ["u"], "outputs": ["y"], "flow": flow}
    )
    rng, t = np.random.default_rng(1), np.arange(1500) / 20
    u, new = (
        np.repeat(rng.uniform(-1.6, 1.6, 1500), rng.integers(4, 22, 1500))[:1500] for _ in "ab"
    )
    fit, expected = (
        switchid.identify(t, u, noisy(true.free_run(t, u).y_sim)),
        true.free_run(t, new).y_sim,
    )
    assert switchid.bfr(expected, fit.model.free_run(t, new, expected[:40]).y_sim) > 97


def test_modes_that_leave_only_noise_do_not_end_the_search_for_guards_that_are_in_sight():
    case = next(each for each in textbook_plants(900, 3) if each.name == "rate_limit_2")
    model, new = switchid.identify_records(case.training).model, case.new
    run = model.free_run(new.t, new.u, new.y[:50]).y_sim
    assert switchid.bfr(new.y[50:], run[50:]) > case.true_bfr - 1.5


def test_an_input_that_is_slower_than_the_plant_does_not_earn_a_chosen_order():
    rng = np.random.default_rng(0)
    smooth = lfilter([1], np.poly([0.985] * 2), rng.normal(size=600))
    for u, verdict in ((smooth / smooth.std(), "predict"), (U, "simulate")):
        fit = switchid.identify(T, u, noisy(oscillator(u, ONE_MODE)), modes=1)
        assert fit.verdict == verdict
        assert any("changes too slowly" in each for each in fit.warnings) == (verdict == "predict")


class Lags:
    """Its models of any size are the one true lag. It can be made slow."""

    def __init__(self, pause=0.0, gain=0.9):
        self.calls, self.pause, self.gain = [], pause, gain

    def fit(self, records, modes, order, *, seed):
        self.calls.append((order, len(records[0])))
        while order > 1 and self.pause:
            time.sleep(self.pause)
            stop_if_called_off()
        return Model([-0.6 * np.eye(order)], [self.gain * np.eye(order, 1)], [np.eye(1, order)])


def test_the_rows_of_the_verdict_take_no_part_in_the_choice():
    spy = Lags()
    fit = switchid.identify(T, U, noisy(lag(U, ONE_MODE)), method=spy)
    assert sorted(rows for _, rows in spy.calls) == [338, 450, 600]
    assert fit.validation.rows == 150


def test_a_budget_ends_a_candidate_that_would_never_end():
    fit = switchid.identify(T, U, noisy(lag(U, ONE_MODE)), method=Lags(0.01, gain=0.8), budget=1.5)
    assert fit.candidates["note"].tolist() == ["chosen", "the budget ran out"]
    assert any("budget ran out" in each for each in fit.warnings)


@pytest.mark.parametrize("method", ["refined", "piecewise"])
def test_a_range_works_with_or_without_a_likelihood(method):
    record = Record(T, U, noisy(oscillator(U, ONE_MODE)))
    fit = switchid.identify_records(record, 1, range(1, 4), method, starts=2)
    assert (fit.method, fit.model.order, sorted(fit.candidates["order"])) == (method, 2, [1, 2, 3])
    selection = switchid.select_structure(record, 1, [1, 2], starts=2, method=method)
    assert list(selection.fits) == [(1, 2), (1, 1)]


def test_algorithm_1_takes_a_range_too():
    y = noisy(oscillator(U, ONE_MODE))
    fit = switchid.identify(T, U, y, 1, [1, 2], "paper", starts=2, rule="trapezoid", holdout=False)
    assert (fit.method, fit.candidates["order"].tolist()) == ("paper", [2, 1])


def test_known_modes_and_options_narrow_the_search():
    t, u, y, modes = logged(samples=400)
    fit = switchid.identify(t, u, y, known_modes=modes)
    assert (fit.model.n_modes, fit.model.order, fit.candidates["modes"].min()) == (2, 1, 2)
    plain = switchid.identify(T, U, noisy(lag(U, ONE_MODE)), planes=1, starts=1)
    assert set(plain.candidates["method"]) == {"piecewise"}


def test_one_sinusoid_cannot_show_that_the_lowest_order_is_enough():
    u = np.sin(1.3 * T)
    fit = switchid.identify(T[200:], u[200:], noisy(oscillator(u, ONE_MODE))[200:])
    assert fit.verdict == "predict"
    assert any("too few frequencies" in each for each in fit.warnings)


def test_the_choice_is_the_same_in_any_unit_although_a_delay_hides_rows():
    plant = Model([[[-0.3, 0.3], [0, -2.0]]], [[[0], [2.0]]], [[[1.0, 0]]])
    y, gaps = noisy(plant.simulate(T, U, ONE_MODE)), []
    for scale in (1, 1e6):
        fits = switchid.select_structure(Record(T, U, scale * y), 1, [1, 2], starts=1).fits
        assert fits[1, 1].model.delay[0] > fits[1, 2].model.delay[0]
        gaps.append(fits[1, 1].bic - fits[1, 2].bic)
    assert gaps[0] == pytest.approx(gaps[1], abs=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 0}, "budget must be a positive number"),
        ({"budget": "soon"}, "budget must be a positive number"),
        ({"holdout": 0.3}, "holdout must be True or False"),
        ({"modes": []}, "modes is an empty range"),
        ({"order": [1, 99]}, "order must be a whole number from 1 to 20"),
        ({"tau": 1}, "has no option 'tau'"),
    ],
)
def test_a_bad_request_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        fit_records(Record(T, U, U), **change)
