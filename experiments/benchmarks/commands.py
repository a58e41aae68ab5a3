"""What whole processes cost: a second worker, tracking, the command line's start, compilation."""

import os
import shutil
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import switchid
from switchid.core.errors import SwitchidError
from switchid.studies.execution.workers import Workers
from switchid.studies.tasks import Task

from ..monte_carlo import tasks as monte_carlo_tasks
from .measuring import Measured, Measurement, Size, median_of, monte_carlo_config, timed
from .processes import new_python, without_mlflow_settings

_FIRST_CALL = """
import sys, numpy as np, switchid
rng = np.random.default_rng(0)
t, u, modes = np.arange(400) / 100, rng.normal(size=400), np.arange(400) // 20 % 2
A, B = [[[0, -120], [1, -4]], [[0, -50], [1, -1.8]]], [[[120], [-12]], [[53], [25]]]
y = rng.normal(switchid.Model(A, B, [[[0, 1]]] * 2).simulate(t, u, modes), 0.025)
if sys.argv[1] != "simulate":
    switchid.identify(t, u, y, modes=2, order=2, method=sys.argv[1], n_jobs=2, holdout=False)
"""


def workers(size: Size) -> Measured:
    overrides = (f"experiment.runs={size.monte_carlo_runs}", f"data.samples={size.samples}")
    config = monte_carlo_config(*overrides)
    tasks, readings = monte_carlo_tasks(config), []
    for count in (1, 2):
        with Workers(replace(config, n_jobs=count)) as pool:
            _perform(pool, tasks[:6])
            readings.append({"workers": count, "fits_s": timed(_perform, pool, tasks)[0]})
    one, two = readings
    speedup = one["fits_s"] / two["fits_s"]
    lines = [
        Measurement("speedup", "Monte-Carlo fits, 1 worker / 2 workers", speedup, "×", ("≥", 1.7)),
        Measurement("time", f"{len(tasks)} realisations on 2 workers", two["fits_s"], "s"),
    ]
    if size.whole_study:
        study = ["-m", "switchid", "run", "experiment=monte_carlo", "cache=false", "tracking=false"]
        for count, reading in enumerate(readings, 1):
            with tempfile.TemporaryDirectory() as cwd:
                reading["command_s"] = new_python(
                    [*study, *overrides, f"n_jobs={count}"], cwd=cwd
                ).seconds
        ratio = one["command_s"] / two["command_s"]
        lines.append(Measurement("command", "The whole command, 1 worker / 2 workers", ratio, "×"))
    return Measured(lines, readings)


def _perform(pool: Workers, tasks: list[Task]) -> None:
    for _, outcome in pool.outcomes(tasks):
        if outcome.error:
            raise SwitchidError(f"a Monte-Carlo fit failed: {outcome.error}")


def tracking(size: Size) -> Measured:
    """One study with and without MLflow and the cache, each time in an empty folder."""
    name = "reproduce" if size.whole_study else "single"
    study = ["-m", "switchid", "run", f"experiment={name}", f"data.samples={size.samples}"]
    bare = ["tracking=false", "cache=false"]

    def seconds(arguments: list[str]) -> float:
        with tempfile.TemporaryDirectory() as cwd:
            return new_python(arguments, cwd=cwd, env=without_mlflow_settings()).seconds

    if size.whole_study:
        # Any compilation happens here, so that neither side pays for it.
        seconds(["-m", "switchid", "run", "experiment=quick", *bare])
    plain, tracked = seconds([*study, *bare]), seconds(study)
    added = 100 * (tracked / plain - 1)
    lines = [
        Measurement("time", f"The study {name}, tracked and cached", tracked, "s"),
        Measurement("added", "Time that tracking and caching add", added, "%", ("≤", 15)),
    ]
    return Measured(lines, [{"plain_s": plain, "tracked_s": tracked}])


def startup(size: Size) -> Measured:
    def one_round() -> dict[str, float]:
        return {
            "import_s": new_python(["-c", "import numpy, scipy.linalg"]).seconds,
            "help_s": new_python(["-m", "switchid", "--help"]).seconds,
            "error_s": new_python(["-m", "switchid", "run", "method.alpha=-1"], status=2).seconds,
        }

    readings = [one_round() for _ in range(size.repeats + 1)][1:]
    base, helped, refused = (median_of(readings, name) for name in readings[0])
    lines = [
        Measurement("help", "switchid --help / that import", helped / base, "×", ("≤", 2)),
        Measurement("error", "A config error / that import", refused / base, "×", ("≤", 4)),
    ]
    return Measured(
        [Measurement("import", "import numpy, scipy.linalg", base, "s"), *lines], readings
    )


def compilation(size: Size) -> Measured:
    """A first and a second fit on two workers, from a copy of the package that is read-only."""
    lines, readings = [], []
    for call in size.first_calls:
        with tempfile.TemporaryDirectory() as folder:
            environment = _fresh_installation(Path(folder))
            (first, cold, _), (second, warm, _) = (
                new_python(["-c", _FIRST_CALL, call], cwd=folder, env=environment) for _ in range(2)
            )
        saved = Counter(line for line in (cold + warm).splitlines() if "data saved" in line)
        told, most = (cold + warm).count("switchid: compiling"), max(saved.values(), default=0)
        lines += [
            Measurement(f"{call}_first", f"{call}: first process", first, "s"),
            Measurement(f"{call}_second", f"{call}: second process", second, "s"),
            Measurement(f"{call}_ratio", f"{call}: first / second", first / second, "×", ("≤", 3)),
            Measurement(f"{call}_told", f"{call}: announcements", told, "", ("=", 1)),
            Measurement(
                f"{call}_most", f"{call}: most compilations of a kernel", most, "", ("=", 1)
            ),
        ]
        readings.append({"call": call, "first_s": first, "second_s": second, "kernels": len(saved)})
    return Measured(lines, readings)


def _fresh_installation(folder: Path) -> dict[str, str]:
    """Copy the package into ``folder``, and return the environment of a user new to it."""
    copy, source = folder / "switchid", Path(switchid.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root, but a file in the cache folder's place stops everyone.
    for package in list(copy.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    own = dict.fromkeys(("PYTHONPATH", "HOME", "XDG_CACHE_HOME"), str(folder))
    return inherited | own | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
