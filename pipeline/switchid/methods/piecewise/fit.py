"""The piecewise estimator, from records to a ``Fit``: thin, search, refit to all, add the noise."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.errors import IdentificationError, InputError
from switchid.core.metrics import mode_fit
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import Fit, Start
from switchid.core.status import Status
from switchid.dynamics.inference.estimates import followed
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData, unbroken_lengths
from switchid.fitting.coverage import with_coverage
from switchid.fitting.dead_time import asked_delays, delayed
from switchid.fitting.delay_guesses import guessed_delays
from switchid.fitting.excitation import is_step_test
from switchid.fitting.progress import Progress
from switchid.fitting.stability import stabilised
from switchid.methods.piecewise.finish import Finished, Finishing
from switchid.methods.piecewise.given import as_planes, lost_guards
from switchid.methods.piecewise.growth import Growth
from switchid.methods.piecewise.holdout import Part, fitting_part
from switchid.methods.piecewise.noise import with_noise
from switchid.methods.piecewise.options import MOST_PLANES, PiecewiseOptions
from switchid.methods.piecewise.output_error import NEARLY_SHARP, OutputError, observer_gain
from switchid.methods.piecewise.planes import PlaneModel
from switchid.methods.piecewise.search import ROUND_LIMIT, Found, searched
from switchid.methods.piecewise.signals import centred_data, thinned, thinning_stride
from switchid.methods.piecewise.thresholds import thresholds_of
from switchid.methods.piecewise.timing import best_timing, retimed
from switchid.methods.piecewise.trials import Trial

# The search sees at most about this many rows for each state, and for three more.
_ROWS_PER_STATE = 800


def fit_piecewise(
    records: Sequence[Record],
    modes: int,
    order: int,
    options: PiecewiseOptions,
    starts: int,
    seed: int,
    n_jobs: int,
    rounds: int,
) -> Fit:
    if any(r.known_modes is not None and (r.known_modes != UNKNOWN_MODE).any() for r in records):
        raise InputError(
            "method 'piecewise' takes no known modes: its modes are the regions that it finds. "
            "Pass the known mode as an input, or use method 'refined'"
        )
    with np.errstate(all="ignore"), Progress() as progress:
        plain = centred_data(records)
        units = plain.units
        delays, every = asked_delays(options, records, order, units.time), thinning_stride(plain)
        planes = min(MOST_PLANES if options.planes is None else options.planes, modes - 1)

        def excerpt_at(delay: Floats, blind: float | None = None) -> Part:
            return replace(sampled, whole=thinned(delayed(plain, delay, blind)[0], every))

        def exactly_at(delay: Floats, blind: float | None) -> ScaledData:
            return delayed(plain, delay, blind, exact=True)[0]

        def search_at(delay: Floats, linear: bool) -> Found:
            part = fitting_part(excerpt_at(delay).signals)
            given = None
            if options.initial is not None:
                given = as_planes(options.initial, units, len(part.pieces), planes)
            growth = Growth(
                part, order, 0 if linear else planes, modes, True, options.stable, given
            )
            return searched(growth, starts, seed, n_jobs, progress, rounds)

        coarse, rng = thinned(plain, every), np.random.default_rng([seed, starts])
        sampled = Part(coarse, coarse.spans).sample(_ROWS_PER_STATE * (order + 3), rng)
        guess = guessed_delays(plain.dt, plain.drive[:, :-1], plain.y, order, delays)
        if all(map(is_step_test, plain.plain_drive.T[delays.open])):
            # The one response may lie in the rows that would judge between the guesses.
            delays = delays._replace(start=guess)
        found, delay = best_timing(search_at, excerpt_at, delays, guess, every)
        progress("fitting the chosen model to all of the data")
        excerpt = excerpt_at(delay)
        # A model may fail on the rows that the search never saw. The next best then serves.
        for trial in [*found.finalists, *reversed(found.history)]:
            with suppress(*NUMERICAL_FAILURES):
                start = fitting_part(excerpt.signals).on_whole(trial.model)
                start = _widened(start, trial, excerpt, every > 1)
                if delay.any():
                    delay, start = retimed(exactly_at, start, delays._replace(start=delay), 1)
                signals = exactly_at(delay, None)
                finishing = Finishing(signals, records[0], modes)
                if finished := finishing.finished(
                    start, trial.noise_ratio, trial.stable or options.stable
                ):
                    model = replace(finished.model, delay=delay * units.time)
                    return _result(records, finished._replace(model=model), found, trial, options)
    raise IdentificationError("no model's free run stayed finite over all of the data")


def _widened(model: PlaneModel, trial: Trial, excerpt: Part, is_thinned: bool) -> PlaneModel:
    """From the rows that the search saw to all of the thinned rows."""
    coarse = excerpt.whole
    z = OutputError(excerpt.signals).regressors(model)
    if excerpt.pieces != coarse.spans:
        model = replace(model, x0=np.zeros((len(coarse.spans), model.order)))
        heads = [slice(span.start, min(span.start + 200, span.stop)) for span in coarse.spans]
        model = OutputError(coarse.excerpt(heads), 0.1).fitted(model, 20, only_x0=True)
    if not is_thinned:
        return model
    gain = observer_gain(model, z, trial.noise_ratio * coarse.usual_step)
    return OutputError(coarse, NEARLY_SHARP, gain, trial.stable).fitted(model, 40)


def _result(
    records: Sequence[Record],
    finished: Finished,
    found: Found,
    chosen: Trial,
    options: PiecewiseOptions,
) -> Fit:
    path, n = finished.path, finished.model.order
    covariance = np.cov(path.states.T).reshape(n, n) + 1e-9 * np.eye(n)
    model = replace(
        finished.model, state_mean=path.states.mean(axis=0), state_covariance=covariance
    )
    model = with_coverage(model, records, path.states, path.modes)
    if options.stable:
        model = stabilised(model, sum(float(np.ptp(record.t)) for record in records))
    model = with_noise(model, records[0], path, finished.output_errors)
    thresholds = thresholds_of(model, finished.planes, finished.regions, finished.signals)
    model = replace(model, parameters=thresholds)
    # A record with gaps has several spans, and begins with the first of them.
    spans = np.cumsum([0, *(len(unbroken_lengths(record)) for record in records[:-1])])
    firsts = [finished.signals.spans[index].start for index in spans]
    return Fit(
        model=model,
        method="piecewise",
        estimates=tuple(
            followed(model, record, path.states[first], int(path.modes[first]))
            for record, first in zip(records, firsts, strict=True)
        ),
        status=Status.BUDGET_SPENT if found.stop_reason == ROUND_LIMIT else Status.CONVERGED,
        stop_reason=found.stop_reason,
        starts=tuple(_summary(trial, chosen, len(found.history)) for trial in found.by_start),
        cost_history={"held_out_error": np.exp([trial.held_out / 2 for trial in found.history])},
        initial_modes=np.zeros(sum(map(len, records)), dtype=np.int64),
        warnings=tuple(lost_guards(options.initial) if options.initial else ()),
    )


def _summary(trial: Trial | None, chosen: Trial, rounds: int) -> Start:
    if trial is None:
        return Start("planes", "failed: no model had a finite run")
    held_out_bfr = 100 * (1 - float(np.exp(trial.held_out / 2)))
    reason = f"its best model has {trial.model.planes} plane(s)"
    return Start("planes", reason, rounds, held_out_bfr, mode_fit(chosen.regions, trial.regions))
