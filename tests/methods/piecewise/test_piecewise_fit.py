import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import cont2discrete, lfilter

import switchid
from switchid import InputError, Model, Record, bfr
from switchid.assessment.identify import fit_records
from switchid.core.guard_wording import condition
from switchid.experiments.example import tank_log
from switchid.fitting import progress
from switchid.methods.piecewise.fit import THINNING, centred_data
from tests.plants import dry_friction, end_stop, held_noise, plane


def logged(plant, seed, samples=1200, step=0.1, hold=10, jitter=0.0):
    rng = np.random.default_rng(seed)
    t = np.cumsum(step * (1 + jitter * rng.uniform(-1, 1, samples)))
    u = np.column_stack([held_noise(rng, samples, hold) for _ in plant.inputs])
    y = plant.free_run(t, u).y_sim
    return Record(t, u, rng.normal(y, 0.02 * y.std(axis=0)))


def fitted(records, modes=8, order=2, holdout=False, **options):
    return switchid.identify_records(records, modes, order, "piecewise", holdout=holdout, **options)


def shortfall(model, plant, **logging):
    test = logged(plant, 99, **logging)
    run = model.free_run(test.t, test.u, y_start=test.y[:50])
    return bfr(test.y, plant.free_run(test.t, test.u).y_sim) - bfr(test.y, run.y_sim)


@pytest.fixture(scope="module")
def stop_fit():
    return fitted(logged(end_stop(8), 0), holdout=True)


def test_an_end_stop_is_found_where_it_is(stop_fit):
    model = stop_fit.model
    rules = [condition(model, guard) for guard in model.guards]
    assert [(rule.signal.name, rule.level) for rule in rules] == [
        ("y", pytest.approx(0.5, abs=0.02))
    ] * 2
    np.testing.assert_allclose(np.sort(np.abs(model.poles()[:, 0])), [1, 3], rtol=0.03)
    assert shortfall(model, end_stop(8)) < 0.5
    assert shortfall(model, end_stop(8), step=0.45, hold=2) < 0.5


def test_the_fit_holds_its_own_free_run_and_its_noise(stop_fit):
    estimate, record = stop_fit.estimates[0], stop_fit.estimates[0].record
    run = stop_fit.model.free_run(record.t, record.u, x0=estimate.x0)
    np.testing.assert_allclose(stop_fit.y_sim, run.y_sim, atol=1e-9)
    assert not run.outside.any()
    assert stop_fit.model.noise_std == pytest.approx(0.02 * record.y.std(), rel=0.1)
    assert "when y rises above" in repr(pickle.loads(pickle.dumps(stop_fit)))


def test_workers_and_units_do_not_change_the_result(stop_fit):
    record = stop_fit.estimates[0].record
    np.testing.assert_array_equal(fitted(record, n_jobs=2, holdout=True).model.A, stop_fit.model.A)
    scaled = fitted(Record(1e-6 * record.t, 1e5 * record.u - 3e6, 1e-4 * record.y + 7))
    assert bfr(stop_fit.y_sim, (scaled.y_sim - 7) / 1e-4) > 99.7


def test_friction_from_uneven_gappy_records():
    records = [logged(dry_friction(), seed, 700, jitter=0.5) for seed in (1, 2)]
    for record in records:
        record.y[np.random.default_rng(0).random(700) < 0.2] = np.nan
    assert shortfall(fit_records(records, 8, 2, "piecewise").model, dry_friction()) < 1


def test_two_inputs_and_two_outputs():
    A = [[[-1, 0.5], [-0.5, -0.7]], [[-3, 0.5], [1, -0.7]]]
    B = [[[1, 0], [0.3, 1]], [[1, 2], [0.3, -0.5]]]
    plant = Model(A, B, [[[1, 0], [1, 30]]] * 2, guards=plane(0, 1, [1, 0, 0, -1, 0]))
    assert shortfall(fitted(logged(plant, 3)).model, plant) < 1


