"""Follow a live signal: the filters of ``predict``, one sample at a time."""

import math
from collections import deque
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.between_samples import straight_inputs
from switchid.core.delay import Split, split_inputs
from switchid.core.errors import IdentificationError, InputError
from switchid.core.gaps import NEIGHBOURS, RATIO
from switchid.core.model import Model
from switchid.core.record import UNKNOWN_MODE, Record
from switchid.core.start import acting_formulas, first_shares, starting_at
from switchid.dynamics.inference import guarded_filter
from switchid.dynamics.inference.beam import (
    BeamHistory,
    DiscreteModel,
    Hypotheses,
    Stretch,
    run_forward,
)
from switchid.dynamics.inference.decoding import THOROUGH, first_hypothesis
from switchid.dynamics.inference.discrete_model import discrete_model, routes_of
from switchid.dynamics.inference.estimates import checked_record, expected_outputs, needs_own_run
from switchid.dynamics.inference.hazard import guarded_chains
from switchid.dynamics.inference.parameters import from_model
from switchid.dynamics.inference.routes import Routes
from switchid.dynamics.markov import chains_at_samples, long_run_shares
from switchid.dynamics.running.first_state import START_SPREAD
from switchid.dynamics.running.simulate import checked_sample
from switchid.dynamics.running.solver_state import solver_from
from switchid.dynamics.running.stepping import DURATION, INPUTS, TIME
from switchid.dynamics.running.window import Window
from switchid.dynamics.scaled_data import Units
from switchid.dynamics.step_grid import StepGrid


@dataclass(frozen=True, eq=False)
class Belief:
    """What the samples so far say: the likeliest ``mode``, the modes' ``probabilities`` (K,) and
    the mean ``state`` (n,). ``y_pred`` (p,) is what the earlier samples expected of this one."""

    mode: int
    probabilities: Floats
    state: Floats
    y_pred: Floats


class _Seen(NamedTuple):
    """E[(x, 1) in mode s] before and after a sample's outputs, and the inputs that act there."""

    before: Floats
    after: Floats
    inputs: Floats


class Filter:
    """Made by ``Model.filter``. It keeps only the samples that the model's delays still need."""

    def __init__(self, model: Model) -> None:
        check_can_follow(model)
        self.model, self._window = model, Window(model)
        self._time = self._restart = math.nan
        self._steps: deque[float] = deque(maxlen=NEIGHBOURS)
        self._filter = _filter_for(model)

    def update(self, t: float, u: Any = None, y: Any = None) -> Belief:
        """Take the next sample. One that is refused leaves the filter as it was.

        Args:
            t: Its time, which must be after the last one's.
            u: (m,) inputs. One that is NaN keeps its last value.
            y: (p,) outputs, with NaN where one is missing; None if all are.

        Returns:
            The ``Belief`` at ``t``.

        Example:
            >>> fit.model.filter().update(t[0], u[0], y[0]).probabilities.shape
            (2,)
        """
        model, window = self.model, self._window.copy()
        t, u, y = self._checked(t, u, y)
        dt = t - self._time
        is_gap = len(self._steps) == NEIGHBOURS and dt > RATIO * max(self._steps)
        restart = t if is_gap or not window.count else self._restart
        if t - restart < model.delay.max(initial=0) * (1 - 1e-9):
            # The inputs that act now were never logged.
            y = np.full_like(y, np.nan)
        if window.count and not (is_gap or window.serves(dt)):
            window.take_step(dt)
        if not window.count and acting_formulas(model):
            self._filter = _filter_for(starting_at(model, u))
        k = window.append(u)
        if k:
            rows = window.drive.rows
            rows[k - 1, DURATION] = dt / window.step
            rows[k, TIME] = rows[k - 1, TIME] + rows[k - 1, DURATION]
        with np.errstate(all="ignore"):
            seen, self._filter = self._filter.updated(window, y, restart == t)
            y_pred = expected_outputs(model, seen.before[None], seen.inputs[None])[0]
        self._window, self._time, self._restart = window, t, restart
        if k:
            self._steps.append(dt)
        shares = seen.after / seen.after[:, -1].sum()
        return Belief(
            int(shares[:, -1].argmax()), shares[:, -1], shares[:, :-1].sum(axis=0), y_pred
        )

    def _checked(self, t: Any, u: Any, y: Any) -> tuple[float, Floats, Floats]:
        model, window = self.model, self._window
        if isinstance(t, bool) or not isinstance(t, Real) or not math.isfinite(t):
            raise InputError(f"t must be a finite number, not {t!r}")
        if float(t) <= self._time:
            raise InputError(f"time must increase, but {float(t)!r} follows {self._time!r}")
        u = checked_sample(u, model.inputs, "u")
        if window.count:
            u = np.where(np.isnan(u), window.drive.rows[window.count - 1, INPUTS:], u)
        y = (
            np.full(len(model.outputs), np.nan)
            if y is None
            else checked_sample(y, model.outputs, "y")
        )
        if not np.isfinite(u).all():
            raise InputError(
                f"u must be finite, with none missing at the first sample, not {u.tolist()}"
            )
        if np.isinf(y).any():
            raise InputError(f"y must be finite, or NaN where it is missing, not {y.tolist()}")
        return float(t), u, y


