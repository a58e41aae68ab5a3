"""Scores that compare: any model is tested on the same held-out rows, in the same two ways.

Which rows count depends on the data alone. Artefacts stay in, as methods differ in what they drop.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from switchid.assessment.scored_run import rms_error
from switchid.core.arrays import Floats, Ints
from switchid.core.channels import matched
from switchid.core.delay import split_record
from switchid.core.errors import IdentificationError
from switchid.core.gaps import spans_of
from switchid.core.limits import STARTING_OUTPUTS
from switchid.core.metrics import bfr
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Estimate, FreeRun
from switchid.core.rows import signals_read
from switchid.core.start import clocks_of, starting_at, with_given, without_start
from switchid.core.time_units import time_factor
from switchid.dynamics.inference.estimates import negative_log_likelihood
from switchid.dynamics.running.automaton import unguarded_rates
from switchid.fitting.residuals import EXACT

# Where switches are left to chance, the forecast is the mean of this many runs.
DRAWS = 32
# The predictor has long forgotten its start after this many rows.
_PREDICTOR_ROWS = 1000
# A known state explains the first rows about as well as one fitted to them, up to this ratio of
# RMS errors. On 50 rows of white noise that is χ² = 22, which 5 states pass once in 2,000 times.
_ABOUT_AS_WELL = 1.25
# Two runs that differ by this share of the RMS error differ in that error by about 3 %.
_NOTICEABLE = 0.25


class State(NamedTuple):
    """A model's state, with its mode if that is known too."""

    x: Floats
    mode: int | None


class HeldOut(NamedTuple):
    """A stretch without gaps, of record ``number``. Its rows are scored from ``first`` on.

    So much time of the record has ``elapsed`` before it.
    """

    number: int
    record: Record
    first: int
    elapsed: float


@dataclass(frozen=True, eq=False)
class Holdout:
    """The scored rows: ``y`` beside the run from the inputs alone, and the prediction."""

    horizon: int
    records: Ints
    t: Floats
    y: Floats
    simulated: Floats
    predicted: Floats

    @property
    def metrics(self) -> dict[str, float]:
        """Several outputs share a BFR, and each has an RMS error under its position from 1."""
        found = {}
        for way, y_model in {"simulation": self.simulated, "prediction": self.predicted}.items():
            found[f"holdout.{way}_bfr"] = bfr(self.y, y_model)
            for position, error in enumerate(errors := rms_error(self.y, y_model), 1):
                suffix = f".{position}" if len(errors) > 1 else ""
                found[f"holdout.{way}_rmse{suffix}"] = float(error)
        return found | {"holdout.horizon": self.horizon, "holdout.rows": len(self.t)}


