"""Each step of Algorithm 1 beside another route to the same answer."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from experiments.benchmarks import dense
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.numerics import one_blas_thread
from switchid.methods.paper import steps
from switchid.methods.paper.options import PaperOptions
from switchid.methods.paper.problem import BLOCK, problem_of, unknowns_from
from switchid.methods.paper.scheme import scheme_of, through
from switchid.methods.paper.smoothing import choose_smooth_states, variation
from tests.methods.paper.dense_matrices import dynamics_system, output_system

SHAPES = {
    "paper": {},
    "order 1": {"n": 1},
    "mimo": {"K": 3, "n": 3, "m": 2, "p": 2},
    "order 5": {"n": 5, "p": 2},
    "more outputs than states": {"p": 3},
    "no input": {"m": 0},
    "one mode": {"K": 1},
    "missing outputs": {"p": 2, "missing": 0.2},
    "three records": {"lengths": (25, 12, 30)},
}
every_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
every_option = pytest.mark.parametrize(
    "options",
    [
        {"rule": rule, "per_mode_output": per_mode, "feedthrough": feedthrough}
        for rule, per_mode, feedthrough in product(("rectangle", "trapezoid"), *[(False, True)] * 2)
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)


@pytest.fixture(autouse=True)
def _one_thread():
    """As in a fit. Threads that wait for each other are very slow on a busy machine."""
    with one_blas_thread():
        yield


class Case:
    """Random unevenly sampled records, and a random point of the search."""

    def __init__(self, options, K=2, n=2, m=1, p=1, lengths=(40,), missing=0, known=0, seed=0):
        rng = np.random.default_rng(seed)
        self.K, self.n, self.options = K, n, PaperOptions(**{"alpha": 0.7, **options})
        self.records = [
            Record(
                np.cumsum(rng.uniform(0.05, 0.2, N)),
                rng.normal(size=(N, m)),
                np.where(rng.random((N, p)) < missing, np.nan, rng.normal(size=(N, p))),
                np.where(rng.random(N) < known, rng.integers(K, size=N), -1),
            )
            for N in lengths
        ]
        self.ends = np.cumsum(lengths)[:-1]
        self.problem = problem_of(self.records, K, self.options)
        u = np.concatenate([record.u for record in self.records])
        states, modes = rng.normal(size=(len(u), n)), rng.integers(K, size=len(u))
        self.unknowns = AB, CD, *_ = unknowns_from(self.problem, states, u, modes)
        AB[:] = rng.normal(size=AB.shape) - 2 * np.eye(n, n + m)
        CD[:] = rng.normal(size=CD.shape if self.options.per_mode_output else CD.shape[1:])
        CD[..., n:] *= self.options.feedthrough

    def run(self, which, iterations=1, iterate=steps.iterate):
        history = np.empty((iterations, 4))
        assert iterate(self.problem, self.unknowns, which, -1.0, np.inf, history) == iterations
        return history

    @property
    def model(self):
        AB, CD, n = self.unknowns.AB, self.unknowns.CD, self.n
        return Model(AB[..., :n], AB[..., n:], CD[..., :n], CD[..., n:])

    def parts(self):
        """Each record, with copies of its states and modes."""
        states, modes = self.unknowns.xu[: self.n].T.copy(), self.unknowns.modes.copy()
        return list(
            zip(self.records, np.split(states, self.ends), np.split(modes, self.ends), strict=True)
        )

    def joined(self, system):
        pairs = [system(*part, self.K, self.options) for part in self.parts()]
        return [np.concatenate(side) for side in zip(*pairs, strict=True)]

    def mode_loss(self, modes):
        options, K = self.options, self.K
        change = options.switch_probability
        markov = np.where(np.eye(K), 1 - change, change / (K - 1)) if K > 1 else np.ones((1, 1))
        transition = np.array(options.transition_cost or -options.tau * np.log(markov))
        initial, own = (np.array(c or [0] * K) for c in (options.initial_cost, options.mode_cost))
        later = own[modes[..., 1:]] + transition[modes[..., :-1], modes[..., 1:]]
        return initial[modes[..., 0]] + later.sum(axis=-1)


def assert_close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def check_matrices(case):
    theta = dense.solve(*case.joined(dynamics_system))
    phi = dense.solve(*case.joined(output_system))
    case.run(steps.MATRICES)
    AB, CD = case.unknowns.AB, case.unknowns.CD
    assert_close(AB.mT.ravel(), theta)
    expected = np.zeros_like(CD)
    width = AB.shape[2] if case.options.feedthrough else case.n
    expected[..., :width] = phi.reshape(-1, width, CD.shape[1]).mT
    assert_close(CD, expected)


def check_states(case, tolerance=1e-8):
    expected = [
        dense.solve(*dense.state_system(record, case.model, modes, case.options))
        for record, _, modes in case.parts()
    ]
    case.run(steps.STATES)
    assert_close(case.unknowns.xu[: case.n].T.ravel(), np.concatenate(expected), tolerance)


@every_shape
@every_option
def test_matrices_equal_the_dense_solution(shape, options):
    check_matrices(Case(options, **shape))


@every_shape
@every_option
def test_states_equal_the_dense_solution(shape, options):
    check_states(Case(options, **shape))


def test_matrices_equal_the_dense_solution_across_blocks():
    options = {"per_mode_output": True, "feedthrough": True}
    check_matrices(Case(options, n=1, lengths=(BLOCK, 450, 30)))


@pytest.mark.parametrize("outputs", [1, 2])
def test_states_stay_accurate_when_the_outputs_outweigh_the_dynamics(outputs):
    """With large units of y, C'C is 1e20 times the weight of J_x. The limit must be reached."""
    moderate, extreme = (Case({"alpha": alpha}, n=3, p=outputs) for alpha in (1e-9, 1e-20))
    check_states(moderate)
    extreme.run(steps.STATES)
    assert_close(extreme.unknowns.xu, moderate.unknowns.xu, 1e-5)


