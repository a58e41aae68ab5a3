"""The likelihood of the outputs given the modes, as a function of one flat vector.

The vector holds a symmetric square root of Q, which keeps Q positive without a constraint. With
offsets, it describes centred inputs, so that a large mean cannot make the problem ill-conditioned.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from switchid.arrays import Floats, Ints
from switchid.dynamics.discretise import discretised
from switchid.dynamics.innovation import TAIL_POWER, THRESHOLD
from switchid.dynamics.parameters import Parameters, Terms
from switchid.dynamics.scaled_data import ScaledData
from switchid.estimation.refined.likelihood.kalman import filter_record


class Evaluation(NamedTuple):
    """Minus the log-likelihood and its derivatives, with each sample's state and share."""

    cost: float
    gradient: Floats
    information: Floats
    states: Floats
    costs: Floats


class Likelihood:
    """For models with the sizes and terms of ``template``, which also lends the other fields."""

    def __init__(
        self, data: ScaledData, template: Parameters, mode_errors: Floats | None = None
    ) -> None:
        self.mode_errors = np.empty((0, 0)) if mode_errors is None else mode_errors
        self.data, self.template = data, template
        self.noisy = (
            template.terms.process_noise or template.reset_variance > 0 or mode_errors is not None
        )
        terms, (K, p, n) = template.terms, template.C.shape
        self.drive = data.centred_drive if terms.offset else data.plain_drive
        self.width = self.drive.shape[1]
        self.seeds, self.symmetric, self.output_index = _layout(K, n, p, self.width, terms)
        self.free_output = self.output_index >= 0
        self.noise = slice(K * n * (n + self.width), K * n * (n + self.width) + len(self.symmetric))
        first = self.output_index.max() + 1
        self.noise_scale = slice(first, first + K * terms.per_mode_noise)
        self.sigma = slice(self.noise_scale.stop, self.noise_scale.stop + p)
        self.size = self.sigma.stop + template.x0.size

    def vector(self, parameters: Parameters) -> Floats:
        theta = np.empty(self.size)
        theta[: self.noise.start] = self._joined(parameters.A, parameters.B).ravel()
        if len(self.symmetric):
            values, vectors = np.linalg.eigh(parameters.Q)
            root = vectors * np.sqrt(np.abs(values)) @ vectors.T
            theta[self.noise] = root[_triangle(len(root))]
        output = self._joined(parameters.C, parameters.D)
        theta[self.output_index[self.free_output]] = output[self.free_output]
        if self.template.terms.per_mode_noise:
            theta[self.noise_scale] = np.log(parameters.noise_scale)
        theta[self.sigma] = np.log(parameters.sigma)
        theta[self.sigma.stop :] = parameters.x0.ravel()
        return theta

    def parameters(self, theta: Floats) -> Parameters:
        dynamics, output, root = self._blocks(theta)
        (A, B), (C, D) = self._parted(dynamics), self._parted(output)
        sigma, x0 = np.exp(theta[self.sigma]), theta[self.sigma.stop :].reshape(-1, len(root))
        # The quietest mode has a noise scale of 1.
        noise_scale = self._loudness(theta)
        least = noise_scale.min()
        noise = {
            "Q": least**2 * root @ root,
            "sigma": least * sigma,
            "noise_scale": noise_scale / least,
        }
        return replace(self.template, A=A, B=B, C=C, D=D, x0=x0, **noise)

    def evaluate(self, theta: Floats, modes: Ints, derivatives: bool) -> Evaluation:
        data, (dynamics, output, root) = self.data, self._blocks(theta)
        n, shared = len(root), self.sigma.stop
        blocks = (self.seeds if derivatives else self.seeds[..., :1]).copy()
        blocks[:, :, :-n, 0], blocks[:, :, -n:, 0] = dynamics, root @ root
        power = self._loudness(theta) ** 2
        blocks[:, :, -n:] *= power[:, None, None, None]
        table = discretised(blocks, data.grid.nodes)
        variance = power[:, None] * np.exp(2 * theta[self.sigma])
        loudness_at = self.noise_scale.start if self.template.terms.per_mode_noise else -1
        size, local = (self.size, shared + n) if derivatives else (0, 0)
        gradient, information = np.zeros(size), np.zeros((size, size))
        states, costs = np.empty((len(data.y), n)), np.empty(len(data.y))
        for record, span in enumerate(data.spans):
            x0 = slice(shared + record * n, shared + (record + 1) * n)
            slope, curvature = np.zeros(local), np.zeros((local, local))
            filter_record(
                table,
                data.grid,
                data.step[span],
                self.drive[span],
                data.y[span],
                modes[span],
                self.mode_errors[span],
                self.template.reset_variance,
                output,
                self.output_index,
                variance,
                loudness_at,
                theta[x0],
                self.noisy,
                THRESHOLD,
                TAIL_POWER,
                states[span],
                costs[span],
                slope,
                curvature,
            )
            if derivatives:
                gradient[:shared] += slope[:shared]
                gradient[x0] += slope[shared:]
                information[:shared, :shared] += curvature[:shared, :shared]
                information[x0, :shared] += curvature[shared:, :shared]
                information[:shared, x0] += curvature[:shared, shared:]
                information[x0, x0] += curvature[shared:, shared:]
        cost = costs.sum() + 0.5 * np.log(2 * np.pi) * data.observations
        if not (np.isfinite(cost) and np.isfinite(information).all()):
            cost = np.inf
        elif derivatives and len(self.symmetric):
            self._through_root(root, gradient, information)
        return Evaluation(float(cost), gradient, information, states, costs)

    def _through_root(self, root: Floats, gradient: Floats, information: Floats) -> None:
        """Turn derivatives by Q into derivatives by its root, in place."""
        E, noise, lower = self.symmetric, self.noise, _triangle(len(root))
        flat = E.reshape(len(E), -1)
        chain = (E @ root + root @ E)[:, lower[0], lower[1]]
        by_Q = (gradient[noise] @ flat).reshape(root.shape) * (1 + np.eye(len(root))) / 2
        gradient[noise] = chain @ gradient[noise]
        information[noise] = chain @ information[noise]
        information[:, noise] = information[:, noise] @ chain.T
        # Fisher's information vanishes with the root. This second-order term does not, and
        # lets a process noise that the data reject reach zero in a few steps.
        values, vectors = np.linalg.eigh(by_Q)
        pushing = vectors * np.abs(values) @ vectors.T
        information[noise, noise] += 2 * (pushing @ E).reshape(flat.shape) @ flat.T

    def _loudness(self, theta: Floats) -> Floats:
        if self.template.terms.per_mode_noise:
            return np.exp(theta[self.noise_scale])
        return np.ones(self.template.modes)

    def _blocks(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        K, n = self.template.A.shape[:2]
        dynamics = theta[: self.noise.start].reshape(K, n, -1)
        root = (theta[self.noise] @ self.symmetric.reshape(-1, n * n)).reshape(n, n)
        return dynamics, theta[self.output_index] * self.free_output, root

    def _joined(self, by_state: Floats, by_drive: Floats) -> Floats:
        joined = np.concatenate([by_state, by_drive[..., : self.width]], axis=2)
        if self.template.terms.offset:
            joined[..., -1] += by_drive @ self.data.centre
        return joined

    def _parted(self, joined: Floats) -> tuple[Floats, Floats]:
        n = self.template.order
        by_drive = np.zeros((*joined.shape[:2], len(self.data.centre)))
        by_drive[..., : self.width] = joined[..., n:]
        if self.template.terms.offset:
            by_drive[..., -1] -= by_drive @ self.data.centre
        return joined[..., :n].copy(), by_drive


_triangle = cache(np.tril_indices)


@cache
def _layout(K: int, n: int, p: int, width: int, terms: Terms) -> tuple[Floats, Floats, Ints]:
    """Unit derivatives of [A | B | Q], a basis of symmetric matrices, and where [C | D] lives."""
    own = n * (n + width)
    rows, columns = np.tril_indices(n if terms.process_noise else 0)
    symmetric = np.zeros((len(rows), n, n))
    symmetric[np.arange(len(rows)), rows, columns] = 1
    symmetric[np.arange(len(rows)), columns, rows] = 1
    seeds = np.zeros((K, n, 2 * n + width, 1 + own + len(symmetric)))
    seeds[:, :, :-n, 1 : 1 + own] = np.eye(own).reshape(n, n + width, own)
    seeds[:, :, -n:, 1 + own :] = symmetric.transpose(1, 2, 0)

    free = np.ones((K if terms.per_mode_output else 1, p, n + width), dtype=bool)
    free[..., n : n + width - terms.offset] = terms.feedthrough
    index = np.full(free.shape, -1, dtype=np.int64)
    index[free] = K * own + len(symmetric) + np.arange(free.sum())
    return seeds, symmetric, np.broadcast_to(index, (K, p, n + width)).copy()
