"""A fit's errors, worked out once for all the checks, and one regression test on them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from switchid.core.arrays import Floats
from switchid.core.delay import mean_inputs
from switchid.core.errors import IdentificationError
from switchid.core.guard import is_threshold
from switchid.core.metrics import bfr_per_output, scored_outputs
from switchid.core.model import Model
from switchid.core.results import Fit
from switchid.dynamics.inference.estimates import along_modes
from switchid.fitting.whiteness import PlainErrors, is_white

# The rows of a regression on the residuals. This bounds the time.
_MOST_ROWS = 20_000
# Errors below this share of an output's spread are those of the arithmetic or of the search.
EXACT = 1e-4
# A free run that explains less than this percentage of an output is of no use.
POOR_FREE_RUN = 30.0
# A free run explains most of the outputs from this percentage on.
_MOST_EXPLAINED = 50.0
# A share of a variance that counts as an effect.
SOME_SHARE = 0.05
# A mode can stand in for another if that adds less than this share to the squared error there.
_STAND_IN = 0.5
# The level of the F-test.
_SIGNIFICANCE = 1e-5
# A free run that errs by this percentage of the spread cannot show what a mode adds.
_TELLING_ERROR = 50


def fitted_values(model: Model, records: int) -> int:
    """Roughly: the first states, and the entries that a change of basis cannot set."""
    n, channels = model.order, len(model.inputs) + len(model.outputs)
    # Regions and written equations share their entries.
    own = 1 if model.guards or model.states else model.n_modes
    return records * n + own * n * channels + (own - 1) * n**2


@dataclass(frozen=True, eq=False)
class Residuals:
    """A fit's errors. With ``regions``, its guards give the modes, so no others can be imposed."""

    fit: Fit
    regions: bool

    @cached_property
    def y(self) -> Floats:
        return scored_outputs(self.fit.model, [each.record for each in self.fit.estimates])

    @cached_property
    def white(self) -> bool:
        """Whether the free run explains most of the outputs, and all but uncorrelated noise."""
        share = fitted_values(self.fit.model, len(self.fit.estimates)) / self.y.size
        errors = PlainErrors(self.y - np.nan_to_num(self.fit.y_sim, nan=np.inf), share)
        return self.fit.bfr > _MOST_EXPLAINED and is_white(errors, self.y, EXACT)

    @cached_property
    def innovations(self) -> Floats:
        """The one-step errors along the decoded modes, and so with no unforeseen switch."""
        return self.along(self.fit.modes)

    @cached_property
    def acting_inputs(self) -> Floats:
        delay, records = self.fit.model.delay, [each.record for each in self.fit.estimates]
        return np.concatenate(
            [mean_inputs(each.t, each.u, delay, self.fit.model.hold) for each in records]
        )

    def runs_alike(self, old: int, new: int) -> bool:
        """Whether mode ``new`` can stand in for ``old`` in the free run."""
        fit, labels = self.fit, np.arange(self.fit.model.n_modes)
        labels[old] = new
        runs = [
            along_modes(
                fit.model,
                e.record,
                np.vstack([e.x0, e.states[1:]]),
                labels[e.modes],
                e.timed and e.timed.relabelled(labels),
            )
            for e in fit.estimates
        ]
        error, changed = (100 - bfr_per_output(self.y, y) for y in (fit.y_sim, np.vstack(runs)))
        allowed = error * np.sqrt(1 + _STAND_IN * np.mean(fit.modes == old))
        return bool(np.all((error < _TELLING_ERROR) & (changed < allowed)))

    def predicts_alike(self, old: int, new: int) -> bool:
        """The same one step ahead."""
        modes = self.fit.modes
        rows, changed = np.roll(modes == old, 1), self.along(np.where(modes == old, new, modes))
        before, after = (np.nansum(e[rows] ** 2, axis=0) for e in (self.innovations, changed))
        return bool(np.all(after <= (1 + _STAND_IN) * before))

    def along(self, modes: np.ndarray) -> Floats:
        """Return the one-step errors along ``modes``. They are infinite after an overflow."""
        try:
            return self._along(modes)
        except IdentificationError:
            return np.full_like(self.y, np.inf)

    def _along(self, modes: np.ndarray) -> Floats:
        fit, errors, first = self.fit, [], 0
        for each in fit.estimates:
            record, own = each.record, modes[first : first + len(each.record)]
            first += len(record)
            if self.regions or fit.model.nonlinear or not all(map(is_threshold, fit.model.guards)):
                predicted = each.y_pred
            else:
                predicted = replace(fit.model, guards=()).predict(replace(record, known_modes=own))
            errors.append(scored_outputs(fit.model, [record], 1) - predicted)
        return np.concatenate(errors)


def lagged(values: Floats, lags: range | list[int]) -> Floats:
    """Stack the values at each lag, with NaN where one reaches before the first row."""
    padded = np.vstack([np.full((max(lags), values.shape[1]), np.nan), values])
    return np.hstack([padded[max(lags) - lag :][: len(values)] for lag in lags])


def added_share(target: Floats, known: Floats, added: Floats) -> float:
    """The share of what ``known`` leaves of ``target`` that ``added`` explains.

    This is the partial R² of two nested regressions, less what chance would give. It is 0 unless
    their F-test is significant.
    """
    is_complete = np.isfinite(np.column_stack([target, known, added])).all(axis=1)
    rows = np.flatnonzero(is_complete)[:_MOST_ROWS]
    known = np.column_stack([known[rows], np.ones(len(rows))])
    count, freedom = added.shape[1], len(rows) - known.shape[1] - added.shape[1]
    if freedom < 2 * count + 10:
        return 0.0
    before, after = (
        np.sum(
            (target[rows] - columns @ np.linalg.lstsq(columns, target[rows], rcond=1e-9)[0]) ** 2
        )
        for columns in (known, np.column_stack([known, added[rows]]))
    )
    if not before > 1e-16 * np.sum(target[rows] ** 2):
        return 0.0
    ratio = (before - after) / count / (after / freedom + 1e-300)
    is_significant = fdtrc(count, freedom, max(ratio, 0)) < _SIGNIFICANCE
    return float(1 - after / before - count / freedom) if is_significant else 0.0


def clipped(errors: Floats) -> Floats:
    """A few outliers must not decide a test."""
    limit = 4 * np.array(
        [
            np.quantile(np.abs(own[np.isfinite(own)]), 0.9) if np.isfinite(own).any() else 0
            for own in errors.T
        ]
    )
    return np.asarray(np.clip(errors, -limit, limit))
