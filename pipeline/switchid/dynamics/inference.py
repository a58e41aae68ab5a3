"""Use a finished model on new data: decode its modes, or predict it causally."""

from dataclasses import replace
from functools import partial

import numpy as np

from switchid.arrays import Floats, refuse_rows, whole_number
from switchid.dynamics.automaton import automaton, switches_by_guards_alone
from switchid.dynamics.decoding import THOROUGH, Decoding, decode_modes, draws_for, step_table
from switchid.dynamics.first_state import START_SPREAD, first_state
from switchid.dynamics.guarded_filter import filtered, filtered_moments
from switchid.dynamics.hazard import guarded_chains
from switchid.dynamics.lookahead import carried
from switchid.dynamics.markov import switching_table
from switchid.dynamics.numerics import NUMERICAL_FAILURES, one_blas_thread
from switchid.dynamics.parameters import Parameters, from_model
from switchid.dynamics.runs import drive_of, run_from
from switchid.dynamics.scaled_data import ScaledData, Units, scaled_data
from switchid.errors import IdentificationError, InputError
from switchid.model import Model
from switchid.record import Record
from switchid.results import Estimate

_BLOCK = 20_000
# The outputs that set the first state of a run by guards alone.
_START_ROWS = 200


def decode(model: Model, record: Record) -> Estimate:
    _check(model, record)
    if _needs_no_chain(model, record):
        drive, step = drive_of(record.t, record.u)
        modes, y = list(range(model.n_modes)), record.y[:_START_ROWS]
        return followed(model, record, *first_state(model, automaton(model, step), drive, y, modes))
    data, parameters = _scaled(model, record)
    decoded = _filtered(model, record, data, parameters, draws_for(data))
    return estimate(model, record, decoded, slice(None))


def followed(model: Model, record: Record, x0: Floats, mode: int) -> Estimate:
    """The estimate of a model that switches by guards alone, from a known start."""
    drive, step = drive_of(record.t, record.u)
    run = filtered(model, record, x0, mode)
    return Estimate(
        model=model,
        record=record,
        modes=run.modes,
        probabilities=np.eye(model.n_modes)[run.modes],
        states=run.states,
        x0=x0,
        y_sim=run_from(automaton(model, step), drive, x0, mode).outputs,
    )


def estimate(model: Model, record: Record, decoded: Decoding, rows: slice) -> Estimate:
    modes, x0 = decoded.modes[rows], decoded.states[rows][0]
    return Estimate(
        model=model,
        record=record,
        modes=modes,
        probabilities=decoded.probabilities[rows],
        states=decoded.states[rows],
        x0=x0,
        y_sim=model.simulate(record.t, record.u, modes, x0),
    )


def predict(model: Model, record: Record, steps: int) -> Floats:
    """The expected outputs, over all the modes that may come, given the samples ``steps`` back."""
    steps = whole_number("steps", steps, 1)
    _check(model, record)
    ahead = min(steps - 1, len(record) - 1)
    data, parameters = _scaled(model, record)
    if _needs_no_chain(model, record):
        moments = filtered_moments(model, record)
    else:
        moments = _filtered(model, record, data, parameters, draws=0).moments
    if ahead and model.guards:
        moments = carried(model, record, moments, ahead)
    elif ahead:
        _carry_by_chain(model, data, parameters, moments, ahead)
    output = np.concatenate([parameters.C, parameters.D], axis=2)
    with np.errstate(all="ignore"):
        predictions: Floats = _applied(output, moments, data.drive).sum(axis=1) * data.units.y
    return predictions


def _carry_by_chain(
    model: Model, data: ScaledData, parameters: Parameters, moments: Floats, ahead: int
) -> None:
    grid, last, n = data.grid, len(moments) - 1, model.order
    table = step_table(parameters, grid.nodes, model.integrator)[..., :-n]
    switching = switching_table(parameters.rates, grid.nodes)
    for first in reversed(range(0, last, _BLOCK)):
        # Going backwards, each block can begin early, from rows that are not yet overwritten.
        rows = slice(max(first - ahead, 0), min(first + _BLOCK, last))
        step, chain = (grid.blend(each, data.step[rows]) for each in (table, switching))
        drive, block = data.drive[rows], moments[rows.start : rows.stop + 1].copy()
        for _ in range(ahead):
            block[:-1, :, :n], kept = _applied(step, block[:-1], drive), block[0].copy()
            block[1:], block[0] = chain.mT @ block[:-1], kept
        moments[first + 1 : rows.stop + 1] = block[first + 1 - rows.start :]


def _applied(matrices: Floats, moments: Floats, drive: Floats) -> Floats:
    """E[M (x, u, 1) in mode s] from E[(x, 1) in mode s]."""
    joint = np.concatenate([moments[..., :-1], moments[..., -1:] * drive[:, None]], axis=2)
    return (matrices @ joint[..., None])[..., 0]


def _needs_no_chain(model: Model, record: Record) -> bool:
    return switches_by_guards_alone(model) and record.known_modes is None


def _check(model: Model, record: Record) -> None:
    for name, given, needed in (
        ("u", record.inputs, model.inputs),
        ("y", record.outputs, model.outputs),
    ):
        if len(given) != len(needed):
            raise InputError(f"{name} has {len(given)} column(s), but the model has {len(needed)}")
    if not (np.outer(model.noise_scale, model.noise_std) > 0).all():
        raise InputError(
            "the model's noise_std and noise_scale must be positive to decode or predict"
        )
    switches = model.guards or model.transition_rates.any()
    if model.n_modes > 1 and not switches and record.known_modes is None:
        raise InputError("the model's transition_rates are all zero, so it could never switch")
    if (known := record.known_modes) is not None:
        rule = f"the model has {model.n_modes} mode(s)"
        refuse_rows("known_modes", known.astype(float), known >= model.n_modes, rule)


def _scaled(model: Model, record: Record) -> tuple[ScaledData, Parameters]:
    units = Units(record.dt, np.ones(len(model.inputs)), model.noise_std)
    parameters = from_model(model, units)
    spread = START_SPREAD**2 * parameters.state_covariance
    data = scaled_data([record], units)
    x0 = np.vstack([parameters.x0, np.full((len(data.spans) - 1, model.order), np.nan)])
    return data, replace(parameters, state_covariance=spread, x0=x0)


def _filtered(
    model: Model, record: Record, data: ScaledData, parameters: Parameters, draws: int
) -> Decoding:
    """The guards are read at the states that the chain alone predicts, which keeps it causal."""
    beam = partial(decode_modes, data, parameters, THOROUGH, doubt_x0=True, rule=model.integrator)
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            chains = None
            if model.guards:
                expected = beam().moments[..., :-1].sum(axis=1)
                table = switching_table(parameters.rates, data.grid.nodes)
                chains = guarded_chains(model, record, expected, data.grid.blend(table, data.step))
            return beam(draws=draws, rng=np.random.default_rng(0), chains=chains)
    except NUMERICAL_FAILURES as error:
        raise IdentificationError(
            f"the model cannot follow this record ({error}); are the units those of its fit?"
        ) from None
