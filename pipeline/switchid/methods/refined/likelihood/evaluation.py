"""The likelihood of the outputs given the modes, as a function of the parameter vector."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.core.switch_times import SwitchTimes
from switchid.dynamics.discretise import discretised, ramped_table
from switchid.dynamics.inference.parameters import Parameters
from switchid.dynamics.scaled_data import ScaledData
from switchid.dynamics.step_grid import StepGrid
from switchid.fitting.span_sums import over_spans
from switchid.methods.refined.likelihood.held_gain import filter_with_held_gain
from switchid.methods.refined.likelihood.kalman import (
    FilterModel,
    ForwardPass,
    KalmanOutput,
    SpanSamples,
    filter_record,
)
from switchid.methods.refined.likelihood.layout import ParameterLayout

_NO_TRACE = ForwardPass(
    np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0, 0))
)


class LikelihoodValue(NamedTuple):
    """Minus the log-likelihood and its derivatives, with each sample's state and share."""

    cost: float
    gradient: Floats
    information: Floats
    states: Floats
    costs: Floats


@dataclass(frozen=True, eq=False)
class TimedModes:
    """The modes at the samples, and the switches between them, on the data's clock.

    ``kicks`` are as ``SwitchTimes.kicks`` gives them. As noises, they sum the moments out.
    """

    modes: Ints
    switches: SwitchTimes
    kicks: Floats

    def __getitem__(self, rows: Ints | slice) -> "TimedModes":
        return replace(self, modes=self.modes[rows])


# Modes that change at the samples, or between them.
ModePath = Ints | TimedModes


class _Rows(NamedTuple):
    """What the filter runs over. ``own`` picks the samples out from the rows that switches add."""

    samples: SpanSamples
    spans: tuple[slice, ...]
    grid: StepGrid
    own: Ints | slice


