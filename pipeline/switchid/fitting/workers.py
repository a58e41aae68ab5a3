"""Run seeded trials on workers, with results that do not depend on the number of workers."""

import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

import numpy as np

from switchid.dynamics.numerics import one_blas_thread

Found = TypeVar("Found")
Trial = Callable[[int, np.random.Generator], Found]

# In a worker, the file whose appearance says that nobody will read its result.
_stop_sign: ContextVar[Path | None] = ContextVar("stop_sign", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=np.inf)


class OutOfTimeError(BaseException):
    """Like an interrupt, it passes the handlers of a fit's own failures."""


class _CalledOffError(Exception):
    pass


@contextmanager
def run_ahead(
    trial: Trial[Found], indices: Iterable[int], seed: int, n_jobs: int, stream: int = 0
) -> Iterator[Iterator[Found]]:
    """The results in order, for a reader who may stop early. Spare workers run ahead of it."""
    if n_jobs == 1:
        yield (_seeded(trial, index, seed, stream) for index in indices)
        return
    from joblib import Parallel, delayed

    # A mapped array would be read-only, and every kernel would be compiled again for that.
    parallel = Parallel(
        n_jobs, return_as="generator", pre_dispatch="n_jobs", batch_size=1, max_nbytes=None
    )
    with tempfile.TemporaryDirectory(prefix="switchid-") as folder:
        sign = Path(folder, "stop")
        found = parallel(
            delayed(_until_called_off)(sign, _deadline.get(), trial, index, seed, stream)
            for index in takewhile(lambda _: not sign.exists(), indices)
        )
        try:
            yield map(_if_in_time, found)
        finally:
            # Closing ``found`` would end the workers, which the next trials need.
            if isinstance(sys.exception(), OutOfTimeError | None):
                sign.touch()
                deque(found, maxlen=0)


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """A fit, with its workers, ends in ``OutOfTimeError`` soon after this ``time.monotonic``."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def overtime() -> Iterator[Callable[[], None]]:
    """Gives a call that lifts the deadline until this ends, so that a late search can finish."""

    def lift() -> None:
        _deadline.set(np.inf)

    with until(_deadline.get()):
        yield lift


def stop_if_called_off() -> None:
    """A long trial calls this now and then, so that it frees its worker when it is not wanted."""
    if time.monotonic() > _deadline.get():
        raise OutOfTimeError
    if (sign := _stop_sign.get()) and sign.exists():
        raise _CalledOffError


def _if_in_time(found: Found) -> Found:
    stop_if_called_off()
    return found


def _until_called_off(
    sign: Path, deadline: float, trial: Trial[Found], index: int, seed: int, stream: int
) -> Found | None:
    token = _stop_sign.set(sign)
    try:
        with until(deadline):
            return _seeded(trial, index, seed, stream)
    except (_CalledOffError, OutOfTimeError):
        return None
    finally:
        _stop_sign.reset(token)


def _seeded(trial: Trial[Found], index: int, seed: int, stream: int) -> Found:
    with one_blas_thread(), np.errstate(all="ignore"):
        return trial(
            index, np.random.default_rng([seed, index, stream] if stream else [seed, index])
        )
