"""How the cost of a fit grows with the samples, the order and the number of modes."""

import tracemalloc
from itertools import pairwise
from typing import Any

import numpy as np

from switchid.assessment.identify import fit_records
from switchid.core.errors import IdentificationError
from switchid.core.metrics import mode_fit
from switchid.core.results import Fit
from switchid.files.structure_file import read_structure
from switchid.fitting.progress import quiet
from switchid.studies.simulated.guesses import misguessed
from switchid.studies.tasks import Task, realisation

from .measuring import (
    METHODS,
    Measured,
    Measurement,
    Size,
    fit_of,
    in_fresh_process,
    monte_carlo_config,
    peak_resident_mb,
    random_task,
    timed,
)

_WEIR = (
    "system=weir",
    "data.integrator=exact",
    "data.hold=10",
    "data.noise_std=null",
    "data.snr_db=35",
)
# Every iteration of Algorithm 1 costs the same, so a short run shows its growth.
_SETTINGS = {
    "paper": ("method.starts=1", "method.max_iterations=100", "method.tolerance=0"),
    "refined": ("data.integrator=exact",),
    "piecewise": _WEIR,
    "structure": _WEIR,
    "auto": _WEIR,
}
# These are fitted at the greatest length too.
_LONGEST = ("paper", "refined", "piecewise")
_ENOUGH_SECONDS = 3


def samples(size: Size) -> Measured:
    lines, readings = [], []
    for method, settings in _SETTINGS.items():
        config = monte_carlo_config(
            f"method={'refined' if method == 'auto' else method}",
            f"method.starts={size.starts}",
            *settings,
        )
        tasks = [
            realisation(config, 0, samples=length)
            for length in size.lengths[: None if method in _LONGEST else 2]
        ]
        found = in_fresh_process(_lengthening, method, tasks, size.repeats)
        for shorter, longer in pairwise(found):
            span = f"{longer['samples']:,} / {shorter['samples']:,} samples"
            for name, column in (("time", "seconds"), ("memory", "allocated_mb")):
                key, ratio = (
                    f"{method}_{name}_{longer['samples']}",
                    longer[column] / shorter[column],
                )
                lines.append(Measurement(key, f"{method}: {name}, {span}", ratio, "×", ("≤", 11)))
        last, at = found[-1], f"at {found[-1]['samples']:,} samples"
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


def _default_fit(method: str, task: Task) -> Fit:
    if method in _LONGEST:
        return fit_of(task)
    structure = misguessed(read_structure("weir"), task.seed) if method == "structure" else None
    with quiet():
        return fit_records(
            task.record, starts=task.method.starts, structure=structure, holdout=True
        )


def _lengthening(method: str, tasks: list[Task], repeats: int) -> list[dict[str, Any]]:
    readings: list[dict[str, Any]] = []
    for task in tasks:
        if not readings:
            _default_fit(method, task)
        # Tracing slows the fit, so memory and time are measured apart.
        tracemalloc.start()
        modes = _default_fit(method, task).modes
        allocated = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds: list[float] = []
        while len(seconds) < repeats and sum(seconds) < _ENOUGH_SECONDS:
            seconds.append(timed(_default_fit, method, task)[0])
        readings.append(
            {
                "method": method,
                "samples": len(modes),
                "seconds": float(np.median(seconds)),
                "allocated_mb": allocated / 1e6,
                "process_peak_mb": peak_resident_mb(),
                "mode_fit": mode_fit(task.dataset.modes, modes),
            }
        )
    return readings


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
