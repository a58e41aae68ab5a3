import numpy as np
import pytest

from switchid import Record, bfr, mode_fit
from switchid.assessment.identify import fit_records
from switchid.fitting.artefacts import without_artefacts
from switchid.methods.refined.search import survey
from tests.lags import lag, logged, oscillator, poles_of
from tests.plants import dry_friction, held_noise


def frozen(y):
    return np.where((np.arange(len(y)) > 300) & (np.arange(len(y)) < 400), y[300], y)


def unevenly_repeated(y):
    return y[np.maximum.accumulate(np.arange(len(y)) * (np.arange(len(y)) % 2.4 < 1))]


SPOILERS = {
    "frozen": frozen,
    "repeat": lambda y: np.repeat(y[::4], 4),
    "only repeat": unevenly_repeated,
    "clipped": lambda y: np.clip(y, *np.quantile(y, [0.05, 0.88])),
}


@pytest.mark.parametrize("decimals", [2, 12])
@pytest.mark.parametrize("kind", SPOILERS)
def test_made_up_readings_become_missing_and_no_others(kind, decimals):
    for seed in range(10):
        t, u, y, _ = logged(seed=seed, noise=0.02)
        y = y.round(decimals)
        spoilt = SPOILERS[kind](y)
        (cleaned,), notices = without_artefacts([Record(t, u, spoilt)])
        missing = np.isnan(cleaned.y[:, 0])
        assert missing[spoilt != y].all()
        assert np.mean(missing & (spoilt == y)) < 0.06
        assert [kind in notice for notice in notices] == [True]


def sound_records(seed):
    rng = np.random.default_rng(seed)
    t, u, y, modes = logged(seed=seed, hold=40, noise=0.003)
    resting = np.where(np.arange(800) % 400 < 250, 0, np.abs(u))
    stuck = dry_friction(0.8).free_run(t, held_noise(rng, 800, 40)).y_sim
    yield from (Record(t, u, np.round(y / step) * step) for step in (0.001, 0.01, 0.05, 0.2))
    yield from (Record(t, resting, lag(resting, modes).round(digits)) for digits in (2, 4, 14))
    yield from (Record(t, u, stuck.round(digits)) for digits in (2, 3, 9))
    yield Record(t, resting, np.cumsum(resting) / 10)
    yield Record(t, u, y > 0)
    twins = np.round(rng.normal(y[:, None], 0.01, (800, 2)) * 16) / 16
    yield Record(t, u, twins @ [0.499, 0.501])


def test_a_plant_at_rest_and_a_coarse_quantiser_are_left_alone():
    for seed in range(10):
        assert without_artefacts(list(sound_records(seed)))[1] == []


@pytest.mark.parametrize("kind", ["frozen", "repeat", "clipped"])
def test_an_artefact_takes_no_mode_and_a_flag_keeps_it(kind):
    t, u, y, _ = logged(hold=16, stay=100)
    record = Record(t, u, SPOILERS[kind](y))
    fit, kept = fit_records(record, 2, 1), fit_records(record, 1, 1, starts=1, keep_artefacts=True)
    np.testing.assert_allclose(poles_of(fit), [-2.2, -0.6], rtol=0.03)
    assert kind in fit.warnings[1]
    assert np.isfinite(kept.estimates[0].record.y).all()


def test_ringing_at_the_switches_takes_no_mode():
    rng, modes = np.random.default_rng(0), (np.arange(1500) % 100 < 45).astype(int)
    current = lag(np.ones(1500), modes, 0.01, poles=(-0.5, -0.5), gains=(-3, 8))
    bursts = np.convolve(
        np.diff(modes, prepend=1) * 0.6, np.cos(2.5 * np.arange(8)) * 0.7 ** np.arange(8)
    )
    fit = fit_records(
        Record(np.arange(1500), None, rng.normal(current + bursts[:1500], 0.01)), 2, 1
    )
    assert mode_fit(modes, fit.modes) > 94
    assert bfr(current, fit.y_sim[:, 0]) > 95


@pytest.mark.parametrize(("seed", "brief"), [(0, False), (1, False), (0, True)])
def test_an_oversampled_record_gives_the_modes_of_a_thinned_one(seed, brief, monkeypatch):
    if brief:
        monkeypatch.setattr(survey, "_MANY_ROWS", 1000)
    improved, was_brief = survey.Search.improved, []

    def noted(search, *arguments):
        if len(search.data.y) == 3000 and search.modes == 2:
            was_brief.append(search.brief)
        return improved(search, *arguments)

    monkeypatch.setattr(survey.Search, "improved", noted)
    rng = np.random.default_rng(seed)
    u, modes = (
        np.repeat(rng.normal(size=30), 100),
        np.searchsorted([500, 1130, 1720, 2400], np.arange(3000)) % 2,
    )
    y = rng.normal(oscillator(u, modes, 0.004), 0.01)
    assert mode_fit(modes, fit_records(Record(np.arange(3000) * 0.004, u, y), 2, 2).modes) > 97
    assert set(was_brief) == {brief}


@pytest.mark.parametrize("plant", ["play", "brim"])
def test_equal_readings_that_the_model_explains_are_kept(plant):
    rng, y = np.random.default_rng(3), np.zeros(700)
    u = (
        lag(rng.normal(size=700), [0] * 700, poles=[-2])
        if plant == "play"
        else held_noise(rng, 700, 30)
    )
    for k in range(699):
        play = np.clip(y[k], u[k] - 0.25, u[k] + 0.25)
        y[k + 1] = play if plant == "play" else min(y[k] + (rng.normal(u[k], 0.3) - y[k]) / 15, 0.4)
    record = Record(np.arange(700), u, y)
    assert without_artefacts([record])[1]
    assert np.isfinite(fit_records(record, 1, 1, starts=1).estimates[0].record.y).all()
