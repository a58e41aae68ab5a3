"""A quick test of whether a linear model leaves errors that the state or the inputs explain.

It is Ramsey's RESET test (1969), with kinks in place of powers.
"""

import numpy as np

from switchid.core.results import Fit
from switchid.fitting.residuals import Residuals, added_share, clipped, lagged

_KINKS, _MOST_SIGNALS = (0.15, 0.5, 0.85), 8


def leaves_bends(fit: Fit) -> bool:
    residuals = Residuals(fit, regions=False)
    run = np.nan_to_num(fit.y_sim, posinf=0, neginf=0)
    # Outputs and their slopes stand for the state, whose basis is arbitrary.
    slopes, u = np.diff(run, axis=0, prepend=run[:1]), residuals.acting_inputs
    for signal in np.hstack([u, fit.y_pred, slopes]).T[:_MOST_SIGNALS]:
        scaled = ((signal - signal.mean()) / (signal.std() + 1e-300))[:, None]
        kinks = lagged(np.abs(scaled - np.quantile(scaled, _KINKS)), [0, 1, 3])
        errors = clipped(residuals.innovations).T
        if any(added_share(own, lagged(scaled, [0, 1, 3]), kinks) > 0 for own in errors):
            return True
    return False
