"""Score a fit against the truth. Scores are in percent unless their names say otherwise."""

from dataclasses import replace

import numpy as np

from switchid.assessment.scored_run import scored_run
from switchid.core.arrays import Floats, Ints
from switchid.core.errors import SwitchidError
from switchid.core.metrics import bfr, coefficient_error, match_modes, mode_fit, scored_outputs
from switchid.core.model import Model
from switchid.core.parameter import FIXED
from switchid.core.results import Fit
from switchid.core.status import Notice
from switchid.core.switch_times import counterparts
from switchid.dynamics.inference.timing import switch_times_of
from switchid.methods.estimator import BaseEstimator
from switchid.studies.simulated.generate import Dataset

# A fit solves its record with this mode fit, and a BFR this close to the true system's.
SOLVED_MODE_FIT = 95.0
SOLVED_BFR_GAP = 1.0
# With guards, the test BFR decides instead.
SOLVED_TEST_GAP = 1.5
_NORMAL_95 = 1.959963984540054


def matched(fit: Fit, dataset: Dataset) -> tuple[Model, Ints]:
    """The model and modes under the true labels, if there are as many modes as the truth has."""
    if fit.model.n_modes != dataset.model.n_modes:
        return fit.model, fit.modes
    order = match_modes(dataset.modes, fit.modes, fit.model.n_modes)
    return fit.model.relabelled(order), np.argsort(order)[fit.modes]


def scores(
    fit: Fit, estimator: BaseEstimator, dataset: Dataset, validation: Dataset | None
) -> dict[str, float]:
    model, record, true = fit.model, dataset.record, dataset.model
    y = scored_outputs(model, [record])
    found = {
        "mode_fit": mode_fit(dataset.modes, fit.modes),
        "decoded_mode_fit": _decoded_mode_fit(fit, dataset),
        "own_modes": int(fit.own_modes),
        "bfr": bfr(y, fit.y_sim),
        "true_bfr": bfr(y, dataset.y_clean),
        "largest_mode_share": float(100 * np.bincount(fit.modes).max() / len(record)),
        "agreeing_starts": fit.agreeing_starts,
        # The verdict leads the warnings, and a notice of artefacts casts no doubt on the model.
        "doubts": sum(not isinstance(each, Notice) for each in fit.warnings[1:]),
    }
    if dataset.y_unspoilt is not None:
        found |= _unspoilt_scores(fit, dataset, dataset.y_unspoilt)
    close = found["bfr"] >= found["true_bfr"] - SOLVED_BFR_GAP
    found["solved"] = int(found["mode_fit"] >= SOLVED_MODE_FIT and close)
    found |= estimator.own_scores(fit)
    if true.guards and validation is not None:
        found |= _free_run_scores(model, validation)
    if (model.n_modes, model.order) == (true.n_modes, true.order):
        found["coefficient_error"] = coefficient_error(
            dataset.plant_for(model), matched(fit, dataset)[0]
        )
        if fit.uncertainty is not None and not model.states:
            found["coverage"] = _coverage(fit, dataset)
    found |= _parameter_scores(fit, dataset) | _between_scores(fit, dataset)
    if validation is not None:
        fresh = validation.record[:]
        estimate = model.decode(fresh)
        found |= {
            "validation_bfr": estimate.bfr,
            "validation_prediction_bfr": estimate.prediction_bfr,
            "validation_mode_fit": mode_fit(validation.modes, estimate.modes),
        }
        if model.n_modes == true.n_modes and not true.guards:
            with np.errstate(all="ignore"):
                run = validation.run_of(matched(fit, dataset)[0])
            found["validation_known_bfr"] = bfr(validation.y_clean, run)
    return found


def _decoded_mode_fit(fit: Fit, dataset: Dataset) -> float:
    """What one decoder makes of every method's model. NaN if the model cannot follow the record."""
    record = replace(fit.estimates[0].record, known_modes=None)
    try:
        modes = fit.model.decode(record).modes if fit.own_modes else fit.modes
    except SwitchidError:
        return np.nan
    return mode_fit(dataset.modes, modes)


