"""What a study is: a module of ``switchid.experiments``, found by ``experiment.name``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, cast

from switchid.errors import InputError
from switchid.studies.config import Config, is_experiment

if TYPE_CHECKING:
    from switchid.report.study.findings import Findings
    from switchid.studies.fit_rows import Results
    from switchid.studies.tasks import Task


class Study(Protocol):
    """A module with these names. Its own keys go in ``Keys``, a subclass of ``Experiment``."""

    @property
    def POINT(self) -> tuple[str, ...]:
        """The labels whose values each get a nested run in MLflow."""

    def tasks(self, config: Config) -> "list[Task]":
        """Every fit to make, with its data."""

    def findings(self, config: Config, results: "Results") -> "Findings":
        """The tables, figures and metrics of the finished fits."""


class Suite(Protocol):
    """A module that sums up the studies of ``experiment.parts``."""

    def overview(self, config: Config, parts: "dict[str, Findings]") -> "Findings": ...


def study_named(name: str) -> Study:
    module = import_module(f"switchid.experiments.{name}")
    if missing := [each for each in ("POINT", "tasks", "findings") if not hasattr(module, each)]:
        raise InputError(f"experiments/{name}.py is not a study: it lacks {', '.join(missing)}")
    return cast(Study, module)


def suite_named(name: str) -> Suite:
    """A suite with no overview of its own is checked against the paper's claims."""
    module: Any = is_experiment(name) and import_module(f"switchid.experiments.{name}")
    return cast(Suite, module) if hasattr(module, "overview") else suite_named("reproduce")
