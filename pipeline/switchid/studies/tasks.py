"""One fit as a value that goes to a worker, and the value that comes back."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from switchid.files.models import model_from_document
from switchid.model import Model
from switchid.record import Record
from switchid.studies.config import Config, Method
from switchid.studies.generate import Dataset, derived_seed, generate


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """``labels`` become the first columns of ``results.csv``; the rest decides the result.

    With ``structures``, a pair of candidate mode counts and orders, the task is a structure search.
    Otherwise it is told the true number of modes and order, and the true modes if ``known_modes``.
    """

    labels: dict[str, Any]
    dataset: Dataset
    method: Method
    seed: int
    known_modes: bool = False
    validation: Dataset | None = None
    structures: tuple[tuple[int, ...], tuple[int, ...]] | None = None

    @property
    def record(self) -> Record:
        """What the estimator sees. It is a copy, since a worker may receive read-only arrays."""
        given = self.dataset.record
        return Record(given.t, given.u, given.y, self.dataset.modes if self.known_modes else None)

    @property
    def settings(self) -> dict[str, Any]:
        """Everything but the code that the outcome depends on."""
        return {
            "data": self.dataset.digest,
            "validation": self.validation and self.validation.digest,
            "method": asdict(self.method),
            "seed": self.seed,
            "known_modes": self.known_modes,
            "structures": self.structures,
        }

    def with_options(self, **options: Any) -> "Task":
        """The same fit with some of the method's options changed, and labelled with them."""
        method = replace(self.method, options={**self.method.options, **options})
        return replace(self, method=method, labels=self.labels | options)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Numbers, JSON values and arrays only, so that it can be stored without pickle.

    The model and the modes carry the labels of the true modes that they match best.
    """

    scores: dict[str, float] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)
    error: str | None = None

    @property
    def model(self) -> Model:
        return model_from_document(self.notes["model"])

    @property
    def cost_history(self) -> dict[str, Any]:
        return {k.removeprefix("cost."): v for k, v in self.arrays.items() if k.startswith("cost.")}


def realisation(config: Config, run: int, **data: Any) -> Task:
    """The configured fit to realisation number ``run``, with any ``data`` settings changed.

    A run has the same input, modes and starts at every point of a sweep.
    """
    name = f"{config.experiment.name}/{run}"
    settings = replace(config.data, **data)
    dataset = generate(config.system, settings, derived_seed(config.seed, f"{name}/data"))
    # A plant that switches by itself is there to be simulated, so it is tested on a new input.
    fresh = derived_seed(config.seed, f"{name}/validation")
    return Task(
        labels={"run": run, **{key: value for key, value in data.items() if value is not None}},
        dataset=dataset,
        validation=generate(config.system, settings, fresh) if dataset.model.guards else None,
        method=config.method,
        seed=derived_seed(config.seed, f"{name}/starts"),
    )


def with_validation(config: Config, task: Task, **data: Any) -> Task:
    """The task with a second record of its system, on which a user could choose settings."""
    seed = derived_seed(config.seed, f"validation/{task.labels['run']}")
    fresh = generate(config.system, replace(config.data, **data), seed, like=task.dataset)
    return replace(task, validation=fresh)


def run_numbers(config: Config) -> range:
    return range(config.experiment.runs or 1)
