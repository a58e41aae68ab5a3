"""The settings that every job has, whatever its source of data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from switchid.core.errors import InputError
from switchid.core.limits import MAX_MODES, MAX_ORDER, MAX_SAMPLES, MAX_STARTS
from switchid.methods.estimator import BaseEstimator
from switchid.methods.outside.estimator import Outside
from switchid.methods.registry import METHODS, estimator_for
from switchid.studies.outside import OutsideCode
from switchid.studies.schema import between, not_negative, positive, rule

if TYPE_CHECKING:
    from switchid.core.structure.physics import Structure

MAX_RUNS = 100_000

# A key that some study sweeps, and the list that it sweeps over.
SWEPT_BY = {
    "method.tau": "taus",
    "method.alpha": "alphas",
    "data.noise_std": "noise_stds",
    "data.snr_db": "snrs_db",
    "data.hold": "holds",
}


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator: one of ours by its ``name``, or else the class in ``code``.

    In the config, its options stand beside the other keys. ``modes`` replaces the study's own.
    ``label`` names it in tables, if that is not its name.
    """

    name: str
    label: str | None = None
    starts: int = between(1, MAX_STARTS, 5)
    modes: int | None = between(1, MAX_MODES, None)
    options: Mapping[str, Any] = field(default_factory=dict)
    code: OutsideCode | None = None

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def kind(self) -> type[BaseEstimator]:
        """What it can do, known without importing it."""
        found: type[BaseEstimator] = Outside if self.code else METHODS[self.name]
        return found

    @property
    def structure(self) -> "Structure | None":
        if not self.kind.takes_structure or self.options.get("structure") is None:
            return None
        from switchid.core.structure.entries import structure_from

        return structure_from(self.options["structure"])

    @property
    def settings(self) -> dict[str, Any]:
        """All that its fits depend on, less our own code."""
        code = self.code and [self.code.target, self.code.sources]
        # An option that restates its default changes no fit.
        defaults = {} if self.code else vars(self.kind())
        options = {k: v for k, v in self.options.items() if v != defaults.get(k, ...)}
        return vars(self) | {"options": options, "code": code, "label": None}

    def pinned(self) -> "Method":
        """Import outside code, and note its sources. A bad one fails here, before any fit."""
        if self.code is None:
            return self
        method = replace(self, code=self.code.pinned())
        method.estimator()
        return method

    def estimator(self, **more: Any) -> BaseEstimator:
        if self.code is None:
            return estimator_for(self.name, {**self.options, **more})
        kind = self.code.imported()
        if not (isinstance(kind, type) and callable(getattr(kind, "fit", None))):
            raise InputError(
                f"{self.code.key}={self.code.target} is not an estimator: it must be a class with "
                "fit(records, modes, order, *, seed)"
            )
        made = estimator_for(kind, {**self.options, **more})
        return replace(made, name=self.name) if isinstance(made, Outside) else made


@dataclass(frozen=True, kw_only=True)
class Parallel:
    name: Literal["local", "dask"] = "local"
    address: str | None = None


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The keys that studies share. Each study's YAML file gives those that it reads."""

    name: str
    runs: int | None = between(1, MAX_RUNS, None)
    holdout: bool = False
    taus: tuple[float, ...] = positive(())
    alphas: tuple[float, ...] = positive(())
    noise_stds: tuple[float, ...] = not_negative(())
    snrs_db: tuple[float, ...] = between(-100, 300, ())
    holds: tuple[int, ...] = between(1, MAX_SAMPLES, ())
    modes: tuple[int, ...] = between(1, MAX_MODES, ())
    orders: tuple[int, ...] = between(1, MAX_ORDER, ())

    @property
    def outside_code(self) -> list[OutsideCode]:
        """A user's code that the study's own keys name."""
        return []

    def varied_options(self) -> dict[str, dict[str, Any]]:
        """The method's options that the study sets, under the key that gives them."""
        swept = {"tau": self.taus, "alpha": self.alphas}
        return {f"experiment.{name}s": {name: tried[0]} for name, tried in swept.items() if tried}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One job. ``resolved`` is the same as plain values, from which it can be built again.

    ``structure`` is as the user gave it. The method's options hold what it said when it was read.
    """

    experiment: Experiment
    method: Method
    parallel: Parallel
    seed: int = not_negative()
    n_jobs: int = rule("1 to 1,024, or -1 for one per core", lambda x: x == -1 or 0 < x <= 1024)
    output_dir: str | None
    cache: bool
    tracking: bool
    dry_run: bool
    objective: str | None = None
    structure: Any = None
    resolved: dict[str, Any]

    @property
    def outside_code(self) -> list[OutsideCode]:
        return [*filter(None, [self.method.code]), *self.experiment.outside_code]