@every_shape
@every_option
def test_smooth_states_equal_the_dense_solution(shape, options):
    case, weight, expected = Case(options, **shape), 0.2, []
    for record, _, modes in case.parts():
        matrix, target = dense.state_system(record, case.model, modes, case.options)
        Q, R = np.linalg.qr(matrix)
        differences = np.kron(np.diff(np.eye(len(record)), axis=0), np.eye(case.n))
        # The dual problem is least squares within bounds, which an active-set method solves.
        pull = solve_triangular(R, differences.T / 2, trans="T")
        dual = lsq_linear(pull, Q.T @ target, (-weight, weight), method="bvls", tol=1e-14)
        expected.append(solve_triangular(R, Q.T @ target - pull @ dual.x).reshape(-1, case.n))
    scheme = scheme_of(case.records, case.options)
    state = through(scheme, case.unknowns.xu[: case.n].T, case.options.degree)
    choose_smooth_states(case.problem, scheme, case.unknowns, weight, state)
    assert_close(state.x, np.concatenate(expected))
    changes = np.abs(np.concatenate([np.diff(states, axis=0) for states in expected]))
    assert variation(state) == pytest.approx(changes.sum())
    assert 0 < np.mean(changes < 1e-10) < 1


def residual_losses(case, record, x):
    """(N, K): what step 2 charges for each sample in each mode, the mode loss aside."""
    model, u, dt = case.model, record.u, np.diff(record.t)
    mean = x[:-1] if case.options.rule == "rectangle" else (x[:-1] + x[1:]) / 2
    slopes = mean @ model.A.mT + u[:-1] @ model.B.mT
    dynamics = np.sum((np.diff(x, axis=0) - dt[:, None] * slopes) ** 2, axis=2)
    outputs = np.nansum((record.y - x @ model.C.mT - u @ model.D.mT) ** 2, axis=2)
    return (np.pad(dynamics, ((0, 0), (0, 1))) + outputs / case.options.alpha / [*dt, dt[-1]]).T


COSTS = {
    "markov": {"tau": 0.2, "switch_probability": 0.3, "beta": 1.5},
    "tables": {
        "beta": 0.6,
        "initial_cost": [1.5, 0, 0.4],
        "mode_cost": [0, 0.3, -0.1],
        "transition_cost": [[0, 0.9, 0.1], [0.2, 0.1, 0.7], [1.1, 0.0, 0.3]],
    },
}


@every_option
@pytest.mark.parametrize("costs", COSTS.values(), ids=COSTS)
@pytest.mark.parametrize("seed", range(4))
def test_modes_equal_the_best_of_all_sequences(options, costs, seed):
    settings = {**options, **costs, "alpha": 50.0}
    case = Case(settings, K=3, p=2, lengths=(7, 4), missing=0.2, known=0.2 * (seed % 2), seed=seed)
    expected = []
    for record, states, _ in case.parts():
        paths = np.array(list(product(range(3), repeat=len(record))))
        paths = paths[np.all((paths == record.known_modes) | (record.known_modes < 0), axis=1)]
        totals = residual_losses(case, record, states)[np.arange(len(record)), paths].sum(axis=1)
        expected += list(paths[np.argmin(totals + case.options.beta * case.mode_loss(paths))])
    case.run(steps.MODES)
    assert case.unknowns.modes.tolist() == expected


