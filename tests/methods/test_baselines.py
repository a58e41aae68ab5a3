"""The baselines on switched ARX data, where they should excel. SciPy samples the plants."""

from itertools import product

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

import switchid
from switchid import IdentificationError, Record, mode_fit
from switchid.assessment.identify import fit_records
from switchid.baselines import Algebraic, JumpModel, KLinReg, MarkovRegression, Sparse
from switchid.baselines.jump_model import cheapest_path
from switchid.core.metrics import coefficient_error, match_modes
from switchid.studies.launching.compose import study_config
from switchid.studies.simulated.generate import generate, markov_modes
from tests.cases import PAPER

BASELINES = [JumpModel, KLinReg, Sparse, Algebraic, MarkovRegression]
THETA = np.array([[1.2, -0.5, 1.0, 0.5], [0.3, -0.6, -0.8, 0.6], [0.9, -0.2, 0.3, -1.0]])


def arx_record(count, noise, seed=0, samples=600):
    rng = np.random.default_rng(seed)
    u, modes, y = (
        rng.normal(size=samples),
        markov_modes(samples, count, 0.05, rng),
        np.zeros(samples),
    )
    for k in range(1, samples - 1):
        y[k + 1] = THETA[modes[k]] @ [y[k], y[k - 1], u[k], u[k - 1]] + noise * rng.normal()
    return Record(np.arange(samples) / 10, u, y), modes


def sampled_coefficients(model, mode, dt):
    numerators, denominators = model.transfer_function()
    system = np.trim_zeros(numerators[mode, 0, 0], "f"), denominators[mode]
    (b,), a, _ = cont2discrete(system, dt, "euler" if model.integrator == "euler" else "zoh")
    return np.append(-a[1:], b[1:])


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("kind", BASELINES)
def test_a_baseline_recovers_a_switched_arx_plant(kind, count):
    record, modes = arx_record(count, 0.01)
    model, (found,) = kind().fit([record], count, 2, seed=0)
    assert mode_fit(modes, found) > 97
    for true, own in enumerate(match_modes(modes, found)):
        assert sampled_coefficients(model, own, 0.1) == pytest.approx(THETA[true], abs=0.01)


def test_a_baseline_serves_identify_on_records_with_holes_offsets_and_other_units():
    (first, modes), (second, more) = arx_record(2, 0.01), arx_record(2, 0.01, 1, 300)
    records = [Record(r.t, r.u * 1e3, r.y * 1e-4 + 2e-4) for r in (first, second)]
    records[0] = Record(
        first.t, records[0].u, np.where(first.t[:, None] % 7 == 3, np.nan, records[0].y)
    )
    fit = fit_records(records, 2, 2, JumpModel(offset=True))
    assert fit.own_modes
    assert mode_fit(np.append(modes, more), fit.modes) > 96


def test_a_pole_with_no_logarithm_still_gives_the_sampled_plant():
    u = np.random.default_rng(0).normal(size=200)
    y = lfilter([0, 1], [1, 0.7], u)
    model, _ = KLinReg().fit([Record(np.arange(200.0), u, y)], 1, 1, seed=0)
    np.testing.assert_allclose(model.simulate(np.arange(200.0), u, [0] * 200)[:, 0], y, atol=1e-9)


def test_total_least_squares_removes_the_bias_of_a_sensors_noise():
    rng, t = np.random.default_rng(0), np.arange(4000) / 50
    u, modes = rng.normal(size=4000), np.arange(4000) // 200 % 2
    record = Record(t, u, rng.normal(PAPER.simulate(t, u, modes), 0.01))
    errors = []
    for noise in ("equation", "output"):
        model, (found,) = JumpModel(noise=noise, price=10).fit([record], 2, 2, seed=0)
        errors.append(coefficient_error(PAPER, model.relabelled(match_modes(modes, found))))
    assert errors[1] < 5 < errors[0]


def test_several_outputs_are_cut_to_the_order_that_was_asked_for():
    config = study_config(["system=three_mode", "data.integrator=exact", "data.noise_std=1e-7"])
    true = generate(config.system, config.data, 0)
    u, t = true.record.u, true.record.t
    y = np.random.default_rng(0).normal(true.model.simulate(t, u, 0 * true.modes), 1e-7)
    model, _ = KLinReg().fit([Record(t, u, y)], 1, 3, seed=0)
    assert model.order == 3
    np.testing.assert_allclose(np.sort(model.poles()[0]), np.sort(true.model.poles()[0]), rtol=1e-3)


def test_the_cheapest_path_is_that_of_an_enumeration():
    losses = np.random.default_rng(0).exponential(size=(7, 3))

    def cost(path):
        return losses[range(7), path].sum() + 0.6 * np.count_nonzero(np.diff(path))

    assert tuple(cheapest_path(losses, 0.6)) == min(product(range(3), repeat=7), key=cost)


def test_what_a_baseline_cannot_do_is_named():
    record, modes = arx_record(2, 0.01, samples=200)
    with pytest.raises(IdentificationError, match="takes no known modes"):
        switchid.identify(record.t, record.u, record.y, 2, 2, Sparse(), known_modes=modes)
    with pytest.raises(IdentificationError, match="its polynomial has 495 terms"):
        switchid.identify(record.t, record.u, record.y, 4, 4, Algebraic())


def test_the_generators_arx_plant_has_its_noise_in_the_equation():
    config = study_config(["system=arx", "data.noise_std=0.1", "data.samples=4000"])
    true = generate(config.system, config.data, 0)
    y, u = true.record.y[:, 0], true.record.u[:, 0]
    past = np.column_stack([y[1:-1], y[:-2], u[1:-1], u[:-2]])
    errors = y[2:] - np.sum(THETA[true.modes[1:-1]] * past, axis=1)
    assert errors.std() == pytest.approx(0.1, rel=0.05)
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 0.05
    assert sampled_coefficients(true.model, 1, 1.0) == pytest.approx(THETA[1])
    with pytest.raises(switchid.InputError, match="lives in sampled time"):
        study_config(["system=arx", "data.jitter=0.1"])
