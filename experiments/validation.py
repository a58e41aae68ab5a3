"""Can the verdict and the choice be trusted? Each fit is told nothing, and meets new data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from switchid.assessment.choice.request import raced, space_of, winners_fit
from switchid.assessment.data_split import split_for_test
from switchid.assessment.holdout import held_out
from switchid.assessment.trial import RunResiduals, Trial
from switchid.core.errors import InputError
from switchid.core.metrics import bfr, mode_fit
from switchid.core.results import Fit
from switchid.core.status import Verdict
from switchid.fitting.options import Effort
from switchid.fitting.progress import quiet
from switchid.methods.auto import Auto
from switchid.report.study.findings import Findings, Table
from switchid.studies.config import Config, Experiment, System
from switchid.studies.execution.outcome import Outcome, outcome_of
from switchid.studies.fit_rows import Results
from switchid.studies.simulated.generate import derived_seed
from switchid.studies.tasks import Task, run_numbers

from .validation_cases import KINDS, Case
from .verdicts import judged

POINT = ("kind",)
# In points of BFR on new data: from the true plant, and from the best candidate.
NEAR_THE_PLANT, NEAR_THE_BEST = 3.0, 1.5
# What the project aims at: shares in percent, and how many times as long a choice may take.
_AIMS = {
    "understated": {"at_most": 3},
    "unwarned": {"at_least": 90},
    "near_the_best": {"at_least": 90},
    "true_size": {"at_least": 90},
    "one_mode": {"at_least": 95},
}
_NOT_LINEAR = ("random_switching", "guarded", "wrong_input")
_TO_BE_WARNED_OF = ("on_off", "poor_excitation")


@dataclass(frozen=True, kw_only=True)
class Keys(Experiment):
    kinds: tuple[str, ...]
    plants: dict[str, System]

    def __post_init__(self) -> None:
        if unknown := [kind for kind in self.kinds if kind not in KINDS]:
            raise InputError(f"experiment.kinds has {unknown[0]!r}; choose from {', '.join(KINDS)}")


@dataclass(frozen=True, eq=False, kw_only=True)
class _Blind(Task):
    @property
    def settings(self) -> dict[str, object]:
        return super().settings | {"blind": True}

    def perform(self, n_jobs: int) -> Outcome:
        """Run ``identify(t, u, y)`` in its two steps, so that the losers can be scored too."""
        records = [self.record]
        space, data_split = space_of(Auto(), None, None), split_for_test(records)
        with quiet(), np.errstate(all="ignore"):
            effort = Effort(self.method.starts, self.seed)
            race = raced(data_split.training if data_split else records, space, effort)
            fit = winners_fit(records, race, data_split)
            rivals = [self._bfr(self._on_new_data(each.fit)) for each in race.entries]
            scores = self._scores(fit) | {"behind_the_best": max(rivals) - rivals[0]}
            scores["plant_behind_the_best"] = max(rivals) - scores["true_test_bfr"]
        return replace(outcome_of(fit, fit.model), scores=scores)

    def _on_new_data(self, fit: Fit) -> RunResiduals:
        """Score a run on new data. It is given the modes only if they have outside causes."""
        assert self.validation is not None
        new, true = self.validation.record[:], self.validation.model
        must_run_alone = true.n_modes == 1 or bool(true.guards)
        return Trial(fit.estimates, held_out(0, new), new.y.std(axis=0), must_run_alone).held_out

    @staticmethod
    def _bfr(residuals: RunResiduals) -> float:
        return float(np.fmax(bfr(residuals.y, residuals.run), -1e300))

    def _scores(self, fit: Fit) -> dict[str, float]:
        assert self.validation is not None
        new, model, true = self._on_new_data(fit), fit.model, self.dataset.model
        true_bfr = bfr(new.y, self.validation.y_clean[-len(new.y) :])
        stated = fit.validation.expected_error if fit.validation else np.nan
        return {
            "mode_fit": mode_fit(self.dataset.modes, fit.modes),
            "bfr": fit.bfr,
            "test_bfr": self._bfr(new),
            "true_test_bfr": true_bfr,
            "solved": int(self._bfr(new) >= true_bfr - NEAR_THE_PLANT),
            "fit_to_simulate": int(fit.verdict == Verdict.SIMULATE),
            "error_over_stated": float(np.max(new.rmse / stated)),
            "chosen_modes": len(np.unique(fit.modes)),
            "chosen_order": model.order,
            "true_size": int((model.n_modes, model.order) == (true.n_modes, true.order)),
            "candidates": len(fit.candidates),
        }


def tasks(config: Config) -> list[Task]:
    keys = config.experiment
    assert isinstance(keys, Keys)
    made: list[Task] = []
    for kind in keys.kinds:
        for run in run_numbers(config):
            seed = derived_seed(config.seed, f"validation/{kind}/{run}")
            case = Case(config.system, list(keys.plants.values()), config.data, seed, run)
            dataset, new = KINDS[kind](case)
            labels = {"kind": kind, "run": run, "method": Auto.name}
            made.append(
                _Blind(
                    labels=labels, dataset=dataset, validation=new, method=config.method, seed=seed
                )
            )
    return made


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    rows = frame[frame["status"] == "finished"].assign(
        unwarned=lambda own: own["warnings"] == "",
        understated=lambda own: (own["error_over_stated"] > 2) & (own["fit_to_simulate"] == 1),
        near_the_best=lambda own: own["behind_the_best"] <= NEAR_THE_BEST,
    )
    stated = rows[(rows["fit_to_simulate"] == 1) & rows["error_over_stated"].notna()]
    # A plant that the inputs do not drive has no free run to be near.
    good = rows[(rows["solved"] == 1) & (rows["kind"] != "wrong_input")]
    counts = {
        "understated": (
            "Called fit to simulate, with over twice the stated error",
            stated["understated"],
        ),
        "unwarned": (
            f"Within {NEAR_THE_PLANT:g} points of the true plant, with no warning",
            good["unwarned"],
        ),
        "unwarned_if_excited": (
            "The same, without the records of a relay or of poor excitation",
            good.loc[~good["kind"].isin(_TO_BE_WARNED_OF), "unwarned"],
        ),
        "near_the_best": (
            f"Within {NEAR_THE_BEST:g} points of the best candidate",
            rows["near_the_best"],
        ),
        "near_the_best_if_fit": (
            "The same, of those called fit to simulate",
            rows.loc[rows["fit_to_simulate"] == 1, "near_the_best"],
        ),
        "plant_near_the_best": (
            "For comparison: the true plant itself is that near the best candidate",
            rows["plant_behind_the_best"] <= NEAR_THE_BEST,
        ),
        "true_size": (
            "The true size, where modes switch at random",
            rows.loc[rows["kind"] == "random_switching", "true_size"],
        ),
        "one_mode": (
            "One mode, on a linear plant",
            rows.loc[~rows["kind"].isin(_NOT_LINEAR), "chosen_modes"] == 1,
        ),
    }
    shares = [(text, int(own.sum()), len(own), 100 * own.mean()) for text, own in counts.values()]
    table = pd.DataFrame(shares, columns=["fits that are", "count", "of", "percent"])
    aims = [
        judged(_AIMS.get(key, {}), share[-1]) for key, share in zip(counts, shares, strict=True)
    ]
    table["aim"] = [wording for wording, _ in aims]
    table["met"] = ["" if met is None or not aim else "yes" if met else "no" for aim, met in aims]
    by_kind = rows.groupby("kind", sort=False).agg(
        fits=("solved", "size"),
        fit_to_simulate=("fit_to_simulate", "sum"),
        understated=("understated", "sum"),
        near_the_plant=("solved", "sum"),
        unwarned=("unwarned", "sum"),
        near_the_best=("near_the_best", "sum"),
    )
    return Findings(
        title="The verdict and the choice, against new data",
        results=frame,
        metrics={
            f"{key}_percent": float(s[-1]) for key, s in zip(counts, shares, strict=True) if s[2]
        },
        summary=[
            "Where it is called fit to simulate, its error on new data is "
            f"{stated['error_over_stated'].median():.2g} times the stated one, at the median.",
        ],
        tables=[
            Table(
                "targets",
                "Each share, of the fits that it applies to.",
                table,
            ),
            Table("kinds", "Counts of fits, by the kind of record.", by_kind.reset_index()),
        ],
    )
