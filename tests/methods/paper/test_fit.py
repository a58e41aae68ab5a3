"""Algorithm 1 as a user meets it."""

from dataclasses import replace

import numpy as np
import pytest

import switchid
from switchid.assessment.identify import fit_records
from switchid.core.errors import IdentificationError, InputError
from switchid.core.metrics import bfr, coefficient_error, match_modes, mode_fit
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.running.simulate import outputs_of
from switchid.methods.paper import descent

PAPER = Model(
    [[[0, -120], [1, -4]], [[0, -50], [1, -1.8]]],
    [[[120], [-12]], [[53], [25]]],
    [[[0, 1]]] * 2,
    integrator="euler",
)
THREE_MODES = Model(
    [[[-3, 8], [-8, -3]], [[-10, 0], [4, -2]], [[-2, -12], [5, -6]]],
    [[[20, 0], [0, 20]], [[-10, 15], [20, 5]], [[5, -20], [-15, -10]]],
    [[[1, 0.3], [-0.2, 1]]] * 3,
    integrator="euler",
)


def realisation(seed, model=PAPER, samples=400, snr_db=30, jitter=0.0):
    rng, K = np.random.default_rng(seed), model.n_modes
    t = 0.01 * np.cumsum(rng.uniform(1 - jitter, 1 + jitter, samples))
    u = rng.normal(size=(samples, len(model.inputs)))
    modes = np.cumsum((rng.random(samples) < 0.1) * rng.integers(1, max(K, 2), samples)) % K
    y = model.simulate(t, u, modes)
    return Record(t, u, rng.normal(y, y.std(axis=0) * 10 ** (-snr_db / 20))), modes


def fitted(records, modes=2, order=2, **settings):
    return fit_records(records, modes, order, "paper", **{"max_iterations": 200, **settings})


def test_the_median_mode_fit_at_the_papers_settings():
    runs = [realisation(seed) for seed in range(15)]
    fits = [fitted(record, tau=3e-7, max_iterations=1000) for record, _ in runs]
    assert np.median([mode_fit(s, fit.modes) for (_, s), fit in zip(runs, fits, strict=True)]) >= 93


@pytest.mark.parametrize(("rule", "integrator"), [("rectangle", "euler"), ("trapezoid",) * 2])
def test_clean_uneven_data_give_back_the_system(rule, integrator):
    record, modes = realisation(0, replace(PAPER, integrator=integrator), snr_db=100, jitter=0.5)
    fit = fitted(record, rule=rule, tau=3e-7, max_iterations=3000, starts=3)
    model = fit.model.relabelled(match_modes(modes, fit.modes))
    assert (model.integrator, fit.method) == (integrator, "paper")
    assert mode_fit(modes, fit.modes) > 98
    # The descent is slow, but the wrong rule would leave the damping 25 % off.
    assert coefficient_error(PAPER, model) < 10


def test_three_modes_with_two_inputs_and_two_outputs():
    record, modes = realisation(0, THREE_MODES, samples=800)
    fit = fitted(record, modes=3, tau=3e-6)
    assert mode_fit(modes, fit.modes) > 95
    assert fit.bfr > 85
    assert not any("than the mean" in message for message in fit.warnings)


def test_the_result_is_consistent_with_itself():
    record, _ = realisation(1)
    fit = fitted(record, alpha=0.5, beta=2.0)
    history, model, (estimate,) = fit.cost_history, fit.model, fit.estimates
    assert list(history) == ["J", "J_y", "J_x", "mode_loss"]
    parts = history["J_y"] + 0.5 * history["J_x"] + 2 * history["mode_loss"]
    np.testing.assert_allclose(history["J"], parts)
    y_hat = outputs_of(model, fit.states, record.u, fit.modes)
    assert np.sum((y_hat - record.y) ** 2) == pytest.approx(history["J_y"][-1], rel=1e-5, abs=0)
    np.testing.assert_array_equal(estimate.x0, fit.states[0])
    free_run = model.simulate(record.t, record.u, fit.modes, estimate.x0)
    assert bfr(record.y, free_run) == fit.bfr == max(start.score for start in fit.starts)
    np.testing.assert_array_equal(fit.probabilities.argmax(axis=1), fit.modes)
    assert mode_fit(fit.initial_modes, fit.modes) < 65


@pytest.mark.parametrize("smoothness", [0, 1e-7])
def test_it_stops_at_the_first_small_change_or_the_limit_and_says_which(smoothness):
    record, _ = realisation(2, samples=100)
    limited = fitted(record, starts=1, max_iterations=3, smoothness=smoothness)
    assert (limited.stop_reason, limited.starts[0].iterations) == (descent.ITERATION_LIMIT, 3)
    settled = fitted(record, starts=1, tolerance=1e-7, smoothness=smoothness)
    changes = np.abs(np.diff(settled.cost_history["J"]))
    assert settled.stop_reason == descent.CONVERGED
    assert changes[-1] <= 1e-7 < changes[:-1].min()


def test_the_smoothness_term_is_part_of_the_cost_and_lowers_the_variation():
    record, _ = realisation(2, samples=100)
    rough, smooth = (fitted(record, starts=1, max_iterations=5, smoothness=w) for w in (0, 1e-4))
    variation = [np.abs(np.diff(fit.states, axis=0)).sum() for fit in (rough, smooth)]
    last = {name: values[-1] for name, values in smooth.cost_history.items()}
    assert last["variation"] == pytest.approx(variation[1])
    parts = last["J_y"] + 0.01 * last["J_x"] + last["mode_loss"] + 1e-4 * last["variation"]
    assert last["J"] == pytest.approx(parts)
    assert variation[1] < 0.9 * variation[0]


