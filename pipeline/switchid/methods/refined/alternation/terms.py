"""Choose the optional terms by the BIC: offsets, feedthrough, per-mode outputs, process noise.

The criterion is Schwarz's ("Estimating the dimension of a model", 1978). Terms are added by Rao's
score test (1948), which needs no fit of the larger model.
"""

from contextlib import suppress
from functools import partial

from switchid.core.status import Status
from switchid.dynamics.inference.parameters import Parameters, Terms
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.least_squares import newton_step
from switchid.methods.refined.alternation.turns import penalty
from switchid.methods.refined.likelihood.evaluation import Likelihood, ModePath
from switchid.methods.refined.likelihood.optimise import is_high_order, optimise
from switchid.methods.refined.options import RefinedOptions


def open_terms(options: RefinedOptions, parameters: Parameters) -> list[str]:
    """The terms that the user left to us, and that a model of this shape can have."""
    possible = Terms(
        True, parameters.B.shape[2] > 1, parameters.modes > 1, True, parameters.modes > 1
    )
    return [n for n in Terms._fields if getattr(options, n) is None and getattr(possible, n)]


def as_asked(terms: Terms, options: RefinedOptions) -> Terms:
    """Apply the user's choice of terms. The search always keeps process noise to lean on."""
    given = {name: on for name in Terms._fields if (on := getattr(options, name)) is not None}
    return terms._replace(**given | {"process_noise": True})


def grown(
    data: ScaledData, parameters: Parameters, modes: ModePath, options: RefinedOptions
) -> Parameters:
    """Add the terms for which one Newton step foresees a lower BIC (the score test)."""
    terms = parameters.terms
    absent = [n for n in open_terms(options, parameters) if not getattr(terms, n)]
    absent = [name for name in absent if name != "process_noise"]
    if not absent:
        return parameters

    def foreseen(trial: Parameters) -> float:
        likelihood = Likelihood(data, trial, None, is_high_order(trial.order))
        gain = newton_step(likelihood.at(trial, modes), 1e-6, likelihood.layout.x0)[1]
        return gain if gain < float("inf") else 0.0

    def adding(names: list[str]) -> Parameters:
        return parameters.with_terms(terms._replace(**dict.fromkeys(names, True)))

    singles, everything = [adding([name]) for name in absent], adding(absent)
    gains = {parameters: foreseen(parameters), everything: foreseen(everything)}
    # No single term can gain more than all of them together.
    most = penalty(data, parameters) + gains[everything] - gains[parameters]
    if len(absent) > 1:
        gains |= {trial: foreseen(trial) for trial in singles if penalty(data, trial) < most}
    return min(gains, key=lambda trial: penalty(data, trial) - gains[trial])


def pruned(
    data: ScaledData, parameters: Parameters, modes: ModePath, names: list[str]
) -> Parameters:
    """Refit without each of the named terms in turn, and leave out those that do not pay."""
    present = [name for name in reversed(names) if getattr(parameters.terms, name)]
    if not present:
        return parameters
    refit = partial(optimise, tolerance=0.3)
    best = refit(data, parameters, modes, steps=3)
    for name in present:
        trial = best.parameters.with_terms(best.parameters.terms._replace(**{name: False}))
        allowed = best.cost + penalty(data, best.parameters) - penalty(data, trial)
        with suppress(*NUMERICAL_FAILURES):
            lean = refit(data, trial, modes, steps=4)
            if (
                lean.status == Status.BUDGET_SPENT
                and allowed < lean.cost < allowed + 0.1 * data.observations
            ):
                lean = refit(data, lean.parameters, modes, steps=12)
            if lean.cost < allowed:
                best = lean
    return best.parameters
