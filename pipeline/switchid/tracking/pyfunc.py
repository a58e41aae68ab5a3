"""A model in MLflow's own form: ``model.json`` beside an ``MLmodel`` file, with no pickle.

Its ``predict`` is the free run: columns ``time`` and the inputs → each output, and ``mode``.
"""

import platform
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from switchid.core.errors import InputError
from switchid.core.model import Model
from switchid.export.model_json import read_model
from switchid.tracking.provenance import own_requirement, package_versions

_PINNED = ("mlflow", "numba", "numpy", "pandas", "scipy")


@dataclass(frozen=True)
class FreeRunner:
    model: Model

    @classmethod
    def load(cls, path: str) -> "FreeRunner":
        return cls(read_model(path)[0])

    @property
    def input_columns(self) -> list[str]:
        return _distinct(["time", *(channel.name for channel in self.model.inputs)])

    @property
    def output_columns(self) -> list[str]:
        mode, *outputs = _distinct(["mode", *(channel.name for channel in self.model.outputs)])
        return [*outputs, mode]

    def get_raw_model(self) -> Model:
        """MLflow's name for the model behind the wrapper."""
        return self.model

    def predict(self, frame: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """``y_start`` lists the first outputs, row by row. ``seed`` fixes random switches."""
        (time, *inputs), settings, p = self.input_columns, params or {}, len(self.model.outputs)
        start = np.asarray(settings.get("y_start", ()), dtype=float)
        if start.size % p:
            raise InputError(f"y_start must list {p} outputs for each row, not {start.size} in all")
        run = self.model.free_run(
            frame[time],
            frame[inputs].to_numpy(),
            start.reshape(-1, p) if start.size else None,
            seed=settings.get("seed", 0),
        )
        columns = zip(self.output_columns, [*run.y_sim.T, run.modes], strict=True)
        return pd.DataFrame(dict(columns), index=frame.index)


def write_pyfunc(file: Path, folder: Path, run_id: str, model_id: str) -> None:
    """The requirements are listed, as MLflow would take seconds and a process to infer them."""
    from mlflow.models import Model as MlflowModel
    from mlflow.models import ModelSignature
    from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

    runner = FreeRunner.load(shutil.copyfile(file, folder / file.name).as_posix())
    *outputs, mode = runner.output_columns
    signature = ModelSignature(
        Schema([ColSpec("double", name) for name in runner.input_columns]),
        Schema([*(ColSpec("double", name) for name in outputs), ColSpec("long", mode)]),
        ParamSchema([ParamSpec("seed", "long", 0), ParamSpec("y_start", "double", [], (-1,))]),
    )
    kind: Any = MlflowModel
    described = kind(run_id=run_id, model_id=model_id, signature=signature)
    python, env = (
        platform.python_version(),
        {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
    )
    # As mlflow.pyfunc.add_to_model does, whose import takes longer than all the rest.
    flavour = {"loader_module": "switchid", "data": file.name, "env": env, "python_version": python}
    described.add_flavor("python_function", **flavour)
    described.save(folder / "MLmodel")

    needed = [*(f"{name}=={package_versions()[name]}" for name in _PINNED), own_requirement()]
    texts = {
        "requirements.txt": "\n".join(needed) + "\n",
        "python_env.yaml": yaml.safe_dump(
            {
                "python": python,
                "build_dependencies": ["pip"],
                "dependencies": ["-r requirements.txt"],
            }
        ),
        "conda.yaml": yaml.safe_dump(
            {
                "name": "switchid",
                "channels": ["conda-forge"],
                "dependencies": [f"python={python}", "pip", {"pip": needed}],
            }
        ),
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")


def _distinct(names: list[str]) -> list[str]:
    """A name that is taken gains a number, as in the file readers."""
    given: list[str] = []
    for name in names:
        numbered = (f"{name}#{number}" for number in range(2, len(names) + 2))
        given.append(next(each for each in (name, *numbered) if each not in given))
    return given
