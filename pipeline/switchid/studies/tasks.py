"""One fit of a simulated record, as a value that goes to a worker."""

from dataclasses import dataclass, replace
from typing import Any

from switchid.core.errors import InputError
from switchid.core.record import Record
from switchid.fitting.progress import quiet
from switchid.fitting.stopwatch import timed_searches
from switchid.studies.config import Config, Method
from switchid.studies.config.written import written_sizes
from switchid.studies.execution.outcome import Outcome, identified, outcome_of
from switchid.studies.simulated import evaluate
from switchid.studies.simulated.generate import Dataset, derived_seed, generate
from switchid.studies.simulated.guesses import misguessed
from switchid.studies.simulated.telling import at_the_samples, told_record, true_terms

__all__ = ["Outcome", "Task", "realisation", "run_numbers", "with_validation"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """One fit of a study. ``labels`` lead its row of ``results.csv``; the rest decides the result.

    With ``structures``, a pair of candidate mode counts and orders, the task is a structure search.
    Otherwise it is told the true number of modes and order, and the true modes if ``known_modes``.
    With ``holdout`` its warnings are those that a user gets, from a test on held-out rows.
    """

    labels: dict[str, Any]
    dataset: Dataset
    method: Method
    seed: int
    known_modes: bool = False
    holdout: bool = False
    validation: Dataset | None = None
    structures: tuple[tuple[int, ...], tuple[int, ...]] | None = None

    @property
    def is_told(self) -> bool:
        return self.known_modes or self.method.kind.is_told

    @property
    def record(self) -> Record:
        """What the estimator sees. It is a copy, since a worker may receive read-only arrays."""
        given = self.dataset.record
        return told_record(self.dataset) if self.is_told else Record(given.t, given.u, given.y)

    @property
    def settings(self) -> dict[str, Any]:
        """Everything but the code that the outcome depends on."""
        return {
            "data": self.dataset.digest,
            "validation": self.validation and self.validation.digest,
            "method": self.method.settings,
            "seed": self.seed,
            "known_modes": self.known_modes,
            "structures": self.structures,
            "holdout": self.holdout,
        }

    def perform(self, n_jobs: int) -> Outcome:
        """The model and the modes get the labels of the true modes that they match best."""
        method, true = self.method, self.dataset.model
        told = true_terms(self.dataset, method.options) if method.kind.is_told else {}
        estimator = method.estimator(**told)
        modes, orders = self.structures or ([method.modes or true.n_modes], [true.order])
        if method.kind.takes_structure:
            modes, orders = written_sizes(method)
        # The starts run in turn, as workers would take longer to start than most of these fits.
        search = {"starts": method.starts, "seed": self.seed, "n_jobs": 1}
        with quiet(), timed_searches() as seconds:
            fit = identified([self.record], modes, orders, estimator, self.holdout, **search)
        fit = at_the_samples(fit, self.dataset) if self.is_told else fit
        scores = evaluate.scores(fit, estimator, self.dataset, self.validation)
        if self.structures:
            scores |= {"chosen_modes": fit.model.n_modes, "chosen_order": fit.model.order}
        model, found = evaluate.matched(fit, self.dataset)
        outcome = outcome_of(fit, model)
        outcome.notes["search_seconds"] = sum(seconds)
        return replace(outcome, scores=scores, arrays=outcome.arrays | {"modes": found})

    def with_options(self, **options: Any) -> "Task":
        """The same fit with some of the method's options changed, and labelled with them."""
        method = replace(self.method, options={**self.method.options, **options})
        return replace(self, method=method, labels=self.labels | options)


def realisation(config: Config, run: int, **data: Any) -> Task:
    """The configured fit to realisation number ``run``, with any ``data`` settings changed.

    A run has the same input, modes and starts at every point of a sweep, and in every study.
    """
    name = f"{config.data.stream or config.experiment.name}/{run}"
    settings = replace(config.data, **data)
    dataset = generate(config.system, settings, derived_seed(config.seed, f"{name}/data"))
    # A plant that switches by itself is there to be simulated, so it is tested on a new input.
    fresh, is_tested = derived_seed(config.seed, f"{name}/validation"), settings.fresh_record
    is_tested |= bool(dataset.model.guards)
    return Task(
        labels={"run": run, **{key: value for key, value in data.items() if value is not None}},
        dataset=dataset,
        validation=generate(config.system, settings, fresh, like=dataset) if is_tested else None,
        method=_told(config, derived_seed(config.seed, f"{name}/guesses")),
        seed=derived_seed(config.seed, f"{name}/starts"),
        holdout=config.experiment.holdout,
    )


def _told(config: Config, seed: int) -> Method:
    """Give a structure method that has none the system's own, with each guess made wrong."""
    method, written = config.method, getattr(config.system, "written", None)
    if not method.kind.takes_structure or method.structure:
        return method
    if written is None:
        raise InputError(
            f"method={method.name} needs structure=FILE, or a system that is written as one"
        )
    return replace(method, options={**method.options, "structure": misguessed(written, seed)})


def with_validation(config: Config, task: Task, **data: Any) -> Task:
    """The task with a second record of its system, on which a user could choose settings."""
    seed = derived_seed(config.seed, f"validation/{task.labels['run']}")
    fresh = generate(config.system, replace(config.data, **data), seed, like=task.dataset)
    return replace(task, validation=fresh)


def run_numbers(config: Config) -> range:
    return range(config.experiment.runs or 1)
