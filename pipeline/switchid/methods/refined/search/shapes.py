"""The inputs' shapes that suit given modes, by the refined estimator's likelihood."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import Hold, straight_inputs
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.dead_time import Delays
from switchid.fitting.input_shapes import Shaped, Shapes, likeliest_shapes
from switchid.methods.refined.alternation.terms import grown, open_terms, pruned
from switchid.methods.refined.alternation.turns import Candidate, penalty
from switchid.methods.refined.likelihood.optimise import optimise
from switchid.methods.refined.options import RefinedOptions

# A trial goes on after its first steps unless it lags by this many nats a reading.
_HOPELESS = 0.1
# A delay that is left after half a step was taken off is none, if it is under this share of a step.
_NO_DELAY = 0.15


class Reshaped(NamedTuple):
    """A model for some shapes. ``rivals`` has, by input, the same for that input's other shape."""

    hold: Hold
    delay: Floats
    parameters: Parameters
    rivals: dict[int, Parameters]


def best_shapes(
    view: Callable[[Hold, Floats, float | None], ScaledData],
    candidate: Candidate,
    shapes: Shapes,
    delays: Delays,
    options: RefinedOptions,
) -> Reshaped:
    """``view(hold, delay, blind)`` gives the data. ``candidate`` has ``shapes.hold``."""
    if not shapes.open:
        return Reshaped(shapes.hold, delays.start, candidate.parameters, {})
    path, m = candidate.path, len(delays.start)
    blind = float(delays.start.max() + 0.5) if delays.start.any() else None

    def fitted(
        model: Parameters, hold: Hold, delay: Floats, rival: float
    ) -> tuple[tuple[Parameters, Floats], float]:
        data = view(hold, delay, blind)
        by_delays = np.count_nonzero(delay[delays.open]) * np.log(data.observations) / 2
        found = optimise(data, model, path, steps=2, tolerance=0.3)
        if found.cost + penalty(data, model) < rival + _HOPELESS * data.observations:
            # A feedthrough may only have made up for the other shape.
            names = {"feedthrough", "per_mode_output"} if model.terms.feedthrough else set()
            names &= {*open_terms(options, model)} if np.isfinite(rival) else set()
            model = pruned(data, found.parameters, path, sorted(names))
            found = optimise(data, model, path, steps=8, tolerance=0.1)
        return (found.parameters, delay), found.cost + penalty(data, model) + by_delays

    def refit(
        near: Shaped[tuple[Parameters, Floats]], hold: Hold, j: int
    ) -> tuple[tuple[Parameters, Floats], float]:
        (model, delay), lead = near.trial, 0.5 if straight_inputs(hold, m)[j] else -0.5
        if delays.open[j] and delay[j] + min(lead, 0) > -_NO_DELAY and delay[j] > 0:
            delay = np.where(np.arange(m) == j, delay[j] + lead, delay)
            delay[j] *= delay[j] > _NO_DELAY
        elif model.terms.feedthrough:
            model = _lagged(model, j, lead)
        return fitted(model, hold, delay, near.criterion)

    # A straight input could otherwise win by standing in for a feedthrough that is still missing.
    model = grown(view(shapes.hold, delays.start, blind), candidate.parameters, path, options)
    model = model if model.terms.feedthrough else candidate.parameters
    first = Shaped(shapes.hold, *fitted(model, shapes.hold, delays.start, np.inf))
    (hold, (model, delay), _), rivals = likeliest_shapes(first, shapes, m, refit)
    return Reshaped(hold, delay, model, {j: trial[0] for j, trial in rivals.items()})


def _lagged(model: Parameters, j: int, lag: float) -> Parameters:
    """Make input j act so many steps later, to first order: x becomes x + lag B u."""
    B, D = model.B.copy(), model.D.copy()
    B[..., j] -= lag * np.einsum("kij,kj->ki", model.A, model.B[..., j])
    D[..., j] -= lag * np.einsum("kij,kj->ki", model.C, model.B[..., j])
    return replace(model, B=B, D=D).with_terms(model.terms)
