"""Signs that a candidate is only a local optimum, or that the data hold more than the model."""

import numpy as np

from switchid.dynamics.scaled_data import ScaledData
from switchid.estimation.refined.alternation.turns import Candidate

# In standard deviations. Gaussian noise gets this far once in two million values.
_FAR_OUT = 5.0
# With this share of the rows missing, a wrong model can do without process noise too.
_MANY_UNSEEN = 0.03
# More switches than these leave a model no room to bend to the wrong ones.
_FEW_SWITCHES = 60


def is_in_doubt(data: ScaledData, candidate: Candidate) -> bool:
    if candidate.parameters.terms.process_noise:
        return True
    hidden = not data.fully_labelled and data.unseen_share > _MANY_UNSEEN
    return has_few_switches(candidate) and (hidden or is_inexact(data, candidate))


def has_few_switches(candidate: Candidate) -> bool:
    return 0 < int(np.count_nonzero(np.diff(candidate.modes))) <= _FEW_SWITCHES


def is_inexact(data: ScaledData, candidate: Candidate) -> bool:
    """A right model needs no process noise, and writes off no reading as an outlier."""
    model, modes = candidate.parameters, candidate.modes
    if model.terms.process_noise:
        return True
    signals = np.hstack([candidate.decoded.states, data.drive])
    by_mode = signals @ np.concatenate([model.C, model.D], axis=2).mT
    errors = data.y - by_mode[modes, np.arange(len(modes))]
    return bool((np.abs(errors) > _FAR_OUT * model.sigma * model.noise_scale[modes, None]).any())
