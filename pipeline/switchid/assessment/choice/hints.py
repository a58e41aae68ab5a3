"""Quick signs, in a cheap fit, of what the plant has and the model lacks, or the reverse."""

from itertools import combinations

import numpy as np

from switchid.core.results import Fit
from switchid.dynamics.discretise import step_table
from switchid.fitting.residuals import Residuals, added_share, clipped, lagged

# The quantiles of a signal at which a kink is tried, and the rows by which its effect may lag.
_KINKS, _LAGS = (0.15, 0.5, 0.85), [0, 1, 3]
_MOST_SIGNALS, _MOST_PAIRED = 8, 5
# Fewer switches than these may follow a rule without showing it.
_SHOWS_RULES = 10
# A mode goes with the signals if they explain this share of its indicator's variance.
_TIED = 0.25
# A state is faint if it adds less than this to the χ² of so many rows.
_FAINT, _SHOWING_ROWS = 10.0, 50


def may_have_rules(fit: Fit) -> bool:
    """Whether a fit's modes go with the levels of its states and inputs."""
    if fit.model.guards or sum(each.switches for each in fit.estimates) < _SHOWS_RULES:
        return True
    levels = np.hstack([fit.states, np.concatenate([each.record.u for each in fit.estimates])])
    levels = (levels - levels.mean(axis=0)) / (levels.std(axis=0) + 1e-300)
    signs, nothing = np.hstack([levels, np.abs(levels)]), levels[:, :0]
    return any(
        added_share(1.0 * (fit.modes == mode), nothing, signs) > _TIED
        for mode in np.unique(fit.modes)
    )


def leaves_bends(fit: Fit) -> bool:
    """Whether a linear model's errors are nonlinear in some signal: RESET, with kinks for powers.

    Ramsey, "Tests for specification errors in classical linear least-squares regression analysis",
    1969.
    """
    residuals = Residuals(fit, regions=False)
    run = np.nan_to_num(fit.y_sim, posinf=0, neginf=0)
    # Outputs and their slopes stand for the state, whose basis is arbitrary.
    rates, u = np.diff(run, axis=0, prepend=run[:1]), residuals.acting_inputs
    signals = np.hstack([u, fit.y_pred, rates])[:, :_MOST_SIGNALS]
    signals = (signals - signals.mean(axis=0)) / (signals.std(axis=0) + 1e-300)
    # A rate limit acts on a difference of two signals, and a backlash too.
    pairs = [a + sign * b for a, b in combinations(signals.T[:_MOST_PAIRED], 2) for sign in (-1, 1)]
    errors, straight = clipped(residuals.innovations).T, lagged(signals, _LAGS)
    for signal in [*signals.T, *pairs]:
        kinks = lagged(np.abs(signal[:, None] - np.quantile(signal, _KINKS)), _LAGS)
        if any(added_share(own, straight, kinks) > 0 for own in errors):
            return True
    return False


def may_spare_a_state(fit: Fit) -> bool:
    """Whether the state's weakest direction, at its usual size, hardly shows above the noise."""
    model, visited = fit.model, np.unique(fit.modes)
    times = np.arange(_SHOWING_ROWS, dtype=np.float64) * fit.estimates[0].record.dt
    flows = step_table(model.A[visited], times)
    seen = model.C[visited] / model.noise_std[:, None] @ flows
    shown = (seen.mT @ seen).sum(axis=0).mean(axis=0) @ np.atleast_2d(np.cov(fit.states.T))
    return not np.isfinite(shown).all() or bool(np.abs(np.linalg.eigvals(shown)).min() < _FAINT)
