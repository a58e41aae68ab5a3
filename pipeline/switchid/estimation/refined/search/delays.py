"""The refined estimator's data with delayed inputs, and the delays that suit given modes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from switchid.arrays import Floats, Ints
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.dynamics.step_grid import step_grid
from switchid.estimation.dead_time import Delays, delayed_rows, refined_delays
from switchid.estimation.refined.alternation.terms import open_terms, pruned
from switchid.estimation.refined.alternation.turns import Candidate, penalty
from switchid.estimation.refined.likelihood.optimise import optimise
from switchid.estimation.refined.options import RefinedOptions
from switchid.estimation.refined.starts.first_guess import smoothing_stride

# The data for a delay and a blind time, and each of their rows' index into the modes.
View = Callable[[Floats, float | None], tuple[ScaledData, Ints | slice]]


def delayed(
    data: ScaledData, delay: Floats, blind: float | None = None, *, exact: bool = False
) -> tuple[ScaledData, Ints | slice]:
    if not delay.any() and not blind:
        return data, slice(None)
    rows = delayed_rows(data.dt, data.drive, data.y, data.spans, delay, exact, blind)
    grid, step = step_grid(rows.dt) if exact else (data.grid, data.step)
    moved = replace(data, drive=rows.drive, y=rows.y, dt=rows.dt, spans=rows.spans)
    return replace(moved, known=data.known[rows.source], grid=grid, step=step), rows.source


def best_delays(
    view: View, parameters: Parameters, modes: Ints, delays: Delays
) -> tuple[Floats, Parameters]:
    """The delays, and the parameters that were last fitted nearest to them."""
    fitted = [(delays.start, parameters)]

    def nearest(delay: Floats) -> Parameters:
        return min(reversed(fitted), key=lambda each: np.abs(each[0] - delay).sum())[1]

    def cost(delay: Floats, blind: float) -> float:
        data, rows = view(delay, blind)
        try:
            optimum = optimise(data, nearest(delay), modes[rows], steps=4, tolerance=0.3)
        except NUMERICAL_FAILURES:
            return np.inf
        fitted.append((delay, optimum.parameters))
        return optimum.cost

    if not delays.open.any():
        return fitted[0]
    data = view(delays.start, None)[0]
    # On measured data any added parameter gains something, so a delay must gain a share too.
    worth = (
        np.log(data.observations) + 0.01 * data.observations * parameters.terms.process_noise + 3
    )
    delay = refined_delays(cost, delays, float(smoothing_stride(data)), float(worth))
    return (delay, nearest(delay)) if not np.array_equal(delay, delays.start) else fitted[0]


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
