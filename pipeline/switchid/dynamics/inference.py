"""Use a finished model on new data: decode its modes, or predict it causally."""

from dataclasses import replace

import numpy as np

from switchid.arrays import Floats, refuse_rows, whole_number
from switchid.dynamics.decoding import THOROUGH, Decoding, decode_modes, draws_for, step_table
from switchid.dynamics.markov import switching_table
from switchid.dynamics.numerics import NUMERICAL_FAILURES, one_blas_thread
from switchid.dynamics.parameters import Parameters, from_model
from switchid.dynamics.scaled_data import ScaledData, Units, scaled_data
from switchid.errors import IdentificationError, InputError
from switchid.model import Model
from switchid.record import Record
from switchid.results import Estimate

# A new record may begin this many of the training states' standard deviations away.
_START_SPREAD = 3.0
_BLOCK = 20_000


def decode(model: Model, record: Record) -> Estimate:
    data, parameters = _scaled(model, record)
    decoded = _filtered(model, data, parameters, draws_for(data))
    return estimate(model, record, decoded, slice(None))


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
    data, parameters = _scaled(model, record)
    moments, n = _filtered(model, data, parameters, draws=0).moments, model.order
    grid, last = data.grid, len(record) - 1
    table = step_table(parameters, grid.nodes, model.integrator)[..., :-n]
    switching = switching_table(parameters.rates, grid.nodes)
    ahead = min(steps - 1, last)
    for first in reversed(range(0, last if ahead else 0, _BLOCK)):
        # Going backwards, each block can begin early, from rows that are not yet overwritten.
        rows = slice(max(first - ahead, 0), min(first + _BLOCK, last))
        step, chain = (grid.blend(each, data.step[rows]) for each in (table, switching))
        drive, block = data.drive[rows], moments[rows.start : rows.stop + 1].copy()
        for _ in range(ahead):
            block[:-1, :, :n], kept = _applied(step, block[:-1], drive), block[0].copy()
            block[1:], block[0] = chain.mT @ block[:-1], kept
        moments[first + 1 : rows.stop + 1] = block[first + 1 - rows.start :]
    output = np.concatenate([parameters.C, parameters.D], axis=2)
    predictions: Floats = _applied(output, moments, data.drive).sum(axis=1) * data.units.y
    return predictions


def _applied(matrices: Floats, moments: Floats, drive: Floats) -> Floats:
    """E[M (x, u, 1) in mode s] from E[(x, 1) in mode s]."""
    joint = np.concatenate([moments[..., :-1], moments[..., -1:] * drive[:, None]], axis=2)
    return (matrices @ joint[..., None])[..., 0]


def _scaled(model: Model, record: Record) -> tuple[ScaledData, Parameters]:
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
    if model.n_modes > 1 and not model.transition_rates.any() and record.known_modes is None:
        raise InputError("the model's transition_rates are all zero, so it could never switch")
    if (known := record.known_modes) is not None:
        rule = f"the model has {model.n_modes} mode(s)"
        refuse_rows("known_modes", known.astype(float), known >= model.n_modes, rule)
    units = Units(record.dt, np.ones(len(model.inputs)), model.noise_std)
    parameters = from_model(model, units)
    spread = _START_SPREAD**2 * parameters.state_covariance
    data = scaled_data([record], units)
    x0 = np.vstack([parameters.x0, np.full((len(data.spans) - 1, model.order), np.nan)])
    return data, replace(parameters, state_covariance=spread, x0=x0)


def _filtered(model: Model, data: ScaledData, parameters: Parameters, draws: int) -> Decoding:
    rng = np.random.default_rng(0)
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            return decode_modes(
                data,
                parameters,
                THOROUGH,
                doubt_x0=True,
                draws=draws,
                rng=rng,
                rule=model.integrator,
            )
    except NUMERICAL_FAILURES as error:
        raise IdentificationError(
            f"the model cannot follow this record ({error}); are the units those of its fit?"
        ) from None
