"""The piecewise estimator, from records to a ``Fit``: thin, search, refit to all, add the noise."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.dynamics.inference import followed
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import consecutive
from switchid.errors import IdentificationError, InputError
from switchid.estimation.coverage import with_coverage
from switchid.estimation.piecewise.finish import Finished, Finishing
from switchid.estimation.piecewise.growth import Growth
from switchid.estimation.piecewise.holdout import Part, fitting_part
from switchid.estimation.piecewise.noise import with_noise
from switchid.estimation.piecewise.options import MOST_PLANES, PiecewiseOptions
from switchid.estimation.piecewise.output_error import NEARLY_SHARP, OutputError, observer_gain
from switchid.estimation.piecewise.planes import PlaneModel
from switchid.estimation.piecewise.search import Found, searched
from switchid.estimation.piecewise.signals import Signals, scaled_signals
from switchid.estimation.piecewise.trials import Trial
from switchid.estimation.progress import Progress
from switchid.metrics import mode_fit
from switchid.record import UNKNOWN_MODE, Record
from switchid.results import Fit, Start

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
) -> Fit:
    if any(r.known_modes is not None and (r.known_modes != UNKNOWN_MODE).any() for r in records):
        raise InputError(
            "method 'piecewise' takes no known modes: its modes are the regions that it finds. "
            "Pass the known mode as an input, or use method 'refined'"
        )
    with np.errstate(all="ignore"), Progress() as progress:
        full, scaling = scaled_signals(records)
        thinned, rng = full.thinned(full.oversampling()), np.random.default_rng([seed, starts])
        excerpt = Part(thinned, thinned.spans).sample(_ROWS_PER_STATE * (order + 3), rng)
        part = fitting_part(excerpt.signals)
        planes = min(MOST_PLANES if options.planes is None else options.planes, modes - 1)
        found = searched(Growth(part, order, planes, modes), starts, seed, n_jobs, progress)
        progress("fitting the chosen model to all of the data")
        finishing = Finishing(full, scaling, records[0], modes)
        # A model may fail on the rows that the search never saw. The next best then serves.
        for trial in [*found.finalists, *reversed(found.history)]:
            with suppress(*NUMERICAL_FAILURES):
                start = _widened(part.on_whole(trial.model), trial, excerpt, full)
                if finished := finishing.finished(start, trial.noise_ratio, trial.stable):
                    return _result(records, finished, found, trial)
    raise IdentificationError("no model's free run stayed finite over all of the data")


def _widened(model: PlaneModel, trial: Trial, excerpt: Part, full: Signals) -> PlaneModel:
    """From the rows that the search saw to all of the thinned rows."""
    thinned = excerpt.whole
    z = OutputError(excerpt.signals).regressors(model)
    if excerpt.pieces != thinned.spans:
        model = replace(model, x0=np.zeros((len(thinned.spans), model.order)))
        heads = [slice(span.start, min(span.start + 200, span.stop)) for span in thinned.spans]
        model = OutputError(thinned.excerpt(heads), 0.1).fitted(model, 20, only_x0=True)
    if thinned is full:
        return model
    gain = observer_gain(model, z, trial.noise_ratio * thinned.step)
    return OutputError(thinned, NEARLY_SHARP, gain, trial.stable).fitted(model, 40)


def _result(records: Sequence[Record], finished: Finished, found: Found, chosen: Trial) -> Fit:
    path, n = finished.path, finished.model.order
    y = np.concatenate([record.y for record in records])
    error = np.sqrt(np.nanmean((path.outputs - y) ** 2, axis=0)) + 1e-9 * np.nanstd(y, axis=0)
    covariance = np.cov(path.states.T).reshape(n, n) + 1e-9 * np.eye(n)
    model = replace(
        finished.model, state_mean=path.states.mean(axis=0), state_covariance=covariance
    )
    model = with_coverage(model, records, path.states, path.modes)
    model = with_noise(model, records[0], path, error)
    firsts = [rows.start for rows in consecutive([len(record) for record in records])]
    return Fit(
        model=model,
        method="piecewise",
        estimates=tuple(
            followed(model, record, path.states[first], int(path.modes[first]))
            for record, first in zip(records, firsts, strict=True)
        ),
        stop_reason=found.stop_reason,
        starts=tuple(_summary(trial, chosen, len(found.history)) for trial in found.by_start),
        cost_history={"held_out_error": np.exp([trial.held_out / 2 for trial in found.history])},
        initial_modes=np.zeros(len(y), dtype=np.int64),
    )


def _summary(trial: Trial | None, chosen: Trial, rounds: int) -> Start:
    if trial is None:
        return Start("planes", "failed: no model had a finite run")
    held_out_bfr = 100 * (1 - float(np.exp(trial.held_out / 2)))
    reason = f"its best model has {trial.model.planes} plane(s)"
    return Start("planes", reason, rounds, held_out_bfr, mode_fit(chosen.regions, trial.regions))
