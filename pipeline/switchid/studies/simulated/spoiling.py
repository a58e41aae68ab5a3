"""What loggers and plants do to a record that a textbook's does not suffer."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from switchid.core.arrays import Floats
from switchid.studies.simulated.generate import Dataset


def frozen(dataset: Dataset, rng: Generator) -> Dataset:
    """Stick one output at its last reading for 5 to 15 % of the record."""
    y = dataset.record.y.copy()
    first, length = (int(len(y) * rng.uniform(*span)) for span in ((0.1, 0.7), (0.05, 0.15)))
    output = rng.integers(y.shape[1])
    y[first : first + length, output] = y[first, output]
    return _with_outputs(dataset, y)


def repeated(dataset: Dataset, rng: Generator) -> Dataset:
    """Log each reading two or three times."""
    y, times = dataset.record.y, int(rng.integers(2, 4))
    return _with_outputs(dataset, np.repeat(y[::times], times, axis=0)[: len(y)])


def clipped(dataset: Dataset, rng: Generator) -> Dataset:
    """The highest 5 to 15 % of each output's readings lie at the sensor's limit."""
    y = dataset.record.y
    return _with_outputs(dataset, np.minimum(y, np.nanquantile(y, rng.uniform(0.85, 0.95), axis=0)))


def ringing(dataset: Dataset, rng: Generator) -> Dataset:
    """Make the readings ring for four samples after each switch, from 20 times the noise."""
    y, noise = dataset.record.y, np.nanstd(dataset.record.y - dataset.y_clean, axis=0)
    sizes = (np.diff(dataset.modes, prepend=0) != 0) * rng.normal(20, 5, len(y))
    bursts = np.convolve(sizes, [1, -0.7, 0.5, -0.3])[: len(y)]
    return _with_outputs(dataset, y + np.outer(bursts, noise))


def delayed(dataset: Dataset, rng: Generator) -> Dataset:
    """Make each input act 0.5 to 20 steps late."""
    record, true = dataset.record, dataset.model
    true = replace(true, delay=record.dt * 0.5 * 40 ** rng.random(len(true.inputs)))
    y_clean = dataset.run_of(true)
    record = replace(record, y=record.y - dataset.y_clean + y_clean)
    return replace(dataset, record=record, model=true, y_clean=y_clean)


def _with_outputs(dataset: Dataset, y: Floats) -> Dataset:
    return replace(dataset, record=replace(dataset.record, y=y), y_unspoilt=dataset.record.y)


SPOILERS: dict[str, Callable[[Dataset, Generator], Dataset]] = {
    each.__name__: each for each in (frozen, repeated, clipped, ringing, delayed)
}
