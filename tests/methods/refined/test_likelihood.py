from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet, solve_continuous_lyapunov

from switchid.dynamics.discretise import discretised
from switchid.dynamics.inference.discrete_model import discrete_modes
from switchid.dynamics.inference.parameters import Terms
from switchid.dynamics.step_grid import step_grid
from switchid.methods.refined.alternation.rates import estimate_rates
from switchid.methods.refined.likelihood import held_gain
from switchid.methods.refined.likelihood.covariance import covariance_root
from switchid.methods.refined.likelihood.evaluation import Likelihood
from tests.cases import EVERY_TERM, plain_filter, small_case

TERMS = [Terms(), *(Terms(**{name: True}) for name in Terms._fields), EVERY_TERM]


def evaluated(data, parameters, modes):
    likelihood = Likelihood(data, parameters)
    return likelihood.evaluate(likelihood.layout.vector(parameters), modes, derivatives=True)


def differences(function, theta):
    steps = 1e-6 * np.eye(len(theta))
    return np.array([(function(theta + step) - function(theta - step)) / 2e-6 for step in steps])


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("terms", TERMS)
def test_the_likelihood_is_a_plain_kalman_filters(terms, uneven):
    data, parameters, modes = small_case(1, 60, terms, uneven=uneven)
    expected = plain_filter(data, parameters, modes)
    assert -evaluated(data, parameters, modes).cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("hold_gain", [False, True])
@pytest.mark.parametrize("disturbed", [False, True])
@pytest.mark.parametrize("terms", TERMS)
def test_the_gradient_matches_finite_differences(terms, disturbed, hold_gain):
    data, parameters, modes = small_case(2, 40, terms)
    mode_errors = None
    if disturbed:
        data.y[10, 1] += 30
        data = data.excerpt([slice(0, 25), slice(25, 40)])
        parameters = replace(parameters, reset_variance=0.3, x0=np.tile(parameters.x0, (2, 1)))
        mode_errors = np.random.default_rng(0).normal(0, 0.1, (40, parameters.order))
    likelihood = Likelihood(data, parameters, mode_errors, hold_gain)
    theta = likelihood.layout.vector(parameters)
    expected = differences(lambda at: likelihood.evaluate(at, modes, False).cost, theta)
    gradient = likelihood.evaluate(theta, modes, derivatives=True).gradient
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("hold", ["zero", "linear"])
@pytest.mark.parametrize("terms", [Terms(process_noise=True), EVERY_TERM])
def test_a_held_gain_loses_nothing_for_entries_that_do_not_move_it(terms, hold, monkeypatch):
    monkeypatch.setattr(held_gain, "_ROWS", 16)
    data, parameters, modes = small_case(2, 40, terms)
    data = replace(data, hold=hold)
    likelihood = Likelihood(data, parameters, hold_gain=True)
    held, exact = likelihood.at(parameters, modes), evaluated(data, parameters, modes)
    assert held.cost == pytest.approx(exact.cost, rel=1e-12)
    np.testing.assert_allclose(held.gradient, exact.gradient, rtol=1e-8, atol=1e-10)
    layout = likelihood.layout
    B = layout.blocks(np.arange(layout.size))[0][..., parameters.order :]
    linear = np.ix_(*[np.append(B, layout.x0)] * 2)
    np.testing.assert_allclose(held.information[linear], exact.information[linear], atol=1e-9)


def test_a_held_gain_has_the_quadratic_terms_curvature_along_a_noise():
    data, parameters, modes = small_case(3, 40, Terms(process_noise=True))
    likelihood = Likelihood(data, parameters, hold_gain=True)
    theta, at = likelihood.layout.vector(parameters), likelihood.layout.sigma.start

    def cost(variance, size):
        """The log-determinant does not depend on the size of the signals."""
        sized = replace(data, y=size * data.y, drive=size * data.drive)
        moved = replace(parameters, sigma=np.sqrt([variance, parameters.sigma[1] ** 2]))
        return -plain_filter(sized, replace(moved, x0=size * moved.x0), modes)

    variance, step = parameters.sigma[0] ** 2, 1e-3
    squares = [cost(v, 1) - cost(v, 0) for v in variance * (1 + step * np.arange(-1, 2))]
    # log σ changes by half as much as the variance does, and half of the curvature is kept.
    expected = 2 * np.diff(squares, 2)[0] / step**2
    information = likelihood.evaluate(theta, modes, derivatives=True).information
    assert information[at, at] == pytest.approx(expected, rel=1e-4)