def check_can_follow(model: Model) -> None:
    m, p = len(model.inputs), len(model.outputs)
    checked_record(model, Record([0, 1], np.zeros((2, m)), np.zeros((2, p))))


def _filter_for(model: Model) -> "_OwnRun | _BeamFilter":
    return _OwnRun(model) if needs_own_run(model) else _BeamFilter(model)


def _lost() -> IdentificationError:
    return IdentificationError(
        "the model cannot follow this sample; are the units those of its fit?"
    )


class _OwnRun:
    def __init__(self, model: Model, belief: Floats | None = None) -> None:
        self.model = model
        self.belief = guarded_filter.first_belief(model) if belief is None else belief

    def updated(self, window: Window, y: Floats, restarts: bool) -> tuple[_Seen, "_OwnRun"]:
        model, belief = self.model, self.belief.copy()
        noise, out = (
            guarded_filter.noise_of(model, window.step),
            guarded_filter.empty_filtered(model, 1),
        )
        readings = guarded_filter.MeasuredRows(
            y[None], np.array([UNKNOWN_MODE]), np.array([restarts])
        )
        solver = solver_from(window.tables, model.state_mean, 0)
        guarded_filter.filter_rows(
            window.tables, window.drive, noise, readings, belief, solver, out, window.count - 1
        )
        if not np.isfinite(out.after).all():
            raise _lost()
        return _Seen(out.before[0], out.after[0], out.inputs[0]), _OwnRun(model, belief)


