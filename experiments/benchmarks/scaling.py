"""How the cost of a fit grows with the samples, the order and the number of modes."""

import sys
import tracemalloc
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from switchid.core.errors import IdentificationError
from switchid.core.metrics import mode_fit
from switchid.studies.tasks import Task, realisation

from .measuring import (
    METHODS,
    Measured,
    Measurement,
    Size,
    fit_of,
    in_fresh_process,
    monte_carlo_config,
    random_task,
    timed,
)

# Every iteration of Algorithm 1 costs the same, so a short run shows its growth.
_SETTINGS = {
    "paper": ("method.starts=1", "method.max_iterations=100", "method.tolerance=0"),
    "refined": ("data.integrator=exact",),
    "piecewise": (
        *("system=weir", "data.integrator=exact", "data.hold=10"),
        *("data.noise_std=null", "data.snr_db=35"),
    ),
}
_ENOUGH_SECONDS = 3


def samples(size: Size) -> Measured:
    lines, readings = [], []
    for method, settings in _SETTINGS.items():
        config = monte_carlo_config(f"method={method}", f"method.starts={size.starts}", *settings)
        tasks = [realisation(config, 0, samples=length) for length in size.lengths]
        found = in_fresh_process(_lengthening, tasks, size.repeats)
        for shorter, longer in pairwise(found):
            span = f"{longer['samples']:,} / {shorter['samples']:,} samples"
            for name, column in (("time", "seconds"), ("memory", "allocated_mb")):
                key, ratio = (
                    f"{method}_{name}_{longer['samples']}",
                    longer[column] / shorter[column],
                )
                lines.append(Measurement(key, f"{method}: {name}, {span}", ratio, "×", ("≤", 12)))
        last, at = found[-1], f"at {size.lengths[-1]:,} samples"
        peak = last["process_peak_mb"] / 1000
        lines += [
            Measurement(f"{method}_time", f"{method}: time {at}", last["seconds"], "s"),
            Measurement(f"{method}_peak", f"{method}: peak memory {at}", peak, "GB", ("≤", 2)),
        ]
        if method == "refined":
            fit = last["mode_fit"]
            lines.append(Measurement("mode_fit", f"refined: mode fit {at}", fit, "%", ("≥", 99)))
        readings += found
    return Measured(lines, readings)


def _lengthening(tasks: list[Task], repeats: int) -> list[dict[str, Any]]:
    readings: list[dict[str, Any]] = []
    for task in tasks:
        if not readings:
            fit_of(task)
        # Tracing slows the fit, so memory and time are measured apart.
        tracemalloc.start()
        modes = fit_of(task).modes
        allocated = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds: list[float] = []
        while len(seconds) < repeats and sum(seconds) < _ENOUGH_SECONDS:
            seconds.append(timed(fit_of, task)[0])
        readings.append(
            {
                "method": task.method.name,
                "samples": len(modes),
                "seconds": float(np.median(seconds)),
                "allocated_mb": allocated / 1e6,
                "process_peak_mb": _peak_resident_bytes() / 1e6,
                "mode_fit": mode_fit(task.dataset.modes, modes),
            }
        )
    return readings


def _peak_resident_bytes() -> int:
    # On Linux, getrusage would count the parent's peak as well.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def structure(size: Size) -> Measured:
    """Default fits to one random system of each size, with two inputs and two outputs."""
    shapes = [(2, order) for order in size.orders] + [(modes, 2) for modes in size.mode_counts]
    tasks = [
        random_task(method, modes, order, 2, size)
        for method in METHODS
        for modes, order in dict.fromkeys(shapes)
    ]
    readings = in_fresh_process(_widening, tasks)
    lines = []
    for method in METHODS:
        seconds = {
            (r["modes"], r["order"]): r["seconds"] for r in readings if r["method"] == method
        }
        first, highest, most = shapes[0], (2, size.orders[-1]), (size.mode_counts[-1], 2)
        for modes, order in dict.fromkeys((first, highest, most)):
            key, text = f"{method}_{modes}_{order}", f"{method}: {modes} modes of order {order}"
            lines.append(Measurement(key, text, seconds[modes, order], "s"))
        if method == "refined":
            text = f"refined: order {highest[1]} / order {first[1]}"
            growth = seconds[highest] / seconds[first]
            lines.append(Measurement("order_growth", text, growth, "×", ("≤", 20)))
    return Measured(lines, readings)


def _widening(tasks: list[Task]) -> list[dict[str, Any]]:
    def score(task: Task) -> float:
        try:
            return mode_fit(task.dataset.modes, fit_of(task).modes)
        except IdentificationError:
            return np.nan

    readings: list[dict[str, Any]] = []
    for task in tasks:
        method, true = task.method.name, task.dataset.model
        if not readings or readings[-1]["method"] != method:
            score(task)
        seconds, found = timed(score, task)
        shape = {"modes": true.n_modes, "order": true.order}
        readings.append({"method": method, **shape, "seconds": seconds, "mode_fit": found})
    return readings