def test_results_depend_on_the_seed_but_not_on_workers_or_chunks(monkeypatch):
    record, _ = realisation(3)
    expected = fitted(record, seed=4, n_jobs=2)
    monkeypatch.setattr(descent, "_WORK_PER_CALL", 40_000)
    same, other = fitted(record, seed=4), fitted(record, seed=5)
    assert same.starts == expected.starts != other.starts
    np.testing.assert_array_equal(same.cost_history["J"], expected.cost_history["J"])
    np.testing.assert_array_equal(same.model.A, expected.model.A)


@pytest.mark.parametrize(("time", "volts", "metres"), [(1e-6, 1, 1), (1, 1e-9, 1), (60, 1e6, 1e9)])
def test_other_units_give_the_same_fit_while_alpha_stays_small(time, volts, metres):
    record, _ = realisation(4)
    expected, fit = (
        fitted(record),
        fitted(Record(record.t * time, record.u * volts, record.y * metres)),
    )
    np.testing.assert_array_equal(fit.modes, expected.modes)
    np.testing.assert_allclose(fit.model.poles() * time, expected.model.poles(), rtol=1e-3)


def test_an_alpha_too_large_for_the_units_gets_advice_that_works():
    record, modes = realisation(4)
    with pytest.warns(switchid.IdentificationWarning) as caught:
        switchid.identify(record.t, record.u, record.y * 1e-7, 2, 2, "paper", max_iterations=9)
    (advice,) = (str(each.message) for each in caught if "alpha" in str(each.message))
    advised = float(advice.partition("Try alpha=")[2].rstrip("."))
    fit = fitted(Record(record.t, record.u, record.y * 1e-7), alpha=advised)
    assert mode_fit(modes, fit.modes) > 90
    assert not any("alpha" in message for message in fit.warnings)


def test_output_options_shape_the_model():
    record, modes = realisation(5)
    plain, common = fitted(record).model, fitted(record, feedthrough=True).model
    free = fitted(record, feedthrough=True, per_mode_output=True)
    assert not plain.D.any()
    assert common.D.all()
    assert not np.ptp(common.C, axis=0).any()
    assert np.ptp(free.model.C, axis=0).any()
    assert mode_fit(modes, free.modes) > 90


def test_several_records_with_missing_outputs_and_known_modes():
    records, truths = [], []
    for seed, samples in enumerate((300, 150, 200)):
        record, modes = realisation(seed, samples=samples)
        rows = np.arange(samples)
        y = np.where(rows[:, None] % 25 == 7, np.nan, record.y)
        records.append(Record(record.t, record.u, y, np.where(rows % 4 == 0, modes, -1)))
        truths.append(modes)
    fit = fitted(records, tau=3e-6)
    for estimate, modes in zip(fit.estimates, truths, strict=True):
        np.testing.assert_array_equal(estimate.modes[::4], modes[::4])
        assert np.mean(estimate.modes == modes) > 0.93
        assert estimate.bfr > 75


def test_one_mode_with_no_input():
    t = np.arange(300) * 0.01
    model = Model(PAPER.A[1:], np.zeros((1, 2, 0)), PAPER.C[1:], integrator="euler")
    record = Record(t, None, model.simulate(t, None, np.zeros(300), [3, 1]))
    fit = fitted(record, modes=1, starts=1, max_iterations=2000)
    np.testing.assert_allclose(fit.model.poles(), model.poles(), rtol=0.01)


def test_a_large_tau_collapses_to_one_mode_and_says_so():
    fit = fitted(realisation(6)[0], tau=1.0)
    assert fit.estimates[0].switches == 0
    assert f"no sample left in mode {1 - fit.modes[0]}" in fit.stop_reason
    assert not any(start.failed for start in fit.starts)


def test_starts_that_diverge_are_recorded_and_the_rest_go_on(monkeypatch):
    faults = iter(["states", "none", "matrices"])

    def faulty_descent(problem, unknowns, *rest):
        fault = next(faults)
        unknowns.xu[:2] *= 1e200 if fault == "states" else 1
        outcome = descent.descend(problem, unknowns, *rest)
        unknowns.AB[:] *= 1e3 if fault == "matrices" else 1
        return outcome

    monkeypatch.setattr("switchid.methods.paper.search.descend", faulty_descent)
    fit = fitted(realisation(7)[0], starts=3)
    first, second, third = fit.starts
    assert (first.failed, first.agreement, first.stop_reason) == (True, None, descent.DIVERGED)
    assert third.score == -np.inf
    assert "the free run diverges" in third.stop_reason
    assert (second.score, second.agreement) == (fit.bfr, 100)

    faults = iter(["matrices"])
    assert "worse than the mean" in fitted(realisation(7)[0], starts=1).warnings[1]


@pytest.mark.parametrize("smoothness", [0, 1e-6])
def test_when_every_start_fails_the_error_says_why(smoothness):
    with pytest.raises(IdentificationError, match=r"all 5 start\(s\) failed: diverged: J is not"):
        fitted(realisation(8)[0], state_scale=1e200, smoothness=smoothness)


def test_costs_must_match_the_number_of_modes():
    with pytest.raises(InputError, match=r"mode_cost is given for 3 mode\(s\), but modes=2"):
        fitted(realisation(8)[0], mode_cost=[0, 0, 0])


def test_the_noise_level_and_switching_rate_are_roughly_right():
    record, modes = realisation(9, samples=2000)
    model = fitted(record, tau=3e-6).model
    noise = record.y - PAPER.simulate(record.t, record.u, modes)
    assert model.noise_std[0] == pytest.approx(noise.std(), rel=0.25)
    np.testing.assert_allclose(model.transition_rates, [[-10, 10], [10, -10]], rtol=0.35)
    assert np.linalg.eigvalsh(model.process_noise).min() > 0
