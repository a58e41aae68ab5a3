from dataclasses import replace

import control
import numpy as np
import pytest
from scipy import signal

from switchid.core.errors import InputError
from switchid.core.model import Model, array_shapes


def random_model(seed=0, K=3, n=4, m=2, p=3):
    rng = np.random.default_rng(seed)
    return Model(**{name: rng.normal(size=size) for name, size in array_shapes(K, n, m, p).items()})


def test_arrays_that_are_left_out_are_zero():
    A = np.ones((2, 1, 1))
    model = Model(A, np.ones((2, 1, 0)), np.ones((2, 3, 1)))
    assert (model.n_modes, model.order, model.inputs, len(model.outputs)) == (2, 1, (), 3)
    np.testing.assert_array_equal(model.output_offset, np.zeros((2, 3)), strict=True)
    assert not np.shares_memory(model.A, A)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"A": np.eye(4)}, r"A must have shape \(3, 4, 4\), not \(4, 4\)"),
        ({"B": np.ones((4, 2))}, "B and C must have shapes"),
        ({"C": np.ones((3, 3, 5))}, "C must have shape"),
        ({"noise_std": [1, np.nan, 1]}, "noise_std holds a value that is not finite"),
        ({"integrator": "rk4"}, "integrator must be one of exact, euler, trapezoid"),
        ({"inputs": ["only one"]}, "u has 2 channel"),
    ],
)
def test_wrong_arrays_are_named(wrong, message):
    with pytest.raises(InputError, match=message):
        replace(random_model(), **wrong)


@pytest.mark.parametrize("seed", range(3))
def test_transfer_functions_equal_scipys(seed):
    model = random_model(seed)
    numerators, denominators = model.transfer_function()
    for mode, column in np.ndindex(3, 2):
        system = model.to_scipy(mode)
        numerator, denominator = signal.ss2tf(system.A, system.B, system.C, system.D, column)
        np.testing.assert_allclose(numerators[mode, :, column], numerator, atol=1e-10)
        np.testing.assert_allclose(denominators[mode], denominator, atol=1e-10)


def test_a_tiny_gain_keeps_its_digits():
    model = Model([[[0, -120], [1, -4]]], [[[120e-20], [-12e-20]]], [[[0, 1]]])
    np.testing.assert_allclose(model.transfer_function()[0].ravel(), [0, -12e-20, 120e-20])


def test_frequency_response_and_poles_equal_python_controls():
    model, omega = random_model(), np.geomspace(0.01, 100, 9)
    for mode, poles in enumerate(model.poles()):
        system = model.to_control(mode)
        expected = np.moveaxis(system(1j * omega), -1, 0)
        np.testing.assert_allclose(model.frequency_response(omega)[mode], expected)
        np.testing.assert_allclose(np.sort(poles), np.sort(control.poles(system)))


def test_a_model_with_no_input_goes_to_python_control():
    system = Model([[[-2.0]]], np.zeros((1, 1, 0)), [[[3.0]]]).to_control(0)
    response = control.initial_response(system, [0, 0.5], 1.0)
    np.testing.assert_allclose(response.outputs, 3 * np.exp([0, -1]))


def test_poles_come_slowest_first_and_upper_half_first():
    A = [[-9, 0, 0, 0], [0, -1, -2, 0], [0, 2, -1, 0], [0, 0, 0, -0.5]]
    model = Model([A], np.ones((1, 4, 1)), np.ones((1, 1, 4)))
    np.testing.assert_allclose(model.poles(), [[-0.5, -1 + 2j, -1 - 2j, -9]])


def test_relabelling_changes_only_the_labels():
    model, order, rng = random_model(), np.array([2, 0, 1]), np.random.default_rng(1)
    t, u, modes = np.arange(30) / 50, rng.normal(size=(30, 2)), rng.integers(3, size=30)
    moved = model.relabelled(order)
    np.testing.assert_array_equal(moved.simulate(t, u, modes), model.simulate(t, u, order[modes]))
    assert moved.transition_rates[0, 1] == model.transition_rates[2, 0]
    with pytest.raises(InputError, match="each of 3 modes once"):
        model.relabelled([0, 0, 1])


def test_an_export_needs_a_mode_that_exists():
    with pytest.raises(InputError, match="mode must be a whole number from 0 to 2, not 3"):
        random_model().to_scipy(3)
