"""Further passes: at a lower rate first, on more windows, without bursts, and at exact delays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import Hold
from switchid.core.errors import IdentificationError
from switchid.core.gaps import consecutive
from switchid.core.record import Record
from switchid.dynamics.inference.parameters import Parameters, as_model, matrices_in_units
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.dead_time import Delays, delayed
from switchid.fitting.delay_guesses import guessed_delays
from switchid.fitting.input_shapes import Shapes
from switchid.fitting.thinning import Thinning, thinned
from switchid.methods.refined.alternation.turns import Candidate, alternate
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.search.bursts import blanked, burst_rows, narrowed, switches_at_bursts
from switchid.methods.refined.search.climb import Pausing, Search
from switchid.methods.refined.search.delays import exactly_timed
from switchid.methods.refined.search.excerpts import Windows
from switchid.methods.refined.search.horizon import runs_clearly_better
from switchid.methods.refined.search.misfit import is_inexact
from switchid.methods.refined.search.polish import converged, polished
from switchid.methods.refined.search.shapes import best_shapes
from switchid.methods.refined.search.survey import Lead, Survey
from switchid.methods.refined.search.switching import other_switching

# A model from an excerpt that costs this many more nats a sample on the whole has missed something.
_POOR_ELSEWHERE, _MOST_SEARCHES = 0.15, 3
# A record is also searched at a rate this much lower, or more, if that keeps enough rows.
_LEAST_THINNING = 4
# Thinning may lose these shares of the inputs' and the outputs' variance.
_THINNING = Thinning(fewest_rows=200, input_loss=0.05, output_loss=3e-4)
# A span is left out of that search unless it keeps more than so many rows.
_FEWEST_OF_A_SPAN = 4


def with_coarse_start(
    survey: Survey, records: Sequence[Record]
) -> Pausing[tuple[Survey, list[Floats]]]:
    """The survey, with a start from a lower rate if the records are oversampled; and the delays.

    One step of such a record shows little but noise, so the usual starts can miss its modes.
    """
    plain, delays = survey.windows.data, survey.delays
    guesses = [
        delays.start,
        guessed_delays(plain.dt, plain.plain_drive, plain.y, survey.order, delays),
    ]
    every = _THINNING.stride(plain)
    spans = [span for span in plain.spans if span.stop - span.start > _FEWEST_OF_A_SPAN * every]
    if every >= _LEAST_THINNING and spans:
        survey.say(f"searching every {every}th sample")
        with suppress(IdentificationError, *NUMERICAL_FAILURES):
            data = thinned(replace(plain, spans=tuple(spans)), every).in_longer_steps(every)
            coarse = replace(
                survey,
                windows=Windows(data),
                delays=delays._replace(start=delays.start / every),
                shapes=Shapes(plain.hold),
            )
            lead = yield from coarse.best(
                _distinct([each / every for each in guesses]),
                np.random.default_rng(survey.effort.seed),
            )
            model = as_model(lead.candidate.parameters, data.units, records[0])
            # Each coarse output was a mean of several.
            model = replace(model, noise_std=model.noise_std * np.sqrt(every))
            kind = f"every {every}th sample"
            survey = replace(survey, given=survey.given | {kind: model}, coarse=kind)
            guesses[1] = np.where(delays.open, lead.delay * every, delays.start)
    return survey, _distinct(guesses)


def _distinct(guesses: list[Floats]) -> list[Floats]:
    return guesses[:1] if np.array_equal(guesses[0], guesses[1]) else guesses


def on_all_rows(
    survey: Survey, guesses: list[Floats], rng: np.random.Generator
) -> Pausing[tuple[Lead, Candidate]]:
    """The search's lead, and its candidate on all of the data."""
    windows = survey.windows
    for _ in range(_MOST_SEARCHES):
        lead = yield from survey.best(guesses, rng)
        best = found = lead.candidate
        if windows.whole:
            break
        data = delayed(windows.data, lead.delay)[0]
        x0 = np.tile(found.parameters.state_mean, (len(data.spans), 1))
        best = alternate(data, replace(found.parameters, x0=x0), 1)
        if best.decoded.costs.mean() < found.decoded.costs.mean() + _POOR_ELSEWHERE:
            break
        windows.add_worst(best.decoded.costs, windows.size, len(windows.chosen))
        survey = replace(survey, brief=lead.search.brief)
    return lead, best


