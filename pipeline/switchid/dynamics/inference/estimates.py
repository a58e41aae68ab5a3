"""Use a finished model on new data: decode its modes, or predict it causally."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from switchid.core.arrays import Floats, Ints, refuse_rows, whole_number
from switchid.core.channels import matched
from switchid.core.delay import Split, explicable, mean_inputs, split_record
from switchid.core.errors import IdentificationError, InputError
from switchid.core.gaps import spans_of
from switchid.core.guard import is_threshold
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import Estimate
from switchid.core.rows import output_rows
from switchid.core.start import first_shares, starting_at, without_start
from switchid.core.switch_times import SwitchTimes, timed_rows, within_steps
from switchid.dynamics.inference.decoding import (
    QUICK,
    THOROUGH,
    BeamWidth,
    Decoding,
    decode_modes,
    draws_for,
    sharpened,
)
from switchid.dynamics.inference.discrete_model import discrete_modes
from switchid.dynamics.inference.guarded_filter import filtered, smoothed_probabilities
from switchid.dynamics.inference.hazard import guarded_chains
from switchid.dynamics.inference.lookahead import carried
from switchid.dynamics.inference.parameters import Parameters, from_model
from switchid.dynamics.markov import chains_at_samples, switching_table
from switchid.dynamics.numerics import NUMERICAL_FAILURES, one_blas_thread
from switchid.dynamics.running.automaton import switches_by_guards_alone
from switchid.dynamics.running.first_state import START_SPREAD, first_state
from switchid.dynamics.running.runs import run_from
from switchid.dynamics.running.simulate import outputs_of
from switchid.dynamics.running.stepping import prepared
from switchid.dynamics.scaled_data import ScaledData, Units, scaled_data

# The rows that are carried ahead at once, which bounds the memory.
_BLOCK = 20_000
# The outputs that set the first state of a run by guards alone.
_START_ROWS = 200


def decode(model: Model, record: Record) -> Estimate:
    record = checked_record(model, record)
    if _by_own_run(model, record):
        return joined(record, [_by_guards(*each) for each in _by_span(model, record)])
    seen, split = _split(model, record)
    data, parameters = _scaled(model, seen)
    decoded = _filtered(model, seen, split, data, parameters, draws_for(data))
    with np.errstate(all="ignore"), suppress(*NUMERICAL_FAILURES):
        decoded = sharpened(data, parameters, decoded, uncertain_x0=True)
    modes, states = decoded.modes[split.rows], decoded.states[split.rows]
    switches = decoded.switches and decoded.switches.retimed(data.t, seen.t)
    return Estimate(
        model=model,
        record=record,
        modes=modes,
        probabilities=decoded.probabilities[split.rows],
        states=states,
        x0=states[0],
        y_sim=along_modes(model, record, states, modes, switches),
        timed=switches,
    )


def _by_span(model: Model, record: Record) -> list[tuple[Model, Record]]:
    """A written start holds only for the first span."""
    return [
        (without_start(model, record.t[s.start] - record.t[0]) if s.start else model, record[s])
        for s in spans_of(record.t)
    ]


def joined(record: Record, pieces: Sequence[Estimate]) -> Estimate:
    """The estimate of a record, from those of its spans."""
    names = ("modes", "probabilities", "states", "y_sim")
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(each, name) for each in pieces]) for name in names
    }
    timed = [each.timed for each in pieces if each.timed]
    return replace(
        pieces[0], record=record, **arrays, timed=SwitchTimes.joined(timed) if timed else None
    )


def _by_guards(model: Model, record: Record) -> Estimate:
    tables, drive, _ = prepared(model, record.t, record.u)
    if tables.chance.any() or record.known_modes is not None:
        return _with_chance(model, record)
    y, modes = explicable(record, model.delay), list(range(model.n_modes))
    rows = _START_ROWS + int(np.isfinite(y).any(axis=1).argmax())
    started = starting_at(model, record.u[0])
    return _from_start(model, record, *first_state(started, tables, drive, y[:rows], modes))


def likeliest_modes(model: Model, record: Record) -> tuple[Ints, SwitchTimes | None, float]:
    """Decode for a search: modes, any moments, and minus the log-likelihood up to a constant."""
    if _by_own_run(model, record):
        run = filtered(model, record, parents=True)
        modes = smoothed_probabilities(run).argmax(axis=1)
        return modes, _timed_by_chance(model, record, modes), float(run.costs.sum())
    seen, split = _split(model, record)
    data, parameters = _scaled(model, seen)
    decoded = _filtered(model, seen, split, data, parameters, 0, QUICK)
    switches = decoded.switches and decoded.switches.retimed(data.t, seen.t)
    return decoded.modes[split.rows], switches, decoded.cost + data.cost_of_units


def _timed_by_chance(model: Model, record: Record, modes: Ints) -> SwitchTimes | None:
    """Time the switches by chance among these modes, with the guarded filter."""
    if model.switching != "anytime":
        return None
    shares, variances = (
        filtered(model, replace(record, known_modes=modes), timed=True).moments[1:].T
    )
    rows = np.flatnonzero((variances > 0) & (np.diff(modes) != 0))
    steps = np.diff(record.t)[rows]
    time = record.t[rows] + steps * within_steps(shares[rows], rows)
    return SwitchTimes(time, steps * np.sqrt(variances[rows]), modes[rows], modes[rows + 1])


def followed(model: Model, record: Record, states: Floats, modes: Ints) -> Estimate:
    """The estimate of a model that switches by guards alone, begun as each span of a run was."""
    starts = ((record[s], states[s.start], int(modes[s.start])) for s in spans_of(record.t))
    return joined(record, [_from_start(model, *each) for each in starts])


def along_modes(
    model: Model, record: Record, states: Floats, modes: Ints, timed: SwitchTimes | None = None
) -> Floats:
    """The outputs along given modes, which change at their ``timed`` moments where there are any.

    Each span begins at its first row of ``states``.
    """
    runs, states = [], np.nan_to_num(states)
    for span in spans_of(record.t):
        t = record.t[span]
        own = (timed or SwitchTimes.joined([])).between(t[0], t[-1])
        split, path, _ = timed_rows(t, record.u[span], model.hold, modes[span], own)
        runs.append(model.simulate(split.t, split.u, path, states[span.start])[split.rows])
    return np.concatenate(runs)


def _from_start(model: Model, record: Record, x0: Floats, mode: int) -> Estimate:
    run, (tables, drive, _) = filtered(model, record, x0, mode), prepared(model, record.t, record.u)
    modes = run.modes
    return Estimate(
        model=model,
        record=record,
        modes=modes,
        probabilities=np.eye(model.n_modes)[modes],
        states=run.states,
        x0=x0,
        y_sim=run_from(tables, drive, x0, mode).outputs,
    )


def _with_chance(model: Model, record: Record) -> Estimate:
    """Decode a model that has resets or joint conditions, and also switches by chance."""
    run = filtered(model, record, parents=True)
    if not np.isfinite(run.costs).all():
        raise IdentificationError(
            "the model cannot follow this record; are the units those of its fit?"
        )
    probabilities, y = smoothed_probabilities(run), explicable(record, model.delay)[:_START_ROWS]
    modes = probabilities.argmax(axis=1)
    tables, drive, _ = prepared(model, record.t, record.u, given_modes=True)
    x0, _ = first_state(starting_at(model, record.u[0]), tables, drive, y, [int(modes[0])], modes)
    timed = _timed_by_chance(model, record, modes)
    y_sim = along_modes(model, record, np.tile(x0, (len(modes), 1)), modes, timed)
    found = {"modes": modes, "probabilities": probabilities, "states": run.states}
    return Estimate(model=model, record=record, **found, x0=x0, y_sim=y_sim, timed=timed)


def predict(model: Model, record: Record, steps: int) -> Floats:
    """The expected outputs, over all the modes that may come, given the samples ``steps`` back."""
    steps = whole_number("steps", steps, 1)
    record = checked_record(model, record)
    seen, split = _split(model, record)
    if _by_own_run(model, record):
        moments = filtered(model, record).before
    else:
        moments = _filtered(model, seen, split, *_scaled(model, seen), draws=0).moments[split.rows]
        if model.start_mode is not None:
            moments[0] = np.outer(first_shares(model), moments[0].sum(axis=0))
    with np.errstate(all="ignore"):
        if (ahead := min(steps - 1, len(record) - 1)) and (model.guards or needs_own_run(model)):
            moments = carried(model, record, moments, ahead)
        elif ahead:
            # Over several steps, the timing of an input within one matters little.
            held = replace(record, u=mean_inputs(record.t, record.u, model.delay, model.hold))
            _carry_by_chain(model, *_scaled(model, held), moments, ahead)
        return expected_outputs(model, moments, seen.u[split.rows])


def expected_outputs(model: Model, moments: Floats, u: Floats) -> Floats:
    """Return each row's E[y], from E[(x, 1) in mode s] and the acting inputs."""
    # The weights' sum is off by the chain's rounding, which a large offset would magnify.
    shares = moments / moments[..., -1:].sum(axis=1, keepdims=True)
    if model.nonlinear:
        total = np.zeros((len(u), len(model.outputs)))
        for mode, own in enumerate(shares.swapaxes(0, 1)):
            weight = own[:, -1:]
            y = outputs_of(
                model, own[:, :-1] / np.where(weight > 0, weight, 1), u, np.full(len(u), mode)
            )
            total += np.where(weight == 0, 0.0, weight * y)
        return total
    drive = np.column_stack([u, np.ones(len(u))])
    return np.asarray(_applied(output_rows(model), shares, drive).sum(axis=1))


