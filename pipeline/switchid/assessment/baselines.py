"""The linear models that a switched model has to beat."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from switchid.assessment.continuing import searched
from switchid.assessment.data_split import ample_to_search
from switchid.assessment.single_fit import Recipe
from switchid.core.errors import SwitchidError
from switchid.core.results import Estimate, Fit
from switchid.fitting.options import Effort
from switchid.fitting.progress import quiet
from switchid.methods.registry import estimator_for


def one_mode_baselines(fit: Fit, effort: Effort) -> tuple[list[Fit], list[str]]:
    """Linear models of the same order and records, and a warning for each that is missing."""
    if not switches(fit.estimates):
        return [], []
    baselines, warnings = [], []
    # The best linear model for prediction is seldom the best for a free run.
    for method in ("refined", "piecewise"):
        try:
            baselines.append(_linear(fit.estimates, method, effort, hasty=False))
        except SwitchidError as error:
            warnings.append(
                f"The {method} one-mode baseline is missing, as its fit failed: {error}"
            )
    return baselines, warnings


def quick_baselines(estimates: Sequence[Estimate], effort: Effort) -> list[Fit]:
    """The same by a short search, and by one method, whose kernels are all that it compiles."""
    try:
        first = _linear(estimates, "refined", effort)
        if not first.model.process_noise.any():
            return [first]
        quiet_one: dict[str, Any] = {"process_noise": False, "initial": first.model}
        return [first, _linear(estimates, "refined", effort, **quiet_one)]
    except SwitchidError:
        return []


def switches(estimates: Sequence[Estimate]) -> bool:
    return estimates[0].model.n_modes > 1 or bool(estimates[0].model.guards)


def _linear(
    estimates: Sequence[Estimate], method: str, effort: Effort, hasty: bool = True, **options: Any
) -> Fit:
    model = estimates[0].model
    options |= {"delay": model.delay, "hold": model.hold, "keep_artefacts": True}
    if method == "refined":
        options |= {"automaton": False}
    recipe = Recipe(estimator_for(method, options), 1, model.order, replace(effort, is_draft=hasty))
    with quiet():
        records = [replace(each.record, known_modes=None) for each in estimates]
        if hasty:
            return recipe.hasty().fitted(records[: ample_to_search(records)])
        return searched(recipe, records).fit
