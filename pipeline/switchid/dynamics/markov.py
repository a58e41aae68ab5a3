"""The Markov chain of modes, in continuous time, so that uneven steps need no special case."""

import numpy as np

from switchid.core.arrays import Floats, Ints
from switchid.dynamics.discretise import step_table


def switching_table(rates: Floats, steps: Floats) -> Floats:
    """The transition probabilities exp(rates * step) for each step."""
    return step_table(rates[None], steps)[:, 0]


def long_run_shares(rates: Floats) -> Floats:
    """The chain's stationary distribution. A rare restart keeps every share above zero."""
    restart = 1e-3 * np.abs(rates).max() or 1.0
    even = np.full(len(rates), restart / len(rates))
    return np.asarray(
        np.linalg.solve(restart * np.eye(len(rates)) - rates.T, even), dtype=np.float64
    )


def counted_rates(modes: Ints, dt: Floats, count: int) -> Floats:
    """Switches over the time spent in each mode. ``dt`` is 0 after a record's last row."""
    pairs = (modes[:-1] * count + modes[1:])[dt[:-1] > 0]
    # A fraction of a switch is added, so that one never seen stays possible.
    switches = np.bincount(pairs, minlength=count**2).reshape(count, count) + 1 / count
    np.fill_diagonal(switches, 0)
    rates: Floats = switches / (np.bincount(modes, dt, minlength=count) + dt.mean())[:, None]
    np.fill_diagonal(rates, -rates.sum(axis=1))
    return rates


def chains_at_samples(chains: Floats, rows: Ints) -> Floats:
    """A switch that waits for a sample does not come at a row that was added for a delay."""
    for row in np.setdiff1d(np.arange(len(chains)), rows):
        chains[row], chains[row - 1] = chains[row - 1] @ chains[row], np.eye(chains.shape[1])
    return chains
