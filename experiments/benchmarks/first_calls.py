"""The call with no settings, beside the same call of an earlier release."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..example import tank_log
from . import first_call_timer
from .first_call_cases import Case, high_order, measured_plants, other_plants, textbook_plants
from .measuring import ONE_THREAD, Measured, Measurement, Size
from .processes import new_python, without_mlflow_settings
from .records import records_folder

RELEASE = "d34777f"
# No record of this seed was used in development.
_SEED = 901
_NEAR = 1.5


def first_call(size: Size) -> Measured:
    """The release gets only the first records of each plant, since it takes so long."""
    cases = [*textbook_plants(_SEED, size.plant_runs)][: size.most_cases]
    compared = [each for each in cases if int(each.name.rpartition("_")[2]) < size.compared_runs]
    if size.most_cases is None:
        others = [*other_plants(_SEED, size.compared_runs), *measured_plants(records_folder())]
        cases, compared = cases + others, compared + others
    frame = _side_by_side(cases, compared if size.beside_release else [])
    textbook, both = frame[frame["group"] == "textbook"], frame.dropna(subset="released_seconds")
    lines = [
        Measurement("time", "Textbook plants, median time", textbook["seconds"].median(), "s"),
        Measurement(
            "near",
            f"Of {len(textbook)} textbook records, within {_NEAR} points of the true plant",
            100 * _near(textbook, "bfr"),
            "%",
            ("≥", 97),
        ),
    ]
    if len(both):
        share = 100 * _near(both[both["group"] == "textbook"], "released_bfr")
        lines += [
            Measurement(
                "released_near", f"The same for {RELEASE}, on the first of them", share, "%"
            ),
            *_gains("all", f"{len(both)} records", both, ("≥", 3)),
        ]
    for name, own in both[both["group"] == "measured"].groupby("case"):
        lines += _gains(str(name), f"the record {name}", own)
    return Measured(lines, frame.to_dict("records"))  # type: ignore[arg-type]


def blind_high_order(size: Size) -> Measured:
    order = size.orders[-1]
    cases = list(high_order(order, size.high_order_samples, _SEED, size.command_rounds))
    frame = _side_by_side(cases, cases if size.beside_release else [], modes=2, order=order)
    text = f"order {order} on {size.high_order_samples:,} samples"
    lines = [Measurement("time", f"A default fit of {text}", frame["seconds"].median(), "s")]
    lines += _gains("all", text, frame, ("≥", 3)) if frame["released_bfr"].notna().all() else []
    return Measured(lines, frame.to_dict("records"))  # type: ignore[arg-type]


def first_command(size: Size) -> Measured:
    """``switchid fit`` with no settings, each time in a folder whose store exists."""
    logs = {"the example's tank": tank_log(_SEED).set_axis(["time", "u", "y"], axis=1)}
    for case in textbook_plants(_SEED, 1) if size.most_cases is None else ():
        if case.name in ("rate_limit_0", "dry_friction_0"):
            columns = {key: getattr(case.training, key).ravel() for key in "tuy"}
            logs[case.name.removesuffix("_0")] = pd.DataFrame(columns).rename(columns={"t": "time"})
    releases: dict[str, dict[str, str]] = {"ours": {}}
    if size.beside_release and (path := _released()):
        releases[RELEASE] = path
    readings: dict[str, dict[str, Any]] = {name: {"log": name} for name in logs}
    for release, path in releases.items():
        with tempfile.TemporaryDirectory() as cwd:
            for number, name in enumerate([*[next(iter(logs))] * size.warm_ups, *logs]):
                logs[name].to_csv(Path(cwd, "log.csv"), index=False)
                fit = (
                    f"-m switchid fit log.csv --inputs u --outputs y --seed {number} --out {number}"
                )
                ended = new_python(fit.split(), cwd=cwd, env=without_mlflow_settings() | path)
                readings[name][release] = ended.seconds
    lines = []
    for number, (name, own) in enumerate(readings.items()):
        lines.append(Measurement(f"time_{number}", f"switchid fit, {name}", own["ours"], "s"))
        if RELEASE in own:
            lines.append(
                Measurement(
                    f"gain_{number}", f"{RELEASE} / that", own[RELEASE] / own["ours"], "×", ("≥", 3)
                )
            )
    return Measured(lines, list(readings.values()))


def _near(frame: pd.DataFrame, column: str) -> float:
    return float(np.mean(frame[column] >= frame["true_bfr"] - _NEAR))


def _gains(key: str, text: str, frame: pd.DataFrame, target: Any = None) -> list[Measurement]:
    speed, lead = frame["released_seconds"] / frame["seconds"], frame["bfr"] - frame["released_bfr"]
    return [
        Measurement(
            f"{key}_gain", f"Time of {RELEASE} / ours, on {text}", speed.median(), "×", target
        ),
        Measurement(f"{key}_lead", "Our mean lead in BFR on new data there", lead.mean(), "points"),
    ]


def _side_by_side(cases: Sequence[Case], compared: Sequence[Case], **settings: Any) -> pd.DataFrame:
    facts = [{"case": c.name, "group": c.group, "true_bfr": c.true_bfr} for c in cases]
    with tempfile.TemporaryDirectory() as folder:
        files = {case.name: str(case.saved(Path(folder), **settings)) for case in cases}
        frame = pd.DataFrame(facts).merge(_timed([*files.values()], {}))
        if compared and (path := _released()):
            theirs = _timed([files[case.name] for case in compared], path).set_index("case")
            return frame.join(theirs.add_prefix("released_"), on="case")
    return frame.assign(released_seconds=np.nan, released_bfr=np.nan)


def _timed(files: list[str], path: dict[str, str]) -> pd.DataFrame:
    # -P keeps this folder's modules off the path.
    ended = new_python(
        ["-P", first_call_timer.__file__, *files], env=os.environ | ONE_THREAD | path
    )
    return pd.DataFrame(json.loads(line) for line in ended.printed.splitlines() if line[:1] == "{")


def _released() -> dict[str, str]:
    """The environment that imports the release, which is installed from the clone's history."""
    site = Path(sys.prefix, f"switchid-{RELEASE}")
    source = f"git+{Path.cwd().as_uri()}@{RELEASE}"
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        str(site),
        source,
    ]
    is_there = site.exists() or subprocess.run(install, check=False).returncode == 0
    return {"PYTHONPATH": str(site)} if is_there else {}