def negative_log_likelihood(model: Model, record: Record, beam: BeamWidth = THOROUGH) -> float:
    """Return -log p(y | u), summed over all the modes that the record may have had."""
    record = checked_record(model, record)
    seen, split = _split(model, record)
    if _by_own_run(model, record):
        constant = 0.5 * np.log(2 * np.pi) * np.isfinite(seen.y).sum()
        cost = np.nan_to_num(
            filtered(model, record).costs.sum() + constant, nan=np.inf, posinf=np.inf
        )
    else:
        data, parameters = _scaled(model, seen)
        cost = _filtered(model, seen, split, data, parameters, 0, beam).cost + data.cost_of_units
    return float(cost)


def _carry_by_chain(
    model: Model, data: ScaledData, parameters: Parameters, moments: Floats, ahead: int
) -> None:
    grid, last, n = data.grid, len(moments) - 1, model.order
    table = discrete_modes(parameters, grid.nodes, model.integrator, data.ramps.shape[1])[..., :-n]
    switching = switching_table(parameters.rates, grid.nodes)
    for first in reversed(range(0, last, _BLOCK)):
        # Going backwards, each block can begin early, from rows that are not yet overwritten.
        rows = slice(max(first - ahead, 0), min(first + _BLOCK, last))
        step, chain = (grid.blend(each, data.step[rows]) for each in (table, switching))
        drive, block = (
            np.hstack([data.drive[rows], data.ramps[rows]]),
            moments[rows.start : rows.stop + 1].copy(),
        )
        stepped = partial(_stepped, step, drive)
        for _ in range(ahead):
            later = chain.mT @ stepped(block[:-1])
            if parameters.anytime:
                # A switch within a step is midway between one at its start and one at its end.
                later = (later + stepped(chain.mT @ block[:-1])) / 2
            block[1:] = later
        moments[first + 1 : rows.stop + 1] = block[first + 1 - rows.start :]