def test_an_oversampled_record_is_thinned_by_itself():
    record = logged(end_stop(8), 4, 30_000, step=0.003, hold=400)
    assert THINNING.stride(centred_data([record])) > 5
    fit = fitted(record)
    assert len(fit.modes) == 30_000
    assert shortfall(fit.model, end_stop(8)) < 1


def test_a_linear_plant_gets_no_plane_and_one_mode_is_the_output_error_fit():
    record = logged(replace(end_stop(0), guards=()), 5)
    fit = fitted(record, modes=1)

    def errors(p):
        top, bottom, _ = cont2discrete(([p[0]], [1, p[1], p[2]]), 0.1)
        return lfilter(top[0], bottom, record.u[:, 0]) - record.y[:, 0]

    theirs = least_squares(errors, [1.0, 0.5, 1.2]).x
    np.testing.assert_allclose(fit.model.transfer_function()[1][0, 1:], theirs[1:], rtol=3e-3)
    assert fitted(record, holdout=True).model.guards == fit.model.guards == ()


def test_modes_and_planes_bound_the_model():
    sides = [[0], [0.6], [-0.6]]
    guards = plane(0, 1, [0, 1, -0.6]) + plane(0, 2, [0, -1, -0.6])
    saturating = Model(
        [[[-1]]] * 3, [[[1]], [[0]], [[0]]], [[[1]]] * 3, state_offset=sides, guards=guards
    )
    record = logged(saturating, 6)
    models = [
        fitted(record, order=1, **limit).model
        for limit in ({"modes": 2}, {"planes": 1}, {"modes": 3})
    ]
    assert [model.n_modes for model in models] == [2, 2, 3]
    levels = {round(condition(models[2], guard).level, 1) for guard in models[2].guards}
    assert levels == {-0.6, 0.6}


def test_a_long_fit_says_how_far_it_is(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_FIRST_AFTER", 0)
    record = logged(end_stop(8), 0, 400)
    fitted(record, starts=1)
    assert "round 1: 0 plane(s), held-out error" in capsys.readouterr().err
    with progress.quiet():
        fitted(record, starts=1)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"planes": 5}, "from 0 to 4"),
        ({"planes": 1.0}, "not 1.0"),
        ({"tau": 1}, "no option 'tau'"),
        ({"known_modes": np.zeros(50)}, "takes no known modes"),
    ],
)
def test_a_wrong_request_is_named(options, message):
    record = logged(end_stop(), 0, 50)
    with pytest.raises(InputError, match=message):
        switchid.identify(record.t, record.u, record.y, 8, 2, "piecewise", **options)


@pytest.mark.filterwarnings("ignore::switchid.IdentificationWarning")
@pytest.mark.parametrize("kind", ["noise", "no input", "constant input", "tiny", "binary input"])
def test_a_record_with_little_in_it_still_gives_a_finite_run(kind):
    rng = np.random.default_rng(0)
    N = 12 if kind == "tiny" else 150
    u = {"no input": None, "constant input": np.ones(N), "binary input": rng.random(N) < 0.5}.get(
        kind, rng.normal(size=N)
    )
    y = rng.normal(size=N) + (kind != "noise") * 20 * np.exp(-np.arange(N) / 30)
    fit = switchid.identify(np.arange(N), u, y, 4, 2, "piecewise", starts=2)
    assert np.isfinite(fit.y_sim).all()
    assert np.isfinite(fit.y_pred).all()
    assert fit.bfr > -1


def test_a_thresholds_standard_error_matches_its_scatter():
    misses = []
    for seed in range(6):
        log = switchid.read_record(tank_log(seed), time="time", inputs="pump", outputs="level")
        (weir,) = fit_records(log, 2, 2, "piecewise", starts=2).model.parameters
        misses.append((weir.value - 0.8) / weir.error)
    assert 0.3 < np.sqrt(np.mean(np.square(misses))) < 2.5
