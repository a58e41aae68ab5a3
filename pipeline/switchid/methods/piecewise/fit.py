"""The piecewise estimator, from records to a model: thin them, grow planes, and refit to all."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import Hold
from switchid.core.errors import IdentificationError, InputError
from switchid.core.metrics import mode_fit
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.results import Fit, Start
from switchid.dynamics.numerics import NUMERICAL_FAILURES, Diverged
from switchid.dynamics.running.runs import Path
from switchid.dynamics.scaled_data import ScaledData, Steps, Units, natural_units, scaled_data
from switchid.fitting.dead_time import Delays, asked_delays, delayed
from switchid.fitting.delay_guesses import guessed_delays
from switchid.fitting.excitation import is_step_test
from switchid.fitting.input_shapes import Shapes, asked_shapes
from switchid.fitting.options import Effort
from switchid.fitting.progress import Progress
from switchid.fitting.search_result import Precision, SearchResult, Trajectory
from switchid.fitting.stability import stabilised
from switchid.fitting.thinning import Thinning, thinned
from switchid.fitting.workers import overtime
from switchid.methods.piecewise.finish import FinalPlanes, Finishing, sharpened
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
    is_hasty: bool,
) -> SearchResult:
    starts, seed, n_jobs = effort.starts, effort.seed, effort.n_jobs
    if any(r.known_modes is not None and (r.known_modes != UNKNOWN_MODE).any() for r in records):
        raise InputError(
            "method 'piecewise' takes no known modes: its modes are the regions that it finds. "
            "Pass the known mode as an input, or use method 'refined'"
        )
    with np.errstate(all="ignore"), Progress() as progress, overtime() as lift_deadline:
        shapes = asked_shapes(options.hold, records, options.initial)
        plain = centred_data(records, shapes.hold)
        units = plain.units
        delays, every = asked_delays(options, records, order, units.time), THINNING.stride(plain)
        planes = min(MOST_PLANES if options.planes is None else options.planes, modes - 1)

        def excerpt_at(delay: Floats, blind: float | None = None) -> RowSubset:
            return replace(sampled, whole=thinned(delayed(plain, delay, blind)[0], every))

        def search_at(delay: Floats, linear: bool) -> PlaneSearchResult:
            part = fitting_part(excerpt_at(delay).signals)
            given = None
            if options.initial is not None:
                given = as_planes(options.initial, units, len(part.pieces), planes)
            growth = Growth(
                part, order, 0 if linear else planes, modes, True, options.stable, given
            )
            return searched(growth, starts, seed, n_jobs, progress, is_hasty)

        coarse, rng = thinned(plain, every), np.random.default_rng([seed, starts])
        sampled = RowSubset(coarse, coarse.spans).sample(_ROWS_PER_STATE * (order + 3), rng)
        guess = guessed_delays(plain.dt, plain.drive[:, :-1], plain.y, order, delays)
        if all(map(is_step_test, plain.plain_drive.T[delays.open])):
            # The one response may lie in the rows that would judge between the guesses.
            delays = delays._replace(start=guess)
        found, delay = best_timing(search_at, excerpt_at, delays, guess, every)
        lift_deadline()
        progress("fitting the chosen model to all of the data")
        excerpt = excerpt_at(delay)
        # A model may fail on the rows that the search never saw. The next best then serves.
        for trial in [*found.finalists, *reversed(found.history)]:
            with suppress(*NUMERICAL_FAILURES):
                start = fitting_part(excerpt.signals).on_whole(trial.model)
                start = _widened(start, trial, excerpt, every > 1)
                ending = _Ending(
                    found, trial, modes, options, units, shapes, delays._replace(start=delay)
                )
                return ending.result(records, start, effort)
    raise IdentificationError("no model's free run stayed finite over all of the data")


@dataclass(frozen=True, eq=False)
class _Ending:
    """What a search has found, for the fit of its ``chosen`` model to all of some records."""

    found: PlaneSearchResult
    chosen: ScoredPlanes
    most_regions: int
    options: PiecewiseOptions
    units: Units
    shapes: Shapes
    delays: Delays

    def result(self, records: Sequence[Record], start: PlaneModel, effort: Effort) -> SearchResult:
        plain = centred_data(records, self.shapes.hold, self.units)
        delay, trial = self.delays.start, self.chosen

        def exactly_at(delay: Floats, blind: float | None) -> ScaledData:
            return delayed(plain, delay, blind, exact=True)[0]

        def shaped(hold: Hold) -> ScaledData:
            return delayed(replace(plain, hold=hold), delay)[0]

        if delay.any():
            delay, start = retimed(exactly_at, start, self.delays, 1)
        # With a delay to fit, one shape does all that the other can.
        undelayed = tuple(j for j in self.shapes.open if not (self.delays.open[j] and delay[j]))
        hold, start = reshaped(shaped, start, self.shapes._replace(open=undelayed))
        signals, sources = delayed(replace(plain, hold=hold), delay, exact=True)
        if trial.white and not (effort.is_draft or self.options.stable):
            start = sharpened(start, signals)
        finishing = Finishing(signals, records[0], self.most_regions)
        finished = finishing.finished(start, trial.noise_ratio, trial.stable or self.options.stable)
        if finished is None:
            raise Diverged("no stage of the last fit has a finite run")
        # A delay adds rows between the samples.
        rows = np.unique(np.arange(len(plain.y))[sources], return_index=True)[1]
        finished = finished._replace(
            model=replace(finished.model, delay=delay * self.units.time),
            path=Path._make(each[rows] for each in finished.path),
        )
        settled = replace(self, shapes=Shapes(hold), delays=self.delays._replace(start=delay))
        found = _result(records, finished, self.found, trial, self.options)
        return replace(found, refit=partial(settled._refitted, finished.planes))

    def _refitted(
        self, model: PlaneModel, records: Sequence[Record], effort: Effort
    ) -> SearchResult:
        signals = delayed(centred_data(records, self.shapes.hold, self.units), self.delays.start)[0]
        if len(signals.spans) != len(model.x0):
            model = _with_first_states(model, signals)
        return self.result(records, model, effort)


def centred_data(
    records: Sequence[Record], hold: Hold = "zero", units: Units | None = None
) -> ScaledData:
    if units is None:
        u, y = (np.concatenate([getattr(each, name) for each in records]) for name in "uy")
        centres = u.mean(axis=0), np.nanmean(y, axis=0)
        units = replace(natural_units(records), u_centre=centres[0], y_centre=centres[1])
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
        model = _with_first_states(model, coarse)
    if not is_thinned:
        return model
    gain = observer_gain(model, z, trial.noise_ratio * coarse.usual_step)
    return OutputError(coarse, NEARLY_SHARP, gain, trial.stable).fitted(model, 40)


def _with_first_states(model: PlaneModel, signals: ScaledData) -> PlaneModel:
    model = replace(model, x0=np.zeros((len(signals.spans), model.order)))
    heads = [slice(span.start, min(span.start + 200, span.stop)) for span in signals.spans]
    return OutputError(signals.excerpt(heads), 0.1).fitted(model, 20, only_x0=True)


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
