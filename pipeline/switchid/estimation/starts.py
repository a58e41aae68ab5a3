"""Run a fit's starts and trials, with results that do not depend on the number of workers."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from typing import TypeVar

import numpy as np

from switchid.arrays import Ints
from switchid.dynamics.numerics import one_blas_thread
from switchid.errors import IdentificationError
from switchid.metrics import mode_fit
from switchid.results import Start

Found = TypeVar("Found")


def run_starts(
    start: Callable[[int, np.random.Generator], Found],
    count: int,
    seed: int,
    n_jobs: int,
    stream: int = 0,
) -> list[Found]:
    """Call ``start(index, generator)`` for each index. Every start has a generator of its own.

    A search in several rounds gives each another ``stream``.
    """
    with run_ahead(start, range(count), seed, n_jobs if count > 1 else 1, stream) as found:
        return list(found)


@contextmanager
def run_ahead(
    trial: Callable[[int, np.random.Generator], Found],
    indices: Iterable[int],
    seed: int,
    n_jobs: int,
    stream: int = 0,
) -> Iterator[Iterator[Found]]:
    """The results in order, for a reader who may stop early. Spare workers run ahead of it."""
    if n_jobs == 1:
        yield (_run_one(trial, index, seed, stream) for index in indices)
        return
    from joblib import Parallel, delayed

    wanted = True
    # A mapped array would be read-only, and every kernel would be compiled again for that.
    parallel = Parallel(
        n_jobs, return_as="generator", pre_dispatch="n_jobs", batch_size=1, max_nbytes=None
    )
    found = parallel(
        delayed(_run_one)(trial, index, seed, stream)
        for index in takewhile(lambda _: wanted, indices)
    )
    yield found
    # Closing ``found`` would end the workers, so what they have begun is waited for.
    wanted = False
    deque(found, maxlen=0)


def best_start(starts: Sequence[Start]) -> int:
    """The index of the highest score, or an error that says why each start failed."""
    scores = {index: start.score for index, start in enumerate(starts) if start.score is not None}
    if not scores:
        reasons = "; ".join(dict.fromkeys(start.stop_reason for start in starts))
        raise IdentificationError(f"all {len(starts)} start(s) failed: {reasons}")
    return max(scores, key=scores.__getitem__)


def with_agreement(start: Start, modes: Ints | None, winning_modes: Ints) -> Start:
    return start if modes is None else replace(start, agreement=mode_fit(winning_modes, modes))


def _run_one(
    start: Callable[[int, np.random.Generator], Found], index: int, seed: int, stream: int
) -> Found:
    with one_blas_thread(), np.errstate(all="ignore"):
        return start(
            index, np.random.default_rng([seed, index, stream] if stream else [seed, index])
        )
