"""Judge a candidate far ahead, where a mode that only soaks up noise is no help."""

import numpy as np

from switchid.core.arrays import Ints
from switchid.dynamics.inference.discrete_model import discrete_modes
from switchid.dynamics.scaled_data import ScaledData
from switchid.methods.refined.alternation.turns import Candidate

# A rival wins if its error far ahead is at most this share.
_CLEARLY_BETTER = 0.8
# The rows from which a prediction starts, and the bounds of its length: two mean stays.
_ORIGINS, _SHORTEST, _LONGEST = 300, 10, 300


def runs_clearly_better(
    rival: tuple[ScaledData, Candidate], lead: tuple[ScaledData, Candidate]
) -> bool:
    """Whether the rival errs clearly less far ahead, allowing for any more switches that it has.

    Each decoded switch is fitted to these very rows, and so gains half a nat by chance. The rival's
    S switches make S / 2 independent runs, so against a lead with S₀ < S, chance alone lowers the
    logarithm of its error by 1 - S₀ / S.
    """
    theirs, ours = (long_horizon_error(*each, rival[1].modes) for each in (rival, lead))
    its_switches, own = (int((np.diff(each.modes) != 0).sum()) for _, each in (rival, lead))
    by_chance = max(1 - own / max(its_switches, 1), 0)
    return bool(theirs < _CLEARLY_BETTER * np.exp(-by_chance) * ours)


def long_horizon_error(data: ScaledData, candidate: Candidate, stays_of: Ints) -> float:
    """The median RMS error of runs along the candidate's modes, each two usual stays long."""
    model, modes, n = candidate.parameters, candidate.modes, candidate.parameters.order
    starts, stops = data.stays(stays_of)
    horizon = int(min(np.clip(2 * np.mean(stops - starts), _SHORTEST, _LONGEST), len(modes) // 4))
    table = discrete_modes(model, data.grid.nodes)[..., :-n]
    output = np.concatenate([model.C, model.D], axis=2)
    rows = np.unique(np.linspace(0, len(modes) - horizon - 1, _ORIGINS).astype(int))
    x, squares, counts = candidate.decoded.states[rows], np.zeros(len(rows)), np.zeros(len(rows))
    for _ in range(horizon):
        z = np.hstack([x, data.drive[rows]])[..., None]
        errors = (output[modes[rows]] @ z)[..., 0] - data.y[rows]
        squares += np.where(np.isnan(data.y[rows]), 0, errors**2).sum(axis=1)
        counts += np.isfinite(data.y[rows]).sum(axis=1)
        step = data.grid.blend(table, data.step[rows])[np.arange(len(rows)), modes[rows]]
        x = np.where(
            data.continues[rows, None], (step @ z)[..., 0], candidate.decoded.states[rows + 1]
        )
        rows = rows + 1
    return float(np.sqrt(np.median(np.nan_to_num(squares / counts, nan=np.inf)[counts > 0])))
