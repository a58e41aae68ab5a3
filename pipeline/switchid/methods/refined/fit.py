"""The refined estimator, from records to a ``Fit``: starts, search, polish, guards and errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from switchid.core.errors import IdentificationError
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.core.status import Notice
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.fitting.artefacts import TAKEN_AS_MISSING
from switchid.fitting.dead_time import asked_delays, delayed
from switchid.fitting.progress import Progress
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.result import INITIAL, result
from switchid.methods.refined.search.delays import exactly_timed
from switchid.methods.refined.search.excerpts import Windows
from switchid.methods.refined.search.passes import (
    blanked_records,
    on_all_rows,
    with_coarse_start,
    without_bursts,
)
from switchid.methods.refined.search.polish import MOST_TURNS, polished
from switchid.methods.refined.search.survey import Run, Survey


def fit_refined(
    records: Sequence[Record],
    modes: int,
    order: int,
    options: RefinedOptions,
    starts: int,
    seed: int,
    n_jobs: int,
    polishing_turns: int = MOST_TURNS,
) -> Fit:
    plain, rng = (
        scaled_data(records, natural_units(records), options.hold),
        np.random.default_rng([seed, starts]),
    )
    if (
        options.offset is None
        and (plain.plain_drive.all(axis=0) & (np.ptp(plain.plain_drive, axis=0) == 0)).any()
    ):
        # A constant input does all that an offset could, and the user asked for its gain.
        options = replace(options, offset=False)
    delays = asked_delays(options, records, order, plain.units.time)
    with np.errstate(all="ignore"), Progress() as say:
        given = {} if options.initial is None else {INITIAL: options.initial}
        survey = Survey(
            Windows(plain), modes, order, options, delays, given, Run(starts, seed, n_jobs), say
        )
        try:
            survey, guesses = with_coarse_start(survey, records)
            lead, best = on_all_rows(survey, guesses, rng)
            for again in (False, True):
                if not (calmer := without_bursts(survey, lead, best, records[0], again, rng)):
                    break
                survey, lead, best = calmer
            lost = plain.observations - survey.windows.data.observations
            plain, records = survey.windows.data, blanked_records(records, survey.windows.data)
            data = delayed(plain, lead.delay)[0]
            say("polishing")
            best = polished(data, best, rng, polishing_turns)
            best, delay = exactly_timed(
                plain, data, best, delays._replace(start=lead.delay), options
            )
        except NUMERICAL_FAILURES as error:
            raise IdentificationError(f"the best start broke down: {error}") from None
        fit = result(data, records, best, lead._replace(delay=delay), options)
    notice = Notice(f"{lost:,} readings lie in bursts of noise at the switches. {TAKEN_AS_MISSING}")
    return replace(fit, warnings=(notice, *fit.warnings)) if lost else fit