class _BeamFilter:
    """A row of the beam both reads a sample and steps on to the next, whose time is not yet known.

    So each sample is read twice: at once on a copy, with a step of zero, and for good when the next
    one comes. With guards, a second beam gets its chain from the first one's states.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.parameters = from_model(model, Units(1.0, np.ones(len(model.inputs)), model.noise_std))
        self.straight = np.array(straight_inputs(model.hold, len(model.inputs)), bool)
        self.ramps = len(model.inputs) if self.straight.any() else 0
        self.routes = routes_of(self.parameters)
        self.shares = long_run_shares(self.parameters.rates)
        first = self._fresh(model.state_mean, first_shares(model, self.shares))
        self.beams = [first] * (2 if model.guards else 1)
        self.y = np.empty(0)
        self._tables = lru_cache(maxsize=16)(self._tabulated)

    def updated(self, window: Window, y: Floats, restarts: bool) -> tuple[_Seen, "_BeamFilter"]:
        model, split = self.model, _last_step(window)
        t, u = split.t, split.u
        steps = np.append(np.diff(t), 0.0)
        system, metric = self._tables(tuple(steps), window.step or 1.0)
        ramps = np.diff(u, axis=0, append=u[-1:]) / np.where(steps > 0, steps, 1)[:, None]
        drive = np.column_stack([u, np.ones(len(t)), (ramps * self.straight)[:, : self.ramps]])
        outputs = np.full((len(t), len(y)), np.nan)
        outputs[0], outputs[-1] = self.y if len(t) > 1 else y, y
        known, chains = np.full(len(t), UNKNOWN_MODE), system.switching.copy()
        whole = Stretch(np.arange(len(t)), drive, outputs / model.noise_std, known, chains)

        beams = deepcopy(self.beams[0]), deepcopy(self.beams[-1])
        for number in range(len(self.beams)):
            if number or not model.guards:
                waits = model.switching == "samples"
                whole = whole._replace(
                    chains=chains_at_samples(chains, split.rows) if waits else chains
                )
            beam = beams[number]
            past = Stretch._make(each[:-1] for each in whole)
            now = Stretch._make(each[-1:] for each in whole)
            earlier = _forward(system, metric, beam, past)
            if restarts and len(t) > 1:
                fresh = self._fresh(_moments(beam, self.routes)[:, :-1].sum(axis=0), self.shares)
                for own, new in zip(beam, fresh, strict=True):
                    own[:] = new
            before = _forward(system, metric, final := deepcopy(beam), now)
            if model.guards and not number:
                expected = np.concatenate([earlier, before])[..., :-1].sum(axis=1)
                chains = guarded_chains(model, t, u, expected, chains)
                chains[-1] = np.eye(model.n_modes)
        self.beams, self.y = list(beams[: len(self.beams)]), y
        return _Seen(before[0], _moments(final, self.routes), u[-1]), self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tables"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _tables=lru_cache(maxsize=16)(self._tabulated))

    def _fresh(self, x0: Floats, shares: Floats) -> Hypotheses:
        spread = START_SPREAD**2 * self.model.state_covariance
        return first_hypothesis(x0, spread, shares, THOROUGH, self.routes)

    def _tabulated(self, steps: tuple[float, ...], usual: float) -> tuple[DiscreteModel, Floats]:
        count = len(steps)
        grid = StepGrid(
            np.array(steps), np.arange(count), np.ones(count, np.int64), np.ones((count, 1))
        )
        return discrete_model(self.parameters, grid, self.ramps, self.model.integrator, usual)


def _last_step(window: Window) -> Split:
    """The acting inputs from the sample before to this one, in the model's unit of time."""
    model, rows = window.model, window.drive.rows[: window.count]
    # The first row stands for all that came before it.
    split = split_inputs(
        rows[:, TIME], rows[:, INPUTS:], window.drive.lags[0] * (len(rows) > 1), model.hold
    )
    first = split.rows[max(len(rows) - 2, 0)]
    t = np.round(split.t[first:] - split.t[first], 10) * window.step
    return split._replace(t=t, u=split.u[first:], rows=split.rows[-2:] - first)


def _forward(system: DiscreteModel, metric: Floats, beam: Hypotheses, stretch: Stretch) -> Floats:
    """Advance the beam, and return each row's moments before its outputs."""
    (rows, p), (slots, n, columns), K = stretch.y.shape, beam.gauss.shape, len(beam.chain)
    kept = (
        np.empty((rows * slots, n, columns)),
        np.empty(rows * slots),
        np.empty(rows * slots, np.int64),
    )
    history = BeamHistory(
        np.empty(rows, np.int64),
        *kept,
        np.empty((rows, p)),
        np.zeros((rows, K, n + 1)),
        np.zeros(rows),
    )
    run_forward(system, stretch, metric, THOROUGH.cell, THOROUGH.negligible, beam, history)
    if not np.isfinite(history.costs).all():
        raise _lost()
    return history.moments


def _moments(beam: Hypotheses, routes: Routes) -> Floats:
    """E[(x, 1) in mode s] over the beam's hypotheses."""
    n, route = beam.gauss.shape[1], np.repeat(np.arange(len(beam.used)), np.diff(beam.first))
    live = np.arange(len(route)) < (beam.first[:-1] + beam.used)[route]
    joint = np.column_stack([beam.gauss[live, :, n], np.ones(live.sum())]) * beam.weight[live, None]
    return np.asarray(np.eye(len(beam.chain))[routes.modes[route[live], -1]].T @ joint)
