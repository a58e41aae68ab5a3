"""Linear models from one start and with no search, for a switched model to be set against."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.inference.parameters import as_model
from switchid.dynamics.numerics import NUMERICAL_FAILURES
from switchid.dynamics.scaled_data import natural_units, scaled_data
from switchid.fitting.dead_time import delayed
from switchid.methods.refined.alternation.terms import grown
from switchid.methods.refined.alternation.turns import parameter_step, undisturbed
from switchid.methods.refined.options import RefinedOptions
from switchid.methods.refined.starts.first_guess import KINDS, first_guess

# The most steps of each fit, and the gain in nats for each reading at which it stops.
_STEPS, _TOLERANCE = 20, 1e-3


def linear_models(records: Sequence[Record], like: Model) -> list[Model]:
    """The best predictor and the best free run, with the order, delay and hold of ``like``."""
    units, options, found = natural_units(records), RefinedOptions(), []
    data = delayed(scaled_data(records, units, like.hold), like.delay / units.time)[0]
    limits = _STEPS, _TOLERANCE * data.observations
    with suppress(*NUMERICAL_FAILURES):
        modes, model = first_guess(data, 1, like.order, options, KINDS[0], np.random.default_rng(0))
        found.append(
            model := parameter_step(data, grown(data, model, modes, options), modes, *limits)
        )
        found.append(parameter_step(data, undisturbed(model), modes, *limits))
    return [
        replace(as_model(each, units, records[0]), delay=like.delay, hold=like.hold)
        for each in found
    ]
