"""The signs of a local optimum, and the ways out of one."""

from dataclasses import replace

import numpy as np
import pytest

from switchid import Model, Record, bfr, mode_fit
from switchid.assessment.identify import fit_records
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.fitting.dead_time import Delays
from switchid.fitting.delay_guesses import guessed_delays
from switchid.methods.refined.alternation.turns import alternate
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.search import misfit
from switchid.methods.refined.search.afresh import refit_afresh
from switchid.methods.refined.search.bursts import narrowed, switches_at_bursts
from switchid.methods.refined.search.climb import Search
from switchid.methods.refined.search.misfit import is_misfit
from switchid.studies.config import RandomSystems
from switchid.studies.simulated.random_systems import draw_system
from tests.cases import PAPER, measured
from tests.lags import logged


def improved(search, *arguments):
    """Run the search through its pauses."""

    def stages():
        yield (yield from search.improved(*arguments))

    return next(each for each in stages() if not isinstance(each, str))


@pytest.fixture(scope="module")
def solved():
    t, u, y, _ = logged(hold=16, stay=100)
    records = [Record(t, u, y)]
    data = scaled_data(records, natural_units(records))
    search, rng = Search(data, 2, 1, RefinedOptions()), np.random.default_rng(0)
    return data, improved(search, search.start(0, rng).candidate, rng, print)


def test_an_outlier_or_missing_rows_put_a_model_in_doubt(solved):
    data, best = solved
    rows = np.arange(len(data.y))[:, None]
    spiked = data.y + (rows == 250) * 10 * best.parameters.sigma
    assert not is_misfit(data, best)
    assert is_misfit(replace(data, y=spiked), best)
    assert is_misfit(replace(data, y=np.where(rows % 2, np.nan, data.y)), best)


@pytest.mark.parametrize(("rows_after", "counts"), [(0, True), (2, True), (40, False)])
def test_among_many_switches_only_an_outlier_beside_one_counts(
    solved, monkeypatch, rows_after, counts
):
    monkeypatch.setattr(misfit, "_FEW_SWITCHES", 0)
    data, best = solved
    spike = np.arange(len(data.y)) == np.flatnonzero(np.diff(best.modes))[0] + rows_after
    spiked = replace(data, y=data.y + spike[:, None] * 10 * best.parameters.sigma)
    assert is_misfit(spiked, best) == counts


def test_a_small_error_that_lingers_puts_a_model_in_doubt(solved):
    data, best = solved
    wave = np.sin(np.arange(len(data.y)) / 10)[:, None]
    assert is_misfit(replace(data, y=data.y + wave * best.parameters.sigma), best)


@pytest.mark.parametrize("seed", range(3))
def test_refitting_afresh_needs_nothing_of_a_model_but_its_modes(seed):
    records, rng = [measured(PAPER, seed, chance=0.03)[0]], np.random.default_rng(seed)
    data = scaled_data(records, natural_units(records))
    search = Search(data, 2, 2, RefinedOptions())
    best = improved(search, search.start(0, rng).candidate, rng, print)
    A, B = (rng.normal(size=each.shape) for each in (best.parameters.A, best.parameters.B))
    lost = replace(best, parameters=replace(best.parameters, A=A, B=B))
    (model,) = refit_afresh(data, lost, rng)
    assert alternate(data, model, 4).decoded.cost == pytest.approx(best.decoded.cost, abs=10)


def test_moves_shared_among_workers_change_no_bit():
    record, _ = measured(PAPER, 0, 300)
    bent = Record(record.t, record.u, np.tanh(record.y / record.y.std()))
    data = scaled_data([bent], natural_units([bent]))
    search, said = Search(data, 2, 2, RefinedOptions(switching="samples")), []
    start = search.start(0, np.random.default_rng(0)).candidate
    alone, shared = (
        improved(search, start, np.random.default_rng(1), said.append, n_jobs) for n_jobs in (1, 2)
    )
    assert said
    np.testing.assert_array_equal(alone.parameters.A, shared.parameters.A)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_delay_is_found_where_the_inputs_effects_cancel(seed):
    rng, modes = np.random.default_rng(seed), np.arange(1200) // 60 % 2
    t, u = np.arange(1200.0), np.repeat(rng.normal(size=(300, 2)), 4, axis=0)
    system = Model([[[-0.2]], [[-0.4]]], [[[1, 1]], [[-1, 2]]], [[[1]], [[1]]], delay=[12.5, 0])
    y = rng.normal(system.simulate(t, u, modes), 0.05)
    unknown = Delays(np.zeros(2), np.ones(2, dtype=bool))
    guess = guessed_delays(np.ones(1200), u, y, 1, unknown, modes)
    np.testing.assert_allclose(guess, system.delay, atol=2)
    fit = fit_records(Record(t, u, y), 2, 1)
    np.testing.assert_allclose(fit.model.delay, system.delay, atol=0.1)


def marks(text):
    return np.array([int(mark) for mark in text])


@pytest.mark.parametrize(
    ("bursts", "timed"),
    [
        ("0000000000", "0000111000"),
        ("0011000000", "0000000000"),
        ("0011001100", "0011110000"),
        ("0000000011", "0000111000"),
        ("1111111111", "0000111000"),
    ],
)
def test_a_burst_takes_the_commonest_mode_that_follows_it(bursts, timed):
    found = switches_at_bursts(marks(bursts) == 1, marks("0000111000"))
    np.testing.assert_array_equal(found, marks(timed))


def test_rows_that_never_rang_are_all_given_back(solved):
    data, best = solved
    suspected = np.isin(np.arange(len(data.y)), [150, 151, 350, 351])
    assert not narrowed(data, suspected, best)[0].any()


def test_a_system_of_order_eight_is_solved():
    rng = np.random.default_rng(0)
    t, u, modes = np.arange(800.0), rng.normal(size=(800, 2)), np.arange(800) // 25 % 2
    sizes = RandomSystems(name="random", dt=1.0, modes=[2], orders=[8], inputs=[2], outputs=[2])
    system = draw_system(sizes, 2, t, u, modes, rng)
    clean = system.simulate(t, u, modes)
    fit = fit_records(Record(t, u, rng.normal(clean, 0.03 * clean.std(axis=0))), 2, 8)
    assert mode_fit(modes, fit.modes) > 99
    assert bfr(clean, fit.y_sim) > 97