def _stepped(matrices: Floats, drive: Floats, moments: Floats) -> Floats:
    return np.concatenate([_applied(matrices, moments, drive), moments[..., -1:]], axis=2)


def _applied(matrices: Floats, moments: Floats, drive: Floats) -> Floats:
    """E[M (x, u, 1) in mode s] from E[(x, 1) in mode s]."""
    joint = np.concatenate([moments[..., :-1], moments[..., -1:] * drive[:, None]], axis=2)
    return (matrices @ joint[..., None])[..., 0]


def needs_own_run(model: Model) -> bool:
    """Whether the beam of linear filters cannot follow it, or has no chain to follow.

    The beam reads guards as hints to a chain, but those that a user wrote are exact.
    """
    written = bool((model.states and model.guards) or model.nonlinear or model.added_states)
    return written or switches_by_guards_alone(model) or not all(map(is_threshold, model.guards))


def _by_own_run(model: Model, record: Record) -> bool:
    """Whether decoding needs the model's own run. Along known modes, thresholds need none."""
    plain = all(map(is_threshold, model.guards)) and not (model.nonlinear or model.added_states)
    return needs_own_run(model) and not (plain and record.known_modes is not None)


def checked_record(model: Model, record: Record) -> Record:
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


def _split(model: Model, record: Record) -> tuple[Record, Split]:
    """Between two samples a known mode holds on, unless a switch may come at any moment."""
    seen, split = split_record(record, model.delay, model.hold)
    if model.switching == "anytime" and seen.known_modes is not None:
        known = np.full(len(seen), UNKNOWN_MODE)
        known[split.rows] = seen.known_modes[split.rows]
        seen = replace(seen, known_modes=known)
    return seen, split


def _scaled(model: Model, record: Record) -> tuple[ScaledData, Parameters]:
    units = Units(record.dt, np.ones(len(model.inputs)), model.noise_std)
    parameters = from_model(starting_at(model, record.u[0]), units)
    spread = START_SPREAD**2 * parameters.state_covariance
    data = scaled_data([record], units, model.hold)
    if model.start_mode is not None and data.known[0] == UNKNOWN_MODE:
        data = replace(data, known=np.append(model.start_mode, data.known[1:]))
    x0 = np.vstack([parameters.x0, np.full((len(data.spans) - 1, model.order), np.nan)])
    return data, replace(parameters, state_covariance=spread, x0=x0)


def _filtered(
    model: Model,
    record: Record,
    split: Split,
    data: ScaledData,
    parameters: Parameters,
    draws: int,
    width: BeamWidth = THOROUGH,
) -> Decoding:
    """The guards are read at the states that the chain alone predicts, which keeps it causal."""
    beam = partial(decode_modes, data, parameters, width, uncertain_x0=True, rule=model.integrator)
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            chains = None
            if model.guards or len(split.t) > len(split.rows):
                table = switching_table(parameters.rates, data.grid.nodes)
                chains = data.grid.blend(table, data.step)
                if model.guards:
                    expected = beam().moments[..., :-1].sum(axis=1)
                    chains = guarded_chains(model, record.t, record.u, expected, chains)
                if model.switching == "samples":
                    chains = chains_at_samples(chains, split.rows)
            return beam(draws=draws, rng=np.random.default_rng(0), chains=chains)
    except NUMERICAL_FAILURES as error:
        raise IdentificationError(
            f"the model cannot follow this record ({error}); are the units those of its fit?"
        ) from None
