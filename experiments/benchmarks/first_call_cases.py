"""Records for the first call, each saved with new data of the same plant."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from switchid.core.metrics import bfr
from switchid.core.record import Record
from switchid.studies.interface import study_of
from switchid.studies.launching.compose import study_config
from switchid.studies.simulated.generate import generate
from switchid.studies.tasks import Task

from . import machines, records
from .first_call_timer import START_ROWS


class Case(NamedTuple):
    """``true_bfr`` is the true plant's on the new data. ``has_chance`` if modes must be decoded."""

    group: str
    name: str
    training: Record
    new: Record
    true_bfr: float = np.nan
    has_chance: bool = False

    def saved(self, folder: Path, **settings: Any) -> Path:
        arrays: dict[str, Any] = {"settings": json.dumps(settings)}
        for prefix, record in (("", self.training), ("new_", self.new)):
            arrays |= {prefix + key: getattr(record, key) for key in "tuy"}
        arrays |= {"new_modes": True} if self.has_chance else {}
        np.savez(file := folder / f"{self.name}.npz", **arrays)
        return file


def study_tasks(*overrides: str) -> list[Task]:
    study, config = study_of(study_config(overrides))
    return study.tasks(config)


def case_of(group: str, name: str, task: Task) -> Case:
    new = task.validation
    assert new is not None
    true_bfr = bfr(new.record.y[START_ROWS:], new.y_clean[START_ROWS:])
    has_chance = new.model.n_modes > 1 and not new.model.guards
    return Case(
        group, f"{name}_{task.labels['run']}", task.record, new.record, true_bfr, has_chance
    )


def textbook_plants(seed: int, runs: int) -> Iterator[Case]:
    for task in study_tasks("experiment=plants", f"seed={seed}", f"experiment.runs={runs}"):
        yield case_of("textbook", str(task.labels["plant"]), task)


def other_plants(seed: int, runs: int) -> Iterator[Case]:
    kinds = "experiment.kinds=[linear,random_switching,disturbance]"
    for task in study_tasks(
        "experiment=validation", kinds, f"seed={seed}", f"experiment.runs={runs}"
    ):
        yield case_of("other", str(task.labels["kind"]), task)


def high_order(order: int, samples: int, seed: int, runs: int) -> Iterator[Case]:
    """Random systems of two modes, with two inputs and two outputs."""
    sizes = [f"system.{key}=[2]" for key in ("modes", "inputs", "outputs")]
    data = [f"data.samples={samples}", "data.integrator=exact", "data.switch_probability=0.03"]
    config = study_config(
        [
            "experiment=monte_carlo",
            "method=refined",
            "system=random",
            f"system.orders=[{order}]",
            *sizes,
            *data,
        ]
    )
    for run in range(runs):
        first = generate(config.system, config.data, seed + run)
        new = generate(config.system, config.data, seed + runs + run, like=first)
        yield Case("high order", f"order_{order}_{run}", first.record, new.record, has_chance=True)


def measured_plants(folder: Path) -> Iterator[Case]:
    if not (folder / records.TANKS).is_file():
        return
    (training,), (new,), *_ = records.tanks(folder)
    yield Case("measured", "tanks", training, new)
    for name, (training, new) in {
        "arm": machines.arm(folder, "multisine", "sweep"),
        "heater": machines.heater(folder, "sin5", "sin2"),
    }.items():
        yield Case("measured", name, training, new)
    (training, _), (new, _), *_ = records.drives(folder)
    yield Case("measured", "drives", training, new)
