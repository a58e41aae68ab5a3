"""Automata learned blind. The plants are stepped here, finely and without switchid."""

from dataclasses import replace

import numpy as np
import pytest

import switchid
from switchid import Record, bfr
from switchid.assessment.identify import fit_records
from switchid.core.guard_wording import condition
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.experiments.benchmarks.records import EMPS, emps_record
from switchid.fitting.input_shapes import Shapes
from switchid.methods.automaton.joint.joining import joined
from switchid.methods.automaton.joint.shooting import in_pieces
from switchid.methods.automaton.joint.template import Template, block
from tests.cases import PAPER, measured

FINE = 200


def stepped(step, state, samples, dt, u=None):
    """``step(state, u, h)`` changes the state, whose first entry is the output."""
    y = []
    for k in range(samples):
        y.append(state[0])
        for _ in range(FINE):
            step(state, None if u is None else u[k], dt / FINE)
    return np.array(y)


def thermostat(s, _, h):
    s[0] += h * ((31 - s[0]) / 50 if s[1] else (12 - s[0]) / 40)
    s[1] = s[0] < 21 if s[1] else s[0] < 19


def ball(s, _, h):
    s[0], s[1] = s[0] + h * s[1] - 4.905 * h * h, s[1] - 9.81 * h
    if s[0] < 0 and s[1] < 0:
        s[0], s[1] = -0.8 * s[0], -0.8 * s[1]


def pulsed(s, room, h):
    """It heats for 12.3 time units, whatever the room does."""
    s[0] += h * (room + 30 * (s[1] > 0) - s[0]) / 60
    s[1] = s[1] - h if s[1] > 0 else 12.3 * (s[0] < 19)


def records_of(step, firsts, samples, dt, inputs=False, seed=0, name="T"):
    rng, made = np.random.default_rng(seed), []
    for first in firsts:
        u = np.repeat(rng.normal(8, 3, samples), 20)[:samples] if inputs else None
        y = stepped(step, list(first), samples, dt, u)
        made.append(Record(dt * np.arange(samples), u, rng.normal(y, 0.01), outputs=name))
    return made


def free_run_bfr(model, record):
    return bfr(record.y, model.free_run(record.t, record.u, record.y[:25]).y_sim)


def levels_of(model):
    return sorted(condition(model, guard).level for guard in model.guards)


@pytest.fixture(scope="module")
def heated():
    records = records_of(thermostat, [(19.5, False), (22, False), (17, True)], 300, 1)
    return records, fit_records(records, 2, 1)


def test_a_thermostat_with_stays_of_ten_samples_is_read_in_its_own_terms(heated):
    _, fit = heated
    (new,) = records_of(thermostat, [(20.5, True)], 500, 1, seed=1)
    assert [state.name for state in fit.model.states] == ["T"]
    np.testing.assert_allclose(np.sort(fit.model.A.ravel()), [-1 / 40, -1 / 50], rtol=0.03)
    for name, level in (("T_low", 19), ("T_high", 21)):
        value, error = fit.parameters.loc[name, ["value", "error"]]
        assert 0 < error < 0.003
        assert value == pytest.approx(level, abs=4 * error + 0.002)
    assert free_run_bfr(fit.model, new) > 97
    assert switchid.mode_fit(np.diff(new.y[:, 0]) > 0, fit.model.decode(new).modes[:-1]) > 90
    assert (fit.warnings, fit.model.transition_rates.any()) == ((), False)


def test_the_structure_file_can_be_edited_and_fitted_again(heated, tmp_path):
    records, fit = heated
    switchid.save_structure(fit.model, file := tmp_path / "structure.yaml")
    np.testing.assert_allclose(switchid.load_model(file).A, fit.model.A, rtol=1e-7)
    file.write_text(file.read_text().replace("T_high", "upper").replace("mode_1", "heating"))
    again = fit_records(records, structure=file)
    assert again.model.mode_names == ("mode_0", "heating")
    for column, share in (("value", 1e-4), ("error", 0.1)):
        expected = fit.parameters.loc["T_high", column]
        assert again.parameters.loc["upper", column] == pytest.approx(expected, rel=share)


def test_a_ball_has_one_mode_and_a_reset_with_nothing_to_spare():
    (record,) = records_of(ball, [(2, 0)], 400, 0.01, name="h")
    model = fit_records(record, 1, 2).model
    (guard,) = model.guards
    assert "the slope of h is multiplied by −0." in guard.sentence
    np.testing.assert_allclose(guard.reset, [[1, 0, 0], [0, -0.8, 0]], rtol=0.005)
    np.testing.assert_array_equal(model.A, [[[0, 1], [0, 0]]])
    np.testing.assert_allclose(model.state_offset, [[0, -9.81]], rtol=0.005)


