"""The piecewise estimator, from records to a model: thin them, grow planes, and refit to all."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import Hold
from switchid.core.errors import IdentificationError, InputError
from switchid.core.metrics import mode_fit
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import Fit, Start
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.running.runs import Path
from switchid.dynamics.scaled_data import ScaledData, Steps, natural_units, scaled_data
from switchid.fitting.dead_time import asked_delays, delayed
from switchid.fitting.delay_guesses import guessed_delays
from switchid.fitting.excitation import is_step_test
from switchid.fitting.input_shapes import asked_shapes
from switchid.fitting.options import Effort
from switchid.fitting.progress import Progress
from switchid.fitting.search_result import Precision, SearchResult, Trajectory
from switchid.fitting.stability import stabilised
from switchid.fitting.thinning import Thinning, thinned
from switchid.methods.piecewise.finish import FinalPlanes, Finishing
from switchid.methods.piecewise.given import as_planes, lost_guards
from switchid.methods.piecewise.growth import Growth
from switchid.methods.piecewise.holdout import RowSubset, fitting_part
from switchid.methods.piecewise.options import MOST_PLANES, PiecewiseOptions
from switchid.methods.piecewise.output_error import NEARLY_SHARP, OutputError, observer_gain
from switchid.methods.piecewise.planes import PlaneModel
from switchid.methods.piecewise.search import PlaneSearchResult, searched
from switchid.methods.piecewise.shapes import reshaped
from switchid.methods.piecewise.thresholds import thresholds_of
from switchid.methods.piecewise.timing import best_timing, retimed
from switchid.methods.piecewise.trials import ScoredPlanes

# The search sees at most about this many rows for each state, and for three more.
_ROWS_PER_STATE = 800
THINNING = Thinning(fewest_rows=1000, input_loss=0.02, output_loss=1e-4)


def search_piecewise(
    records: Sequence[Record],
    modes: int,
    order: int,
    options: PiecewiseOptions,
    effort: Effort,
    rounds: int,
) -> SearchResult:
    starts, seed, n_jobs = effort.starts, effort.seed, effort.n_jobs
    if any(r.known_modes is not None and (r.known_modes != UNKNOWN_MODE).any() for r in records):
        raise InputError(
            "method 'piecewise' takes no known modes: its modes are the regions that it finds. "
            "Pass the known mode as an input, or use method 'refined'"
        )
    with np.errstate(all="ignore"), Progress() as progress:
        shapes = asked_shapes(options.hold, records, options.initial)
        plain = centred_data(records, shapes.hold)
        units = plain.units
        delays, every = asked_delays(options, records, order, units.time), THINNING.stride(plain)
        planes = min(MOST_PLANES if options.planes is None else options.planes, modes - 1)

        def excerpt_at(delay: Floats, blind: float | None = None) -> RowSubset:
            return replace(sampled, whole=thinned(delayed(plain, delay, blind)[0], every))

        def exactly_at(delay: Floats, blind: float | None) -> ScaledData:
            return delayed(plain, delay, blind, exact=True)[0]

        def shaped_at(delay: Floats, hold: Hold) -> ScaledData:
            return delayed(replace(plain, hold=hold), delay)[0]

        def search_at(delay: Floats, linear: bool) -> PlaneSearchResult:
            part = fitting_part(excerpt_at(delay).signals)
            given = None
            if options.initial is not None:
                given = as_planes(options.initial, units, len(part.pieces), planes)
            growth = Growth(
                part, order, 0 if linear else planes, modes, True, options.stable, given
            )
            return searched(growth, starts, seed, n_jobs, progress, rounds)

        coarse, rng = thinned(plain, every), np.random.default_rng([seed, starts])
        sampled = RowSubset(coarse, coarse.spans).sample(_ROWS_PER_STATE * (order + 3), rng)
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
                # With a delay to fit, one shape does all that the other can.
                undelayed = tuple(j for j in shapes.open if not (delays.open[j] and delay[j]))
                hold, start = reshaped(
                    partial(shaped_at, delay), start, shapes._replace(open=undelayed)
                )
                signals, sources = delayed(replace(plain, hold=hold), delay, exact=True)
                finishing = Finishing(signals, records[0], modes)
                if finished := finishing.finished(
                    start, trial.noise_ratio, trial.stable or options.stable
                ):
                    model = replace(finished.model, delay=delay * units.time)
                    # A delay adds rows between the samples.
                    rows = np.unique(np.arange(len(plain.y))[sources], return_index=True)[1]
                    path = Path._make(each[rows] for each in finished.path)
                    finished = finished._replace(model=model, path=path)
                    return _result(records, finished, found, trial, options)
    raise IdentificationError("no model's free run stayed finite over all of the data")


def centred_data(records: Sequence[Record], hold: Hold = "zero") -> ScaledData:
    u, y = (np.concatenate([getattr(each, name) for each in records]) for name in "uy")
    units = replace(natural_units(records), u_centre=u.mean(axis=0), y_centre=np.nanmean(y, axis=0))
    data = scaled_data(records, units, hold)
    # Nothing is simulated past the end of a span.
    return replace(data, steps=Steps(np.where(data.continues, data.dt, 1.0)))


def _widened(
    model: PlaneModel, trial: ScoredPlanes, excerpt: RowSubset, is_thinned: bool
) -> PlaneModel:
    """Refit a model of the search's rows to all of the thinned rows."""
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
    finished: FinalPlanes,
    found: PlaneSearchResult,
    chosen: ScoredPlanes,
    options: PiecewiseOptions,
) -> SearchResult:
    model = finished.model
    if options.stable:
        model = stabilised(model, sum(float(np.ptp(record.t)) for record in records))

    def precision(fit: Fit) -> Precision:
        planes, regions, signals = finished.planes, finished.regions, finished.signals
        return Precision(parameters=thresholds_of(fit.model, planes, regions, signals))

    return SearchResult(
        model=model,
        records=records,
        free_run=Trajectory(finished.path.states, finished.path.modes),
        status=found.status,
        stop_reason=found.stop_reason,
        starts=[_summary(trial, chosen, len(found.history)) for trial in found.by_start],
        cost_history={"held_out_error": np.exp([trial.held_out / 2 for trial in found.history])},
        precision=precision,
        warnings=tuple(lost_guards(options.initial) if options.initial else ()),
    )


def _summary(trial: ScoredPlanes | None, chosen: ScoredPlanes, rounds: int) -> Start:
    if trial is None:
        return Start("planes", "failed: no model had a finite run")
    held_out_bfr = 100 * (1 - float(np.exp(trial.held_out / 2)))
    reason = f"its best model has {trial.model.planes} plane(s)"
    return Start("planes", reason, rounds, held_out_bfr, mode_fit(chosen.regions, trial.regions))
