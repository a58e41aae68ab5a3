"""Algorithm 1 with a polynomial state on its own grid, beside a dense solution in monomials."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.linalg import lstsq

from switchid import InputError, Record
from switchid.assessment.identify import fit_records
from switchid.core.metrics import coefficient_error
from switchid.methods.paper import elements, steps
from switchid.methods.paper.scheme import scheme_of, through
from tests.cases import PAPER, markov_modes
from tests.methods.paper.test_steps import SHAPES, Case, assert_close

NO_PULL = elements.Pull(np.empty((0, 0)), np.empty((0, 0)))
SCHEMES = [
    {"rule": "gauss"},
    {"rule": "gauss", "state_degree": 1},
    {"rule": "gauss", "state_degree": 2, "state_step": 0.43},
    {"rule": "gauss", "state_degree": 2, "state_step": 0.07},
    {"rule": "trapezoid", "state_degree": 2, "state_step": 0.61},
    {"rule": "rectangle", "state_degree": 1, "state_step": 0.5},
]


def general(case):
    scheme, case.unknowns = (
        scheme_of(case.records, case.options),
        case.unknowns._replace(areas=0 * case.unknowns.xu),
    )
    return scheme, through(scheme, case.unknowns.xu[: case.n].T, case.options.degree)


def dense_rows(record, modes, model, options):
    """J as rows on [x[0], each element's weights of 1 to ξ^d, 1]: outputs, states and samples."""
    t, n, d, step = record.t - record.t[0], model.order, options.degree, options.state_step
    knots = t if step is None else np.append(step * np.arange(round(t[-1] / step)), t[-1])
    size = n * (1 + d * (len(knots) - 1)) + 1
    times, powers = np.union1d(t, knots), [Polynomial.basis(c + 1) for c in range(d)]

    def x(at, e, shape=lambda power: power, constant=1.0):
        weights = np.zeros((len(knots) - 1, d))
        weights[:e] = constant
        weights[e] = [shape(each)((at - knots[e]) / (knots[e + 1] - knots[e])) for each in powers]
        return np.column_stack([np.kron([constant, *weights.ravel()], np.eye(n)), np.zeros(n)])

    def area(a, b, e):
        if options.rule != "gauss":
            return (b - a) * (x(a, e) if options.rule == "rectangle" else (x(a, e) + x(b, e)) / 2)
        span = knots[e + 1] - knots[e]
        return np.subtract(*(span * x(at, e, Polynomial.integ, at / span) for at in (b, a)))

    nodes, weights = {
        "rectangle": ([1], [2]),
        "trapezoid": ([-1, 1], [1, 1]),
        "gauss": np.polynomial.legendre.leggauss(12),
    }[options.rule]
    z, one, states = x(0, 0), np.eye(size)[-1], []
    for a, b in pairwise(times):
        e, k = (np.searchsorted(each, a, "right") - 1 for each in (knots, t))
        A, driven = model.A[modes[k]], np.outer(model.B[modes[k]] @ record.u[k], one)
        for node, weight in zip(nodes, weights, strict=True):
            at = a + (b - a) * (node + 1) / 2
            error = z + A @ area(a, at, e) + driven * (at - a) - x(at, e)
            states.append(np.sqrt(weight * (b - a) / 2) * error)
        z = z + A @ area(a, b, e) + driven * (b - a)
    sampled = np.array(
        [x(at, min(np.searchsorted(knots, at, "right"), len(knots) - 1) - 1) for at in t]
    )
    direct = (model.D[modes] @ record.u[..., None])[..., 0] - record.y
    outputs = model.C[modes] @ sampled + direct[..., None] * one
    return outputs[np.isfinite(record.y)], np.vstack(states), sampled


@pytest.mark.parametrize("shape", ["paper", "mimo", "missing outputs", "three records", "no input"])
@pytest.mark.parametrize("options", SCHEMES, ids=lambda each: "-".join(map(str, each.values())))
def test_states_and_matrices_equal_the_dense_solution(options, shape):
    case = Case(
        options | {"per_mode_output": True, "feedthrough": True},
        **{"lengths": (20,)} | SHAPES[shape],
    )
    (scheme, state), solutions, expected = general(case), [], []
    for record, _, modes in case.parts():
        outputs, states, sampled = dense_rows(record, modes, case.model, case.options)
        rows = np.vstack([outputs, np.sqrt(case.options.alpha) * states])
        solutions.append(np.append(lstsq(rows[:, :-1], -rows[:, -1])[0], 1))
        expected.append(sampled @ solutions[-1])
    elements.choose_states(case.problem, scheme, case.unknowns, NO_PULL, state)
    elements.sample(scheme, state, case.unknowns)
    assert_close(case.unknowns.xu[: case.n].T, np.concatenate(expected), 1e-7)

    def errors():
        parts = zip(case.parts(), solutions, strict=True)
        return np.concatenate(
            [dense_rows(r, s, case.model, case.options)[1] @ own for (r, _, s), own in parts]
        )

    # At the least-squares matrices, J_x has no slope along any change of them.
    elements.fit_dynamics(scheme, state, case.unknowns)
    least = errors()
    assert np.sum(elements.state_errors(scheme, state, case.unknowns)[1] ** 2) == pytest.approx(
        least @ least
    )
    case.unknowns.AB[:] += np.random.default_rng(0).normal(size=case.unknowns.AB.shape)
    change = errors() - least
    assert abs(change @ least) < 1e-6 * np.linalg.norm(change) * np.linalg.norm(least)


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("rule", ["rectangle", "trapezoid"])
def test_the_rectangle_and_the_trapezoid_are_cases_of_the_general_form(rule, shape):
    quick, case = (Case({"rule": rule, "tau": 0.01}, **shape) for _ in range(2))
    scheme, state = general(case)
    for _ in range(3):
        elements.sample(scheme, state, case.unknowns)
        elements.fit_dynamics(scheme, state, case.unknowns)
        case.run(steps.OUTPUTS | steps.MODES)
        elements.choose_states(case.problem, scheme, case.unknowns, NO_PULL, state)
    elements.sample(scheme, state, case.unknowns)
    quick.run(steps.ALL_STEPS, 3)
    for ours, theirs in zip(case.unknowns[:4], quick.unknowns[:4], strict=True):
        assert_close(ours, theirs, 1e-6)


def test_gausss_rule_removes_the_bias_of_a_long_step():
    rng, t = np.random.default_rng(0), np.arange(100) / 20
    u, modes = rng.normal(size=100), markov_modes(rng, 100, 2, 0.1)
    record = Record(t, u, PAPER.simulate(t, u, modes), modes)
    trapezoid, gauss = (
        fit_records(record, 2, 2, "paper", starts=1, max_iterations=6000, rule=rule).model
        for rule in ("trapezoid", "gauss")
    )
    assert coefficient_error(PAPER, gauss) < 0.3 < 3 < coefficient_error(PAPER, trapezoid)
    assert gauss.integrator == "exact"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state_degree": 2}, "state_degree=2 needs rule='gauss', or state_step of at least 2"),
        ({"state_degree": 2.5}, "state_degree must be a whole number from 0 to 8"),
        ({"state_step": 0}, "state_step must be a finite number, above 0"),
        ({"state_step": 1e-12}, "state_step=1e-12 would make over 5,000,000 elements"),
    ],
)
def test_a_scheme_that_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_records(Case({}).records, 2, 2, "paper", **options)