@pytest.mark.parametrize("order", [1, 2])
def test_a_stay_of_fixed_length_gets_a_clock(order):
    *records, new = records_of(pulsed, [(20, 0), (21, 0), (22, 0), (19.5, 6)], 400, 0.7, True)
    fit = fit_records(records, 2, order)
    assert [state.name for state in fit.model.states] == ["T", "clock"]
    assert levels_of(fit.model) == pytest.approx([12.3, 19], abs=0.03)
    assert free_run_bfr(fit.model, new) > 97
    assert fit_records(records, 2, order, initial=fit.model).bfr > 97


def test_many_short_records_and_transitions_seen_three_times_are_enough():
    rng = np.random.default_rng(0)
    firsts = zip(rng.uniform(18, 22, 30), rng.random(30) < 0.5, strict=True)
    for records in (
        records_of(thermostat, firsts, 20, 1),
        records_of(thermostat, [(20, True)], 260, 0.25),
    ):
        assert levels_of(fit_records(records, 2, 1).model) == pytest.approx([19, 21], abs=0.02)


def test_spare_modes_and_states_are_kept_idle(heated):
    records, plain = heated
    fit = fit_records(records, 3, 2)
    assert (fit.model.n_modes, fit.model.order, fit.model.mode_shares[2]) == (3, 2, 0)
    assert sum("needs only" in each for each in fit.warnings) == 2
    assert fit.bic > plain.bic
    assert free_run_bfr(fit.model, records[1]) > 97


@pytest.mark.parametrize("flip", [0, 1])
def test_known_modes_keep_their_numbers(heated, flip):
    records, blind = heated
    told = [
        replace(r, known_modes=e.modes ^ flip)
        for r, e in zip(records, blind.estimates, strict=True)
    ]
    np.testing.assert_allclose(
        fit_records(told, 2, 1).model.A, blind.model.A[[flip, 1 - flip]], rtol=0.02
    )


def test_the_units_do_not_matter(heated):
    records, plain = heated
    scaled = [replace(r, t=r.t * 1e-6, y=1e5 * (r.y + 273)) for r in records]
    expected = 1e5 * (np.array(levels_of(plain.model)) + 273)
    assert levels_of(fit_records(scaled, 2, 1).model) == pytest.approx(expected, abs=200)


@pytest.mark.parametrize("option", [{"automaton": False}, {"process_noise": True}])
def test_the_chain_can_be_asked_for(heated, option):
    model = fit_records(heated[0][0], 2, 1, **option).model
    assert model.transition_rates.any()
    assert not model.states


def test_the_option_must_be_a_flag(heated):
    with pytest.raises(switchid.InputError, match="automaton must be True or False"):
        fit_records(heated[0], 2, 1, automaton="no")


@pytest.mark.parametrize("seed", range(4))
def test_random_switches_and_plain_noise_get_no_rule(seed):
    rng = np.random.default_rng(seed)
    walk = Record(np.arange(400), None, np.cumsum(rng.normal(size=400)))
    assert fit_records(measured(PAPER, seed, chance=0.02)[0], 2, 2).model.guards == ()
    assert fit_records(walk, 1, 2).model.guards == ()


def test_a_draft_whose_every_entry_is_needless_ends_with_no_unknown():
    rng = np.random.default_rng(0)
    records = [Record(np.arange(200), None, rng.normal(5, 1, 200))]
    data = scaled_data(records, natural_units(records))
    template = Template(
        dynamics=block(np.full((2, 1, 2), 1e-5), True),
        outputs=block(np.tile([1.0, 0], (2, 1, 1)), False),
        delay=block(np.zeros((1, 2)), False),
        switches=(),
        meanings=((0, 0),),
        signals=np.hstack([data.y, data.drive]),
        hold="zero",
    )
    with np.errstate(all="ignore"):
        draft = in_pieces(template, data, [], data.y, np.zeros(200, int), np.ones(1))
        shooting, run, _ = joined(draft.fitted(), data, Shapes("zero"))
    assert (shooting.template.n_modes, len(shooting.template.unknowns)) == (1, 0)
    np.testing.assert_allclose(run.found.at.states, data.y.mean(), atol=0.01)


def test_an_automaton_that_only_its_fitted_first_state_steers_does_not_win(measured_data):
    # An unstable automaton follows this drive from one first state, and predicts it at 99.86.
    record = emps_record(measured_data / "measured" / EMPS, 10)
    assert fit_records(record, 2, 2, seed=2, holdout=False).prediction_bfr > 99.95
