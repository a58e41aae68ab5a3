"""The refined estimator, from records to a model: modes that follow a Markov chain."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from switchid.core.between_samples import Hold
from switchid.core.errors import IdentificationError
from switchid.core.record import Record
from switchid.core.status import Notice
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.fitting.artefacts import TAKEN_AS_MISSING
from switchid.fitting.dead_time import asked_delays
from switchid.fitting.input_shapes import asked_shapes
from switchid.fitting.options import Effort
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.result import INITIAL, ChainResult, result
from switchid.methods.refined.search.excerpts import Windows
from switchid.methods.refined.search.passes import (
    blanked_records,
    on_all_rows,
    polished_and_shaped,
    with_coarse_start,
    without_bursts,
)
from switchid.methods.refined.search.polish import MOST_TURNS
from switchid.methods.refined.search.survey import Survey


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
    plain, options = survey.windows.data, survey.options
    rng = np.random.default_rng([survey.effort.seed, survey.effort.starts])
    turns = 1 if survey.hasty else MOST_TURNS
    try:
        survey, guesses = yield from with_coarse_start(survey, records)
        lead, best = yield from on_all_rows(survey, guesses, rng)
        for again in (False, True):
            calmer = yield from without_bursts(survey, lead, best, records[0], again, rng)
            if not calmer:
                break
            survey, lead, best = calmer
        lost = plain.observations - survey.windows.data.observations
        plain, records = survey.windows.data, blanked_records(records, survey.windows.data)
        survey.say("polishing")
        best, delay, rivals = polished_and_shaped(survey, best, lead.delay, rng, turns)
    except NUMERICAL_FAILURES as error:
        raise IdentificationError(f"the best start broke down: {error}") from None
    found, looks_tied = result(
        records, best, lead._replace(delay=delay), rivals, options, plain.observations + lost
    )
    notice = Notice(f"{lost:,} readings lie in bursts of noise at the switches. {TAKEN_AS_MISSING}")
    yield ChainResult(
        replace(found, warnings=(notice, *found.warnings)) if lost else found, looks_tied
    )
