"""Discretisation: exact, with its derivatives, by Taylor series and step doubling; or by a rule.

The block [A | B | Q] of a continuous-time mode becomes [F | G | W], with
x[k + 1] = F x[k] + G u[k] + noise of covariance W. The last axis holds the value at index 0 and
any number of directional derivatives after it. Doubling stays accurate over long gaps, where
the block exponential overflows (Van Loan, "Computing integrals involving the matrix exponential",
1978).
"""

import numpy as np

from switchid.compiled import inner, kernel
from switchid.core.arrays import Floats
from switchid.core.model import Integrator

# Scaling and squaring (Moler and Van Loan, "Nineteen dubious ways to compute the exponential of a
# matrix", 1978). At this norm, what the series leaves out is about 0.25¹³ / 13!, or 2e-18.
_SMALL_NORM = 0.25
_TERMS = 12
_MOST_DOUBLINGS = 60
# Many more directions than these would not fit in the processor's cache.
_DIRECTIONS_AT_ONCE = 100


@kernel
def discretise(blocks: Floats, steps: Floats, table: Floats) -> None:
    """Fill ``table`` (steps, K, n, columns, 1 + derivatives) from ``blocks`` (K, n, ...)."""
    work = np.empty((2, *blocks.shape[1:]))
    for mode in range(len(blocks)):
        for node in range(len(steps)):
            discretise_block(blocks[mode], steps[node], table[node, mode], work)


@inner
def discretise_block(block: Floats, h: float, out: Floats, work: Floats) -> None:
    """Discretise one mode for one step, by scaling and squaring. ``work`` holds two blocks."""
    norm = 0.0
    for i in range(len(block)):
        row = 0.0
        for j in range(len(block)):
            row += abs(block[i, j, 0])
        norm = max(norm, row)
    scale_and_square(block, h, norm, _TERMS, out, work, block.shape[2])


@inner
def scale_and_square(
    block: Floats, h: float, norm: float, terms: int, out: Floats, work: Floats, depth: int
) -> None:
    """Sum so many ``terms`` of the series, for a step that is short beside 1 / ``norm``."""
    (n, columns, _), term, product = block.shape, work[0], work[1]
    noise, doublings = columns - n, 0
    while norm * h > _SMALL_NORM and doublings < _MOST_DOUBLINGS:
        h, doublings = h / 2, doublings + 1
    for i in range(n):
        for j in range(columns):
            for d in range(depth):
                term[i, j, d] = out[i, j, d] = h * block[i, j, d]
        out[i, i, 0] += 1.0
    for power in range(2, terms + 1):
        _multiply(block, term, product, depth)
        for i in range(n):
            for j in range(columns):
                # The covariance's series is A T + T A', the others' A T alone.
                a, b, both = (j - noise, noise + i, 1.0) if j >= noise else (i, j, 0.0)
                for d in range(depth):
                    value = (product[i, j, d] + both * product[a, b, d]) * (h / power)
                    term[i, j, d] = value
                    out[i, j, d] += value
    for _ in range(doublings):
        _multiply(out, out, product, depth)
        for i in range(n):
            for j in range(n):
                for k in range(n):
                    _accumulate(product, i, noise + k, out, j, k, out, i, noise + j, depth)
        for i in range(n):
            for j in range(noise):
                kept = 0.0 if j < n else 1.0
                for d in range(depth):
                    out[i, j, d] = product[i, j, d] + kept * out[i, j, d]


@inner
def _multiply(left: Floats, right: Floats, out: Floats, depth: int) -> None:
    """out = (the square part of left) @ right."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for d in range(depth):
                out[i, j, d] = 0.0
            for k in range(out.shape[0]):
                _accumulate(left, i, k, right, k, j, out, i, j, depth)


@inner
def accumulate(
    left: Floats, a: int, b: int, right: Floats, c: int, e: int, out: Floats, i: int, j: int
) -> None:
    """out[i, j] += left[a, b] right[c, e], by the product rule."""
    _accumulate(left, a, b, right, c, e, out, i, j, out.shape[2])


@inner
def _accumulate(
    left: Floats,
    a: int,
    b: int,
    right: Floats,
    c: int,
    e: int,
    out: Floats,
    i: int,
    j: int,
    depth: int,
) -> None:
    first, second = left[a, b, 0], right[c, e, 0]
    value = out[i, j, 0] + first * second
    for d in range(depth if depth > 1 else 0):
        out[i, j, d] += first * right[c, e, d] + second * left[a, b, d]
    out[i, j, 0] = value


def discretised(blocks: Floats, steps: Floats) -> Floats:
    table = np.empty((len(steps), *blocks.shape))
    if (depth := blocks.shape[3]) <= 2 * _DIRECTIONS_AT_ONCE:
        discretise(np.ascontiguousarray(blocks), steps, table)
        return table
    for first in range(1, depth, _DIRECTIONS_AT_ONCE):
        own = slice(first, first + _DIRECTIONS_AT_ONCE)
        part = discretised(np.concatenate([blocks[..., :1], blocks[..., own]], axis=3), steps)
        table[..., 0], table[..., own] = part[..., 0], part[..., 1:]
    return table


def step_table(
    dynamics: Floats, steps: Floats, rule: Integrator = "exact", noise: Floats | None = None
) -> Floats:
    """[F | G] for each step and mode, from ``dynamics`` [A | B]. With ``noise`` Q, [F | G | W]."""
    K, n, width = dynamics.shape
    Q = np.zeros((K, n, n)) if noise is None else noise
    if rule == "exact":
        table = discretised(np.concatenate([dynamics, Q], axis=2)[..., None], steps)[..., 0]
    else:
        change, W = (np.multiply.outer(steps, each) for each in (dynamics, Q))
        if rule == "trapezoid":
            change = np.linalg.solve(np.eye(n) - change[..., :n] / 2, change)
        table = np.concatenate([change + np.eye(n, width), W], axis=3)
    return np.ascontiguousarray(table[..., : width if noise is None else None])


def ramped_table(blocks: Floats, steps: Floats, inputs: int) -> Floats:
    """Discretise for ``inputs`` that run straight: [F | G | H | W], where H multiplies du/dt.

    The inputs, which come first in B, become states, and their slopes are held in their place.
    """
    K, n, columns, depth = blocks.shape
    size, held = n + inputs, columns - n
    wider = np.zeros((K, size, held + inputs + size, depth))
    wider[:, :n, :held], wider[:, :n, -size:-inputs] = blocks[:, :, :held], blocks[:, :, held:]
    wider[:, n:, held : held + inputs, 0] = np.eye(inputs)
    return np.ascontiguousarray(discretised(wider, steps)[:, :, :n, :-inputs])
