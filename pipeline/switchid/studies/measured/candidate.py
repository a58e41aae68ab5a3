"""One fit of a user's records as a value that goes to a worker, and back from its outcome.

It sees the training rows alone, so other held-out files or another horizon refit nothing.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from switchid.assessment.baselines import one_mode_baselines
from switchid.assessment.choice.request import chosen_fit, space_of, sufficient
from switchid.assessment.single_fit import with_warnings
from switchid.core import status
from switchid.core.model import Model
from switchid.core.record import Record
from switchid.core.results import Estimate, Fit, Start
from switchid.core.switch_times import SwitchTimes
from switchid.core.uncertainty import Uncertainty
from switchid.core.validation import Ranked, Validation
from switchid.export.model_json import model_document, model_from_document
from switchid.fitting.options import Effort
from switchid.studies.config import FitConfig, Method
from switchid.studies.execution.outcome import Outcome, outcome_of
from switchid.studies.measured.source import source_of
from switchid.tracking.models import load_model

_ESTIMATED = ("modes", "probabilities", "states", "x0", "y_sim")
_BY_PARAMETER = ("_correlations", "_profiles")
_GRAVITY = {
    kind.__name__: kind for kind in (status.Notice, status.BarsSimulation, status.BarsAnyUse)
}


class Fitted(NamedTuple):
    """A fit, and as its ``baselines`` each one-mode model's estimates."""

    fit: Fit
    baselines: list[tuple[Estimate, ...]]
    baseline_warnings: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class FitTask:
    records: Sequence[Record]
    method: Method
    modes: tuple[int, ...]
    order: tuple[int, ...]
    seed: int
    initial: Model | None
    holdout: bool
    budget: float | None

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "records": [_digest(record) for record in self.records],
            "method": self.method.settings,
            "sizes": [self.modes, self.order],
            "seed": self.seed,
            "holdout": self.holdout,
            "budget": self.budget,
            "initial": self.initial and model_document(self.initial),
        }

    def perform(self, n_jobs: int) -> Outcome:
        effort = Effort(self.method.starts, self.seed, n_jobs)
        estimator = self.method.estimator(**({"initial": self.initial} if self.initial else {}))
        # Copies, since a worker may receive read-only arrays.
        records = [record[:] for record in self.records]
        space = space_of(estimator, self.modes or None, self.order or None)
        fit = chosen_fit(records, space, effort, self.holdout, self.budget)
        baselines, baseline_warnings = one_mode_baselines(fit, effort)
        outcome = outcome_of(fit, fit.model)
        outcome.notes.update(
            {name: getattr(fit, name) for name in ("method", "status", "log_likelihood", "bic")},
            gravity=[type(warning).__name__ for warning in fit.warnings],
            baselines=[model_document(each.model) for each in baselines],
            baseline_warnings=baseline_warnings,
            validation=fit.validation and asdict(fit.validation),
            ranking=[*map(asdict, fit._ranking)],
        )
        outcome.notes["named"] = {key: list(getattr(fit, key)) for key in _BY_PARAMETER}
        for key in _BY_PARAMETER:
            outcome.arrays.update(
                {f"{key}.{n}": own for n, own in enumerate(getattr(fit, key).values())}
            )
        if fit.uncertainty is not None:
            outcome.arrays["deviations"] = fit.uncertainty.deviations
        for rank, each in enumerate([fit, *baselines]):
            for number, estimate in enumerate(each.estimates):
                own = {"y": estimate.record.y} | {key: getattr(estimate, key) for key in _ESTIMATED}
                own |= {"timed": np.array(estimate.timed)} if estimate.timed else {}
                outcome.arrays.update({f"{rank}.{number}.{key}": own[key] for key in own})
        return outcome

    def fitted(self, outcome: Outcome) -> Fitted:
        notes, arrays = outcome.notes, outcome.arrays
        models = [outcome.model, *map(model_from_document, notes["baselines"])]

        def estimate(rank: int, number: int, record: Record) -> Estimate:
            # The outputs are those that the method saw, with any artefacts missing.
            known = None if rank else record.known_modes
            seen = replace(record, y=arrays[f"{rank}.{number}.y"], known_modes=known)
            own = {key: arrays[f"{rank}.{number}.{key}"] for key in _ESTIMATED}
            if (timed := arrays.get(f"{rank}.{number}.timed")) is not None:
                own["timed"] = SwitchTimes.from_array(timed)
            return Estimate(model=models[rank], record=seen, **own)

        estimates, *baselines = (
            tuple(estimate(rank, *each) for each in enumerate(self.records))
            for rank in range(len(models))
        )
        deviations = arrays.get("deviations")
        named: dict[str, Any] = {
            key: {name: arrays[f"{key}.{n}"] for n, name in enumerate(names)}
            for key, names in notes["named"].items()
        }
        fit = Fit(
            **{name: notes[name] for name in ("method", "stop_reason", "log_likelihood", "bic")},
            **named,
            model=models[0],
            estimates=estimates,
            starts=tuple(Start(**start) for start in notes["starts"]),
            cost_history=outcome.cost_history,
            initial_modes=arrays["initial_modes"],
            uncertainty=None if deviations is None else Uncertainty(models[0], deviations),
            status=status.Status(notes["status"]),
            validation=notes["validation"] and Validation(**notes["validation"]),
            _ranking=tuple(Ranked(**row) for row in notes["ranking"]),
        )
        graded = zip(notes["gravity"], notes["warnings"], strict=True)
        fit = with_warnings(fit, [_GRAVITY.get(kind, str)(text) for kind, text in graded])
        return Fitted(fit, baselines, notes["baseline_warnings"])


def candidate(config: FitConfig) -> FitTask:
    """Reads the files, and refuses a request that they are too short for."""
    space = space_of(config.method.estimator(), config.modes or None, config.order or None)
    source = source_of(config)
    return FitTask(
        records=sufficient(source.training, space),
        method=config.method,
        modes=config.modes,
        order=config.order,
        seed=config.seed,
        initial=None if config.initial is None else load_model(config.initial),
        # Rows that the user holds out earn the verdict, and are not fitted at all.
        holdout=config.experiment.holdout and not source.validation,
        budget=config.experiment.budget,
    )


def _digest(record: Record) -> str:
    channels = [asdict(channel) for channel in (*record.inputs, *record.outputs)]
    digest = hashlib.sha256(ascii([record.u.shape, record.y.shape, channels]).encode())
    for array in (record.t, record.u, record.y, record.known_modes):
        digest.update(b"" if array is None else array.tobytes())
    return digest.hexdigest()
