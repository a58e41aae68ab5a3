"""Signs that a candidate is only a local optimum, or that the data hold more than the model."""

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.whiteness import PlainErrors, is_white
from switchid.methods.refined.alternation.turns import Candidate

# In standard deviations. Gaussian noise gets this far once in two million values.
_FAR_OUT = 5.0
# With this share of the rows missing, a wrong model can do without process noise too.
_MANY_UNSEEN = 0.03
# More switches than these leave a model no room to bend to the wrong ones.
_FEW_SWITCHES = 60


def is_misfit(data: ScaledData, candidate: Candidate) -> bool:
    if candidate.parameters.terms.process_noise or candidate.jumps:
        return True
    errors = _errors(data, candidate)
    fitted = candidate.parameters.x0.size + candidate.parameters.count()
    if not is_white(PlainErrors(errors, fitted / errors.size), data.y, exact=0):
        return True
    if not has_few_switches(candidate):
        return _has_outlier(_at_switches(errors, candidate.modes))
    hidden = not data.fully_labelled and data.unseen_share > _MANY_UNSEEN
    return hidden or _has_outlier(errors)


def has_few_switches(candidate: Candidate) -> bool:
    return 0 < int(np.count_nonzero(np.diff(candidate.modes))) <= _FEW_SWITCHES


def is_inexact(data: ScaledData, candidate: Candidate) -> bool:
    """A right model needs no process noise, and writes off no reading as an outlier."""
    return candidate.parameters.terms.process_noise or _has_outlier(_errors(data, candidate))


def _has_outlier(errors: Floats) -> bool:
    return bool((np.abs(errors) > _FAR_OUT).any())


def _at_switches(errors: Floats, modes: Ints) -> Floats:
    """An outlier among these may only be the switch, misplaced by a sample or two."""
    switches = np.flatnonzero(np.diff(modes))
    return errors.take(switches[:, None] + np.arange(-1, 4), 0, mode="clip")


def _errors(data: ScaledData, candidate: Candidate) -> Floats:
    """Return the output errors in standard deviations of the noise."""
    model, modes = candidate.parameters, candidate.decoded.modes
    signals = np.hstack([candidate.decoded.states, data.drive])
    by_mode = signals @ np.concatenate([model.C, model.D], axis=2).mT
    errors: Floats = data.y - by_mode[modes, np.arange(len(modes))]
    return errors / (model.sigma * model.noise_scale[modes, None])
