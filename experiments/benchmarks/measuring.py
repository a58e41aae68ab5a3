"""What every benchmark shares: its size, its workloads, its clock and the form of its result."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import psutil
from joblib.externals.loky import ProcessPoolExecutor

from switchid.assessment.identify import fit_records
from switchid.core.results import Fit
from switchid.fitting.progress import quiet
from switchid.studies.config import Config
from switchid.studies.launching.compose import study_config
from switchid.studies.tasks import Task, realisation

from ..verdicts import SIGNS, judged

Value = TypeVar("Value")

METHODS = ("paper", "refined")
ONE_THREAD = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1",
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
}


@dataclass(frozen=True)
class Size:
    """How much work each row does. The targets are meant for the defaults."""

    repeats: int = 7
    samples: int = 400
    peer_records: int = 30
    lengths: tuple[int, ...] = (4_000, 40_000, 400_000)
    starts: int = 5
    curve_samples: int = 1000
    orders: tuple[int, ...] = (2, 3, 4, 6, 8, 10)
    mode_counts: tuple[int, ...] = (2, 3, 4, 5, 6)
    monte_carlo_runs: int = 50
    whole_study: bool = True
    first_calls: tuple[str, ...] = (*METHODS, "piecewise")
    warm_ups: int = 1
    command_rounds: int = 3
    tank_modes: int = 8
    tank_seeds: int = 5
    peer_settings: int = 6
    highest_order: int = 20
    file_rows: int = 2_000_000
    emps_rows: int = 24_840
    hard_structure: tuple[int, int] = (4, 4)
    automata: int = 500
    exported_automata: int = 100
    machine_samples: tuple[int, ...] = (1_000, 10_000)
    plant_runs: int = 6
    compared_runs: int = 2
    most_cases: int | None = None
    beside_release: bool = True
    high_order_samples: int = 4000
    record_counts: tuple[int, int] = (30, 480)


SMALL = Size(
    repeats=1,
    automata=4,
    exported_automata=1,
    machine_samples=(100,),
    plant_runs=1,
    most_cases=1,
    beside_release=False,
    high_order_samples=150,
    record_counts=(2, 8),
    samples=200,
    peer_records=1,
    lengths=(100, 1000),
    starts=1,
    curve_samples=150,
    orders=(1, 2),
    mode_counts=(1, 2),
    monte_carlo_runs=2,
    whole_study=False,
    first_calls=("simulate",),
    warm_ups=0,
    command_rounds=1,
    tank_modes=1,
    tank_seeds=1,
    peer_settings=1,
    highest_order=1,
    file_rows=1000,
    emps_rows=1500,
    hard_structure=(2, 1),
)


@dataclass(frozen=True)
class Measurement:
    """One line of the table. A value of None could not be measured, and ``quantity`` says why."""

    key: str
    quantity: str
    value: float | None
    unit: str = ""
    target: tuple[Literal["≤", "≥", ">", "="], float] | None = None

    @property
    def verdict(self) -> str:
        if self.value is None:
            return "not measured"
        if self.target is None:
            return ""
        sign, bound = self.target
        return "met" if judged({SIGNS[sign]: bound}, self.value)[1] else "missed"


@dataclass(frozen=True)
class Measured:
    """A row's lines of the table, and the raw readings behind them."""

    measurements: list[Measurement]
    readings: list[dict[str, Any]] = field(default_factory=list)


def monte_carlo_config(*overrides: str) -> Config:
    """The paper's system at 30 dB, with ``switchid run``'s overrides."""
    return study_config(["experiment=monte_carlo", *overrides])


def random_task(method: str, modes: int, order: int, channels: int, size: Size) -> Task:
    """Exact samples of one random system, with that many inputs and as many outputs."""
    config = monte_carlo_config(
        *(f"method={method}", "system=random", f"system.modes=[{modes}]"),
        *(f"system.inputs=[{channels}]", f"system.outputs=[{channels}]"),
        *(f"system.orders=[{order}]", f"data.samples={size.curve_samples}"),
        *("data.integrator=exact", "data.switch_probability=0.03"),
    )
    return realisation(config, 0)


def fit_of(task: Task, n_jobs: int = 1) -> Fit:
    """A default call, with its verdict."""
    true, method = task.dataset.model, task.method
    sizes, effort = (true.n_modes, true.order), (method.starts, task.seed, n_jobs)
    with quiet():
        return fit_records(
            task.record, *sizes, method.name, *effort, holdout=True, **method.options
        )


def timed(call: Callable[..., Value], *arguments: Any) -> tuple[float, Value]:
    """Seconds on the wall clock, and the result."""
    began = time.perf_counter()
    result = call(*arguments)
    return time.perf_counter() - began, result


def median_of(readings: Sequence[dict[str, Any]], name: str) -> float:
    return float(np.median([reading[name] for reading in readings]))


def on_one_core() -> None:
    """Pin this process and its children. JAX keeps threads of its own whatever it is told."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def in_fresh_process(call: Callable[..., Value], *arguments: Any) -> Value:
    """Thread limits must precede a library's import, and peak memory belongs to a process."""
    with ProcessPoolExecutor(1, env=ONE_THREAD) as pool:
        result: Value = pool.submit(call, *arguments).result()
    return result


def peak_resident_mb() -> float:
    # On Linux, getrusage would count the parent's peak as well.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e6
    if sys.platform == "win32":
        return float(psutil.Process().memory_info().peak_wset / 1e6)
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
