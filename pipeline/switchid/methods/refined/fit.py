"""The refined estimator, from records to a model: modes that follow a Markov chain."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from switchid.core.between_samples import Hold
from switchid.core.errors import IdentificationError
from switchid.core.record import Record
from switchid.core.status import Notice
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.fitting.artefacts import TAKEN_AS_MISSING
from switchid.fitting.dead_time import asked_delays, delayed
from switchid.fitting.input_shapes import asked_shapes
from switchid.fitting.options import Effort
from switchid.fitting.search_result import SearchResult
from switchid.methods.refined.alternation.turns import Candidate
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.result import INITIAL, ChainResult, result
from switchid.methods.refined.search.climb import Search
from switchid.methods.refined.search.excerpts import Windows
from switchid.methods.refined.search.passes import (
    blanked_records,
    on_all_rows,
    polished_and_shaped,
    with_coarse_start,
    without_bursts,
)
from switchid.methods.refined.search.survey import Lead, Survey


class ChainSearch:
    """The search for modes that follow a Markov chain, which a caller may run in two parts."""

    def __init__(self, survey: Survey, records: Sequence[Record]) -> None:
        self._stages = _stages(survey, records)

    def until_costly(self) -> ChainResult | Hold:
        """Return the result, or the inputs' shapes as soon as it calls for costly moves."""
        return next(self._stages)

    def to_the_end(self) -> ChainResult:
        """Go on from where the search paused, and return the result."""
        return next(each for each in self._stages if isinstance(each, ChainResult))


def survey_of(
    records: Sequence[Record],
    modes: int,
    order: int,
    options: RefinedOptions,
    effort: Effort,
    hasty: bool = False,
    say: Callable[[str], None] = lambda _: None,
) -> Survey:
    shapes = asked_shapes(options.hold, records, options.initial)
    plain = scaled_data(records, natural_units(records), shapes.hold)
    u = plain.plain_drive
    if options.offset is None and (u.all(axis=0) & (np.ptp(u, axis=0) == 0)).any():
        # A constant input does all that an offset could, and the user asked for its gain.
        options = replace(options, offset=False)
    delays = asked_delays(options, records, order, plain.units.time)
    given = {} if options.initial is None else {INITIAL: options.initial}
    return Survey(Windows(plain), modes, order, options, delays, shapes, given, effort, hasty, say)


def _stages(survey: Survey, records: Sequence[Record]) -> Iterator[ChainResult | Hold]:
    """Yield the inputs' shapes at each pause of the search, and then the result."""
    plain = survey.windows.data
    rng = np.random.default_rng([survey.effort.seed, survey.effort.starts])
    try:
        survey, guesses = yield from with_coarse_start(survey, records)
        lead, best = yield from on_all_rows(survey, guesses, rng)
        for again in (False, True):
            calmer = yield from without_bursts(survey, lead, best, records[0], again, rng)
            if not calmer:
                break
            survey, lead, best = calmer
        lost = plain.observations - survey.windows.data.observations
        yield _polished(
            survey, blanked_records(records, survey.windows.data), lead, best, rng, lost
        )
    except NUMERICAL_FAILURES as error:
        raise IdentificationError(f"the best start broke down: {error}") from None


def _polished(
    survey: Survey,
    records: Sequence[Record],
    lead: Lead,
    best: Candidate,
    rng: np.random.Generator,
    lost: int = 0,
) -> ChainResult:
    """So many readings were ``lost`` to bursts."""
    survey.say("polishing")
    readings = survey.windows.data.observations + lost
    best, delay, rivals = polished_and_shaped(survey, best, lead.delay, rng)
    lead = lead._replace(delay=delay)
    found, looks_tied = result(records, best, lead, rivals, survey.options, readings)
    if lost:
        text = f"{lost:,} readings lie in bursts of noise at the switches. {TAKEN_AS_MISSING}"
        return ChainResult(replace(found, warnings=(Notice(text), *found.warnings)), looks_tied)
    # A shape that fewer rows have ruled out stays so.
    shapes = survey.shapes._replace(hold=best.data.hold, open=tuple(rivals))
    refit = partial(_refitted, replace(survey, shapes=shapes, hasty=False), lead, best)
    return ChainResult(replace(found, refit=refit), looks_tied)


def _refitted(
    survey: Survey, lead: Lead, best: Candidate, records: Sequence[Record], effort: Effort
) -> SearchResult:
    """Go on to more rows, which may pay for other terms."""
    plain = scaled_data(records, best.data.units, best.data.hold)
    data, model = delayed(plain, lead.delay)[0], best.parameters
    search = Search(data, survey.modes, survey.order, survey.options)
    x0 = np.tile(model.state_mean, (len(data.spans), 1))
    best = search.select_switching(search.reselected(best, replace(model, x0=x0)))
    survey = replace(survey, windows=Windows(plain), effort=effort, say=lambda _: None)
    rng = np.random.default_rng([survey.effort.seed, survey.effort.starts])
    return _polished(survey, records, lead, best, rng).found
