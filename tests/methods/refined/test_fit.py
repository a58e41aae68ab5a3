from dataclasses import replace

import numpy as np
import pytest

from switchid import Model, Record, identify, mode_fit
from switchid.assessment.identify import fit_records
from switchid.core.metrics import coefficient_error, match_modes
from switchid.methods.refined.search import excerpts
from tests.cases import PAPER, markov_modes, measured


def error_of(fit, system, modes):
    order = match_modes(modes, fit.modes, system.n_modes)
    return coefficient_error(system, fit.model.relabelled(order))


def terms_of(model):
    present = {
        "offset": model.state_offset.any() or model.output_offset.any(),
        "feedthrough": model.D.any(),
        "per_mode_output": np.ptp(model.C, axis=0).any(),
        "process_noise": model.process_noise.any(),
        "per_mode_noise": np.ptp(model.noise_scale) > 0,
    }
    return {name for name, on in present.items() if on}


def test_the_papers_system_is_recovered_with_its_noise_and_rates():
    record, modes = measured(PAPER, 0, samples=2000)
    fit = identify(record.t, record.u, record.y, modes=2, order=2)
    assert mode_fit(modes, fit.modes) > 99.5
    assert error_of(fit, PAPER, modes) < 3
    assert terms_of(fit.model) == set()
    noise = record.y - PAPER.simulate(record.t, record.u, modes)
    assert fit.model.noise_std[0] == pytest.approx(noise.std(), rel=0.03)
    np.testing.assert_allclose(fit.model.transition_rates.diagonal(), -11.2, rtol=0.25)
    assert fit.agreeing_starts >= 3
    assert fit.stop_reason.startswith("converged")
    x0 = fit.estimates[0].x0
    np.testing.assert_array_equal(fit.y_sim, fit.model.simulate(record.t, record.u, fit.modes, x0))


def test_noise_free_data_give_the_exact_model():
    record, modes = measured(PAPER, 1, snr_db=400)
    assert error_of(fit_records(record, 2, 2), PAPER, modes) < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_units_change_nothing_but_the_units(seed):
    record, _ = measured(PAPER, seed)
    seconds, volts, metres = 10 ** np.random.default_rng(seed).uniform(-8, 8, 3)
    plain = fit_records(record, 2, 2)
    scaled = fit_records(
        Record(seconds * (record.t + 5), volts * record.u, metres * record.y), 2, 2
    )
    np.testing.assert_array_equal(scaled.modes, plain.modes)
    np.testing.assert_allclose(scaled.model.poles() * seconds, plain.model.poles(), rtol=1e-4)
    np.testing.assert_allclose(scaled.y_sim / metres, plain.y_sim, atol=1e-4)
    errors = [fit.uncertainty.poles()[0] for fit in (scaled, plain)]
    np.testing.assert_allclose(errors[0] * seconds, errors[1], rtol=1e-2)
    assert scaled.bic == pytest.approx(plain.bic + 2 * len(record) * np.log(metres), abs=0.01)


