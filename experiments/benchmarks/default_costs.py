"""What the verdict adds to a fit, and what it costs to have the same rows in many records."""

from dataclasses import replace
from typing import Any

import numpy as np

from switchid.assessment.identify import fit_records
from switchid.core.record import Record
from switchid.files.structure_file import read_structure
from switchid.fitting.progress import quiet
from switchid.studies.launching.compose import study_config
from switchid.studies.simulated.generate import generate
from switchid.studies.simulated.guesses import misguessed

from .first_call_cases import study_tasks
from .measuring import Measured, Measurement, Size, in_fresh_process, peak_resident_mb, timed

# No record of this seed was used in development.
_SEED = 900
# The rows of each of the many records.
_PIECE = 25
_TWO_MODES: dict[str, Any] = {"modes": 2, "order": 2}
Call = tuple[list[Record], dict[str, Any]]


def verdict(size: Size) -> Measured:
    runs = f"experiment.runs={2 * size.repeats}"

    def calls(settings: dict[str, Any], *overrides: str) -> list[Call]:
        return [([t.record], settings) for t in study_tasks(f"seed={_SEED}", *overrides)]

    exact = ("experiment=monte_carlo", "method=refined", "data.integrator=exact", runs)
    written = [
        ([task.record], {"structure": misguessed(read_structure(task.labels["system"]), _SEED)})
        for study in ("physics", "nonlinear")
        for task in study_tasks(f"experiment={study}", f"seed={_SEED}", "experiment.runs=1")
    ]
    groups = {
        "paper": calls(_TWO_MODES | {"method": "paper"}, "experiment=monte_carlo", runs),
        "refined": calls(_TWO_MODES, *exact),
        "refined, with switches at any moment": calls(_TWO_MODES, *exact, "data.switching=anytime"),
        "piecewise": calls(
            {"modes": 8, "order": 2, "method": "piecewise"},
            "experiment=plants",
            "experiment.runs=1",
        ),
        "structure": written,
    }
    lines, readings = [], []
    for number, (name, own) in enumerate(groups.items()):
        factors = in_fresh_process(_factors, own[: size.most_cases])
        readings += [{"method": name, "factor": each} for each in factors]
        text = f"{name}: a default fit / one with holdout=False"
        lines.append(
            Measurement(f"factor_{number}", text, float(np.median(factors)), "×", ("≤", 1.4))
        )
    return Measured(lines, readings)


def _seconds(records: list[Record], settings: dict[str, Any], holdout: bool = True) -> float:
    with quiet():
        return timed(lambda: fit_records(records, holdout=holdout, **settings))[0]


def _factors(calls: list[Call]) -> list[float]:
    _seconds(*calls[0])
    return [_seconds(*call) / _seconds(*call, holdout=False) for call in calls]


def many_records(size: Size) -> Measured:
    config = study_config(
        [
            "system=tank",
            "method=structure",
            "data.integrator=exact",
            "data.hold=10",
            "data.noise_std=null",
            "data.snr_db=40",
        ]
    )
    few, many = size.record_counts

    rows = _PIECE * many // few
    data = replace(config.data, samples=rows)
    whole = [generate(config.system, data, _SEED + number).record for number in range(few)]
    pieces = [each[first : first + _PIECE] for each in whole for first in range(0, rows, _PIECE)]
    methods: dict[str, dict[str, Any]] = {
        "structure": {"structure": misguessed(read_structure("tank"), _SEED)},
        "refined": _TWO_MODES,
        "piecewise": _TWO_MODES | {"method": "piecewise"},
    }
    lines, readings, cut = [], [], [whole, pieces]
    for name, settings in [*methods.items()][: size.most_cases]:
        own = [in_fresh_process(_cost, each, settings, cut[0][0]) for each in cut]
        readings += [{"method": name, "records": len(r)} | o for r, o in zip(cut, own, strict=True)]
        for key in ("time", "memory"):
            text, ratio = f"{name}: {key}, {many} records / {few}", own[1][key] / own[0][key]
            lines.append(Measurement(f"{name}_{key}", text, ratio, "×", ("≤", 1.5)))
    return Measured(lines, readings)


def _cost(records: list[Record], settings: dict[str, Any], warm_up: Record) -> dict[str, Any]:
    _seconds([warm_up], settings)
    return {"time": _seconds(records, settings), "memory": peak_resident_mb()}
