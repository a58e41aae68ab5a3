"""The two ways to an automaton: from the records alone, and from a fit with a Markov chain."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.gaps import consecutive
from switchid.core.limits import STARTING_OUTPUTS
from switchid.core.metrics import bfr, scored_outputs
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.dynamics.numerics import NUMERICAL_FAILURES, Diverged
from switchid.dynamics.scaled_data import scaled_data
from switchid.fitting.finish import finished, outputs_along
from switchid.fitting.options import Effort
from switchid.fitting.prepare import between_gaps
from switchid.fitting.search_result import SearchResult
from switchid.methods.automaton.excerpt import Excerpt
from switchid.methods.automaton.joint.joining import joined, on_more_rows
from switchid.methods.automaton.joint.shooting import MultipleShooting
from switchid.methods.automaton.learning import Learner
from switchid.methods.automaton.result import result_of

# Short of the noise, an automaton must reach this BFR, and keep this share of any known modes.
_GOOD_FREE_RUN, _KEPT_MODES = 75.0, 0.9
# It must also have under this share of the start's error, since an inexact model gains a little
# just by bending to this record's timing.
_CLEARLY_LESS = 0.5


def from_records(learner: Learner) -> SearchResult | None:
    """Return an automaton whose free run leaves little but noise, if the corners lead to one."""
    learner.from_corners()
    return _accepted(learner) if learner.best and learner.best.is_close else None


def from_chain(learner: Learner, start: SearchResult, looks_tied: bool) -> SearchResult | None:
    """Return the best automaton of all that were tried, if it runs better than ``start``."""
    learner.from_modes(start.model, _nearest_modes(start), looks_tied)
    return _accepted(learner, start)


def _nearest_modes(start: SearchResult) -> Ints:
    """The mode that acts for most of each step, as a segmentation has it."""
    assert start.estimated is not None
    modes, rows = start.estimated.modes.copy(), consecutive([*map(len, start.records)])
    for record, own, timed in zip(start.records, rows, start.estimated.timed, strict=False):
        if timed:
            modes[own] = timed.nearest_modes(record.t, modes[own])
    return modes


def _accepted(learner: Learner, start: SearchResult | None = None) -> SearchResult | None:
    if (best := learner.best) is None:
        return None
    learner.say("fitting the automaton")
    with suppress(*NUMERICAL_FAILURES):
        shooting, run, rivals = joined(best, learner.excerpt.whole, learner.shapes)
        is_allowed = _is_stable(shooting) or not learner.options.stable
        if not (shooting.template.switches and np.isfinite(run.found.cost) and is_allowed):
            return None
        found = result_of(learner, shooting, run, rivals)
        # A chaotic plant has exact pieces and no good long run. But so may rules that only fit
        # because each piece has a first state of its own.
        is_believed = any(each.is_believed for each in learner.attempts if each.shooting is best)
        is_close = run.is_close or (shooting.is_close and is_believed)
        is_better = run.is_close if start is None else _runs_better(found, start, is_close)
        if is_better and _keeps_known_modes(learner, found):
            # Pieces of thinned rows have no place among the whole records' rows.
            is_whole = shooting.data is learner.excerpt.whole
            refit = partial(_refitted, learner, shooting if is_whole else run, tuple(rivals))
            return replace(found, refit=refit)
    return None


def _refitted(
    learner: Learner,
    shooting: MultipleShooting,
    doubted: tuple[int, ...],
    records: Sequence[Record],
    _: Effort,
) -> SearchResult:
    """Go on to more rows. Only the shapes of the ``doubted`` inputs are still open."""
    hold = shooting.template.hold
    learner = replace(
        learner, records=records, plain=scaled_data(records, learner.plain.units, hold)
    )
    whole = scaled_data(records, shooting.data.units, hold)
    learner.excerpt = Excerpt(whole, whole, np.arange(len(whole.y)))
    shapes = learner.shapes._replace(hold=hold, open=doubted)
    shooting, run, rivals = joined(on_more_rows(shooting, whole), whole, shapes)
    if not np.isfinite(run.found.cost):
        raise Diverged("the automaton's run overflowed")
    refit = partial(_refitted, learner, shooting, tuple(rivals))
    return replace(result_of(learner, shooting, run, rivals), refit=refit)


def _is_stable(shooting: MultipleShooting) -> bool:
    dynamics = shooting.template.dynamics.values
    return bool(np.linalg.eigvals(dynamics[..., : shooting.template.order]).real.max() <= 0)


def _keeps_known_modes(learner: Learner, found: SearchResult) -> bool:
    if not learner.plain.labelled:
        return True
    known, own = (
        learner.plain.known,
        finished(found, "automaton", True).probabilities.argmax(axis=1),
    )
    return bool(np.sum(own == known) >= _KEPT_MODES * np.sum(known != UNKNOWN_MODE))


def _runs_better(found: SearchResult, start: SearchResult, is_close: bool) -> bool:
    assert found.free_run is not None
    y, spans = scored_outputs(found.model, found.records), between_gaps(start.records)
    ours = bfr(y, outputs_along(found.model, found.records, found.free_run))
    rivals = [_from_decoded_states(start, spans), *_from_first_outputs(start.model, spans)]
    theirs = max(bfr(y, run) for run in rivals)
    if is_close:
        return bool(ours >= theirs)
    if ours < _GOOD_FREE_RUN or not 100 - ours < _CLEARLY_LESS * (100 - theirs):
        return False
    # An unstable flow can be steered through the whole record by its fitted first state alone.
    # So a run that begins as a user's does must beat the start too, and the mean.
    return all(bfr(y, run) > max(theirs, 0) for run in _from_first_outputs(found.model, spans))


def _from_decoded_states(start: SearchResult, spans: Sequence[Record]) -> Floats:
    assert start.estimated is not None
    states, modes, *_ = start.estimated
    firsts = [rows.start for rows in consecutive([*map(len, spans)])]
    runs = [
        start.model.free_run(span.t, span.u, x0=states[row], mode=int(modes[row]))
        for span, row in zip(spans, firsts, strict=True)
    ]
    return np.nan_to_num(np.vstack([run.y_sim for run in runs]))


def _from_first_outputs(model: Model, spans: Sequence[Record]) -> Iterator[Floats]:
    """Yield the free run that each span's first outputs start, if the model has guards."""
    if model.guards and all(np.isfinite(span.y[:STARTING_OUTPUTS]).any() for span in spans):
        runs = [model.free_run(span.t, span.u, span.y[:STARTING_OUTPUTS]) for span in spans]
        yield np.nan_to_num(np.vstack([run.y_sim for run in runs]))
