"""Who owns a run, whether that process still lives, and how it is told to stop."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil


def host_identity() -> str:
    """Containers can share a host name, yet cannot see each other's processes."""
    namespace = Path("/proc/self/ns/pid")
    return socket.gethostname() + (f" {namespace.readlink()}" if namespace.is_symlink() else "")


def own_identity() -> str:
    return str(_identity(os.getpid()))


def _identity(pid: int) -> str | None:
    """The id and start time, since ids are reused. None once the process has ended."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        started = process.create_time()
    except psutil.NoSuchProcess:
        return None
    # Linux counts from the boot, so its absolute figure moves whenever the clock is set.
    return f"{pid} {started - psutil.boot_time() if sys.platform == 'linux' else started:.2f}"


def is_alive(identity: str) -> bool:
    pid, started = identity.split()
    try:
        now = _identity(int(pid))
    except psutil.AccessDenied:
        return True
    return now is not None and abs(float(now.split()[1]) - float(started)) < 2


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Make SIGTERM unwind the stack as Ctrl-C does, so that workers and runs get closed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: Any) -> None:
        raise KeyboardInterrupt

    def repeat_if_swallowed(unraisable: Any) -> None:
        # Python drops an exception raised inside a finaliser or a callback from C.
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            threading.Timer(0.05, signal.raise_signal, [signal.SIGTERM]).start()
        else:
            report_unraisable(unraisable)

    before = {each: signal.signal(each, interrupt) for each in (signal.SIGINT, signal.SIGTERM)}
    report_unraisable, sys.unraisablehook = sys.unraisablehook, repeat_if_swallowed
    try:
        yield
    finally:
        sys.unraisablehook = report_unraisable
        for number, handler in before.items():
            signal.signal(number, handler)


def serve(parent: str) -> None:
    """Make this process a worker: it leaves Ctrl-C to ``parent``, and never outlives it."""

    def watch() -> None:
        while is_alive(parent):
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
