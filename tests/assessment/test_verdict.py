"""Each warning fires where it should, and its advice helps."""

from dataclasses import replace

import numpy as np
import pytest

from switchid import Record, bfr
from switchid.assessment.checks.suite import fit_warnings
from switchid.assessment.identify import fit_records
from switchid.core.status import Status, Verdict
from switchid.experiments.benchmarks.first_call_cases import study_tasks
from switchid.fitting.least_squares import levenberg_marquardt
from switchid.fitting.residuals import Residuals
from switchid.methods.default import Refined
from switchid.methods.refined.likelihood import covariance
from switchid.methods.refined.likelihood.evaluation import LikelihoodValue
from switchid.methods.refined.search import polish
from tests.cases import PAPER, measured
from tests.lags import lag, logged, oscillator, poles_of
from tests.plants import held_noise

T, ONE_MODE = np.arange(800) / 10, [0] * 800


def warns(fit, words):
    return any(words in warning for warning in fit.warnings)


def loop(seed, test_signal, pole=-0.6, disturbance=0.05, integral_gain=0.1):
    rng, decay = np.random.default_rng(seed), np.exp(pole / 10)
    x, integral, u, y = 0.0, 0.0, np.zeros(800), np.zeros(800)
    for k, target in enumerate(test_signal * held_noise(rng, 800, 10)):
        y[k] = x + 0.01 * rng.normal()
        integral += integral_gain * (target - y[k])
        u[k] = integral + 2.5 * (target - y[k])
        x = decay * x + (decay - 1) / pole * 1.2 * u[k] + disturbance * rng.normal()
    return Record(T, u.round(4), y.round(4))


def test_well_posed_records_get_no_warning():
    for seed in range(4):
        for plant, order in ((lag, 1), (oscillator, 2)):
            fit = fit_records(Record(*logged(plant, seed)[:3]), 2, order)
            assert (fit.warnings, fit.verdict, fit.status) == (
                (),
                Verdict.SIMULATE,
                Status.CONVERGED,
            )


def test_a_loop_at_a_fixed_set_point_is_refused_and_a_test_signal_helps():
    closed, excited = (fit_records(loop(0, size), 1, 1) for size in (0, 1))
    assert (closed.verdict, closed.warnings[0]) == (Verdict.NEITHER, Verdict.NEITHER.sentence)
    assert "feedback" in closed.warnings[1]
    assert excited.verdict == Verdict.SIMULATE
    assert poles_of(excited)[0] == pytest.approx(-0.6, rel=0.25)


def test_a_loop_that_a_disturbance_drives_does_not_earn_a_free_run():
    tasks = study_tasks("experiment=validation", "seed=401", "experiment.kinds=[feedback]")
    fit, new = fit_records(tasks[18].record, holdout=True), tasks[18].validation.record
    assert warns(fit, "reacts to the outputs")
    error = fit.model.free_run(new.t, new.u, new.y[:50]).y_sim - new.y
    assert error.std() > 2 * fit.validation.expected_error[0]
    assert fit.verdict == Verdict.PREDICT


def test_feedthrough_in_an_open_loop_is_no_feedback():
    rng = np.random.default_rng(0)
    for u in (rng.normal(size=800), lag(rng.normal(size=800), ONE_MODE, poles=[-3])):
        y = rng.normal(lag(u, ONE_MODE) + 0.8 * u, 0.005)
        fit = fit_records(Record(T, u, y), 1, 1)
        assert fit.bfr > 99
        assert all("held between samples" in each for each in fit.warnings[1:])


@pytest.mark.parametrize("omega", [0.7, 2.25, 9])
def test_one_sinusoid_is_too_poor_and_a_richer_signal_helps(omega):
    rng = np.random.default_rng(0)
    for u, poor in ((np.sin(omega * T).round(3), True), (held_noise(rng, 800, 6), False)):
        fit = fit_records(Record(T, u, rng.normal(oscillator(u, ONE_MODE), 0.01))[400:], 1, 2)
        assert warns(fit, "poorly exciting") == poor == (fit.verdict != Verdict.SIMULATE)


def test_a_step_at_the_first_sample_gives_its_gain_and_rows_of_rest_settle_it():
    for rest in (0, 20):
        u = (np.arange(300) >= rest) * 1.0
        fit = fit_records(
            Record(T[:300], u, np.random.default_rng(0).normal(oscillator(u, [0] * 300), 0.01)),
            1,
            2,
        )
        assert fit.model.frequency_response([0]).item().real == pytest.approx(1, abs=0.02)
        assert warns(fit, "add some rows of rest") == (rest == 0)


