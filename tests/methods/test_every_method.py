"""The checks that every method must pass, ours and a user's alike, on a lag with a known truth."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import switchid
from switchid import Channel, Record
from switchid.methods.registry import METHODS
from tests.structures import LAG, lag_run, steps, written

TAU, GAIN, ROWS = 4.0, 1.5, 600


class Regression:
    """A user's estimator: a first-order fit of the output error, which skips missing readings."""

    def fit(self, records, modes, order, *, seed):
        from scipy.optimize import least_squares

        def errors(values):
            tau, gain, offset, *firsts = values
            runs = [lag_run(r.t, r.u, tau, gain, x0) for r, x0 in zip(records, firsts, strict=True)]
            return np.nan_to_num(
                np.concatenate([r.y[:, 0] for r in records]) - np.concatenate(runs) - offset
            )

        guess = [records[0].dt * 5, 0, 0, *[0] * len(records)]
        tau, gain, offset, *_ = least_squares(errors, guess, x_scale="jac").x
        return switchid.Model([[[-1 / tau]]], [[[gain / tau]]], [[[1]]], output_offset=[[offset]])


WITH_OFFSET = written(LAG) | {"outputs": {"y": "x + level"}}
WITH_OFFSET["parameters"]["level"] = {"guess": 0}
SIZES = {"modes": 1, "order": 1}
CALLS = {
    "refined": SIZES | {"method": "refined"},
    "piecewise": SIZES | {"method": "piecewise"},
    "paper": SIZES | {"method": "paper", "rule": "trapezoid", "alpha": 1e3, "starts": 1},
    "structure": {"structure": WITH_OFFSET},
    "auto": SIZES | {"method": "auto"},
    "outside": SIZES | {"method": Regression()},
}
every_method = pytest.mark.parametrize("name", CALLS)


def record_of(seed=0, rows=ROWS, x0=0.0):
    rng, t = np.random.default_rng(seed), np.arange(rows) / 2
    u = steps(rng, rows, hold=20)
    return Record(t, u, rng.normal(lag_run(t, u, TAU, GAIN, x0), 0.01))


def fit_of(name, records, **options):
    with warnings.catch_warnings(action="ignore", category=switchid.IdentificationWarning):
        return switchid.identify_records(records, **CALLS[name] | {"holdout": False} | options)


def assert_is_the_lag(model, gain=GAIN):
    found = -1 / model.poles().real.item(), model.frequency_response([0]).real.item()
    assert found == pytest.approx((TAU, gain), rel=0.02)


def test_every_registered_method_is_checked():
    assert {name for name, kind in METHODS.items() if not kind.is_told} < set(CALLS)


@every_method
def test_a_clean_record_gives_a_complete_fit(name):
    fit = fit_of(name, record_of())
    assert_is_the_lag(fit.model)
    assert (fit.bfr > 97, fit.prediction_bfr > 97, fit.model.data_range is None) == (
        True,
        True,
        False,
    )
    assert fit.model.noise_std.item() == pytest.approx(0.01, rel=0.3)


def repeated(y):
    return np.repeat(y[::4], 4, axis=0)


def frozen(y):
    return np.where((np.arange(ROWS) // 100 == 2)[:, None], y[200], y)


@every_method
@pytest.mark.parametrize(("spoil", "word"), [(repeated, "repeat"), (frozen, "frozen")])
def test_a_loggers_artefacts_are_dropped_with_a_notice(name, spoil, word):
    record = record_of(1)
    fit = fit_of(name, replace(record, y=spoil(record.y)))
    assert_is_the_lag(fit.model)
    assert any(word in warning for warning in fit.warnings)


@every_method
def test_artefacts_are_kept_on_request(name):
    record = record_of(1)
    fit = fit_of(name, replace(record, y=repeated(record.y)), keep_artefacts=True)
    assert np.isfinite(fit.estimates[0].record.y).all()


@every_method
def test_a_gap_spoils_neither_the_model_nor_its_scores(name):
    whole = record_of(2)
    kept = np.abs(whole.t - 150) > 40
    # During the gap the input is far from its last logged value.
    u = np.where(kept[:, None], whole.u, whole.u[np.argmin(kept) - 1] + 4)
    y = whole.y[:, 0] + lag_run(whole.t, u - whole.u, TAU, GAIN)
    fit = fit_of(name, record := Record(whole.t[kept], u[kept], y[kept]))
    assert_is_the_lag(fit.model)
    assert min(fit.bfr, fit.model.decode(record).bfr) > 97
    assert any("a gap from time 109.5 to 190.5" in warning for warning in fit.warnings)


@every_method
def test_records_in_other_units_are_converted(name):
    first, second = record_of(3, 300), record_of(4, 300, x0=2.0)
    metres = replace(first, outputs=[Channel("y", "m")], time_unit="s")
    other = replace(
        second, t=1e3 * second.t, y=100 * second.y, outputs=[Channel("y", "cm")], time_unit="ms"
    )
    fit = fit_of(name, [metres, other])
    assert_is_the_lag(fit.model)
    assert (fit.model.outputs[0].unit, fit.model.time_unit) == ("m", "s")


# Algorithm 1 has no offsets, and its weights have units.
beyond_the_paper = pytest.mark.parametrize("name", [name for name in CALLS if name != "paper"])


@beyond_the_paper
def test_the_scale_of_a_signal_does_not_matter(name):
    record = record_of(5)
    assert_is_the_lag(fit_of(name, replace(record, u=1e-3 * record.u, y=1e-3 * record.y)).model)


@beyond_the_paper
def test_an_offset_does_not_bias_the_dynamics(name):
    record = record_of(6)
    assert_is_the_lag(fit_of(name, replace(record, y=record.y + 20)).model)


@every_method
def test_each_of_several_records_has_its_own_first_state(name):
    records = [record_of(7 + k, 200, x0) for k, x0 in enumerate((-3.0, 0.0, 4.0))]
    fit = fit_of(name, records)
    assert_is_the_lag(fit.model)
    assert min(each.bfr for each in fit.estimates) > 97


@pytest.mark.parametrize("name", ["refined", "piecewise", "structure", "auto"])
def test_a_fit_never_ends_worse_than_the_model_that_it_starts_from(name):
    record = record_of(10)
    first = fit_of(name, record)
    assert fit_of(name, record, initial=first.model, seed=1).bfr >= first.bfr - 0.01