def held_out(number: int, record: Record, fitted_rows: int = 0) -> list[HeldOut]:
    """All after the ``fitted_rows``, less those that must set the state at the start or a gap."""
    pieces = []
    for span in spans_of(record.t):
        length = span.stop - span.start
        first = max(fitted_rows - span.start, min(STARTING_OUTPUTS, length // 4), 1)
        if first < length:
            pieces.append(
                HeldOut(number, record[span], first, float(record.t[span.start] - record.t[0]))
            )
    return pieces


def as_seen(pieces: Sequence[HeldOut], cleaned: Sequence[Record]) -> list[HeldOut]:
    """Blank the readings that ``cleaned`` lack. Each of those is a record, or its end."""
    seen = []
    for piece in pieces:
        record, other = piece.record, cleaned[piece.number]
        _, ours, theirs = np.intersect1d(record.t, other.t, True, return_indices=True)
        y = record.y.copy()
        y[ours] = np.where(np.isnan(other.y[theirs]), np.nan, y[ours])
        seen.append(piece._replace(record=replace(record, y=y)))
    return seen


def tested(
    model: Model, pieces: Sequence[HeldOut], horizon: int, estimates: Sequence[Estimate]
) -> Holdout:
    """Simulate and predict the pieces. ``estimates`` are the model's, on its training rows."""
    columns = []
    for piece in pieces:
        record, first = matched(piece.record, model), piece.first
        t, y = record.t[first:], record.y[first:]
        runs = [np.full_like(y, np.nan)] * 2
        # A model that cannot follow these rows gets the worst score.
        with suppress(IdentificationError):
            runs[0] = simulated(model, piece, fitted_state(estimates, piece))
        with suppress(IdentificationError):
            runs[1] = _predicted(model, piece, horizon)
        columns.append((np.full(len(t), piece.number), t, y, *runs))
    return Holdout(horizon, *map(np.concatenate, zip(*columns, strict=True)))


def simulated(model: Model, piece: HeldOut, known: State | None = None) -> Floats:
    """Run the model freely over the scored rows, from a state that the rows before them set.

    Those few rows cannot reveal a clock, a counter or a very slow state. So a ``known`` state at
    the first of them takes over if it explains them about as well, and then runs on differently.
    """
    model, acting, rows = _on_acting_inputs(model, piece)
    t, u, lead = acting.t, acting.u, acting.y[: rows[0]]
    lead_outputs = lead if np.isfinite(lead).any() else None
    run = model.free_run(t, u, lead_outputs)
    for rival in _runs_from(known, model, t, u, lead_outputs) if known else ():
        if lead_outputs is None:
            run = rival
            break
        own_error, rival_error = (rms_error(lead, each.y_sim[: len(lead)]) for each in (run, rival))
        own_error = np.fmax(own_error, EXACT * np.nanstd(acting.y, axis=0))
        if not (rival_error > _ABOUT_AS_WELL * own_error).any():
            difference = rms_error(rival.y_sim[rows], run.y_sim[rows])
            if (difference > _NOTICEABLE * np.fmin(own_error, rival_error)).any():
                run = rival
            break
    x0, total = run.states[0], run.y_sim[rows]
    draws = DRAWS if unguarded_rates(model).any() and np.isfinite(x0).all() else 1
    with np.errstate(all="ignore"):
        for seed in range(1, draws):
            total += model.free_run(t, u, seed=seed, x0=x0, mode=run.modes[0]).y_sim[rows]
    return np.asarray(total / draws)


def fitted_state(estimates: Sequence[Estimate], piece: HeldOut) -> State | None:
    """Return the fit's state where the piece's run begins, if the piece continues fitted rows."""
    if piece.number >= len(estimates):
        return None
    estimate = estimates[piece.number]
    t, begins = estimate.record.t, piece.record.t[_first_lead_row(piece)]
    row = int(np.searchsorted(t, begins))
    continues = row < len(t) and t[row] == begins and t[-1] < piece.record.t[piece.first]
    if not (continues and np.isfinite(estimate.states[row]).all()):
        return None
    return State(estimate.states[row], int(estimate.modes[row]))


def with_clocks_read(model: Model, piece: HeldOut) -> State | None:
    """Return a state for a piece that continues no fitted rows, if its clocks are not known.

    A clock shows only when a switch falls due, so its first value is read from all of the piece's
    rows. The other states still come from the rows before the scored ones.
    """
    model, acting, _ = _on_acting_inputs(model, piece)
    if not set(_clocks(model)) - set(model.given_start):
        return None
    run = model.free_run(acting.t, acting.u, acting.y)
    return State(run.states[0], None) if np.isfinite(run.states[0]).all() else None


def _runs_from(
    known: State, model: Model, t: Floats, u: Floats, lead_outputs: Floats | None
) -> Iterator[FreeRun]:
    """Yield the run from the known state, and then one that keeps only its clocks and constants."""
    if known.mode is not None and not unguarded_rates(model).any():
        yield model.free_run(t, u, x0=known.x, mode=known.mode)
    if kept := {place: known.x[place] for place in (*_clocks(model), *model.per_record)}:
        yield with_given(starting_at(model, u[0]), kept).free_run(t, u, lead_outputs)


def _clocks(model: Model) -> list[int]:
    """List the states that some guard reads, and that no flow or output shows."""
    is_read = np.zeros(model.order, bool)
    for guard in model.guards:
        is_read |= signals_read(model, np.atleast_2d(guard.weights))[:, : model.order].any(axis=0)
    is_read[list(model.added_states)] = False
    return np.flatnonzero(is_read & clocks_of(model)).tolist()


def _on_acting_inputs(model: Model, piece: HeldOut) -> tuple[Model, Record, Ints]:
    """Return the model without its delay, the record that it then needs, and the scored rows.

    The record begins with the rows that set the state. Its inputs may have been logged long before.
    """
    record = replace(matched(piece.record, model), known_modes=None)
    acting, split = split_record(record, model.delay, model.hold)
    begin = split.rows[_first_lead_row(piece)]
    model = replace(_started(model, piece, _first_lead_row(piece)), delay=0 * model.delay)
    return model, acting[begin:], split.rows[piece.first :] - begin


def _first_lead_row(piece: HeldOut) -> int:
    return max(piece.first - STARTING_OUTPUTS, 0)


def along_decoded_modes(model: Model, piece: HeldOut) -> Floats:
    """Run the model along the modes that are known, or else that the outputs suggest."""
    model, record, first = _for_filter(model, piece, STARTING_OUTPUTS)
    return model.decode(record).y_sim[first:]


def held_out_cost(model: Model, piece: HeldOut) -> float:
    """Return minus the log-likelihood of the scored rows, given those before them."""
    model, record, first = _for_filter(model, piece, STARTING_OUTPUTS)
    record = replace(record, known_modes=None)
    lead = replace(record, y=np.where(np.arange(len(record))[:, None] < first, record.y, np.nan))
    return negative_log_likelihood(model, record) - negative_log_likelihood(model, lead)


def _predicted(model: Model, piece: HeldOut, horizon: int) -> Floats:
    model, record, first = _for_filter(model, piece, horizon + _PREDICTOR_ROWS)
    return model.predict(replace(record, known_modes=None), steps=horizon)[first:]


def _started(model: Model, piece: HeldOut, row: int) -> Model:
    """Drop a structure's first state, unless a run from this row begins where its record does."""
    elapsed = piece.elapsed + float(piece.record.t[row] - piece.record.t[0])
    return (
        without_start(model, elapsed * time_factor(piece.record.time_unit, model.time_unit))
        if elapsed
        else model
    )


def _for_filter(model: Model, piece: HeldOut, lead_rows: int) -> tuple[Model, Record, int]:
    """Return the model and the rows that a filter needs, and the first of those that is scored.

    A filter forgets its start within ``lead_rows``. It never forgets a clock or a constant, so a
    model with one is followed from the piece's beginning.
    """
    record = matched(piece.record, model)
    since = record.t[max(piece.first - lead_rows, 0)] - model.delay.max(initial=0)
    begin = 0 if _clocks(model) or model.per_record else int(np.searchsorted(record.t, since))
    return _started(model, piece, begin), record[begin:], piece.first - begin
