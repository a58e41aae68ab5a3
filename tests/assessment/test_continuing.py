"""A fit is searched once, and goes on from there to more rows and more records."""

import numpy as np
import pytest
from scipy.signal import lfilter

import switchid
from switchid import Record
from switchid.assessment.continuing import continued
from switchid.assessment.single_fit import Recipe
from switchid.fitting.least_squares import LocalCost, newton_step
from switchid.fitting.options import Effort
from switchid.fitting.span_sums import over_spans
from switchid.fitting.workers import until
from switchid.methods.estimator import BaseEstimator
from switchid.methods.piecewise.estimator import Piecewise
from tests.lags import lag, logged, oscillator
from tests.plants import held_noise

pytestmark = pytest.mark.filterwarnings("ignore::switchid.IdentificationWarning")
T, ONE_MODE = np.arange(600) / 10, [0] * 600
U = held_noise(np.random.default_rng(0), 600, 8)
LAG = {
    "states": ["y"],
    "inputs": ["u"],
    "outputs": ["y"],
    "parameters": {"rate": {"guess": 1, "min": 0}, "gain": {"guess": 1}},
    "flow": {"y": "gain * u - rate * y"},
}


def clipped_lag(u, limit=0.7):
    y = lag(np.minimum(u, limit), ONE_MODE)
    return Record(T, u, np.random.default_rng(1).normal(y, 0.01))


@pytest.fixture
def searches(monkeypatch):
    """The rows of each search, as opposed to a refit."""
    rows, search = [], BaseEstimator.searched

    def noted(self, records, *arguments):
        rows.append(sum(map(len, records)))
        return search(self, records, *arguments)

    monkeypatch.setattr(BaseEstimator, "searched", noted)
    return rows


@pytest.mark.parametrize(
    ("record", "settings"),
    [
        (Record(*logged(oscillator)[:3]), {"modes": 2, "order": 2}),
        (clipped_lag(U), {"modes": 2, "order": 1, "method": "piecewise"}),
        (clipped_lag(U, np.inf), {"structure": LAG}),
    ],
)
def test_one_search_gives_what_a_search_of_all_rows_does(record, settings, searches):
    fit = switchid.identify_records(record, **settings)
    assert searches == [len(record) - fit.validation.rows]
    whole = switchid.identify_records(record, holdout=False, **settings)
    assert switchid.bfr(whole.y_sim, fit.y_sim) > 99.8


def test_a_limit_that_only_the_last_rows_reach_is_searched_for(searches):
    u = np.where(np.arange(600) < 450, np.minimum(U, 0.7), U + 0.5)
    fit = switchid.identify_records(clipped_lag(u), 2, 1, "piecewise")
    assert searches == [450, 600]
    assert (fit.model.n_modes, fit.bfr > 97) == (2, True)


def test_an_automaton_goes_on_to_records_that_begin_anywhere(searches):
    plant, rng, t = switchid.load_model("ball"), np.random.default_rng(0), np.arange(300) / 100
    runs = [plant.free_run(t, None, x0=[height, 0]).y_sim for height in (2, 3, 2.5, 4, 9, 12)]
    fit = switchid.identify([t] * 6, None, [rng.normal(y, 0.005) for y in runs], 1, 2)
    assert (len(searches), len(fit.model.guards), fit.bfr > 99) == (1, 1, True)


def test_a_limit_that_only_a_few_of_very_many_records_reach_is_found(searches):
    rng, t, records = np.random.default_rng(3), T[:40], []
    for number in range(130):
        u = held_noise(rng, 40, 5)
        u = u + 1 if number in (70, 75, 80, 85) else np.minimum(u, 0.7)
        y = np.append(0, lfilter([0.1], [1, -0.9], np.minimum(u, 0.7))[:-1])
        records.append(Record(t, u, rng.normal(y, 0.005)))
    fit = switchid.identify_records(records, 2, 1, "piecewise", holdout=False)
    assert (searches, fit.model.n_modes) == ([1520, 1520], 2)
    assert switchid.bfr(np.vstack([each.y for each in records]), fit.y_sim) > 97


def test_when_time_is_up_the_earlier_model_is_run_on_all_rows():
    record, recipe = clipped_lag(U), Recipe(Piecewise(), 2, 1, Effort())
    earlier = recipe.searched(record[:400])
    with until(0):
        fit = continued(recipe, [record], earlier).fit
    np.testing.assert_array_equal(fit.model.A, earlier.fit.model.A)
    assert (len(fit.y_sim), fit.bfr > 97) == (600, True)


def test_a_step_by_elimination_is_the_dense_one():
    rng = np.random.default_rng(0)
    lines = rng.normal(size=(70, 9, 5))
    gradient, information = over_spans(rng.normal(size=(70, 5)), lines.mT @ lines, 3)
    local = 3 + np.arange(140).reshape(70, 2)
    change, gain = newton_step(LocalCost(0, gradient, information), 0.01, local)
    damped = information + 0.01 * np.diag(information.diagonal() + 1)
    np.testing.assert_allclose(change, np.linalg.solve(damped, -gradient))
    assert gain == pytest.approx(-change @ (gradient + information @ change / 2))


@pytest.mark.parametrize("settings", [{"structure": LAG}, {"modes": 1, "order": 1}])
def test_many_short_records_get_the_errors_of_a_plain_regression(settings, searches):
    rng, t, rate = np.random.default_rng(2), np.arange(12) / 4, 0.6
    u, x0 = rng.normal(size=(2, 400, 1))
    decay = np.exp(-rate * t)
    y = rng.normal(x0 * decay + 1.5 * u * (1 - decay), 0.01)
    fit = switchid.identify([t] * 400, list(u + 0 * t), list(y), hold="zero", **settings)
    # By the rate and the static gain, less what each record's first state can do.
    lines = np.stack([(1.5 * u - x0) * t * decay, u * (1 - decay)], axis=-1)
    lines -= decay[:, None] * (decay @ lines / (decay @ decay))[:, None]
    error = 0.01 * np.linalg.inv(np.einsum("rki,rkj->ij", lines, lines))[0, 0] ** 0.5
    assert fit.uncertainty.poles()[0].item() == pytest.approx(error, rel=0.1)
    assert fit.model.poles().item() == pytest.approx(-rate, abs=3 * error)
    assert searches == [1500]
