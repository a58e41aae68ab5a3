"""A trial model in the estimator's units. The last column of B and of D is the offset."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.scaled_data import Units


class Terms(NamedTuple):
    """The optional parts that a model has."""

    offset: bool = False
    feedthrough: bool = False
    per_mode_output: bool = False
    process_noise: bool = False
    per_mode_noise: bool = False


@dataclass(frozen=True, eq=False)
class Parameters:
    """A switched model in the scaled units of a search.

    ``x0`` has a row per record; ``state_mean`` and ``state_covariance`` describe any state.

    ``noise_scale`` (K,) multiplies both noises, ``sigma`` and the root of ``Q``, in each mode.
    A switch adds ``reset_variance`` to each state's variance. Only the search uses it, to judge
    the modes' dynamics apart from the alignment of their bases. With ``stable``, a fit keeps every
    pole left of zero. With ``anytime``, switches do not wait for a sample.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    sigma: Floats
    noise_scale: Floats
    Q: Floats
    rates: Floats
    x0: Floats
    state_mean: Floats
    state_covariance: Floats
    terms: Terms
    reset_variance: float = 0.0
    stable: bool = False
    anytime: bool = False

    @property
    def modes(self) -> int:
        return len(self.A)

    @property
    def order(self) -> int:
        return int(self.A.shape[1])

    def count(self) -> int:
        """Degrees of freedom: the entries, less those that a change of basis can set."""
        (K, p, n), m, terms = self.C.shape, self.B.shape[2] - 1, self.terms
        offset = 1 if terms.offset else 0
        output = p * (n + (m if terms.feedthrough else 0) + offset)
        entries = K * n * (n + m + offset) + output * (K if terms.per_mode_output else 1)
        noise = p
        if terms.process_noise:
            # The outputs reveal it only through the Kalman gain, of n p entries.
            noise += min(n * (n + 1) // 2, n * p)
        if terms.per_mode_noise:
            noise += K - 1
        # Switches between samples must earn what one more parameter must.
        chain = K * (K - 1) + self.anytime
        return int(entries - n * (n + offset) + noise + chain + self.x0.size)

    def projected(self, to_new: Floats, to_old: Floats) -> "Parameters":
        """Change to the basis x' = to_new x, x = to_old x', which may have fewer states."""
        return replace(
            self,
            A=to_new @ self.A @ to_old,
            B=to_new @ self.B,
            C=self.C @ to_old,
            Q=to_new @ self.Q @ to_new.T,
            x0=self.x0 @ to_new.T,
            state_mean=to_new @ self.state_mean,
            state_covariance=to_new @ self.state_covariance @ to_new.T,
        )

    def shifted(self, origin: Floats) -> "Parameters":
        """The same model for the state x - origin."""
        B, D = self.B.copy(), self.D.copy()
        B[..., -1] += self.A @ origin
        D[..., -1] += self.C @ origin
        return replace(self, B=B, D=D, x0=self.x0 - origin, state_mean=self.state_mean - origin)

    def with_terms(self, terms: Terms) -> "Parameters":
        """The nearest model that has just these terms."""
        near = self
        if self.terms.offset and not terms.offset:
            by_state = np.concatenate([self.A, self.C], axis=1).reshape(-1, self.order)
            offsets = np.concatenate([self.B[..., -1], self.D[..., -1]], axis=1).ravel()
            near = self.shifted(np.linalg.lstsq(by_state, -offsets, rcond=None)[0])
        B, C, D = near.B.copy(), near.C.copy(), near.D.copy()
        if not terms.offset:
            B[..., -1] = D[..., -1] = 0
        if not terms.feedthrough:
            D[..., :-1] = 0
        if not terms.per_mode_output:
            C[:], D[:] = C.mean(axis=0), D.mean(axis=0)
        if self.terms.per_mode_noise and not terms.per_mode_noise:
            mean = np.sqrt(np.mean(near.noise_scale**2))
            near = replace(
                near, sigma=near.sigma * mean, Q=near.Q * mean**2, noise_scale=np.ones(self.modes)
            )
        return replace(near, B=B, C=C, D=D, Q=near.Q * terms.process_noise, terms=terms)

    def with_modes(self, order: list[int]) -> "Parameters":
        """Old mode ``order[i]`` as mode i. The rates hold only if each is listed once."""
        moved = {name: getattr(self, name)[order] for name in ("A", "B", "C", "D", "noise_scale")}
        return replace(self, **moved, rates=self.rates[np.ix_(order, order)])


def as_model(parameters: Parameters, units: Units, named_like: Record) -> Model:
    B, D = parameters.B / units.time, parameters.D * units.y[:, None]
    return Model(
        parameters.A / units.time,
        B[..., :-1] / units.u,
        parameters.C * units.y[:, None],
        D[..., :-1] / units.u,
        state_offset=B[..., -1],
        output_offset=D[..., -1],
        noise_std=parameters.sigma * units.y,
        process_noise=(parameters.Q + parameters.Q.T) / (2 * units.time),
        noise_scale=parameters.noise_scale,
        transition_rates=parameters.rates / units.time,
        state_mean=parameters.state_mean,
        state_covariance=(parameters.state_covariance + parameters.state_covariance.T) / 2,
        switching="anytime" if parameters.anytime else "samples",
        inputs=named_like.inputs,
        outputs=named_like.outputs,
    )


def matrices_in_units(parameters: Parameters, units: Units) -> Floats:
    """Each mode's [[A, B], [C, D]] in the user's units."""
    top = np.concatenate([parameters.A, parameters.B[..., :-1] / units.u], axis=2) / units.time
    bottom = np.concatenate([parameters.C, parameters.D[..., :-1] / units.u], axis=2)
    return np.concatenate([top, bottom * units.y[:, None]], axis=1)


def from_model(model: Model, units: Units) -> Parameters:
    B = np.concatenate([model.B * units.u, model.state_offset[..., None]], axis=2)
    D = np.concatenate([model.D * units.u, model.output_offset[..., None]], axis=2)
    return Parameters(
        A=model.A * units.time,
        B=B * units.time,
        C=model.C / units.y[:, None],
        D=D / units.y[:, None],
        sigma=model.noise_std / units.y,
        noise_scale=model.noise_scale,
        Q=model.process_noise * units.time,
        rates=model.transition_rates * units.time,
        x0=model.state_mean[None],
        state_mean=model.state_mean,
        state_covariance=model.state_covariance,
        terms=Terms(True, True, _differ(model.C) or _differ(D), True, _differ(model.noise_scale)),
        anytime=model.switching == "anytime" and model.n_modes > 1,
    )


def degrees_of_freedom(model: Model, records: int) -> int:
    """Count a finished model's parameters for the BIC. It has the terms that are not zero."""
    ones = Units(1.0, np.ones(len(model.inputs)), np.ones(len(model.outputs)))
    parameters = from_model(model, ones)
    terms = parameters.terms._replace(
        offset=bool(model.state_offset.any() or model.output_offset.any()),
        feedthrough=bool(model.D.any()),
        process_noise=bool(model.process_noise.any()),
    )
    x0 = np.zeros((records, model.order))
    return replace(parameters, terms=terms, x0=x0).count() + int(np.count_nonzero(model.delay))


def _differ(per_mode: Floats) -> bool:
    return bool(np.ptp(per_mode, axis=0).any())