def without_bursts(
    survey: Survey,
    lead: Lead,
    best: Candidate,
    named_like: Record,
    again: bool,
    rng: np.random.Generator,
) -> Pausing[tuple[Survey, Lead, Candidate] | None]:
    """A search without the rows that ring, if its model is clearly the better far ahead."""
    plain, model = survey.windows.data, best.parameters
    if survey.options.keep_artefacts or model.modes == 1:
        return None
    acting = delayed(plain, lead.delay)[0]
    if not (again or is_inexact(acting, best)) or (rows := burst_rows(acting, best, again)) is None:
        return None
    survey.say("searching without the bursts at the switches")

    def started(name: str, data: ScaledData, parameters: Parameters) -> Survey:
        start = {name: as_model(parameters, plain.units, named_like)}
        return replace(survey, windows=Windows(data), given=survey.given | start)

    with suppress(IdentificationError, *NUMERICAL_FAILURES):
        calm = started("model with the bursts", blanked(plain, rows), model)
        rival, its_best = yield from on_all_rows(calm, [lead.delay], rng)
        rows, narrow = narrowed(delayed(plain, rival.delay)[0], rows, its_best)
        calm = started("model without the bursts", blanked(plain, rows), narrow)
        rival, its_best = yield from on_all_rows(calm, [rival.delay], rng)
        data = calm.windows.data
        blank = np.asarray(np.isnan(data.y).all(axis=1))
        known = data.with_known(switches_at_bursts(blank, its_best.modes))
        timed = replace(calm, windows=Windows(replace(data, known=known)), given={})
        start = (yield from on_all_rows(timed, [rival.delay], rng))[1].parameters
        again_from = replace(
            started("switches at the bursts", data, start), effort=replace(calm.effort, starts=1)
        )
        rival, its_best = min(
            (rival, its_best),
            (yield from on_all_rows(again_from, [rival.delay], rng)),
            key=lambda pair: pair[1].criterion,
        )
        data = delayed(calm.windows.data, rival.delay)[0]
        exact = is_inexact(acting, best) and not is_inexact(data, its_best)
        if exact or runs_clearly_better((data, its_best), (data, best)):
            return calm, rival, its_best
    return None


def polished_and_timed(
    plain: ScaledData,
    best: Candidate,
    delays: Delays,
    options: RefinedOptions,
    rng: np.random.Generator,
    is_draft: bool,
) -> tuple[Candidate, Floats]:
    """The polished candidate, and its exact delays."""

    def timed(data: ScaledData, start: Candidate, delay: Floats) -> tuple[Candidate, Floats]:
        start = replace(start, data=data)
        start = (
            converged(data, start, 1)
            if is_draft
            else polished(data, start, rng, options.switching is None)
        )
        return exactly_timed(plain, start, delays._replace(start=delay), options)

    ends = [timed(delayed(plain, delays.start)[0], best, delays.start)]
    best, delay = ends[0]
    if best.parameters.anytime and delay.any() and options.switching is None:
        # Free moments may have made up for the inputs' means, which stood for their true timing.
        with suppress(*NUMERICAL_FAILURES):
            data = delayed(plain, delay)[0]
            if other := other_switching(data, best, is_asked=True):
                ends.append(timed(data, alternate(data, other, 4, inflations=[0.1]), delay))
    return min(ends, key=lambda end: end[0].criterion_a_reading)


def polished_and_shaped(
    survey: Survey, best: Candidate, delay: Floats, rng: np.random.Generator
) -> tuple[Candidate, Floats, dict[int, Floats]]:
    """The polished candidate, its delays, and by input what a rival shape does to the matrices."""
    plain, options = survey.windows.data, survey.options

    def view(hold: Hold, delay: Floats, blind: float | None) -> ScaledData:
        return delayed(replace(plain, hold=hold), delay, blind)[0]

    for may_change in (True, False):
        delays = survey.delays._replace(start=delay)
        best, delay = polished_and_timed(plain, best, delays, options, rng, survey.effort.is_draft)
        shapes, delays = survey.shapes._replace(hold=plain.hold), delays._replace(start=delay)
        found = best_shapes(view, best, shapes, delays, options)
        if found.hold == plain.hold or not may_change:
            break
        plain, delay = replace(plain, hold=found.hold), found.delay
        search = Search(view(found.hold, delay, None), survey.modes, survey.order, options)
        best = search.reselected(best, found.parameters)
    own = matrices_in_units(found.parameters, plain.units)
    changes = {j: matrices_in_units(each, plain.units) - own for j, each in found.rivals.items()}
    return best, delay, changes


def blanked_records(records: Sequence[Record], data: ScaledData) -> list[Record]:
    """Blank the outputs of the records that ``data`` lack."""
    spans = consecutive([len(record) for record in records])
    return [replace(r, y=r.y + 0 * data.y[s]) for r, s in zip(records, spans, strict=True)]
