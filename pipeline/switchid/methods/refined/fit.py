"""The refined estimator, from records to a ``Fit``: an automaton, or else modes with a chain."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from switchid.core.errors import IdentificationError
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.core.status import Notice
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.fitting.artefacts import TAKEN_AS_MISSING
from switchid.fitting.dead_time import asked_delays
from switchid.fitting.progress import Progress
from switchid.methods.refined.automaton.acceptance import learned_fit
from switchid.methods.refined.automaton.learning import Learner
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.result import INITIAL, result
from switchid.methods.refined.search.excerpts import Windows
from switchid.methods.refined.search.passes import (
    blanked_records,
    finished,
    on_all_rows,
    with_coarse_start,
    without_bursts,
)
from switchid.methods.refined.search.polish import MOST_TURNS
from switchid.methods.refined.search.survey import Run, Survey


class _Solved(Exception):
    """An automaton has left nothing but noise, so the search for modes can end."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit


def fit_refined(
    records: Sequence[Record], modes: int, order: int, options: RefinedOptions, run: Run
) -> Fit:
    with np.errstate(all="ignore"), Progress() as say:
        survey = survey_of(records, modes, order, options, run, say)
        plain, options = survey.windows.data, survey.options
        learner = Learner(records, plain, modes, order, options, survey.delays, run.seed, say)
        if not learner.applies:
            return with_chain(survey, records)

        @cache
        def try_the_corners() -> None:
            learner.from_corners()
            if learner.best and learner.best.is_close and (fit := learned_fit(learner)):
                raise _Solved(fit)

        try:
            # With no input, the usual starts have little to go on.
            if not records[0].inputs:
                try_the_corners()
            start = with_chain(replace(survey, before_moves=try_the_corners), records)
        except _Solved as solved:
            return solved.fit
        learner.from_modes(start)
        return learned_fit(learner, start) or start


def survey_of(
    records: Sequence[Record],
    modes: int,
    order: int,
    options: RefinedOptions,
    run: Run,
    say: Callable[[str], None] = lambda _: None,
) -> Survey:
    plain = scaled_data(records, natural_units(records), options.hold)
    u = plain.plain_drive
    if options.offset is None and (u.all(axis=0) & (np.ptp(u, axis=0) == 0)).any():
        # A constant input does all that an offset could, and the user asked for its gain.
        options = replace(options, offset=False)
    delays = asked_delays(options, records, order, plain.units.time)
    given = {} if options.initial is None else {INITIAL: options.initial}
    return Survey(Windows(plain), modes, order, options, delays, given, run, say, lambda: None)


def with_chain(survey: Survey, records: Sequence[Record]) -> Fit:
    """Modes that change at samples, by a Markov chain. Any guards are found afterwards."""
    plain, options, delays = survey.windows.data, survey.options, survey.delays
    rng = np.random.default_rng([survey.run.seed, survey.run.starts])
    turns = 1 if survey.run.hasty else MOST_TURNS
    try:
        survey, guesses = with_coarse_start(survey, records)
        lead, best = on_all_rows(survey, guesses, rng)
        for again in (False, True):
            if not (calmer := without_bursts(survey, lead, best, records[0], again, rng)):
                break
            survey, lead, best = calmer
        lost = plain.observations - survey.windows.data.observations
        plain, records = survey.windows.data, blanked_records(records, survey.windows.data)
        survey.say("polishing")
        data, best, delay = finished(
            plain, best, delays._replace(start=lead.delay), options, rng, turns
        )
    except NUMERICAL_FAILURES as error:
        raise IdentificationError(f"the best start broke down: {error}") from None
    fit = result(
        data, records, best, lead._replace(delay=delay), options, plain.observations + lost
    )
    notice = Notice(f"{lost:,} readings lie in bursts of noise at the switches. {TAKEN_AS_MISSING}")
    return replace(fit, warnings=(notice, *fit.warnings)) if lost else fit
