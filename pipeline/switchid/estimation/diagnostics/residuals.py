"""A fit's errors, worked out once for all the checks, and one regression test on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from switchid.arrays import Floats
from switchid.delay import mean_inputs
from switchid.errors import IdentificationError
from switchid.metrics import scored_outputs
from switchid.results import Fit

_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Residuals:
    fit: Fit

    @cached_property
    def y(self) -> Floats:
        return scored_outputs(self.fit.model, [each.record for each in self.fit.estimates])

    @cached_property
    def white(self) -> bool:
        """Whether the free run explains most of the outputs, and all but uncorrelated noise."""
        errors = self.y - self.fit.y_sim
        for own in errors.T:
            own = own[np.isfinite(own)]
            if not abs(own[1:] @ own[:-1]) <= 3 / np.sqrt(len(own) + 1) * (own @ own):
                return False
        return self.fit.bfr > 50

    @cached_property
    def innovations(self) -> Floats:
        """The one-step errors along the decoded modes, and so with no unforeseen switch."""
        return self.along(self.fit.modes)

    @cached_property
    def acting_inputs(self) -> Floats:
        delay, records = self.fit.model.delay, [each.record for each in self.fit.estimates]
        return np.concatenate([mean_inputs(each.t, each.u, delay) for each in records])

    def along(self, modes: np.ndarray) -> Floats:
        """Infinite if the predictions overflow, as an unstable mode's can when it is held."""
        try:
            return self._along(modes)
        except IdentificationError:
            return np.full_like(self.y, np.inf)

    def _along(self, modes: np.ndarray) -> Floats:
        fit, errors, first = self.fit, [], 0
        for each in fit.estimates:
            record, own = each.record, modes[first : first + len(each.record)]
            first += len(record)
            if fit.method == "piecewise":
                predicted = each.y_pred
            else:
                predicted = replace(fit.model, guards=()).predict(replace(record, known_modes=own))
            errors.append(scored_outputs(fit.model, [record], 1) - predicted)
        return np.concatenate(errors)


def lagged(values: Floats, lags: range | list[int]) -> Floats:
    """NaN where a lag reaches before the first row."""
    padded = np.vstack([np.full((max(lags), values.shape[1]), np.nan), values])
    return np.hstack([padded[max(lags) - lag :][: len(values)] for lag in lags])


def added_share(target: Floats, known: Floats, added: Floats) -> float:
    """The share of what ``known`` leaves of ``target`` that ``added`` explains; 0 if by chance."""
    rows = np.flatnonzero(np.isfinite(np.column_stack([target, known, added])).all(axis=1))[
        :_MOST_ROWS
    ]
    known = np.column_stack([known[rows], np.ones(len(rows))])
    count, spare = added.shape[1], len(rows) - known.shape[1] - added.shape[1]
    if spare < 2 * count + 10:
        return 0.0
    before, after = (
        np.sum(
            (target[rows] - columns @ np.linalg.lstsq(columns, target[rows], rcond=1e-9)[0]) ** 2
        )
        for columns in (known, np.column_stack([known, added[rows]]))
    )
    if not before > 1e-16 * np.sum(target[rows] ** 2):
        return 0.0
    ratio = (before - after) / count / (after / spare + 1e-300)
    return (
        float(1 - after / before - count / spare)
        if fdtrc(count, spare, max(ratio, 0)) < 1e-5
        else 0.0
    )
