"""The Markov chain of modes, in continuous time, so that uneven steps need no special case."""

import numpy as np

from switchid.arrays import Floats
from switchid.dynamics.discretise import discretised


def switching_table(rates: Floats, steps: Floats) -> Floats:
    """The transition probabilities exp(rates * step) for each step."""
    block = np.concatenate([rates, np.zeros_like(rates)], axis=1)
    table = discretised(block[None, ..., None], steps)
    return np.ascontiguousarray(table[:, 0, :, : len(rates), 0])


def long_run_shares(rates: Floats) -> Floats:
    """The chance of each mode at a random time. A rare restart keeps every one above zero."""
    restart = 1e-3 * np.abs(rates).max() or 1.0
    even = np.full(len(rates), restart / len(rates))
    return np.asarray(
        np.linalg.solve(restart * np.eye(len(rates)) - rates.T, even), dtype=np.float64
    )
