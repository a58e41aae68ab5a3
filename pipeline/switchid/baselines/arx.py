"""What the baselines share: a switched ARX regression, and its model in continuous time.

    y[k + 1] = Σ a[s, i] y[k - i] + Σ b[s, i] u[k - i] + e[k + 1],    with s the mode of step k

A baseline only labels the rows. Each mode's coefficients are then fitted to its own rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.interpolate import interp1d
from scipy.ndimage import minimum_filter1d

from switchid.core.arrays import Floats, Ints, whole_number
from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.dynamics.sampled_models import from_steps, observer_form


@dataclass(frozen=True, kw_only=True)
class SwitchedARX:
    """The options of every baseline.

    Attributes:
        every: Use every so many samples, since ARX models suffer from fast sampling.
        offset: Give each mode a constant term.
        noise: Where the last fit takes the noise to be. ``equation`` is least squares. ``output``
            is total least squares away from the switches, which a sensor's noise does not bias.
    """

    every: int = 1
    offset: bool = False
    noise: Literal["equation", "output"] = "equation"

    def __post_init__(self) -> None:
        whole_number("every", self.every, 1)
        if self.noise not in ("equation", "output"):
            raise InputError(f"noise must be 'equation' or 'output', not {self.noise!r}")

    def labels(self, Y: Floats, X: Floats, modes: int, rng: np.random.Generator) -> Ints:
        """The mode of each row of the regression of Y (N, p) on X (N, d), both of unit size."""
        raise NotImplementedError

    def fit(
        self, records: Sequence[Record], modes: int, order: int, *, seed: int
    ) -> tuple[Model, list[Ints]]:
        if any(record.known_modes is not None for record in records):
            raise InputError(f"{type(self).__name__} takes no known modes")
        p = len(records[0].outputs)
        lags = -(-order // p)
        parts = [self._rows(record, lags) for record in records]
        rows = np.vstack([own for own, _ in parts])
        if len(rows) < modes * rows.shape[1]:
            raise InputError(f"only {len(rows)} rows have all of their {lags} past outputs")
        sizes = np.sqrt(np.mean(rows**2, axis=0)) + 1e-300
        Y, X = np.hsplit(rows / sizes, [p])
        labels = np.zeros(len(Y), np.int64)
        if modes > 1:
            labels = self.labels(Y, X, modes, np.random.default_rng(seed))
        theta = np.array([self._coefficients(Y, X, labels == s, lags) for s in range(modes)])
        theta *= sizes[:p] / sizes[p:, None]
        model = self._model(theta, lags, order, self.every * records[0].dt)
        by_record = np.split(labels, np.cumsum([len(at) for _, at in parts]))
        return model, [
            _at_every_sample(own, at, len(record))
            for own, (_, at), record in zip(by_record, parts, records, strict=False)
        ]

    def _rows(self, record: Record, lags: int) -> tuple[Floats, Floats]:
        """The complete rows of [y, its past, the inputs' past, 1], and the middle of each step."""
        firsts = np.arange(0, len(record), self.every)
        y, u = record.y[firsts], np.add.reduceat(record.u, firsts) / self.every
        now = np.arange(lags, len(y))
        past = [signal[now - lag] for signal in (y, u) for lag in range(1, lags + 1)]
        rows = np.hstack([y[now], *past, np.ones((len(now), int(self.offset)))])
        whole = np.isfinite(rows).all(axis=1)
        return rows[whole], firsts[now - 1][whole] + (self.every - 1) / 2

    def _coefficients(self, Y: Floats, X: Floats, own: np.ndarray, lags: int) -> Floats:
        """(d, p). A mode with too few rows of its own gets those of all rows."""
        p, settled = Y.shape[1], minimum_filter1d(own, 2 * lags + 1)
        if self.noise == "equation" or settled.sum() < 2 * X.shape[1]:
            rows = own if own.sum() >= X.shape[1] else slice(None)
            return regressed(Y[rows], X[rows])
        # The inputs are exact, so they are projected out. The rest is noisy alike (Levin, 1964).
        noisy, exact = np.hstack([Y, X[:, : lags * p]])[settled], X[settled, lags * p :]
        by_inputs = regressed(noisy, exact)
        relations = np.linalg.svd(noisy - exact @ by_inputs, full_matrices=False)[2][-p:].T
        relations = relations @ np.linalg.pinv(relations[:p])
        return np.vstack([-relations[p:], by_inputs @ relations])

    def _model(self, theta: Floats, lags: int, order: int, dt: float) -> Model:
        K, _, p = theta.shape
        a, b, constant = np.split(theta, [lags * p, theta.shape[1] - self.offset], axis=1)
        F, G, C = observer_form(*(each.reshape(K, lags, -1, p).mT for each in (a, b)))
        G = np.dstack([G, np.zeros((K, lags * p))])
        G[:, :p, -1] = constant.sum(axis=1)
        if lags * p > order:
            F, G, C = map(np.array, zip(*map(_reduced, F, G, C, [order] * K), strict=True))
        return from_steps(F, G, C, dt)


def regressed(Y: Floats, X: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(X, Y)[0])


def squared_errors(Y: Floats, X: Floats, theta: Floats) -> Floats:
    """(K, N): each row's squared error under each mode's coefficients."""
    return np.asarray(((Y - X @ theta) ** 2).sum(axis=2))


def refitted(Y: Floats, X: Floats, theta: Floats, labels: Ints) -> Floats:
    """Fit each mode to its rows. One that has too few keeps its coefficients."""
    owns = [labels == mode for mode in range(len(theta))]
    return np.array(
        [
            regressed(Y[own], X[own]) if own.sum() >= X.shape[1] else old
            for own, old in zip(owns, theta, strict=True)
        ]
    )


def clustered(Y: Floats, X: Floats, theta: Floats, rounds: int) -> tuple[Ints, float]:
    """Give each row to its best mode and refit, in turns. Returns the labels and their error."""
    labels = np.full(len(Y), -1)
    for _ in range(rounds):
        errors, before = squared_errors(Y, X, theta), labels
        if np.array_equal(labels := errors.argmin(axis=0), before):
            break
        theta = refitted(Y, X, theta, labels)
    return labels, float(errors.min(axis=0).sum())


def one_output(Y: Floats, X: Floats) -> Floats:
    """For methods that take one output: what a single model leaves, where it leaves the most."""
    left = np.linalg.svd(Y - X @ regressed(Y, X), full_matrices=False)[0]
    return np.asarray(left[:, 0] * np.sqrt(len(Y)))


def whitened(X: Floats) -> Floats:
    """Uncorrelated regressors of unit size. Past outputs are nearly alike, which slows a search."""
    left, values, _ = np.linalg.svd(X, full_matrices=False)
    return np.asarray(left[:, values > 1e-10 * values[0]] * np.sqrt(len(X)))


def _reduced(F: Floats, G: Floats, C: Floats, order: int) -> tuple[Floats, Floats, Floats]:
    """Keep the states that the inputs show most (Ho and Kalman, 1966).

    The new states are the next outputs of a run with no input, and so mean the same in each mode.
    """
    powers = [np.linalg.matrix_power(F, k) for k in range(4 * len(F))]
    seen = np.vstack([C @ power for power in powers])
    reached = np.hstack([power @ (G if G.any() else np.eye(len(F))) for power in powers])
    left, values, right = np.linalg.svd(seen @ reached, full_matrices=False)
    down, up = left[:, :order].T @ seen, reached @ right[:order].T / values[:order]
    basis = left[:order, :order]
    down, up = basis @ down, up @ np.linalg.inv(basis)
    return down @ F @ up, down @ G, C @ up


def _at_every_sample(labels: Ints, at: Floats, samples: int) -> Ints:
    """A sample that has no row of its own takes the nearest one's label."""
    if len(labels) < 2:
        return np.full(samples, labels.sum())
    nearest = interp1d(at, labels, "nearest", fill_value="extrapolate")
    return np.asarray(nearest(np.arange(samples)), np.int64)
