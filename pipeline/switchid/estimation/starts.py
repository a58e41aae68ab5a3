"""Run a fit's starts, with results that do not depend on the number of workers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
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
    if n_jobs == 1 or count == 1:
        return [_run_one(start, index, seed, stream) for index in range(count)]
    from joblib import Parallel, delayed

    return list(
        Parallel(n_jobs)(delayed(_run_one)(start, index, seed, stream) for index in range(count))
    )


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
