"""A fit whose verdict is earned: it is searched and tested without the last rows, and goes on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.assessment.baselines import quick_baselines
from switchid.assessment.continuing import continued, searched
from switchid.assessment.data_split import DataSplit, is_too_short, split_for_test
from switchid.assessment.holdout import HeldOut, as_seen
from switchid.assessment.single_fit import Recipe, with_warnings
from switchid.assessment.trial import BY_FAR, RunResiduals, Trial, spread_of
from switchid.assessment.verdict import judged, no_gain, switching_pays
from switchid.core.errors import SwitchidError
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Estimate, Fit
from switchid.core.status import Notice
from switchid.dynamics.numerics import one_blas_thread
from switchid.fitting.search_result import Searched
from switchid.fitting.workers import until
from switchid.methods.estimator import BaseEstimator

# Of two searches of the same rows, one has missed the optimum if its error is so many times larger.
_MISSED = 1.5
_ONE_EVENT = (
    "The record can spare no rows for a test: its last rows hold either nothing new, or all that "
    "happens. Repeat the experiment, or give a validation file."
)
_TOO_SHORT = "The record is too short to spare rows for a test."
_UNTESTED = "So the verdict rests on the training rows alone, and no error is stated."
_DROPPED = "converged: switching did not beat one mode on held-out rows, and was dropped"


def validated_fit(
    records: Sequence[Record],
    recipe: Recipe,
    data_split: DataSplit | None = None,
    lead: Searched | None = None,
) -> Fit:
    """Fit all rows and judge the fit. A choice passes its ``data_split``, and its ``lead`` fit."""
    with one_blas_thread(), np.errstate(all="ignore"):
        cleaned = recipe.estimator.cleaned(records)[0]
        data_split, tried = data_split or split_for_test(cleaned), None
        trial, why = None, _TOO_SHORT if is_too_short(cleaned) else _ONE_EVENT
        if data_split:
            training = [
                each[: len(own)] for each, own in zip(records, data_split.training, strict=False)
            ]
            try:
                tried = _gone_on(recipe.with_effort(is_draft=True), training, lead)
            except SwitchidError as error:
                why = f"The fit failed without the held-out rows: {error}."
        fit = _gone_on(recipe, records, tried or lead).fit
    with one_blas_thread(), np.errstate(all="ignore"), until(np.inf):
        seen = [each.record for each in fit.estimates]
        final = Trial(fit.estimates, (), spread_of([each.y for each in seen]))
        if data_split and tried:
            tests = _with_usable_modes(as_seen(data_split.tests, seen), fit.model, recipe.estimator)
            trial = _trial(recipe, training, Trial(tried.fit.estimates, tests, final.spread), final)
        if trial and recipe.estimator.takes_structure and (late := _set_late(final, trial)):
            trial, why = None, f"Only the last rows determine {late}, so they cannot be spared."
        if trial and trial.needs_modes and not final.needs_modes and not final.is_exact:
            # Rules that only the held-out rows have settled are not yet tested.
            trial = replace(trial, must_run_alone=True)
        linear = _linear(trial or final) if final.switches else []
        # One long event that the model follows down to the noise leaves no doubt to warn of.
        is_sure = trial or (final.is_exact and why == _ONE_EVENT)
        warnings: list[str] = [] if is_sure else [Notice(f"{why} {_UNTESTED}")]
        if linear and not _switching_pays(final, trial, linear, recipe):
            if recipe.estimator.finds_regions and trial and _gains_nothing(final, trial, linear):
                plain = validated_fit(records, replace(recipe, modes=1), data_split)
                return replace(plain, stop_reason=_DROPPED)
            warnings.append(no_gain("held-out rows" if trial else "training rows"))
            # Nobody could give modes that are not real.
            trial = trial and replace(trial, must_run_alone=True)
        fit = judged(
            recipe.with_checks(fit), final, trial, linear, recipe.estimator.free_run_advice
        )
    return with_warnings(fit, warnings)


def validated_on(
    fit: Fit,
    tests: list[HeldOut],
    baselines: Sequence[Sequence[Estimate]],
    estimator: BaseEstimator,
) -> Fit:
    """Judge the fit by rows that the user has held out of it and of its ``baselines``."""
    if not any(np.isfinite(each.record.y[each.first :]).any() for each in tests):
        return fit
    spread = spread_of([each.record.y for each in fit.estimates])
    tests = _with_usable_modes(tests, fit.model, estimator)
    with one_blas_thread(), np.errstate(all="ignore"):
        trial = Trial(fit.estimates, tests, spread)
        linear = [Trial(each, tests, spread) for each in baselines]
        is_real = _is_told(trial, estimator) or switching_pays(trial, linear, estimator.fits_noise)
        fit = judged(fit, trial, trial, linear, estimator.free_run_advice)
    return (
        fit if is_real or not trial.switches else with_warnings(fit, [no_gain("validation data")])
    )


def _with_usable_modes(
    tests: list[HeldOut], model: Model, estimator: BaseEstimator
) -> list[HeldOut]:
    """Known modes are the written ones, and do not say which of their regions is active."""
    if not estimator.takes_structure or model.n_modes == estimator.sizes(None, None)[0]:
        return tests
    return [each._replace(record=replace(each.record, known_modes=None)) for each in tests]


def _gone_on(recipe: Recipe, records: Sequence[Record], earlier: Searched | None) -> Searched:
    if earlier:
        return continued(recipe, records, earlier)
    return searched(recipe, records)


def _trial(recipe: Recipe, training: list[Record], trial: Trial, final: Trial) -> Trial:
    """Search the training rows again, if the final fit shows that their search missed its optimum.

    The final model has seen the held-out rows, so it may not be a start.
    """
    if trial.fitted.size > _MISSED * _on_rows_of(final, training).size:
        again = recipe.with_effort(is_draft=True, seed=recipe.effort.seed + 1).search_from(
            trial.model
        )
        with suppress(SwitchidError):
            second = replace(trial, estimates=again.fitted(training).estimates)
            return min(trial, second, key=lambda each: each.fitted.size)
    return trial


def _set_late(final: Trial, trial: Trial) -> str:
    """The parameters that the trial left at their guesses, such as the far end of a table."""
    unseen = {each.name for each in trial.model.parameters if np.isinf(each.error)}
    return ", ".join(
        each.name
        for each in final.model.parameters
        if each.name in unseen and np.isfinite(each.error)
    )


def _on_rows_of(final: Trial, training: list[Record]) -> RunResiduals:
    lengths = [len(each) for each in training] + [0] * (len(final.estimates) - len(training))
    rows = np.concatenate(
        [np.arange(len(e.record)) < n for e, n in zip(final.estimates, lengths, strict=True)]
    )
    return RunResiduals(final.fitted.y[rows], final.fitted.run[rows], final.spread)


def _linear(like: Trial) -> list[Trial]:
    return [Trial(each, like.tests, like.spread) for each in quick_baselines(like.estimates)]


def _is_told(trial: Trial, estimator: BaseEstimator) -> bool:
    """A user who wrote the modes down, or labelled them, has said that they are real."""
    labelled = any(each.record.known_modes is not None for each in trial.estimates)
    return estimator.takes_structure or labelled


def _switching_pays(final: Trial, trial: Trial | None, linear: list[Trial], recipe: Recipe) -> bool:
    if _is_told(final, recipe.estimator) or switching_pays(
        trial or final, linear, recipe.estimator.fits_noise
    ):
        return True
    # The switching may show only in the held-out rows, where the trial could not learn it.
    is_new = trial and (final.is_exact or not (trial.switches or final.needs_modes))
    return bool(is_new) and switching_pays(final, _linear(final), False)


def _gains_nothing(final: Trial, trial: Trial, linear: list[Trial]) -> bool:
    """Neither on the held-out rows, nor by far on all rows. A loss on the first asks for more."""
    held_out = trial.held_out.size / min(each.held_out.size for each in linear)
    if trial.switches and held_out < BY_FAR:
        return False
    needed = BY_FAR**2 if trial.switches and held_out > 1 / BY_FAR else BY_FAR
    return any(final.fitted.size > needed * each.fitted.size for each in _linear(final))