class Likelihood:
    """The likelihood of θ along given modes.

    ``mode_errors`` (N, n) are the sizes of the state errors that a wrong mode would leave.

    With ``hold_gain``, the gradient comes from a backward pass and is still exact, but the
    information is an approximation that holds the Kalman gain. That is far cheaper at a high order.
    """

    def __init__(
        self,
        data: ScaledData,
        template: Parameters,
        mode_errors: Floats | None = None,
        hold_gain: bool = False,
        isotropic: bool = False,
    ) -> None:
        self.data, self.layout, self.hold_gain = (
            data,
            ParameterLayout(data, template, isotropic),
            hold_gain,
        )
        self.columns, ramps = self.layout.columns, data.ramps.shape[1]
        if ramps:
            # The inputs' slopes drive the state, and reach no output.
            absent = np.full((*self.columns.output.shape[:2], ramps), -1)
            self.columns = self.columns._replace(output=np.dstack([self.columns.output, absent]))
        self.mode_errors = np.empty((0, 0)) if mode_errors is None else mode_errors
        self._last: tuple[ModePath, _Rows] | None = None

    def at(self, parameters: Parameters, modes: ModePath) -> LikelihoodValue:
        return self.evaluate(self.layout.vector(parameters), modes, derivatives=True)

    def by_blocks(
        self, parameters: Parameters, modes: ModePath, count: int, following: Floats
    ) -> tuple[Floats, Floats]:
        """The gradient and the information of each of so many blocks, along ``following``."""
        theta, ends = (
            self.layout.vector(parameters),
            np.linspace(0, len(self._rows(modes).samples.y), count + 1),
        )
        # The filter is causal, so a block's share is the difference between two beginnings.
        heads = (self.evaluate(theta, modes, True, int(end)) for end in ends)
        gradients, informations = zip(
            *((h.gradient @ following, following.T @ h.information @ following) for h in heads),
            strict=True,
        )
        return np.diff(gradients, axis=0), np.diff(informations, axis=0)

    def evaluate(
        self, theta: Floats, modes: ModePath, derivatives: bool, rows: int | None = None
    ) -> LikelihoodValue:
        """Return minus the log-likelihood of ``theta`` along ``modes``, less its constant.

        The Kalman filter gives each reading an innovation e with the variance S, and

            cost = Σ (log S + e² / S) / 2

        where an outlier counts for less. ``derivatives`` adds the gradient and Fisher's
        information. ``rows`` limits the sum to the first so many rows.
        """
        data, layout, (signals, spans, grid, own_rows) = self.data, self.layout, self._rows(modes)
        model = self._model(theta, derivatives, grid, len(signals.mode_errors) > 0)
        n, shared = layout.x0.shape[1], layout.columns.x0
        local = shared + n if derivatives else 0
        gradients, informations = (
            np.zeros((len(spans), local)),
            np.zeros((len(spans), local, local)),
        )
        states, costs = np.empty((len(signals.y), n)), np.zeros(len(signals.y))
        held = derivatives and self.hold_gain and model.has_process_noise
        for whole, x0, *sums in zip(spans, layout.x0, gradients, informations, strict=True):
            span = whole if rows is None else slice(whole.start, min(whole.stop, rows))
            if span.stop <= span.start:
                break
            totals = KalmanOutput(states[span], costs[span], *sums)
            samples = SpanSamples._make(signal[span] for signal in signals)
            if held:
                filter_with_held_gain(model, self.columns, samples, theta[x0], totals)
            else:
                filter_record(model, self.columns, samples, theta[x0], totals, _NO_TRACE)
        gradient, information = over_spans(gradients, informations, shared)
        cost = costs.sum() + 0.5 * np.log(2 * np.pi) * data.observations
        if not (np.isfinite(cost) and np.isfinite(informations).all()):
            cost = np.inf
        elif derivatives and len(layout.symmetric):
            self._through_root(layout.noise_root(theta), gradient, information)
        return LikelihoodValue(
            float(cost), gradient, information, states[own_rows], costs[own_rows]
        )

    def _rows(self, path: ModePath) -> _Rows:
        if self._last is None or self._last[0] is not path:
            self._last = path, self._made_rows(path)
        return self._last[1]

    def _made_rows(self, path: ModePath) -> _Rows:
        data, drive, errors = self.data, self.layout.drive, self.mode_errors
        own: Ints | slice = slice(None)
        shifts = np.empty((0, 0))
        if isinstance(path, TimedModes):
            data, (split, modes, added) = data.timed(_continued(data, path), path.switches)
            drive = (
                drive[split.source]
                + (data.drive - self.data.drive[split.source])[:, : drive.shape[1]]
            )
            own, (shifts, errors) = split.rows, np.zeros((2, len(modes), path.kicks.shape[2]))
            shifts[added - 1], errors[added - 1] = path.kicks[:, 0], path.kicks[:, 1]
            if len(self.mode_errors):
                errors[np.append(own[1:], len(modes)) - 1] = self.mode_errors
        else:
            modes = path
        drive = np.hstack([drive, data.ramps]) if data.ramps.size else drive
        return _Rows(
            SpanSamples(data.step, drive, data.y, modes, errors, shifts), data.spans, data.grid, own
        )

    def _model(
        self, theta: Floats, derivatives: bool, grid: StepGrid, is_kicked: bool
    ) -> FilterModel:
        layout, template = self.layout, self.layout.template
        (dynamics, output), root, n = layout.blocks(theta), layout.noise_root(theta), template.order
        blocks = layout.unit_changes[..., : None if derivatives else 1].copy()
        blocks[:, :, :-n, 0], blocks[:, :, -n:, 0] = dynamics, root @ root
        power = layout.noise_scales(theta) ** 2
        if template.terms.per_mode_noise:
            blocks[:, :, -n:] *= power[:, None, None, None]
        variance, reset = power[:, None] * np.exp(2 * theta[layout.sigma]), template.reset_variance
        noisy = template.terms.process_noise or reset > 0 or is_kicked
        if ramps := self.data.ramps.shape[1]:
            table = ramped_table(blocks, grid.nodes, ramps)
            output = np.pad(output, ((0, 0), (0, 0), (0, ramps)))
        else:
            table = discretised(blocks, grid.nodes)
        return FilterModel(table, grid, output, variance, reset, noisy)

    def _through_root(self, root: Floats, gradient: Floats, information: Floats) -> None:
        """Turn derivatives by Q into derivatives by its root, in place."""
        E, noise = self.layout.symmetric, self.layout.process_noise
        flat, dual = E.reshape(len(E), -1), self.layout.dual
        chain = (E @ root + root @ E).reshape(flat.shape) @ dual.T
        by_Q = (gradient[noise] @ dual).reshape(root.shape)
        gradient[noise] = chain @ gradient[noise]
        information[noise] = chain @ information[noise]
        information[:, noise] = information[:, noise] @ chain.T
        # Fisher's information vanishes with the root. This second-order term does not, and
        # lets a process noise that the data reject reach zero in a few steps.
        values, vectors = np.linalg.eigh(by_Q)
        pushing = vectors * np.abs(values) @ vectors.T
        information[noise, noise] += 2 * (pushing @ E).reshape(flat.shape) @ flat.T


def _continued(data: ScaledData, path: TimedModes) -> Ints:
    """The modes at the rows. One that a delay has added may lie after a switch of its step."""
    modes = path.modes.copy()
    for span in data.spans:
        own = path.switches.between(data.t[span.start], data.t[span.stop - 1])
        modes[span] = np.append(modes[span.start], own.target)[
            np.searchsorted(own.time, data.t[span])
        ]
    return modes
