"""A hybrid model's bare arrays, without the checks and the wording that a ``Model`` pays for.

Every array has a first axis of *variants* of one automaton, and rows that multiply [x, u, 1]. A run
needs one variant. A fit has one for each parameter, which it moves by a tiny imaginary step: any
arithmetic on them then leaves its exact derivative in the imaginary part (the complex-step
method; Squire and Trapp, "Using complex variables to estimate derivatives of real functions",
1998). The variants share their real part, and that alone decides any branch.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from switchid.core.arrays import Floats, Ints, Variants
from switchid.core.between_samples import Hold, straight_inputs
from switchid.core.guard import Guard
from switchid.core.nonlinear import Terms
from switchid.core.rows import whole_rows

if TYPE_CHECKING:
    from switchid.core.model import Integrator, Model

_IMAGINARY_STEP = 1e-100


class Transition(NamedTuple):
    """A ``Guard`` with variants: ``conditions`` is (V, rows, width), and ``reset`` (V, n, width).

    ``inclusive`` is empty if every comparison is strict.
    """

    source: int
    target: int
    conditions: Variants
    reset: Variants | None = None
    inclusive: tuple[bool, ...] = ()
    switch: int | None = None
    border: bool = False

    def guard(self) -> Guard:
        """The guard at the nominal values."""
        return Guard(
            self.source,
            self.target,
            nominal(self.conditions),
            reset=None if self.reset is None else nominal(self.reset),
            inclusive=self.inclusive or False,
            switch=self.switch,
            border=self.border,
        )


class Equations(NamedTuple):
    """An automaton's arrays, for V variants of its parameters.

    ``dynamics`` is (V, K, n, width), ``outputs`` (V, K, p, width) and ``delay`` (V, m).

    Modes with the same entry in ``groups`` are regions of one mode, as a user knows it. With
    ``terms``, all rows multiply [x, u, w, 1].
    """

    dynamics: Variants
    outputs: Variants
    transitions: tuple[Transition, ...]
    delay: Variants
    groups: Ints
    hold: Hold = "zero"
    integrator: "Integrator" = "exact"
    terms: Terms | None = None

    @property
    def straight(self) -> list[bool]:
        return straight_inputs(self.hold, self.delay.shape[1])

    def signals(self, x: Floats, u: Floats) -> Floats:
        """Return what the rows multiply, for rows of x and u."""
        plain = np.hstack([x, u])
        return (
            self.terms.signals(plain) if self.terms else np.column_stack([plain, np.ones(len(x))])
        )

    def tangents(self, point: Floats) -> tuple[Variants, Variants]:
        """Return the dynamics and the outputs as rows on [x, u, 1], near this [x, u]."""
        if self.terms is None:
            return self.dynamics, self.outputs
        near = self.terms.tangents(point)[:, None]
        return self.dynamics @ near, self.outputs @ near


def equations_of(model: "Model") -> Equations:
    transitions = tuple(
        Transition(
            g.source,
            g.target,
            np.atleast_2d(g.weights)[None],
            None if g.reset is None else g.reset[None],
            g.inclusive,
            g.switch,
            g.border,
        )
        for g in model.guards
    )
    dynamics, outputs = whole_rows(model)
    return Equations(
        dynamics[None],
        outputs[None],
        transitions,
        model.delay[None],
        np.arange(model.n_modes),
        model.hold,
        model.integrator,
        model.nonlinear.own_terms if model.nonlinear else None,
    )


def varied(values: Floats, along: Floats | None = None) -> Variants:
    """The values themselves, and then with each in turn moved, or all ``along`` each column."""
    moves = np.eye(len(values)) if along is None else along.T
    return np.asarray(values + 1j * _IMAGINARY_STEP * np.vstack([np.zeros(len(values)), moves]))


def nominal(variants: Variants) -> Floats:
    return np.ascontiguousarray(variants[0].real)


def with_derivatives(variants: Variants) -> Floats:
    """The first axis becomes the last, and holds the value and then its derivatives."""
    parts = np.concatenate([variants[:1].real, variants[1:].imag / _IMAGINARY_STEP])
    return np.ascontiguousarray(np.moveaxis(parts, 0, -1))
