"""Fit a model with planes by the error of its run.

The cost is Σ N/2 log(mean square error) over the outputs: minus the log-likelihood if the errors
were white. So it needs no weights, and the ridge that holds the planes' effects needs no scale.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from switchid.core.arrays import Floats, Ints
from switchid.dynamics.numerics import Diverged
from switchid.dynamics.scaled_data import ScaledData
from switchid.fitting.least_squares import levenberg_marquardt
from switchid.fitting.span_sums import over_spans
from switchid.fitting.stability import with_pole_penalty
from switchid.methods.piecewise.planes import Blocks, PlaneModel, sign_patterns
from switchid.methods.piecewise.sensitivities import DrivenSpan, SensitivityRun, Stepping, run_span

# Roundings of a plane's corner, in standard deviations of its sum.
SHARP, NEARLY_SHARP = 1e-6, 0.01
# Runge-Kutta's rule is trusted for this much decay, and this much turning, in one step.
_DECAY, _TURN, _MOST_SUBSTEPS = 1.5, 0.9, 6
# Added to each mean square, so that an exact run has a finite cost.
_LEAST_SQUARE = 1e-14
# The least relative fall of the error for which another step is taken.
_WORTH_A_STEP = 3e-4


class OutputErrorValue(NamedTuple):
    cost: float
    gradient: Floats
    information: Floats
    states: Floats
    outputs: Floats


@dataclass(frozen=True, eq=False)
class OutputError:
    """The cost on ``signals``, with corners rounded and the state corrected by ``gain`` (n, p).

    With ``stable``, a fit holds the poles of the regions that its start visits left of zero.
    """

    signals: ScaledData
    rounding: float = SHARP
    gain: Floats | None = None
    stable: bool = False
    worth_a_step: float = _WORTH_A_STEP

    def run(self, model: PlaneModel, derivatives: bool = False) -> OutputErrorValue:
        signals, n, shared = self.signals, model.order, model.columns.x0
        p = signals.y.shape[1]
        weights = np.ones(p)
        if derivatives and p > 1:
            weights = signals.mean_squares(self.run(model).outputs, _LEAST_SQUARE) ** -0.5
        local, spans = shared + n if derivatives else 0, len(signals.spans)
        gradients, informations = np.zeros((spans, local)), np.zeros((spans, local, local))
        states, outputs = np.zeros((len(signals.y), n)), np.zeros(signals.y.shape)
        failed = OutputErrorValue(np.inf, gradients[0], informations[0], states, outputs)
        if (substeps := _substeps(model, signals.usual_step)) > _MOST_SUBSTEPS:
            return failed
        gain = np.zeros((n, p)) if self.gain is None else self.gain
        stepping = Stepping(signals.usual_step / substeps, self.rounding, gain, weights)
        for index, (rows, span) in enumerate(zip(signals.spans, self._spans, strict=True)):
            trace = SensitivityRun(
                states[rows], outputs[rows], gradients[index], informations[index]
            )
            if not run_span(model.blocks, model.columns, stepping, span, model.x0[index], trace):
                return failed
        gradient, information = over_spans(gradients, informations, shared)
        squares = signals.mean_squares(outputs, _LEAST_SQUARE)
        if derivatives and p == 1:
            gradient, information = gradient / squares, information / squares
        if not np.isfinite(information).all():
            return failed
        return OutputErrorValue(
            float(signals.counts @ np.log(squares) / 2), gradient, information, states, outputs
        )

    def regressors(self, model: PlaneModel) -> Floats:
        """z = [x, u, 1] along the run."""
        run = self.run(model)
        if np.isinf(run.cost):
            raise Diverged("the trial model's run overflowed")
        return np.hstack([run.states, self.signals.drive])

    def fitted(self, start: PlaneModel, steps: int, *, only_x0: bool = False) -> PlaneModel:
        whole = start.vector()
        free = np.zeros(len(whole), bool) if only_x0 else whole != 0
        free[start.columns.x0 :] = True
        precision, square = self._ridge(start)[free], np.ix_(free, free)
        visited = np.unique(start.region_numbers(self.regressors(start))) if self.stable else None

        last = start.at(whole.copy())

        def model_at(theta: Floats) -> PlaneModel:
            """A step that is accepted is evaluated twice, and its poles are worth keeping."""
            nonlocal last
            if (whole[free] != theta).any():
                whole[free] = theta
                last = start.at(whole.copy())
            return last

        def evaluate(theta: Floats, derivatives: bool) -> OutputErrorValue:
            run = self.run(model := model_at(theta), derivatives)
            if visited is not None and run.cost < np.inf:
                run = self._held_stable(run, model, visited, derivatives)
            cost, gradient, information, *rest = run
            if derivatives and cost < np.inf:
                gradient = gradient[free] + precision * theta
                information = information if free.all() else information[square]
                information[np.diag_indices(len(theta))] += precision
            return OutputErrorValue(cost + precision @ theta**2 / 2, gradient, information, *rest)

        gain = self.worth_a_step * self.signals.counts.sum()
        local = np.arange(free.sum())[-start.x0.size :].reshape(start.x0.shape)
        found = levenberg_marquardt(evaluate, whole[free], steps, gain, 1e-3, local=local)
        return model_at(found.theta)

    def _held_stable(
        self, run: OutputErrorValue, model: PlaneModel, visited: Ints, derivatives: bool
    ) -> OutputErrorValue:
        """Growth by a factor of e over a span costs as much as a tenth more error."""
        if model.poles[visited].real.max() <= 0:
            return run
        n, patterns = model.order, sign_patterns(model.planes)[visited]
        M, N, normals, h, g, _ = model.blocks

        def by_theta(region: int, by_A: Floats) -> Floats:
            by_M, signs = np.zeros_like(M), patterns[region][:, None]
            by_M[:, :n] = by_A
            by_planes = signs * (h @ by_M), signs * (normals @ by_M.T), 0 * g, signs[:, None] * by_M
            row = model.vector(Blocks(by_M, 0 * N, *by_planes))
            row[model.columns.x0 :] = 0
            return row

        A = model.regions(patterns)[0][..., :n]
        weight = float(np.sqrt(0.2 * self.signals.observations) * self.signals.duration)
        return with_pole_penalty(run, A, weight, by_theta if derivatives else None)

    def _ridge(self, model: PlaneModel) -> Floats:
        """Return the prior's precisions. An effect should be about as large as what it acts on."""
        M, N, normals, h, g, E = model.blocks
        speed = np.mean(M**2) * M.shape[1] + 1e-12
        sizes = (
            0 * M + 1e-2,
            0 * N + 1e-2,
            0 * normals + 1,
            0 * h + 1 / speed,
            0 * g + 1,
            0 * E + 1 / speed,
        )
        precision = model.vector(Blocks(*sizes))
        precision[model.columns.x0 :] = 0.1
        return precision

    @cached_property
    def _spans(self) -> list[DrivenSpan]:
        signals = self.signals
        return [
            DrivenSpan(
                signals.drive[rows],
                np.ascontiguousarray(signals.ramps[rows]),
                signals.y[rows],
                signals.dt[rows],
            )
            for rows in signals.spans
        ]


def observer_gain(model: PlaneModel, z: Floats, noise_ratio: float) -> Floats | None:
    """The steady-state Kalman gain for the model's mean Jacobian.

    ``noise_ratio`` is the variance of the process noise over that of the outputs. With 0 there is
    no observer.
    """
    if not noise_ratio:
        return None
    n, mean_signs = model.order, np.sign(z @ model.blocks.normals.T).mean(axis=0)
    A, C = (block[0, :, :n] for block in model.regions(mean_signs[None]))
    try:
        P = solve_discrete_are(expm(A).T, C.T, noise_ratio * np.eye(n), np.eye(len(C)))
    except ValueError as error:
        raise Diverged(f"the model has no observer: {error}") from None
    return np.ascontiguousarray(np.linalg.solve(C @ P @ C.T + np.eye(len(C)), C @ P).T)


def _substeps(model: PlaneModel, step: float) -> float:
    poles = model.poles * step
    return float(
        np.floor(max(np.abs(poles.real).max() / _DECAY, np.abs(poles.imag).max() / _TURN)) + 1
    )