def _between_scores(fit: Fit, dataset: Dataset) -> dict[str, float]:
    """Whether the fit found what happens between samples, and how well it timed the switches."""
    model, true, truth = fit.model, dataset.model, dataset.switches
    found: dict[str, float] = {"right_hold": int(model.hold == true.hold)}
    if model.n_modes == true.n_modes > 1 and not true.guards:
        found["right_switching"] = int(model.switching == true.switching)
    if truth and len(truth.time) and model.n_modes == true.n_modes:
        labels = np.argsort(match_modes(dataset.modes, fit.modes, model.n_modes))
        timed = switch_times_of(fit.estimates[0]).relabelled(labels)
        ours, theirs = counterparts(timed, truth)
        if len(ours):
            misses = np.abs(timed.time[ours] - truth.time[theirs])
            found["switches_found"] = 100 * len(ours) / len(truth.time)
            found["switch_time_error"] = float(np.median(misses)) / dataset.record.dt
            found["switch_time_coverage"] = float(
                100 * np.mean(misses <= _NORMAL_95 * timed.error[ours])
            )
    return found


def _parameter_scores(fit: Fit, dataset: Dataset) -> dict[str, float]:
    """Score the parameters that the truth names too. A fitted one with no interval is a miss."""
    true = {each.name: each.value for each in dataset.model.parameters}
    own = [each for each in fit.model.parameters if each.name in true and each.note != FIXED]
    if not own:
        return {}
    covered = sum(each.low <= true[each.name] <= each.high for each in own)
    left, noise = (
        np.nansum((dataset.record.y - y) ** 2, axis=0) for y in (fit.y_sim, dataset.y_clean)
    )
    with np.errstate(all="ignore"):
        excess = float(np.sqrt(left / noise).max())
    return {"intervals": len(own), "coverage": 100 * covered / len(own), "error_over_noise": excess}


def _unspoilt_scores(fit: Fit, dataset: Dataset, y: Floats) -> dict[str, float]:
    """Score a run along the true modes, since no method can time a switch among lost readings."""
    sound = (dataset.record.y == y).any(axis=1)
    run = fit.y_sim
    if fit.model.n_modes >= dataset.model.n_modes:
        run = dataset.run_of(matched(fit, dataset)[0])
    modes = mode_fit(dataset.modes[sound], fit.modes[sound])
    return {"mode_fit": modes, "bfr": bfr(y, run), "true_bfr": bfr(y, dataset.y_clean)}


def _free_run_scores(model: Model, test: Dataset) -> dict[str, float]:
    """A plant with guards is solved by its free run on a new input, whatever the modes."""
    tested = scored_run(model, test.record)
    scored = slice(tested.start_rows, None)
    ours, true = tested.bfr, bfr(test.record.y[scored], test.y_clean[scored])
    solved = int(ours >= true - SOLVED_TEST_GAP)
    return {"test_bfr": ours, "true_test_bfr": true, "solved": solved}


def _coverage(fit: Fit, dataset: Dataset) -> float:
    """The share of transfer-function coefficients whose 95 % interval holds the true value."""
    assert fit.uncertainty is not None
    order = match_modes(dataset.modes, fit.modes, fit.model.n_modes)
    covered = []
    for true, estimate, error in zip(
        dataset.plant_for(fit.model).transfer_function(),
        fit.model.transfer_function(),
        fit.uncertainty.transfer_function(),
        strict=True,
    ):
        miss, error = np.abs(estimate[order] - true), error[order]
        # A coefficient that the structure fixes, such as a leading 1, has no interval to check.
        free = (error != 0) | (miss != 0)
        covered.append((miss <= _NORMAL_95 * error)[free])
    return float(100 * np.concatenate(covered).mean())
