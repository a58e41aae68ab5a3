"""A model's errors on its own rows and on held-out ones, and when one model beats another."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from switchid.assessment.holdout import (
    HeldOut,
    along_decoded_modes,
    fitted_state,
    held_out_cost,
    simulated,
    with_clocks_read,
)
from switchid.assessment.scored_run import rms_error, runs_by_itself
from switchid.core.arrays import Floats
from switchid.core.errors import SwitchidError
from switchid.core.gaps import spans_of
from switchid.core.metrics import scored_outputs
from switchid.core.model import Model
from switchid.core.results import Estimate
from switchid.fitting.residuals import EXACT, fitted_values
from switchid.fitting.whiteness import PlainErrors, correlation_rows, is_white

# The log-likelihood ratio that is clear: on held-out rows, and on fitted ones after the BIC's
# penalty.
_HELD_OUT_EVIDENCE, _FITTED_EVIDENCE = 3.0, 10.0
# An error that is not below this share of another is its equal, however many rows show it.
_WORTH_HAVING = 0.95
# Ratios to the smaller model's error: one that is better by far, and one that speaks against.
BY_FAR, _OBJECTS = 0.7, 1.25
# Errors are capped at so many times the spread of the outputs.
_DIVERGED = 1e6
# An exact model's error is below this share of the spread, so that it explains something, and
# grows by less than this factor on held-out rows.
_MOST_NOISE, _BORNE_OUT = 0.7, 1.5


@dataclass(frozen=True, eq=False)
class RunResiduals:
    """Measured outputs ``y`` (N, p) and a model's run, beside the outputs' ``spread`` (p,)."""

    y: Floats
    run: Floats
    spread: Floats
    fitted_share: float = 0.0

    @cached_property
    def errors(self) -> Floats:
        """The errors in units of the spread, with NaN where nothing was measured."""
        run = np.nan_to_num(self.run, nan=np.inf)
        return np.asarray(np.clip((self.y - run) / self.spread, -_DIVERGED, _DIVERGED))

    @cached_property
    def rmse(self) -> Floats:
        return rms_error(self.y, self.run)

    @cached_property
    def size(self) -> float:
        """The mean over the outputs of the RMS error, in units of the spread."""
        sizes = np.minimum(self.rmse / self.spread, _DIVERGED)
        return max(float(np.nanmean(sizes)), EXACT) if np.isfinite(sizes).any() else np.nan

    @cached_property
    def _measured(self) -> PlainErrors:
        return PlainErrors(self.errors[:, np.isfinite(self.y).sum(axis=0) > 1], self.fitted_share)

    @cached_property
    def is_white(self) -> bool:
        no_spread = np.zeros_like(self._measured.errors)
        return self.size <= EXACT or is_white(self._measured, no_spread)

    @cached_property
    def correlated_rows(self) -> float:
        """How many rows count as one independent error."""
        return 1.0 if self.is_white else correlation_rows(self._measured)

    @cached_property
    def independent_rows(self) -> float:
        """The effective sample size."""
        return max(float(np.isfinite(self.y).any(axis=1).sum()) / self.correlated_rows, 1.0)

    def is_clearly_below(self, other: "RunResiduals", evidence: float) -> bool:
        """Whether N log(other's error / this error) ≥ ``evidence``, with N independent rows.

        On held-out rows it passes c by chance with a probability under exp(-c): this is the split
        test of Wasserman, Ramdas and Balakrishnan, "Universal inference", 2020.
        """
        return self.size < _WORTH_HAVING * other.size and bool(
            self.independent_rows * np.log(other.size / self.size) >= evidence
        )


@dataclass(frozen=True, eq=False)
class Trial:
    """A model that was fitted to the records of ``estimates``, and has not seen ``tests``.

    It runs from the inputs alone if it can, or if it ``must_run_alone``. Otherwise it is given the
    modes, which are decoded where they are not known.
    """

    estimates: Sequence[Estimate]
    tests: Sequence[HeldOut]
    spread: Floats
    must_run_alone: bool = False

    @property
    def model(self) -> Model:
        return self.estimates[0].model

    @property
    def needs_modes(self) -> bool:
        return not (self.must_run_alone or runs_by_itself(self.model))

    @cached_property
    def visited_modes(self) -> int:
        return len(np.unique(np.concatenate([each.modes for each in self.estimates])))

    @property
    def switches(self) -> bool:
        return self.visited_modes > 1 or any(g.reset is not None for g in self.model.guards)

    @property
    def parameters(self) -> int:
        """Roughly: enough to tell the smaller of two models."""
        model = self.model
        channels = len(model.inputs) + len(model.outputs)
        rules = len(model.guards) // 2 + sum(each.reset is not None for each in model.guards)
        return self.visited_modes * (model.order * channels + 1) + rules

    @cached_property
    def fitted(self) -> RunResiduals:
        y = scored_outputs(self.model, [each.record for each in self.estimates])
        run = np.concatenate([self._own_run(each) for each in self.estimates])
        return RunResiduals(
            y, run, self.spread, fitted_values(self.model, len(self.estimates)) / y.size
        )

    def _own_run(self, estimate: Estimate) -> Floats:
        """The estimate's run, unless that follows decoded modes and this must run alone."""
        model, record, runs = self.model, estimate.record, []
        if self.needs_modes or not (model.guards and model.transition_rates.any()):
            return estimate.y_sim
        for span in spans_of(record.t):
            x0 = np.nan_to_num(estimate.states[span.start]) if span.start else estimate.x0
            mode = int(estimate.modes[span.start])
            runs.append(model.free_run(record.t[span], record.u[span], x0=x0, mode=mode).y_sim)
        return np.concatenate(runs)

    @cached_property
    def held_out(self) -> RunResiduals:
        y, runs = [np.empty((0, len(self.spread)))], [np.empty((0, len(self.spread)))]
        for piece in self.tests:
            y.append(piece.record.y[piece.first :])
            runs.append(np.full_like(y[-1], np.nan))
            # A model that cannot follow these rows gets the worst score.
            with suppress(SwitchidError):
                runs[-1] = self._held_out_run(piece)
        return RunResiduals(np.concatenate(y), np.concatenate(runs), self.spread)

    def _held_out_run(self, piece: HeldOut) -> Floats:
        if self.needs_modes:
            return along_decoded_modes(self.model, piece)
        known = fitted_state(self.estimates, piece) or with_clocks_read(self.model, piece)
        return simulated(self.model, piece, known)

    @cached_property
    def held_out_cost(self) -> float:
        """Minus the log-likelihood of the held-out rows. Decoded modes cannot flatter it."""
        try:
            return sum(held_out_cost(self.model, piece) for piece in self.tests)
        except SwitchidError:
            return np.inf

    @property
    def is_exact(self) -> bool:
        """Whether it leaves nothing but noise, so that no model could do better."""
        is_borne_out = not self.tests or self.held_out.size < _BORNE_OUT * self.fitted.size
        return self.fitted.size < _MOST_NOISE and self.fitted.is_white and is_borne_out

    def beats(self, smaller: "Trial") -> bool:
        """Clearly on the held-out rows, or by far on both sets of rows.

        What happens only now and then may not happen in the held-out rows at all. So the fitted
        rows suffice, if they hold much evidence and the others do not object.
        """
        if self.held_out.is_clearly_below(smaller.held_out, _HELD_OUT_EVIDENCE):
            return True
        fitted = self.fitted.size / smaller.fitted.size
        held_out = self.held_out.size / smaller.held_out.size
        if fitted < BY_FAR and held_out < BY_FAR:
            return True
        added = max(self.parameters - smaller.parameters, 0)
        penalty = added / 2 * np.log(1 + self.fitted.independent_rows)
        # More parameters always bend a run a little towards a disturbance.
        if self.fitted.is_white:
            is_sound = not held_out > _OBJECTS
        else:
            is_sound = fitted < BY_FAR and not held_out > 1
        return is_sound and self.fitted.is_clearly_below(smaller.fitted, _FITTED_EVIDENCE + penalty)

    def predicts_better(self, other: "Trial") -> bool:
        return self.held_out_cost < other.held_out_cost - _HELD_OUT_EVIDENCE


def spread_of(outputs: Sequence[Floats]) -> Floats:
    return np.asarray(np.nanstd(np.concatenate(outputs), axis=0))
