"""Time a new Python process, and watch its memory."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Any, NamedTuple

import psutil

from switchid.core.errors import SwitchidError

_WATCH_SECONDS = 0.005


class Ended(NamedTuple):
    seconds: float
    printed: str
    peak_mb: float


def new_python(
    arguments: list[str], status: int = 0, python: str = sys.executable, **options: Any
) -> Ended:
    """The peak is the largest resident size seen. ``getrusage`` would count ours as well."""
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as output:
        began, peak = time.perf_counter(), 0
        command = [python, *arguments]
        with subprocess.Popen(command, stdout=output, stderr=output, **options) as process:
            watched = psutil.Process(process.pid)
            while process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, watched.memory_info().rss)
                time.sleep(_WATCH_SECONDS)
        seconds = time.perf_counter() - began
        output.seek(0)
        printed = output.read()
    if process.returncode != status:
        raise SwitchidError(f"a timed command ended with status {process.returncode}:\n{printed}")
    return Ended(seconds, printed, peak / 1e6)


def without_mlflow_settings() -> dict[str, str]:
    """The default store is the one to time, and the user's own must not get these runs."""
    return {key: value for key, value in os.environ.items() if not key.startswith("MLFLOW_")}