def test_workers_change_no_bit_and_the_callers_arrays_stay():
    record, _ = measured(PAPER, 2)
    arrays = [array.copy() for array in (record.t, record.u, record.y)]
    alone, shared = (identify(*arrays, 2, 2, seed=7, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(alone.model.A, shared.model.A)
    np.testing.assert_array_equal(alone.probabilities, shared.probabilities)
    for array, original in zip(arrays, (record.t, record.u, record.y), strict=True):
        np.testing.assert_array_equal(array, original)


@pytest.mark.parametrize(
    ("change", "terms"),
    [
        ({"D": [[[0.3]], [[0.3]]]}, {"feedthrough"}),
        ({"C": [[[0, 1]], [[0.1, -0.5]]]}, {"per_mode_output"}),
        ({"state_offset": [[20, 0], [-10, 3]], "output_offset": [[300], [300]]}, {"offset"}),
        ({"A": [[[1.5, 8], [-8, 1.5]], [[-5, 12], [-12, -5]]]}, set()),
    ],
)
def test_the_terms_that_the_system_has_are_kept(change, terms):
    system = replace(PAPER, **change)
    record, modes = measured(system, 3, samples=1000, chance=0.04)
    fit = fit_records(record, 2, 2)
    assert mode_fit(modes, fit.modes) > 98
    assert fit.bfr > 96
    assert terms_of(fit.model) == terms


@pytest.mark.parametrize("on", [False, True])
def test_the_users_choice_of_terms_is_obeyed(on):
    record, _ = measured(replace(PAPER, D=[[[0.05]], [[0.05]]]), 4)
    names = {"offset", "feedthrough", "per_mode_output", "process_noise", "per_mode_noise"}
    fit = fit_records(record, 2, 2, **dict.fromkeys(names, on))
    assert terms_of(fit.model) == (names if on else set())


def test_process_noise_and_a_loud_mode_are_measured():
    rng = np.random.default_rng(5)
    u, modes = rng.normal(size=3000), markov_modes(rng, 3000, 2, 0.02)
    pole, gain, noise_scale = np.array([[-0.1, -0.5], [0.3, -0.4], [1.0, 3.0]])[:, modes]
    decay, x = np.exp(pole), np.zeros(3001)
    push = (decay - 1) / pole * gain * u
    push += rng.normal(0, 0.03 * noise_scale * np.sqrt((decay**2 - 1) / (2 * pole)))
    for k in range(3000):
        x[k + 1] = decay[k] * x[k] + push[k]
    fit = fit_records(Record(np.arange(3000), u, rng.normal(x[:-1], 0.02 * noise_scale)), 2, 1)
    model = fit.model.relabelled(match_modes(modes, fit.modes))
    assert terms_of(model) == {"process_noise", "per_mode_noise"}
    np.testing.assert_allclose(model.noise_scale, [1, 3], rtol=0.1)
    np.testing.assert_allclose(model.noise_std, 0.02, rtol=0.15)
    np.testing.assert_allclose(model.C[0] ** 2 * model.process_noise, 0.03**2, rtol=0.2)


def test_uneven_steps_missing_outputs_outliers_and_a_gap_together():
    record, modes = measured(PAPER, 6, samples=1100, jitter=0.6)
    rng, y = np.random.default_rng(6), record.y.copy()
    y[rng.choice(1100, 8)] += 4 * y.std()
    y[rng.random(1100) < 0.1] = np.nan
    kept = np.r_[:500, 600:1100]
    fit = fit_records(Record(record.t[kept], record.u[kept], y[kept]), 2, 2)
    assert mode_fit(modes[kept], fit.modes) > 98.5
    assert fit.estimates[0].switches <= np.count_nonzero(np.diff(modes[kept])) + 2
    assert error_of(fit, PAPER, modes[kept]) < 6


def test_several_records_share_one_model_and_a_few_labels_fix_the_numbering():
    records, modes = zip(*(measured(PAPER, 7 + n, samples=n) for n in (260, 40, 300)), strict=True)
    known = [np.where(np.arange(len(each)) % 50 == 9, 1 - each, np.nan) for each in modes]
    t, u, y = ([getattr(record, name) for record in records] for name in "tuy")
    fit = identify(t, u, y, 2, 2, known_modes=known, holdout=False)
    assert [len(each.modes) for each in fit.estimates] == [260, 40, 300]
    assert np.mean(fit.modes == 1 - np.concatenate(modes)) > 0.98
    labels = np.concatenate(known)
    np.testing.assert_array_equal(fit.modes[labels >= 0], labels[labels >= 0])


def test_ramps_without_an_input_are_found_under_noise_far_above_their_slope():
    ramps = Model(np.zeros((2, 1, 1)), np.zeros((2, 1, 0)), np.ones((2, 1, 1)))
    t, modes = np.arange(1500.0), np.arange(1500) // 150 % 2
    y = replace(ramps, state_offset=[[0.01], [-0.01]]).simulate(t, None, modes, [4])
    fit = fit_records(Record(t, None, np.random.default_rng(8).normal(y, 0.06)), 2, 1)
    assert mode_fit(modes, fit.modes) > 98
    assert fit.estimates[0].switches == 9


@pytest.mark.parametrize("seed", range(3))
def test_modes_in_unrelated_bases_are_aligned(seed):
    rng = np.random.default_rng(seed)
    spin = rng.normal(0, 15, (3, 3, 3))
    A = spin - spin.mT - np.diag([3.0, 8, 15])
    system = Model(A, rng.normal(0, 10, (3, 3, 2)), rng.normal(size=(3, 2, 3)))
    record, modes = measured(system, seed, samples=1200, chance=0.04)
    fit = fit_records(record, 3, 3, starts=2)
    assert mode_fit(modes, fit.modes) > 99
    assert fit.bfr > 96.3


def test_a_long_record_is_searched_on_an_excerpt_that_finds_its_rare_mode(monkeypatch):
    monkeypatch.setattr(excerpts, "_WINDOW", 200)
    rng, modes = np.random.default_rng(9), np.zeros(5000, dtype=int)
    modes[1330:1420] = modes[3650:3700] = 1
    t, u = np.arange(5000) / 100, rng.normal(size=5000)
    fit = fit_records(Record(t, u, rng.normal(PAPER.simulate(t, u, modes), 0.02)), 2, 2)
    assert np.count_nonzero(fit.modes != modes) <= 2


def test_standard_errors_match_the_scatter_over_repeated_noise():
    clean, modes = measured(PAPER, 10, snr_db=400)
    rng, values, errors = np.random.default_rng(10), [], []
    for _ in range(60):
        record = Record(clean.t, clean.u, rng.normal(clean.y, 0.03), modes)
        fit = fit_records(record, 2, 2, starts=1, offset=False, feedthrough=False)
        model, doubt = fit.model, fit.uncertainty
        numerator, denominator = model.transfer_function()
        gain = 20 * np.log10(np.abs(model.frequency_response([8.0])))
        found = numerator[..., 1:], denominator[:, 1:], model.poles().real, gain
        claimed = *(each[..., 1:] for each in doubt.transfer_function()), doubt.poles()[0]
        values.append(np.concatenate(found, axis=None))
        errors.append(np.concatenate([*claimed, doubt.bode([8.0])[0]], axis=None))
    np.testing.assert_allclose(np.median(errors, axis=0), np.std(values, axis=0), rtol=0.3)


def test_probabilities_foresee_the_errors_on_noisy_records():
    wrong, foreseen = 0, 0.0
    for seed in range(5):
        record, modes = measured(PAPER, seed, snr_db=20)
        fit = fit_records(record, 2, 2)
        wrong += np.count_nonzero(match_modes(modes, fit.modes)[modes] != fit.modes)
        foreseen += np.sum(1 - fit.probabilities.max(axis=1))
    assert wrong < 0.05 * 5 * 400
    assert 0.6 < foreseen / wrong < 1.5
