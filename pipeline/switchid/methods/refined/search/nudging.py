"""The move for a model that has bent to suit a misplaced switch.

Neither step of a turn can undo that, so each switch is moved and the model fitted anew.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from switchid.core.arrays import Ints
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.refined.alternation.turns import Candidate, after_step
from switchid.methods.refined.likelihood.optimise import Optimum, optimise
from switchid.methods.refined.search.misfit import has_few_switches

# A model that loses this many nats a value without its process noise has larger faults.
_NEARLY_EXACT = 0.1
_LEAST_GAIN, _PATIENCE = 0.5, 2


def nudge_each_switch(data: ScaledData, start: Candidate, rng: Generator) -> Iterator[Parameters]:
    model, modes = start.parameters, start.modes
    if data.fully_labelled or not has_few_switches(start):
        return
    quiet = model.with_terms(model.terms._replace(process_noise=False))
    best = optimise(data, quiet, modes, steps=6, tolerance=0.3)
    if best.cost > start.decoded.cost + _NEARLY_EXACT * data.observations:
        return
    for switch in rng.permutation(np.flatnonzero(np.diff(modes)) + 1).tolist():
        best, modes = _spread(data, best, modes, modes[switch], range(switch - 1, -1, -1))
        best, modes = _spread(data, best, modes, modes[switch - 1], range(switch, len(modes)))
    if not np.array_equal(modes, start.modes):
        yield after_step(data, best, modes)


def _spread(
    data: ScaledData, best: Optimum, modes: Ints, mode: int, rows: range
) -> tuple[Optimum, Ints]:
    """Give ``mode`` one more of ``rows`` for as long as that pays."""
    moved, misses = modes.copy(), 0
    for row in rows:
        moved[row], misses = mode, misses + 1
        allowed = data.with_known(moved)
        trial = optimise(data, best.parameters, allowed, steps=3, tolerance=0.3)
        if trial.cost < best.cost - _LEAST_GAIN:
            best, modes, misses = trial, allowed, 0
        if misses == _PATIENCE:
            break
    return best, modes
