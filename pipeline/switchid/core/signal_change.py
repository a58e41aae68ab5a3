"""Write a model's equations in other signals: in other units or order, or with more of them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from switchid.core.arrays import Floats
from switchid.core.expressions.syntax import placeholders
from switchid.core.guard import Guard
from switchid.core.nonlinear import Nonlinear
from switchid.core.rows import matrices_of, whole_rows
from switchid.core.start import renamed

if TYPE_CHECKING:
    from switchid.core.model import Model


class SignalChange:
    """The model's own [x, u, 1] is ``matrix`` times the new one, which has ``order`` states.

    Its own states come first among those. ``dynamics`` and ``outputs`` are its rows on the new
    signals, with any terms.
    """

    def __init__(self, model: "Model", matrix: Floats, order: int) -> None:
        self.model, self.matrix, self.order = model, matrix, order
        self.dynamics, self.outputs = map(self.rows, whole_rows(model))

    def rows(self, own: Floats) -> Floats:
        count = len(self.matrix) - 1
        changed = np.delete(own, np.s_[count:-1], axis=-1) @ self.matrix
        return np.concatenate([changed[..., :-1], own[..., count:-1], changed[..., -1:]], axis=-1)

    @property
    def guards(self) -> tuple[Guard, ...]:
        return tuple(
            replace(
                g,
                weights=self.rows(g.weights),
                reset=None if g.reset is None else self.rows(g.reset),
            )
            for g in self.model.guards
        )

    def formulas(self, texts: tuple[str, ...]) -> tuple[str, ...]:
        names = [*placeholders(x=self.order, u=self.matrix.shape[1] - 1 - self.order), "1"]
        sums, n = [_sum(row, names) for row in self.matrix[:-1]], self.model.order
        return tuple(renamed(text, sums[:n], sums[n:]) for text in texts)

    def keywords(self, dynamics: Floats, outputs: Floats) -> dict[str, Any]:
        """Those of a ``Model`` that has these rows on the new signals."""
        if (own := self.model.nonlinear) is None:
            return matrices_of(dynamics, outputs)
        unlimited = np.outer([-np.inf, np.inf], np.ones(self.order - self.model.order))
        point = np.linalg.pinv(self.matrix[:-1, :-1]) @ (own.point - self.matrix[:-1, -1])
        limits = np.hstack([own.limits, unlimited])
        return keywords_of(Nonlinear(self.formulas(own.terms), dynamics, outputs, limits, point))


def keywords_of(nonlinear: Nonlinear) -> dict[str, Any]:
    """Those of the ``Model`` that has these equations."""
    return nonlinear.matrices | {"nonlinear": nonlinear}


def _sum(row: Floats, names: list[str]) -> str:
    factors = {names[j]: float(row[j]) for j in np.flatnonzero(row)}
    if list(factors.values()) == [1]:
        return next(iter(factors))
    parts = (f"{k!r}" if name == "1" else f"{k!r} * {name}" for name, k in factors.items())
    return f"({' + '.join(parts) or 0})"
