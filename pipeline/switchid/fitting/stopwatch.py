"""The CPU time of a method's search alone: not its finish, its scores, or loading its kernels."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core.event import Listener, install_listener

_SEARCHES: ContextVar[list[float] | None] = ContextVar("searches", default=None)


@contextmanager
def timed_searches() -> Iterator[list[float]]:
    """A list that gets the seconds of each search that is made inside."""
    token = _SEARCHES.set(seconds := list[float]())
    try:
        yield seconds
    finally:
        _SEARCHES.reset(token)


@contextmanager
def searching() -> Iterator[None]:
    """Mark a search. One that it makes by calling another method counts as its own."""
    if (seconds := _SEARCHES.get()) is None:
        yield
        return
    token, began, loading = _SEARCHES.set(None), _cpu_seconds(), _Loading()
    try:
        with install_listener("numba:compiler_lock", loading):
            yield
    finally:
        seconds.append(_cpu_seconds() - began - loading.seconds)
        _SEARCHES.reset(token)


def _cpu_seconds() -> float:
    """A method may run a solver as a program of its own."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


class _Loading(Listener):  # type: ignore[misc]
    """Adds up the time in which numba compiles, or reads its cache. Those calls nest."""

    def __init__(self) -> None:
        self.seconds, self._depth = 0.0, 0

    def on_start(self, _: Any) -> None:
        self.seconds -= time.process_time() * (self._depth == 0)
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        self.seconds += time.process_time() * (self._depth == 0)