def test_an_isotropic_noise_has_one_entry_with_the_right_gradient():
    data, parameters, modes = small_case(2, 40)
    likelihood = Likelihood(data, parameters, hold_gain=True, isotropic=True)
    theta = likelihood.layout.vector(parameters)
    Q = likelihood.layout.parameters(theta).Q
    np.testing.assert_allclose(Q, Q[0, 0] * np.eye(3))
    expected = differences(lambda at: likelihood.evaluate(at, modes, False).cost, theta)
    gradient = likelihood.evaluate(theta, modes, derivatives=True).gradient
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6)


def test_many_derivatives_of_a_step_are_those_of_the_exponential():
    blocks = np.random.default_rng(0).normal(size=(1, 2, 4, 251))
    F = discretised(blocks, np.array([0.7]))[0, 0, :, :2]
    A = 0.7 * blocks[0, :, :2].transpose(2, 0, 1)
    expected = [expm(A[0]), *(expm_frechet(A[0], change)[1] for change in A[1:])]
    np.testing.assert_allclose(F.transpose(2, 0, 1), expected, atol=1e-12)


def test_the_information_is_the_square_of_the_residuals_jacobian():
    data, parameters, modes = small_case(3, 300, Terms(feedthrough=True))
    likelihood = Likelihood(data, parameters)

    def residuals(theta):
        trial, states = (
            likelihood.layout.parameters(theta),
            likelihood.evaluate(theta, modes, False).states,
        )
        errors = data.y - states @ trial.C[0].T - data.drive @ trial.D[0].T
        return (errors / parameters.sigma)[np.isfinite(data.y)]

    jacobian = differences(residuals, likelihood.layout.vector(parameters))
    expected = jacobian @ jacobian.T
    expected[likelihood.layout.sigma, likelihood.layout.sigma] = np.diag(
        2 * np.isfinite(data.y).sum(axis=0)
    )
    information = evaluated(data, parameters, modes).information
    np.testing.assert_allclose(information, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_ignores_the_basis_the_origin_and_the_labels(seed):
    data, parameters, modes = small_case(seed, 50, count=3)
    rng = np.random.default_rng(seed)
    T, order = rng.normal(size=(3, 3)) + 2 * np.eye(3), [2, 0, 1]
    other = parameters.projected(T, np.linalg.inv(T)).shifted(rng.normal(size=3)).with_modes(order)
    cost = evaluated(data, other, np.argsort(order)[modes]).cost
    assert cost == pytest.approx(evaluated(data, parameters, modes).cost, rel=1e-9)


def test_a_long_step_ends_at_the_stationary_covariance():
    _, parameters, _ = small_case(0, 10)
    W = discrete_modes(parameters, np.array([1e5]))[0, 0, :, -3:]
    np.testing.assert_allclose(W, solve_continuous_lyapunov(parameters.A[0], -parameters.Q))


def test_interpolated_steps_match_the_exponential():
    dt = np.random.default_rng(0).exponential(size=500)
    A = np.array([[-0.1, 2.0], [-2.0, -0.1]])
    grid, index = step_grid(dt)
    blended = grid.blend(expm(A * grid.nodes[:, None, None]), index)
    assert len(grid.nodes) < len(dt) / 3
    np.testing.assert_allclose(blended, expm(A * dt[:, None, None]), atol=1e-8)


def test_rates_are_recovered_from_unevenly_sampled_modes():
    data, parameters, _ = small_case(0, 20_000, order=1)
    rng, modes = np.random.default_rng(1), np.zeros(20_000, dtype=np.int64)
    for k, chances in enumerate(expm(parameters.rates * data.dt[:-1, None, None])):
        modes[k + 1] = rng.random() < chances[modes[k], 1]
    np.testing.assert_allclose(estimate_rates(data, modes, 2), parameters.rates, rtol=0.08)


def test_a_direction_that_is_lost_in_rounding_gets_a_wide_error():
    data, parameters, modes = small_case(3, 200)
    likelihood = Likelihood(data, parameters)
    information = likelihood.at(parameters, modes).information
    # The data see only the sum of the two noise levels, and that extremely well.
    pair = likelihood.layout.sigma
    information[pair, pair] += 1e30
    root = covariance_root(likelihood.layout, information)
    assert root.shape == information.shape
    of_sum, of_difference = (np.linalg.norm(root[:, pair] @ [1, sign]) for sign in (1, -1))
    assert of_difference > 1e5 * of_sum
