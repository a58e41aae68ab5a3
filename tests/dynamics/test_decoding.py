from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import logsumexp

from switchid import InputError, Record
from switchid.dynamics.inference import decoding, discrete_model
from switchid.dynamics.inference.decoding import THOROUGH, BeamWidth, decode_modes
from switchid.dynamics.inference.parameters import Terms, as_model
from switchid.dynamics.markov import long_run_shares
from tests.cases import EVERY_TERM, PAPER, measured, plain_filter, small_case

UNLIMITED = BeamWidth(quota=256, cell=0.0, negligible=0.0)
NOISY_PAPER = replace(
    PAPER, noise_std=[0.03], transition_rates=[[-10, 10], [10, -10]], state_covariance=np.eye(2)
)


def enumerated(data, parameters):
    """Every mode sequence that the known modes allow, with its log-probability jointly with y."""
    choices = [range(parameters.modes) if known < 0 else [known] for known in data.known]
    paths = np.array(list(product(*choices)))
    chances = expm(parameters.rates * data.dt[:-1, None, None])
    steps = chances[np.arange(len(chances)), paths[:, :-1], paths[:, 1:]]
    prior = np.log(steps).sum(axis=1) + np.log(long_run_shares(parameters.rates))[paths[:, 0]]
    return paths, prior + [plain_filter(data, parameters, path) for path in paths]


@pytest.mark.parametrize(
    ("terms", "count", "samples", "known"),
    [(Terms(), 2, 7, -1), (EVERY_TERM, 2, 7, -1), (Terms(process_noise=True), 3, 6, 1)],
)
def test_the_beam_matches_enumeration(terms, count, samples, known, monkeypatch):
    # The plain filter is Gaussian throughout, even on the unlikeliest sequences.
    monkeypatch.setattr(discrete_model, "OUTLIER_THRESHOLD", 1e3)
    data, parameters, _ = small_case(4, samples, terms, count)
    parameters = replace(parameters, sigma=1.5 * parameters.sigma)
    data.known[3] = known
    paths, joint = enumerated(data, parameters)
    posterior = np.exp(joint - logsumexp(joint))
    marginals = np.stack([posterior @ (paths == mode) for mode in range(count)], axis=1)
    decoded = decode_modes(data, parameters, UNLIMITED, draws=3000, rng=np.random.default_rng(0))

    assert -decoded.cost == pytest.approx(logsumexp(joint), abs=1e-8)
    np.testing.assert_allclose(decoded.probabilities, marginals, atol=0.015)
    # Each mode is the likeliest one, given the modes chosen after it.
    for k in range(samples):
        fitting = (paths[:, k + 1 :] == decoded.modes[k + 1 :]).all(axis=1)
        assert decoded.modes[k] == np.bincount(paths[fitting, k], posterior[fitting]).argmax()
    assert -decode_modes(data, parameters, THOROUGH).cost == pytest.approx(-decoded.cost, abs=0.02)


def test_decoding_in_pieces_changes_nothing(monkeypatch):
    data, parameters, _ = small_case(5, 200)
    whole = decode_modes(data, parameters, THOROUGH)
    monkeypatch.setattr(decoding, "_LOG_ENTRIES", 20_000)
    pieces = decode_modes(data, parameters, THOROUGH)
    assert pieces.cost == whole.cost
    np.testing.assert_array_equal(pieces.modes, whole.modes)
    np.testing.assert_array_equal(pieces.states, whole.states)


@pytest.mark.parametrize("steps", [1, 3])
def test_a_prediction_is_the_mean_over_all_mode_sequences(steps):
    data, parameters, _ = small_case(6, 7, EVERY_TERM._replace(process_noise=False))
    parameters = replace(parameters, state_mean=parameters.x0[0], state_covariance=np.zeros((3, 3)))
    record = Record(np.cumsum(data.dt) - data.dt, data.plain_drive, data.y)
    model = as_model(parameters, data.units, record)
    data.y[-steps:] = np.nan
    paths, joint = enumerated(data, parameters)
    runs = [model.simulate(record.t, record.u, path, model.state_mean)[-1] for path in paths]
    expected = np.exp(joint - logsumexp(joint)) @ runs
    np.testing.assert_allclose(model.predict(record, steps=steps)[-1], expected, atol=5e-3)


@pytest.mark.parametrize("steps", [1, 5])
def test_predictions_are_causal(steps):
    record, _ = measured(PAPER, 0)
    changed = record.y.copy()
    changed[200:] += 0.05
    before, after = (NOISY_PAPER.predict(record.t, record.u, y, steps) for y in (record.y, changed))
    np.testing.assert_array_equal(before[: 200 + steps], after[: 200 + steps])
    assert not np.allclose(before[200 + steps :], after[200 + steps :])


def test_the_true_model_decodes_a_record_that_begins_in_motion():
    record, modes = measured(PAPER, 1, samples=700)
    estimate = replace(NOISY_PAPER, state_covariance=np.diag([100.0, 1])).decode(record[300:])
    assert np.mean(estimate.modes == modes[300:]) > 0.98
    assert estimate.bfr > 95
    np.testing.assert_allclose(estimate.probabilities.sum(axis=1), 1)


def test_a_run_of_outliers_is_soon_followed():
    level = replace(
        PAPER, A=np.zeros((2, 2, 2)), noise_std=[1e-6], process_noise=1e-10 * np.eye(2),
        transition_rates=NOISY_PAPER.transition_rates,
    )  # fmt: skip
    y = (np.arange(60) >= 30).astype(float)
    predicted = level.predict(np.arange(60) / 100, np.zeros(60), y)
    np.testing.assert_allclose(predicted[36:], 1, atol=1e-3)


@pytest.mark.parametrize(
    ("model", "columns", "message"),
    [
        (NOISY_PAPER, 2, r"u has 2 column\(s\), but the model has 1"),
        (PAPER, 1, "noise_std and noise_scale must be positive"),
        (replace(PAPER, noise_std=[1.0]), 1, "could never switch"),
    ],
)
def test_a_model_that_cannot_decode_says_why(model, columns, message):
    with pytest.raises(InputError, match=message):
        model.decode(np.arange(9), np.ones((9, columns)), np.ones(9))
