"""An estimator from outside the package, through ``identify``."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import switchid
from switchid.studies.launching.compose import study_config
from switchid.studies.tasks import realisation

pytestmark = pytest.mark.filterwarnings("ignore::switchid.IdentificationWarning")


class Returns:
    def __init__(self, value):
        self.value = value

    def fit(self, records, modes, order, *, seed):
        records[0].y[:] = 0
        return self.value


def dataset_of(*overrides):
    settings = ["data.integrator=exact", "data.snr_db=30", *overrides]
    return realisation(study_config(settings), 0).dataset


@pytest.mark.parametrize(
    "overrides",
    ["system=paper", "system=three_mode data.missing=0.1", "system=weir data.hold=10"],
)
def test_bare_matrices_get_the_noise_level_and_the_modes(overrides):
    dataset = dataset_of(*overrides.split())
    true, before = dataset.model, dataset.record.y.copy()
    fit = switchid.identify_records(dataset.record, true.n_modes, true.order, Returns(true))
    np.testing.assert_array_equal(dataset.record.y, before)
    np.testing.assert_array_equal(fit.model.A, true.A)
    noise = np.nanstd(before - dataset.y_clean, axis=0)
    np.testing.assert_allclose(fit.model.noise_std, noise, rtol=0.1)
    assert switchid.mode_fit(dataset.modes, fit.modes) > 97
    assert (fit.method, fit.warnings) == ("Returns", ())
    assert "by the Returns method" in repr(fit)


def test_what_the_model_has_is_kept_and_its_likelihood_is_the_gaussian_one():
    rng = np.random.default_rng(0)
    lag = switchid.Model(
        [[[-1.0]]], [[[2.0]]], [[[1.0]]], noise_std=[0.3], state_covariance=[[1e-14]]
    )
    t, u = np.arange(300) / 10, rng.normal(size=300)
    clean = lag.simulate(t, u, [0] * 300)[:, 0]
    y = clean + rng.uniform(-0.5, 0.5, 300)
    fit = switchid.identify(t, u, y, 1, 1, method=Returns(lag))
    assert fit.model.noise_std.tolist() == [0.3]
    assert fit.log_likelihood == pytest.approx(norm.logpdf(y, clean, 0.3).sum(), abs=1e-3)
    # A pole, a gain, the noise level and the first state.
    assert fit.bic == pytest.approx(4 * np.log(300) - 2 * fit.log_likelihood)


def test_channels_are_matched_by_name():
    dataset = dataset_of("system=converter")
    record = replace(dataset.record, outputs=["current", switchid.Channel("voltage", "V")])
    true = dataset.model
    swapped = replace(true, C=true.C[:, ::-1], D=true.D[:, ::-1], outputs=["voltage", "current"])
    fit = switchid.identify_records(record, 2, 2, Returns(swapped))
    np.testing.assert_array_equal(fit.model.C, true.C)
    assert fit.model.outputs == record.outputs


@pytest.mark.parametrize("rows", [400, 200])
def test_a_returned_fit_covers_the_records_and_starts_are_passed_if_asked_for(rows):
    class Wrapper:
        def fit(self, records, modes, order, *, seed, starts):
            return switchid.identify_records(records[0][:rows], modes, order, "refined", starts)

    dataset = dataset_of()
    fit = switchid.identify_records(dataset.record, 2, 2, Wrapper(), starts=2)
    assert (fit.method, len(fit.starts), len(fit.initial_modes)) == ("Wrapper", 2, 400)
    assert switchid.mode_fit(dataset.modes, fit.modes) > 95
    assert fit.uncertainty is not None


def test_it_can_choose_the_structure():
    dataset = dataset_of()

    class Truth:
        def fit(self, records, modes, order, *, seed):
            true = dataset.model
            return switchid.Model(true.A[:modes], true.B[:modes], true.C[:modes])

    assert (
        switchid.select_structure(dataset.record, [1, 2], 2, method=Truth()).best.model.n_modes == 2
    )


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "type NoneType, not a switchid.Model or Fit"),
        (np.ones((2, 2)), r"ndarray of shape \(2, 2\)"),
        (switchid.Model([[[-1]]], [[[1, 1]]], [[[1]]]), "it has 2 inputs, and the data have 1"),
        (switchid.Model([[[-1]]] * 3, [[[1]]] * 3, [[[1]]] * 3), "3 mode.s. of order 1"),
        (switchid.Model([[[-1]]], [[[1]]], [[[0]]]), "reach no output"),
    ],
)
def test_a_wrong_result_is_named(value, message):
    with pytest.raises(switchid.IdentificationError, match=f"Returns.fit returned .*{message}"):
        switchid.identify_records(dataset_of().record, 2, 2, Returns(value))


def test_an_exception_keeps_its_cause_and_options_belong_to_the_constructor():
    class Broken:
        def fit(self, records, modes, order, *, seed):
            return np.linalg.inv(np.zeros((2, 2)))

    record = dataset_of().record
    message = r"Broken.fit raised LinAlgError: Singular matrix \(test_outside.py, line \d+\)"
    with pytest.raises(switchid.IdentificationError, match=message) as caught:
        switchid.identify_records(record, 2, 2, Broken())
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)
    with pytest.raises(switchid.InputError, match="to its constructor"):
        switchid.identify_records(record, 2, 2, Broken(), lags=3)
    assert isinstance(Broken(), switchid.Estimator)
