"""How long a user waits for a whole command, beside the least that such a command could take."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..example import tank_log
from .measuring import Measured, Measurement, Size, median_of
from .processes import new_python, without_mlflow_settings

_FIT = "fit tank.csv --inputs pump --outputs level"
# The command as it is, with a clock around the one step.
_TIMED_LOGGING = """
import sys, time
from switchid import cli
cli._collect_seldom()
from switchid.studies.measured import job
def timed(*arguments, log_model=job.log_model):
    began, address = time.perf_counter(), log_model(*arguments)
    print("logging took", time.perf_counter() - began)
    return address
job.log_model = timed
sys.exit(cli.main(sys.argv[1:]))
"""


def whole_commands(size: Size) -> Measured:
    """A fit of the tank and the paper's single run, with a store that already exists."""
    commands = {
        "import": ["-c", "import mlflow, seaborn"],
        "fit": ["-m", "switchid", *_FIT.split(), "--out=tank"],
        "single": ["-m", "switchid", "run", "experiment=single", "cache=false"],
    }
    with tempfile.TemporaryDirectory() as cwd:
        tank_log().to_csv(Path(cwd, "tank.csv"), index=False)
        readings = _rounds(commands, size.warm_ups, size.command_rounds, cwd)
    base = median_of(readings, "import_s")
    lines = [Measurement("import", "import mlflow, seaborn", base, "s")]
    for name, text in (("fit", "A fit of the tank"), ("single", "The study single")):
        ratio = median_of(readings, f"{name}_s") / base
        lines.append(Measurement(name, f"{text} / that import", ratio, "×", ("≤", 2)))
    return Measured(lines, readings)


def model_logging(size: Size) -> Measured:
    """Timed within each process, since two whole commands differ by more than this step takes."""
    command = ["-c", _TIMED_LOGGING, *_FIT.split(), "--out=tank"]
    readings = []
    with tempfile.TemporaryDirectory() as cwd:
        tank_log().to_csv(Path(cwd, "tank.csv"), index=False)
        for _ in range(size.warm_ups + size.repeats):
            whole, printed, _ = new_python(command, cwd=cwd, env=without_mlflow_settings())
            logging = float(printed.partition("logging took")[2].split()[0])
            added = 100 * logging / (whole - logging)
            readings.append({"fit_s": whole, "logging_s": logging, "added_percent": added})
    added = median_of(readings := readings[size.warm_ups :], "added_percent")
    line = Measurement(
        "added", "Time that the MLflow model adds to a fit of the tank", added, "%", ("≤", 15)
    )
    return Measured([line], readings)


def long_file(size: Size) -> Measured:
    commands = {
        "pandas": ["-c", "import pandas; pandas.read_csv('long.csv')"],
        "inspect": ["-m", "switchid", "inspect", "long.csv"],
    }
    with tempfile.TemporaryDirectory() as cwd:
        _long_log(size.file_rows).to_csv(Path(cwd, "long.csv"), index=False)
        readings = _rounds(commands, size.warm_ups, size.repeats, cwd)
    seconds = median_of(readings, "pandas_s")
    lines = [Measurement("pandas", f"pandas.read_csv, {size.file_rows:,} rows", seconds, "s")]
    for name, unit in (("time", "s"), ("memory", "mb")):
        ratio = median_of(readings, f"inspect_{unit}") / median_of(readings, f"pandas_{unit}")
        lines.append(Measurement(name, f"switchid inspect / that, {name}", ratio, "×", ("≤", 2)))
    return Measured(lines, readings)


def _long_log(rows: int) -> pd.DataFrame:
    names = ["voltage [V]", "current [A]", "speed [rad/s]"]
    log = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 3)).round(6), columns=names)
    log.insert(0, "time [s]", np.arange(rows) / 1000)
    return log


def _rounds(
    commands: dict[str, list[str]], warm_ups: int, rounds: int, cwd: str
) -> list[dict[str, Any]]:
    """The commands take turns, so that a slow spell of the machine falls on all alike."""
    readings: list[dict[str, Any]] = [{} for _ in range(warm_ups + rounds)]
    for reading in readings:
        for name, arguments in commands.items():
            ended = new_python(arguments, cwd=cwd, env=without_mlflow_settings())
            reading |= {f"{name}_s": ended.seconds, f"{name}_mb": ended.peak_mb}
    return readings[warm_ups:]
