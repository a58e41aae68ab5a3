"""Fit other people's measurements, and write the tables of ``docs/measured-data.md``.

``SWITCHID_DATA=FOLDER python -m switchid.experiments.pages.measured``, with the files in
``FOLDER/measured``. Every figure comes from the files that the listed commands write.
"""

import argparse
import json
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from switchid.core.arrays import Ints
from switchid.core.metrics import match_modes, mode_fit
from switchid.tracking.provenance import provenance

from ..benchmarks.records import BATTERY, BUCK, EMPS, EMPS_PULSES, INCUBATOR, TANKS, lid_record
from .writing import data_folder, exit_code, markdown, replace_results

GATE_ON_VOLTS = 5


@dataclass
class Bench:
    """Runs commands on the files of ``data``, each into its own folder under ``out``."""

    data: Path
    out: Path
    commands: list[str] = field(default_factory=list)

    def run(self, name: str, command: str) -> dict[str, Any]:
        """The command's metrics. A word that begins ``DATA/`` or ``OUT/`` is a path there."""
        self.commands.append(f"switchid {command} --out OUT/{name}")
        homes = {"DATA": self.data, "OUT": self.out}
        _, verb, *words = shlex.split(self.commands[-1])
        parts = (word.partition("/") for word in words)
        arguments = [str(homes[a] / c) if a in homes else a + b + c for a, b, c in parts]
        import_module(f"switchid.commands.{verb}").main(arguments)
        metrics: dict[str, Any] = json.loads((self.out / name / "metrics.json").read_bytes())
        return metrics

    def modes(self, name: str) -> Ints:
        return np.asarray(pd.read_csv(self.out / name / "estimate.csv")["mode"], dtype=np.int64)


def incubator(bench: Bench) -> dict[str, float]:
    """An opening is found when most of its samples are in the open mode."""
    columns = "--time time --inputs heater_on,t1 --outputs average_temperature"
    metrics = bench.run("incubator", f"fit DATA/{INCUBATOR} {columns} --modes 2 --order 2")
    events_passed = lid_record(bench.data)[1]
    lid, modes = events_passed % 2, bench.modes("incubator")
    right = match_modes(lid, modes)[lid] == modes
    return {
        "openings": sum(
            right[events_passed == k].mean() > 0.5 for k in range(1, events_passed[-1], 2)
        ),
        "accuracy": 100 * (right[lid == 0].mean() + right[lid == 1].mean()) / 2,
        "switches": metrics["switches"],
        "true_switches": int(events_passed[-1]),
    }


def buck(bench: Bench) -> dict[str, float]:
    metrics = bench.run("buck", f"fit DATA/{BUCK} --time x-axis --outputs 3 --modes 2 --order 1")
    gate = (pd.read_csv(bench.data / BUCK, skiprows=[1])["2"] > GATE_ON_VOLTS).to_numpy(int)
    return {
        "agreement": mode_fit(gate, bench.modes("buck")),
        "switches": metrics["switches"],
        "true_switches": int(np.count_nonzero(np.diff(gate))),
    }


def tanks(bench: Bench) -> list[Any]:
    """The two records stand side by side, so each model is applied to the other columns."""
    applied = {}
    for name, modes in (("tanks", 2), ("tanks-one-mode", 1)):
        columns = "--dt 4 --inputs uEst --outputs yEst"
        bench.run(name, f"fit DATA/{TANKS} {columns} --modes {modes} --order 2")
        apply = f"apply OUT/{name}/model.json DATA/{TANKS} --inputs uVal --outputs yVal"
        applied[modes] = bench.run(f"{name}-validation", apply)
    scores = applied[2]["scores"]["new"] | {"one_mode": applied[1]["scores"]["new"]["model"]}
    return _held_out_row("Tanks", "V", scores, applied[2]["dwell"]["new"])


def emps(bench: Bench) -> list[Any]:
    flags = "--time t --inputs vir --outputs qm --modes 2 --order 2 --decimate 10"
    metrics = bench.run("emps", f"fit DATA/{EMPS} {flags} --validate DATA/{EMPS_PULSES}")
    return _held_out_row("EMPS", "m", *_validation(metrics))


def battery(bench: Bench) -> list[Any]:
    flags = "--time time --inputs current --outputs voltage --modes 2 --order 2 --split 0.3"
    metrics = bench.run("battery", f"fit DATA/{BATTERY} {flags}")
    return _held_out_row("Battery", "V", *_validation(metrics))


def _validation(metrics: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    return metrics["scores"]["validation"], metrics["dwell"]["validation"]


def _held_out_row(
    name: str, unit: str, scores: dict[str, Any], dwell: list[dict[str, Any]]
) -> list[Any]:
    rivals = [scores[who] for who in ("model", "one_mode", "last_sample")]
    near = [each["prediction_rmse"][0] for each in rivals]
    far = [each["prediction_10_bfr"] for each in rivals]
    return [
        name,
        _listed([each["mean"] for each in dwell], ".3g"),
        f"{_listed(near, '.3g')} {unit}",
        _listed(far, ".3f" if (far[0] or 0) > 99.5 else ".1f"),
        "yes" if near[0] is not None and near[0] < (near[1] or np.inf) else "no",
    ]


def _listed(values: Sequence[float | None], form: str) -> str:
    return " / ".join("–" if value is None else format(value, form) for value in values)


def results_text(bench: Bench) -> str:
    lid, gate = incubator(bench), buck(bench)
    switches = [f"{each['switches']} ({each['true_switches']})" for each in (lid, gate)]
    known = pd.DataFrame(
        [
            ["Incubator", "lid openings found", "2", str(lid["openings"]), switches[0]],
            ["Incubator", "balanced accuracy", "≥ 97 %", f"{lid['accuracy']:.1f} %", ""],
            [
                "Buck",
                "agreement with the gate",
                "≥ 92 %",
                f"{gate['agreement']:.1f} %",
                switches[1],
            ],
        ],
        columns=["Record", "Figure", "Target", "Measured", "Switches (true)"],
    )
    held_out = pd.DataFrame(
        [case(bench) for case in (tanks, emps, battery)],
        columns=[
            "Record",
            "Mean dwell by mode [s]",
            "RMS error, 1 step ahead",
            "BFR [%], 10 steps ahead",
            "Beats one mode, 1 step ahead",
        ],
    )
    origin = provenance()
    blocks = [
        "## Where the true modes are known",
        "The true modes serve only to score; the fit never sees them.",
        markdown(known),
        "## Causal prediction of held-out data",
        "Each score is given for two modes / one mode / holding the last sample.",
        markdown(held_out),
        "## The commands",
        f"Run with switchid {origin['version']} on {origin['hardware']['cpu']}. `DATA` is the "
        "folder of the files, and `OUT` any folder.",
        "\n".join(["```text", *bench.commands, "```"]),
    ]
    return "\n\n".join(blocks)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Fit the measured records of SWITCHID_DATA.")
    parser.add_argument("--page", type=Path, default=Path("docs/measured-data.md"))
    parser.add_argument(
        "--out", type=Path, default=Path("outputs/measured"), help="for the reports"
    )
    flags = parser.parse_args(arguments)

    def measure() -> str:
        return results_text(Bench(data_folder(flags.page), flags.out))

    return exit_code(flags.page, lambda: replace_results(flags.page, measure))


if __name__ == "__main__":
    sys.exit(main())