def test_modes_are_optimal_across_blocks():
    case = Case({"tau": 0.1, "per_mode_output": True, "alpha": 50.0}, K=3, lengths=(1001,))
    ((record, states, _),) = case.parts()
    losses = residual_losses(case, record, states)
    transition = case.mode_loss(np.stack(np.indices((3, 3)), axis=-1))
    to_go = losses[-1]
    for loss in losses[-2::-1]:
        to_go = loss + (transition + to_go).min(axis=1)
    case.run(steps.MODES)
    modes = case.unknowns.modes
    total = losses[np.arange(len(modes)), modes].sum() + case.mode_loss(modes)
    assert total == pytest.approx(to_go.min(), rel=1e-12)


@every_option
@pytest.mark.parametrize("costs", COSTS.values(), ids=COSTS)
def test_cost_equals_the_dense_residuals(options, costs):
    case = Case({**options, **costs}, K=3, p=2, lengths=(20, 9), missing=0.2)
    both = loss = 0
    for record, states, modes in case.parts():
        matrix, target = dense.state_system(record, case.model, modes, case.options)
        both += np.sum((matrix @ states.ravel() - target) ** 2)
        loss += case.mode_loss(modes)
    matrix, target = case.joined(dynamics_system)
    J_x = np.sum((matrix @ case.unknowns.AB.mT.ravel() - target) ** 2)
    expected = [both + case.options.beta * loss, both - case.options.alpha * J_x, J_x, loss]
    np.testing.assert_allclose(case.run(0)[0], expected, rtol=1e-10)


@every_shape
@every_option
def test_steps_1_and_3_never_raise_the_cost(shape, options):
    case = Case({**options, "tau": 0.01}, **shape)
    for _ in range(15):
        for step in (steps.MATRICES, steps.MODES, steps.STATES):
            before, after = case.run(0)[0, 0], case.run(step)[0, 0]
            assert step == steps.MODES or after <= before * (1 + 1e-10)


def test_an_empty_mode_keeps_its_matrices():
    case = Case({"per_mode_output": True}, K=3)
    case.unknowns.modes[case.unknowns.modes == 1] = 0
    before, theta = case.model, dense.solve(*case.joined(dynamics_system))
    case.run(steps.MATRICES)
    assert_close(case.unknowns.AB.mT[[0, 2]], theta.reshape(3, 3, 2)[[0, 2]])
    np.testing.assert_array_equal(case.model.A[1], before.A[1])
    np.testing.assert_array_equal(case.model.C[1], before.C[1])


def test_a_repeated_input_still_gives_a_least_squares_solution():
    case = Case({}, m=2)
    case.records[0].u[:, 1] = case.unknowns.xu[3] = 3 * case.unknowns.xu[2]
    matrix, target = case.joined(dynamics_system)
    least = np.sum((matrix @ np.linalg.lstsq(matrix, target)[0] - target) ** 2)
    assert case.run(steps.MATRICES)[0, 2] == pytest.approx(least, rel=1e-10)
    assert np.abs(case.unknowns.AB).max() < 100


def test_a_state_that_no_output_reveals_stays_finite():
    case = Case({})
    case.unknowns.AB[:, 0, 1] = case.unknowns.CD[:, 0, 1] = 0
    ((record, _, modes),) = case.parts()
    matrix, target = dense.state_system(record, case.model, modes, case.options)
    least = np.sum((matrix @ np.linalg.lstsq(matrix, target)[0] - target) ** 2)
    _, J_y, J_x, _ = case.run(steps.STATES)[0]
    assert J_y + case.options.alpha * J_x == pytest.approx(least, rel=1e-8)
    assert np.abs(case.unknowns.xu).max() < 100


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_compiled_code_equals_plain_code(order):
    plain = steps.iterate.__wrapped__
    options = {"rule": "trapezoid", "per_mode_output": True, "feedthrough": True, "tau": 0.01}
    first, second = (Case(options, n=order, p=2, lengths=(40, 25), missing=0.1) for _ in range(2))
    assert_close(first.run(steps.ALL_STEPS, 3), second.run(steps.ALL_STEPS, 3, plain))
    for compiled, expected in zip(first.unknowns[:4], second.unknowns[:4], strict=True):
        assert_close(compiled, expected)
