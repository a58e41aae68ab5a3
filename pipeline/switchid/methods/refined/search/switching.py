"""Starts for the other kind of switching: at any moment in place of at the samples, and back."""

from dataclasses import replace

import numpy as np

from switchid.dynamics.inference.decoding import MEDIUM, decode_modes
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.refined.alternation.turns import Candidate, parameter_step

# The most nats for each parameter that a refit is expected to gain, where only noise is left.
_REFIT_GAIN = 0.5
# A noise level cannot climb back from zero, so it restarts at this share of a step's disturbance.
_SENSORS_SHARE = 0.1
# Moments further than this from any sample, in steps and in their own errors, speak against
# switches at the samples. Of uniform ones that are sharply timed, 70 % are.
_FAR_STEPS, _FAR_ERRORS, _MOST_FAR = 0.15, 2.0, 0.5


def other_switching(data: ScaledData, candidate: Candidate, *, is_asked: bool) -> Parameters | None:
    """The start; or None if the other kind has plainly no chance, unless it ``is_asked`` for."""
    model, timed = candidate.parameters, candidate.decoded.switches
    if timed is None:
        # Process noise that made up for the timing may have taken the sensors' place too.
        by_state = np.sqrt(np.einsum("koi,ij,koj->o", model.C, model.Q, model.C) / model.modes)
        other = replace(model, anytime=True, sigma=np.fmax(model.sigma, _SENSORS_SHARE * by_state))
        if is_asked or model.terms.process_noise:
            return other
        cost = decode_modes(data, other, MEDIUM, uncertain_x0=True, backwards=False).cost
        return other if cost < candidate.decoded.cost + _REFIT_GAIN * other.count() else None
    rows = timed.rows(data.t)
    apart = np.minimum(timed.time - data.t[rows], data.t[rows + 1] - timed.time)
    far = np.count_nonzero(
        (apart > _FAR_STEPS * data.dt[rows]) & (apart > _FAR_ERRORS * timed.error)
    )
    if not is_asked and far > _MOST_FAR * len(rows) + 1:
        return None
    # A mode's own outputs show at which sample it began.
    modes = candidate.decoded.modes if model.terms.per_mode_output else candidate.modes
    return parameter_step(data, replace(model, anytime=False), modes, steps=8)
