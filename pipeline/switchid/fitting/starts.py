"""Run a fit's starts, and pick the best."""

from collections.abc import Sequence
from dataclasses import replace

from switchid.core.arrays import Ints
from switchid.core.errors import IdentificationError
from switchid.core.metrics import mode_fit
from switchid.core.results import Start
from switchid.fitting.workers import Found, Trial, run_ahead


def run_starts(
    start: Trial[Found], count: int, seed: int, n_jobs: int, stream: int = 0
) -> list[Found]:
    """Call ``start(index, generator)`` for each index. Every start has a generator of its own.

    A search in several rounds gives each another ``stream``.
    """
    with run_ahead(start, range(count), seed, n_jobs if count > 1 else 1, stream) as found:
        return list(found)


def best_start(starts: Sequence[Start]) -> int:
    """The index of the highest score, or an error that says why each start failed."""
    scores = {index: start.score for index, start in enumerate(starts) if start.score is not None}
    if not scores:
        reasons = "; ".join(dict.fromkeys(start.stop_reason for start in starts))
        raise IdentificationError(f"all {len(starts)} start(s) failed: {reasons}")
    return max(scores, key=scores.__getitem__)


def with_agreement(start: Start, modes: Ints | None, winning_modes: Ints) -> Start:
    return start if modes is None else replace(start, agreement=mode_fit(winning_modes, modes))
