"""The delays that suit given modes, by the refined estimator's likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.dead_time import Delays, delayed, searched_delays
from switchid.methods.refined.alternation.terms import open_terms, pruned
from switchid.methods.refined.alternation.turns import Candidate, penalty
from switchid.methods.refined.likelihood.optimise import optimise
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.starts.first_guess import smoothing_stride

# The data for a delay and a blind time, and each of their rows' index into the modes.
View = Callable[[Floats, float | None], tuple[ScaledData, Ints | slice]]


def best_delays(
    view: View, parameters: Parameters, modes: Ints, delays: Delays
) -> tuple[Floats, Parameters]:
    """The delays, and the parameters that were last fitted nearest to them."""
    if not delays.open.any():
        return delays.start, parameters

    def refit(near: Parameters, delay: Floats, blind: float) -> tuple[Parameters, float]:
        data, rows = view(delay, blind)
        optimum = optimise(data, near, modes[rows], steps=4, tolerance=0.3)
        return optimum.parameters, optimum.cost

    data = view(delays.start, None)[0]
    # On measured data any added parameter gains something, so a delay must gain a share too.
    worth = (
        np.log(data.observations) + 0.01 * data.observations * parameters.terms.process_noise + 3
    )
    found = searched_delays(refit, parameters, delays, float(smoothing_stride(data)), float(worth))
    return found or (delays.start, parameters)


def exactly_timed(
    plain: ScaledData, data: ScaledData, best: Candidate, delays: Delays, options: RefinedOptions
) -> tuple[Candidate, Floats]:
    """The search averaged each delayed input over each step. This fits its true timing."""
    if not delays.start.any():
        return best, delays.start
    view, modes = partial(delayed, plain, exact=True), best.modes
    delay, model = best_delays(
        view, best.parameters, modes, delays._replace(open=delays.open & (delays.start > 0))
    )
    exact, rows = view(delay)
    model = pruned(exact, model, modes[rows], open_terms(options, model))
    optimum = optimise(exact, model, modes[rows], steps=20, tolerance=1e-3)
    # The sum over the modes is kept, and moved by what the likeliest ones gained.
    averaged = optimise(data, best.parameters, modes, steps=0, tolerance=0).cost
    scale = data.observations / exact.observations
    decoded = best.decoded._replace(cost=best.decoded.cost + optimum.cost * scale - averaged)
    return replace(
        best, parameters=optimum.parameters, decoded=decoded, penalty=penalty(data, model)
    ), delay
