import numpy as np
import pytest

from experiments.benchmarks.first_call_cases import high_order
from switchid.assessment.identify import fit_records
from switchid.dynamics.inference.parameters import Terms
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.fitting.whiteness import PlainErrors, is_white
from switchid.methods.refined.starts.sampled import SampledForm


@pytest.mark.parametrize("terms", [Terms(), Terms(offset=True, per_mode_output=True)])
def test_the_gradient_is_that_of_the_cost(terms):
    (case,), rng = high_order(3, 700, 0, 1), np.random.default_rng(0)
    records = [case.training[:400], case.training[400:]]
    data = scaled_data(records, natural_units(records), "zero")
    form, modes = SampledForm(data, 2, 3, terms), rng.integers(2, size=700)
    theta, weights = form.neutral(rng), np.isfinite(form._y) * rng.uniform(size=(700, 2))
    change = form._prior[1] * rng.normal(size=len(theta))
    up, down = (form._cost(modes, weights, theta + h * change, False).cost for h in (1e-6, -1e-6))
    gradient = form._cost(modes, weights, theta, True).gradient
    assert gradient @ change == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_a_high_order_is_solved_with_no_other_start():
    (case,) = high_order(8, 2500, 0, 1)
    fit = fit_records(case.training, 2, 8)
    assert {start.kind for start in fit.starts} == {"free run from a neutral model"}
    assert fit.model.decode(case.new).bfr > 95.5


def test_the_noise_that_many_entries_take_up_is_not_taken_for_a_misfit():
    (case,) = high_order(12, 2500, 0, 1)
    fit = fit_records(case.training, 2, 12)
    assert not is_white(PlainErrors(case.training.y - fit.y_sim), case.training.y)
    assert (len(fit.starts), fit.warnings) == (1, ())
    assert fit.model.decode(case.new).bfr > 95.5
