"""How well a model explains some records, beside two baselines on the same samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from switchid.arrays import Floats
from switchid.dynamics.scored_run import ScoredRun, joint_bfr, runs_by_itself, scored_run
from switchid.metrics import bfr, prediction_bfr, settled_rows
from switchid.results import Estimate, Fit

if TYPE_CHECKING:
    from switchid.files.measurements import Reading

# On finely sampled data, one step ahead is easy for any model. This horizon is the harder test.
FAR = 10


@dataclass(frozen=True)
class Scores:
    """BFRs in percent. ``prediction_rmse`` has each output's one-step error, in its own unit.

    ``bfr`` runs along the decoded modes, and ``free_run_bfr`` from the inputs alone. That is NaN
    for a model that leaves switches to chance.
    """

    bfr: float
    prediction_bfr: float
    prediction_10_bfr: float
    prediction_rmse: tuple[float, ...]
    free_run_bfr: float = np.nan


@dataclass(frozen=True, eq=False)
class Part:
    """The training, validation or new records, as the model and one-mode models explain them."""

    name: str
    estimates: Sequence[Estimate]
    one_mode: Sequence[Sequence[Estimate]] = ()

    @cached_property
    def runs(self) -> list[ScoredRun]:
        return _runs(self.estimates)

    @cached_property
    def linear_runs(self) -> list[ScoredRun]:
        """Those of the one-mode model whose free run is the best."""
        return max(map(_runs, self.one_mode), key=joint_bfr, default=[])

    @cached_property
    def scores(self) -> dict[str, Scores]:
        """Under ``model``, ``one_mode`` (the best of them for each score), and ``last_sample``."""
        scores = {"model": replace(_of_model(self.estimates), free_run_bfr=joint_bfr(self.runs))}
        if self.one_mode:
            rivals = pd.DataFrame([vars(_of_model(each)) for each in self.one_mode])
            best = rivals.drop(columns="prediction_rmse").max().to_dict()
            rmse = tuple(np.min(rivals["prediction_rmse"].tolist(), axis=0))
            best |= {"prediction_rmse": rmse, "free_run_bfr": joint_bfr(self.linear_runs)}
            scores["one_mode"] = Scores(**{str(name): value for name, value in best.items()})
        measured = [each.record.y for each in self.estimates]
        near, far = ([_last_sample(y, steps) for y in measured] for steps in (1, FAR))
        return scores | {"last_sample": _scored(self.estimates, np.nan, near, far)}


@dataclass(frozen=True, eq=False)
class Assessment:
    """Everything that a command found. ``fit`` is None when a saved model was applied."""

    parts: Sequence[Part]
    readings: Sequence["Reading"]
    warnings: Sequence[str]
    fit: Fit | None = None
    structures: pd.DataFrame = field(default_factory=pd.DataFrame)


def _runs(estimates: Sequence[Estimate]) -> list[ScoredRun]:
    return [scored_run(e.model, e.record) for e in estimates if runs_by_itself(e.model)]


def _of_model(estimates: Sequence[Estimate]) -> Scores:
    measured = np.concatenate([each.record.y for each in estimates])
    free_run = bfr(measured, np.concatenate([each.y_sim for each in estimates]))
    far = [each.model.predict(each.record, steps=FAR) for each in estimates]
    return _scored(estimates, free_run, [each.y_pred for each in estimates], far)


def _scored(
    estimates: Sequence[Estimate], free_run: float, near: list[Floats], far: list[Floats]
) -> Scores:
    measured, order = [each.record.y for each in estimates], estimates[0].model.order
    errors = settled_rows(measured, order) - settled_rows(near, order)
    with np.errstate(over="ignore"):
        rmse = pd.DataFrame(errors**2).mean() ** 0.5
    far_bfr = prediction_bfr(measured, far, order, FAR)
    return Scores(free_run, prediction_bfr(measured, near, order), far_bfr, tuple(rmse))


def _last_sample(y: Floats, steps: int) -> Floats:
    return pd.DataFrame(y).ffill().shift(steps).bfill().to_numpy()