def test_errors_tied_to_the_input_go_with_a_higher_order():
    _, u, _, _ = logged(hold=1)
    y = np.random.default_rng(1).normal(
        oscillator(u, ONE_MODE) + lag(u, ONE_MODE, poles=[-9]), 0.005
    )
    low, right = (fit_records(Record(T, u, y), 1, order) for order in (1, 3))
    assert warns(low, "tied to the inputs")
    assert right.warnings == ()


def test_a_poor_free_run_improves_without_process_noise():
    rng, (_, u, _, _) = np.random.default_rng(0), logged(hold=20)
    record = Record(T, u, lag(u, ONE_MODE) + np.cumsum(rng.normal(0, 0.12, 800)))
    first, second = (fit_records(record, 1, 1, process_noise=asked) for asked in (None, False))
    assert warns(first, "process_noise=False")
    assert second.bfr > first.bfr


def test_stuck_and_moving_are_no_duplicates():
    rng, (_, u, _, modes) = np.random.default_rng(0), logged(hold=20)
    y = rng.normal(lag(u, modes, poles=(-1e-6, -2)) + np.cumsum(rng.normal(0, 0.01, 800)), 0.005)
    assert not warns(fit_records(Record(T, u, y), 2, 1), "duplicates")


def test_an_unstable_plant_in_a_loop_has_honest_error_bars():
    fits = [fit_records(loop(seed, 1, 1.3, 0, 0), 1, 1) for seed in range(8)]
    misses = [(poles_of(fit)[0] - 1.3) / fit.uncertainty.poles()[0].item() for fit in fits]
    assert 0.2 < np.sqrt(np.mean(np.square(misses))) < 2
    assert {fit.verdict for fit in fits} == {Verdict.PREDICT}


def test_scores_ignore_an_offset_a_dead_output_and_the_rows_after_a_gap():
    t, u, y, _ = logged(oscillator)
    fit = fit_records(Record(t, u, y), 2, 2)
    raised = replace(fit.model, output_offset=fit.model.output_offset + 1e7)
    assert raised.decode(t, u, y + 1e7).prediction_bfr == pytest.approx(
        fit.prediction_bfr, abs=0.05
    )
    rows = np.r_[:300, 370:800]
    assert fit.model.decode(t[rows], u[rows], y[rows]).prediction_bfr > fit.prediction_bfr - 0.5
    unread = np.where(np.isin(np.arange(800), rows), y, np.nan)
    assert fit.model.decode(t, u, unread).prediction_bfr > fit.prediction_bfr - 0.5
    assert bfr(np.column_stack([y, y * np.nan]), np.hstack([fit.y_sim] * 2)) == fit.bfr


@pytest.mark.parametrize(
    ("sign", "steps", "status"),
    [(1, 50, Status.CONVERGED), (1, 1, Status.BUDGET_SPENT), (-1, 50, Status.STALLED)],
)
def test_the_status_tells_a_stall_from_an_optimum_and_a_spent_budget(sign, steps, status):
    def evaluate(x, _):
        return LikelihoodValue(float(x @ x), sign * 2 * x, 2 * np.eye(1), x, x)

    assert levenberg_marquardt(evaluate, np.array([30.0]), steps, 1e-3, 1.0).status == status


def test_no_standard_errors_are_made_up(monkeypatch):
    class Overflowing(covariance.Likelihood):
        def at(self, *arguments):
            found = super().at(*arguments)
            return found._replace(information=found.information * np.inf)

    monkeypatch.setattr(covariance, "Likelihood", Overflowing)
    fit = fit_records(Record(*logged()[:3]), 2, 1, starts=1)
    assert (fit.uncertainty, warns(fit, "no standard errors")) == (None, True)


def test_the_best_resampled_optimum_is_kept_when_averaging_fails(monkeypatch):
    offered = []
    monkeypatch.setattr(polish, "averaged", lambda data, best, rng: offered.append(best))
    gaps = []
    for seed in range(4):
        offered.clear()
        fit = fit_records(measured(PAPER, seed, snr_db=20)[0], 2, 2)
        gaps += [
            np.abs(
                np.sort(np.linalg.eigvals(each.parameters.A).real.ravel()) * 100 - poles_of(fit)
            ).max()
            for each in offered
        ]
    assert gaps
    assert max(gaps) < 1e-6


def test_a_mode_that_overflows_in_anothers_place_does_not_lose_the_fit():
    t, u, y, _ = logged()
    fit = fit_records(Record(t, u, y), 2, 1)
    wild = replace(fit, model=replace(fit.model, A=[fit.model.A[0], [[1e4]]]))
    with np.errstate(all="ignore"):
        assert np.isinf(Residuals(wild, False).along(np.ones_like(fit.modes))).all()
        assert any("Mode 1 is unstable" in each for each in fit_warnings(wild, Refined()))
