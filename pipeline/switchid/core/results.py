"""What an estimator returns. Results are plain values: they pickle, print and tabulate."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from switchid.core.arrays import Floats, Ints
from switchid.core.holds import overheld
from switchid.core.metrics import bfr, scored_outputs
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.status import Status, Verdict
from switchid.core.switch_times import SwitchTimes
from switchid.core.uncertainty import Uncertainty
from switchid.core.validation import Ranked, Validation

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The first three are switches. The others begin or end a contact within one mode.
EVENT_KINDS = ("guard", "chance", "slide", "rest", "release")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """One record as one model explains it.

    ``modes`` (N,) and their ``probabilities`` (N, K) use the whole record, so ``y_sim`` (N, p),
    the free run from ``x0`` along those modes, flatters the model. ``y_pred`` (N, p) is the
    causal one-step prediction, which does not. ``states`` (N, n) are estimated from the outputs.
    A model that switches by guards alone needs no modes for ``y_sim``: it is the true free run.
    If switches come at any moment, ``modes`` are those at the samples, and ``y_sim`` switches at
    the moments in ``timed``.
    """

    model: Model
    record: Record
    modes: Ints
    probabilities: Floats
    states: Floats
    x0: Floats
    y_sim: Floats
    timed: SwitchTimes | None = None

    @cached_property
    def y_pred(self) -> Floats:
        return self.model.predict(self.record)

    @property
    def bfr(self) -> float:
        """The BFR of the free run."""
        return bfr(scored_outputs(self.model, [self.record]), self.y_sim)

    @property
    def prediction_bfr(self) -> float:
        """The BFR of the causal prediction, less the rows that only start the predictor."""
        return bfr(scored_outputs(self.model, [self.record], 1), self.y_pred)

    @property
    def switches(self) -> int:
        changes = np.diff(self.modes) != 0
        if self.timed is None:
            return int(changes.sum())
        changes[self.timed.rows(self.record.t)] = False
        return int(changes.sum()) + len(self.timed.time)

    @property
    def switch_times(self) -> "pd.DataFrame":
        """A row per switch: its ``time`` and standard ``error``, ``source`` and ``target``."""
        from switchid.report.fit.frames import switch_frame

        return switch_frame([self]).drop(columns="record")

    def to_pandas(self) -> "pd.DataFrame":
        """A row per sample: ``time``, ``mode``, the probabilities, and each output three ways.

        Example:
            >>> list(fit.estimates[0].to_pandas())[-3:]
            ['measured_y', 'simulated_y', 'predicted_y']
        """
        from switchid.report.fit.frames import estimate_frame

        return estimate_frame([self])

    def plot(self) -> "Figure":
        """A matplotlib figure of measured against simulated outputs, with the modes shaded.

        Example:
            >>> fit.estimates[0].plot().savefig("fit.png")
        """
        from switchid.report.fit.signal_figures import plot_estimates

        return plot_estimates([self])

    def __repr__(self) -> str:
        return (
            f"Estimate({len(self.record)} samples, {self.switches} switches, free-run BFR "
            f"{self.bfr:.2f} %, one-step prediction BFR {self.prediction_bfr:.2f} %)"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FreeRun:
    """A model's run from inputs alone: ``y_sim`` (N, p), ``modes`` (N,) and ``states`` (N, n).

    ``approximate`` (N,) marks the rows after which switches came too fast to be located one by
    one. A run that overflows holds infinities or NaN. If a nonlinear one does, ``failure`` says
    when and in which state.
    """

    model: Model
    t: Floats
    u: Floats
    y_sim: Floats
    modes: Ints
    states: Floats
    approximate: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    failure: str = ""
    # A row for each event: its time, its index in ``EVENT_KINDS``, its modes and its guard.
    _events: Floats | None = None

    @property
    def switches(self) -> int:
        """The number of switches, with those between samples and each reset."""
        if self._events is None:
            return int(np.count_nonzero(np.diff(self.modes)))
        return int(np.count_nonzero(self._events[:, 1] <= EVENT_KINDS.index("slide")))

    @property
    def events(self) -> "pd.DataFrame":
        """A row per event: its exact ``time``, ``kind``, ``source``, ``target`` and ``guard``."""
        from switchid.report.fit.frames import event_frame

        return event_frame(np.empty((0, 5)) if self._events is None else self._events)

    @cached_property
    def outside(self) -> NDArray[np.bool_]:
        """(N,) whether a state, input or output lies a tenth beyond the training data's range,
        the mode is one that those data never visited, or an input is held far longer."""
        values = np.hstack([self.states, self.u, self.y_sim])
        outside: NDArray[np.bool_] = np.any(~np.isfinite(values), axis=1)
        outside |= overheld(self.model, self.t, self.u).any(axis=1)
        if self.model.data_range is not None:
            low, high = self.model.data_range
            margin = (high - low) / 10
            outside |= ((values < low - margin) | (values > high + margin)).any(axis=1)
        if self.model.mode_shares is not None:
            outside |= self.model.mode_shares[self.modes] == 0
        return outside

    def to_pandas(self) -> "pd.DataFrame":
        """A row per sample: ``time``, ``mode``, each output, and whether it is ``outside``.

        Example:
            >>> list(system.free_run(t, u).to_pandas())
            ['time', 'mode', 'simulated_y', 'outside']
        """
        from switchid.report.fit.frames import run_frame

        return run_frame(self)

    def plot(self) -> "Figure":
        """A matplotlib figure of the outputs and inputs, with the modes shaded.

        Example:
            >>> fit.model.free_run(t, u).plot().savefig("run.png")
        """
        from switchid.report.fit.run_figures import plot_run

        return plot_run(self)

    def __repr__(self) -> str:
        outside = f"{self.outside.sum()} outside the training data"
        rough = f", {self.approximate.sum()} approximate" if self.approximate.any() else ""
        return f"FreeRun({len(self.t)} samples, {self.switches} switches, {outside}{rough})"


@dataclass(frozen=True)
class Start:
    """How one start ended. The highest ``score`` wins; a failed start has none.

    The score is the simulated BFR for Algorithm 1, the held-out BFR for the piecewise method, and
    for the refined estimator minus half the BIC, less its charge for stays in a rare mode.
    ``agreement`` is the percentage
    of samples with the result's mode.
    """

    kind: str
    stop_reason: str
    iterations: int = 0
    score: float | None = None
    agreement: float | None = None

    @property
    def failed(self) -> bool:
        return self.score is None


AGREEMENT_PERCENT = 90.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """An identified model, with an ``Estimate`` for each record and the story of the search.

    ``modes``, ``probabilities``, ``states``, ``y_sim`` and ``y_pred`` join the records end to
    end. ``cost_history``, ``stop_reason`` and ``initial_modes`` are the winning start's. Only the
    refined estimator and a written structure give an uncertainty. ``status`` is the stop reason
    as a value. ``verdict`` says what the model is fit for, and leads any ``warnings``.
    ``validation`` is the test on held-out rows that the verdict rests on, if there was one.
    ``own_modes`` is False if the method gave no modes, and switchid's decoder found them.
    """

    model: Model
    method: str
    estimates: tuple[Estimate, ...]
    stop_reason: str
    starts: tuple[Start, ...]
    cost_history: dict[str, Floats]
    initial_modes: Ints
    log_likelihood: float | None = None
    bic: float | None = None
    uncertainty: Uncertainty | None = None
    warnings: tuple[str, ...] = ()
    status: Status = Status.CONVERGED
    verdict: Verdict = Verdict.SIMULATE
    validation: Validation | None = None
    own_modes: bool = True
    _ranking: tuple[Ranked, ...] = ()
    # By parameter: its row of correlations, and its profile's rows of a value and a deviance.
    _correlations: dict[str, Floats] = field(default_factory=dict)
    _profiles: dict[str, Floats] = field(default_factory=dict)

    @property
    def candidates(self) -> "pd.DataFrame":
        """A row for each method and size that was tried, the chosen one first. It has a
        ``holdout_bfr``, and a ``note`` that says why it lost. Empty if nothing was to choose."""
        from switchid.report.fit.frames import candidate_frame

        return candidate_frame(self._ranking)

    @property
    def parameters(self) -> "pd.DataFrame":
        """The parameters of a structure or an automaton, or else the thresholds, by name.

        The columns are ``value``, ``unit``, the standard ``error``, the 95 % interval from ``low``
        to ``high``, and a ``note``.
        """
        from switchid.report.fit.frames import parameter_frame

        return parameter_frame(self.model)

    @property
    def correlations(self) -> "pd.DataFrame":
        """The correlations of the parameters' errors, by name. Empty where there are no errors."""
        from switchid.report.fit.frames import correlation_frame

        return correlation_frame(self._correlations)

    @property
    def profiles(self) -> "pd.DataFrame":
        """The profile likelihoods asked for: a row for each ``parameter``, ``value`` and
        ``deviance``, which is twice the loss of log-likelihood."""
        from switchid.report.fit.frames import profile_frame

        return profile_frame(self._profiles)

    @property
    def switch_times(self) -> "pd.DataFrame":
        """A row per switch: its ``record``, its ``time`` with the standard ``error``, and its
        ``source`` and ``target`` modes."""
        from switchid.report.fit.frames import switch_frame

        return switch_frame(self.estimates)

    @property
    def modes(self) -> Ints:
        return np.concatenate([each.modes for each in self.estimates])

    @property
    def probabilities(self) -> Floats:
        return np.concatenate([each.probabilities for each in self.estimates])

    @property
    def states(self) -> Floats:
        return np.concatenate([each.states for each in self.estimates])

    @property
    def y_sim(self) -> Floats:
        return np.concatenate([each.y_sim for each in self.estimates])

    @property
    def y_pred(self) -> Floats:
        return np.concatenate([each.y_pred for each in self.estimates])

    @property
    def bfr(self) -> float:
        """The BFR of the free run along the decoded modes."""
        return bfr(scored_outputs(self.model, [each.record for each in self.estimates]), self.y_sim)

    @property
    def prediction_bfr(self) -> float:
        """The BFR of the causal one-step prediction, less the rows that only start it."""
        records = [each.record for each in self.estimates]
        return bfr(scored_outputs(self.model, records, 1), self.y_pred)

    @property
    def agreeing_starts(self) -> int:
        """How many starts found the result's modes on at least 90 % of the samples."""
        return sum((start.agreement or 0) >= AGREEMENT_PERCENT for start in self.starts)

    def to_pandas(self) -> "pd.DataFrame":
        """A row per sample: ``time``, ``mode``, the probabilities, and each output three ways.

        Several records add a ``record`` column.

        Example:
            >>> list(fit.to_pandas())[-3:]
            ['measured_y', 'simulated_y', 'predicted_y']
        """
        from switchid.report.fit.frames import estimate_frame

        return estimate_frame(self.estimates)

    def plot(self) -> "Figure":
        """A matplotlib figure of measured against simulated outputs, with the modes shaded.

        Example:
            >>> fit.plot().savefig("fit.png")
        """
        from switchid.report.fit.signal_figures import plot_estimates

        return plot_estimates(self.estimates)

    def __repr__(self) -> str:
        from switchid.report.fit.summary import fit_text

        return fit_text(self)

    def _repr_html_(self) -> Any:
        from switchid.report.fit.summary import fit_html

        return fit_html(self)
