"""Use a finished model on new data: decode its modes, or predict it causally."""

from dataclasses import replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats, Ints, refuse_rows, whole_number
from switchid.core.channels import matched
from switchid.core.delay import Split, mean_inputs, split_record
from switchid.core.errors import IdentificationError, InputError
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Estimate
from switchid.core.rows import output_rows
from switchid.dynamics.inference.decoding import (
    THOROUGH,
    Beam,
    Decoding,
    decode_modes,
    discrete_modes,
    draws_for,
)
from switchid.dynamics.inference.guarded_filter import filtered, filtered_cost, filtered_moments
from switchid.dynamics.inference.hazard import guarded_chains
from switchid.dynamics.inference.lookahead import carried
from switchid.dynamics.inference.parameters import Parameters, from_model
from switchid.dynamics.markov import switching_table
from switchid.dynamics.numerics import NUMERICAL_FAILURES, one_blas_thread
from switchid.dynamics.running.automaton import automaton, switches_by_guards_alone
from switchid.dynamics.running.first_state import START_SPREAD, first_state
from switchid.dynamics.running.runs import drive_of, run_from
from switchid.dynamics.scaled_data import ScaledData, Units, scaled_data

_BLOCK = 20_000
# The outputs that set the first state of a run by guards alone.
_START_ROWS = 200


def decode(model: Model, record: Record) -> Estimate:
    record = _checked(model, record)
    seen, split = split_record(record, model.delay)
    if _needs_no_chain(model, record):
        (drive, step), y = drive_of(seen.t, seen.u), seen.y[: split.rows[:_START_ROWS][-1] + 1]
        modes = list(range(model.n_modes))
        return followed(model, record, *first_state(model, automaton(model, step), drive, y, modes))
    data, parameters = _scaled(model, seen)
    decoded = _filtered(model, seen, split, data, parameters, draws_for(data))
    return estimate(model, record, decoded, split.rows)


def followed(model: Model, record: Record, x0: Floats, mode: int) -> Estimate:
    """The estimate of a model that switches by guards alone, from a known start."""
    seen, split = split_record(record, model.delay)
    run = filtered(model, seen, x0, mode)
    drive, step = drive_of(seen.t, seen.u)
    return Estimate(
        model=model,
        record=record,
        modes=run.modes[split.rows],
        probabilities=np.eye(model.n_modes)[run.modes[split.rows]],
        states=run.states[split.rows],
        x0=x0,
        y_sim=run_from(automaton(model, step), drive, x0, mode).outputs[split.rows],
    )


def estimate(model: Model, record: Record, decoded: Decoding, rows: slice | Ints) -> Estimate:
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
    record = _checked(model, record)
    seen, split = split_record(record, model.delay)
    data, parameters = _scaled(model, seen)
    if _needs_no_chain(model, record):
        moments = filtered_moments(model, seen)[split.rows]
    else:
        moments = _filtered(model, seen, split, data, parameters, draws=0).moments[split.rows]
    with np.errstate(all="ignore"):
        if ahead := min(steps - 1, len(record) - 1):
            # Over several steps, the timing of an input within one matters little.
            held = replace(record, u=mean_inputs(record.t, record.u, model.delay))
            if model.guards:
                moments = carried(model, held, moments, ahead)
            else:
                _carry_by_chain(model, *_scaled(model, held), moments, ahead)
        # The weights' sum is off by the chain's rounding, which a large offset would magnify.
        moments /= moments[..., -1:].sum(axis=1, keepdims=True)
        output = output_rows(model)
        drive = np.column_stack([seen.u[split.rows], np.ones(len(record))])
        predictions: Floats = _applied(output, moments, drive).sum(axis=1)
    return predictions


def negative_log_likelihood(model: Model, record: Record, beam: Beam = THOROUGH) -> float:
    """Of the outputs, over all the modes that they may have had."""
    seen, split = split_record(_checked(model, record), model.delay)
    if _needs_no_chain(model, record):
        constant = 0.5 * np.log(2 * np.pi) * np.isfinite(seen.y).sum()
        cost = filtered_cost(model, seen) + constant
    else:
        data, parameters = _scaled(model, seen)
        cost = _filtered(model, seen, split, data, parameters, 0, beam).cost + data.cost_of_units
    return float(cost)


def _carry_by_chain(
    model: Model, data: ScaledData, parameters: Parameters, moments: Floats, ahead: int
) -> None:
    grid, last, n = data.grid, len(moments) - 1, model.order
    table = discrete_modes(parameters, grid.nodes, model.integrator)[..., :-n]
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


def _checked(model: Model, record: Record) -> Record:
    record = matched(record, model)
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
    return record


def _scaled(model: Model, record: Record) -> tuple[ScaledData, Parameters]:
    units = Units(record.dt, np.ones(len(model.inputs)), model.noise_std)
    parameters = from_model(model, units)
    spread = START_SPREAD**2 * parameters.state_covariance
    data = scaled_data([record], units)
    x0 = np.vstack([parameters.x0, np.full((len(data.spans) - 1, model.order), np.nan)])
    return data, replace(parameters, state_covariance=spread, x0=x0)


def _filtered(
    model: Model,
    record: Record,
    split: Split,
    data: ScaledData,
    parameters: Parameters,
    draws: int,
    width: Beam = THOROUGH,
) -> Decoding:
    """The guards are read at the states that the chain alone predicts, which keeps it causal."""
    beam = partial(decode_modes, data, parameters, width, doubt_x0=True, rule=model.integrator)
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            chains = None
            if model.guards or len(split.t) > len(split.rows):
                table = switching_table(parameters.rates, data.grid.nodes)
                chains = data.grid.blend(table, data.step)
                if model.guards:
                    expected = beam().moments[..., :-1].sum(axis=1)
                    chains = guarded_chains(model, record, expected, chains)
                chains = _at_samples(chains, split)
            return beam(draws=draws, rng=np.random.default_rng(0), chains=chains)
    except NUMERICAL_FAILURES as error:
        raise IdentificationError(
            f"the model cannot follow this record ({error}); are the units those of its fit?"
        ) from None


def _at_samples(chains: Floats, split: Split) -> Floats:
    """Modes change only at the record's own rows, not at those added for a delay."""
    for row in np.setdiff1d(np.arange(len(chains)), split.rows):
        chains[row], chains[row - 1] = chains[row - 1] @ chains[row], np.eye(chains.shape[1])
    return chains
