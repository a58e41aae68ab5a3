"""A study's settings, typed and checked. Importing this loads no numerical library."""

from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

from switchid.errors import InputError
from switchid.limits import MAX_CHANNELS, MAX_MODES, MAX_ORDER, MAX_SAMPLES, MAX_STARTS
from switchid.studies.schema import as_mapping, between, build, refuse_unknown, rule

Matrices = tuple[tuple[tuple[float, ...], ...], ...]

MAX_RUNS = 100_000

# A key that some study sweeps, and the list that it sweeps over.
SWEPT_BY = {
    "method.tau": "taus",
    "method.alpha": "alphas",
    "data.noise_std": "noise_stds",
    "data.snr_db": "snrs_db",
    "data.hold": "holds",
}


def _positive(default: Any = MISSING) -> Any:
    return rule("above 0", lambda x: x > 0, default)


def _not_negative(default: Any = MISSING) -> Any:
    return rule("0 or more", lambda x: x >= 0, default)


def _fraction(default: Any = MISSING) -> Any:
    return rule("at least 0 and below 1", lambda x: 0 <= x < 1, default)


@dataclass(frozen=True, kw_only=True)
class SystemGuard:
    """A ``Guard``. ``both_ways`` adds the guard back across the same plane."""

    source: int
    target: int
    weights: tuple[float, ...]
    both_ways: bool = False


@dataclass(frozen=True, kw_only=True)
class System:
    """A matrix per mode, and the sampling step in seconds. With guards it switches by itself."""

    name: str = "custom"
    dt: float = _positive()
    A: Matrices
    B: Matrices
    C: Matrices
    D: Matrices | None = None
    state_offset: tuple[tuple[float, ...], ...] | None = None
    output_offset: tuple[tuple[float, ...], ...] | None = None
    guards: tuple[SystemGuard, ...] = ()

    def __post_init__(self) -> None:
        for name in "ABC":
            if not (getattr(self, name) and getattr(self, name)[0] and getattr(self, name)[0][0]):
                raise InputError(f"system.{name} must list a matrix for each mode")
        K, n, m, p = len(self.A), len(self.A[0]), len(self.B[0][0]), len(self.C[0])
        if K > MAX_MODES or n > MAX_ORDER or max(m, p) > MAX_CHANNELS:
            raise InputError(
                f"system is too large: the limits are {MAX_MODES} modes, order {MAX_ORDER} and "
                f"{MAX_CHANNELS} inputs or outputs"
            )
        for name, (rows, columns) in {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}.items():
            given = getattr(self, name)
            if given is not None and [list(map(len, M)) for M in given] != [[columns] * rows] * K:
                raise InputError(f"system.{name} must list {K} matrices of {rows} by {columns}")
        for name, size in {"state_offset": n, "output_offset": p}.items():
            if (given := getattr(self, name)) is not None and list(map(len, given)) != [size] * K:
                raise InputError(f"system.{name} must list {K} rows of {size}")
        for index, guard in enumerate(self.guards):
            key, ends = f"system.guards[{index}]", {guard.source, guard.target}
            if len(ends) < 2 or not ends <= set(range(K)):
                raise InputError(f"{key} must join two different modes, from 0 to {K - 1}")
            if len(guard.weights) != n + m + 1 or not any(guard.weights[:-1]):
                raise InputError(
                    f"{key}.weights must list {n + m + 1} numbers, for the states, the inputs and "
                    "a constant, and not be zero for all but the constant"
                )


@dataclass(frozen=True, kw_only=True)
class RandomSystems:
    """The sizes that a random system may have."""

    name: str = "random"
    dt: float = _positive(0.01)
    modes: tuple[int, ...] = between(1, MAX_MODES, (2, 3, 4))
    orders: tuple[int, ...] = between(1, MAX_ORDER, (2, 3, 4, 5))
    inputs: tuple[int, ...] = between(1, MAX_CHANNELS, (1, 2))
    outputs: tuple[int, ...] = between(1, MAX_CHANNELS, (1, 2))


@dataclass(frozen=True, kw_only=True)
class Data:
    """How a record is generated."""

    samples: int = between(10, MAX_SAMPLES)
    integrator: Literal["euler", "exact"]
    switch_probability: float = between(0, 1)
    input: Literal["gaussian", "prbs", "multisine"] = "gaussian"
    hold: int = between(1, MAX_SAMPLES, 1)
    noise_std: float | None = _not_negative(None)
    snr_db: float | None = between(-100, 300, None)
    jitter: float = _fraction(0.0)
    missing: float = _fraction(0.0)

    def __post_init__(self) -> None:
        if (self.noise_std is None) == (self.snr_db is None):
            raise InputError("exactly one of data.noise_std and data.snr_db must be set")
        if self.samples < 4 * self.hold:
            raise InputError(
                f"data.hold must be at most a quarter of data.samples, not {self.hold}"
            )


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator. In the config, its options stand beside the other keys.

    It is told the true number of modes, unless ``modes`` gives another.
    """

    name: Literal["paper", "refined", "piecewise"]
    starts: int = between(1, MAX_STARTS, 5)
    modes: int | None = between(1, MAX_MODES, None)
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Parallel:
    name: Literal["local", "dask"] = "local"
    address: str | None = None


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The keys that studies share. Each study's YAML file gives those that it reads."""

    name: str
    runs: int | None = between(1, MAX_RUNS, None)
    taus: tuple[float, ...] = _positive(())
    alphas: tuple[float, ...] = _positive(())
    noise_stds: tuple[float, ...] = _not_negative(())
    snrs_db: tuple[float, ...] = between(-100, 300, ())
    holds: tuple[int, ...] = between(1, MAX_SAMPLES, ())
    modes: tuple[int, ...] = between(1, MAX_MODES, ())
    orders: tuple[int, ...] = between(1, MAX_ORDER, ())


@dataclass(frozen=True, kw_only=True)
class Config:
    """One job. ``resolved`` is the same as plain values, from which it can be built again."""

    experiment: Experiment
    system: System | RandomSystems
    data: Data
    method: Method
    parallel: Parallel
    seed: int = _not_negative()
    n_jobs: int = rule("1 to 1,024, or -1 for one per core", lambda x: x == -1 or 0 < x <= 1024)
    output_dir: str | None
    cache: bool
    tracking: bool
    dry_run: bool
    objective: str | None = None
    parts: tuple["Config", ...]
    resolved: dict[str, Any]


def checked_config(resolved: dict[str, Any]) -> Config:
    """The typed form of a composed config, whose ``experiment.parts`` are configs themselves."""
    experiment = as_mapping("experiment", resolved.get("experiment"))
    parts = as_mapping("experiment.parts", experiment.pop("parts", {}))
    system = as_mapping("system", resolved.get("system"))
    kind: Any = RandomSystems if "orders" in system else System
    keys = [each.name for each in fields(Config) if each.name not in ("parts", "resolved")]
    refuse_unknown("", resolved, keys)
    config = build(
        Config,
        "",
        resolved,
        experiment=build(_keys_of(experiment), "experiment", experiment),
        system=build(kind, "system", system),
        data=build(Data, "data", resolved.get("data")),
        method=_checked_method(as_mapping("method", resolved.get("method"))),
        parallel=build(Parallel, "parallel", resolved.get("parallel")),
        parts=tuple(checked_config(part) for part in parts.values()),
        resolved=resolved,
    )
    if "parts" not in resolved["experiment"]:
        _refuse_mismatch(config)
    return config


def method_with_defaults(name: Literal["paper", "refined"], starts: int) -> Method:
    return Method(name=name, starts=starts, options=asdict(_options_type(name)()))


def is_experiment(name: str) -> bool:
    return name.isidentifier() and find_spec(f"switchid.experiments.{name}") is not None


def _keys_of(experiment: dict[str, Any]) -> type[Experiment]:
    """A study loads the numerical libraries, so it is asked only about keys that are not shared."""
    name, shared = str(experiment.get("name")), {each.name for each in fields(Experiment)}
    if set(experiment) <= shared or not is_experiment(name):
        return Experiment
    return getattr(import_module(f"switchid.experiments.{name}"), "Keys", Experiment)


def _options_type(method: str) -> Any:
    module = import_module(f"switchid.estimation.{method}.options")
    return getattr(module, f"{method.title()}Options")


def _checked_method(values: dict[str, Any]) -> Method:
    common = {key: values.pop(key) for key in ("name", "starts", "modes") if key in values}
    method = build(Method, "method", common, options=values)
    options_type = _options_type(method.name)
    refuse_unknown("method.", values, [option.name for option in fields(options_type)])
    try:
        options_type(**values)
    except InputError as error:
        raise InputError(f"method.{error}") from None
    return method


def _refuse_mismatch(config: Config) -> None:
    experiment, method = config.experiment, config.method.name
    name = experiment.name
    if not is_experiment(name):
        raise InputError(f"experiment.name must name a study, not {name!r}")
    if "runs" in config.resolved["experiment"] and experiment.runs is None:
        raise InputError("experiment.runs must be a whole number, not None")
    if (experiment.taus or experiment.alphas) and method != "paper":
        raise InputError(f"method={method} has no tau to tune: {name} needs method=paper")
    if hasattr(experiment, "variants") and method != "paper":
        raise InputError(f"method={method} has none of these options: {name} needs method=paper")
    if experiment.orders and method != "refined":
        raise InputError(f"method={method} has no likelihood to rank: {name} needs method=refined")
    if config.parallel.name == "dask" and find_spec("distributed") is None:
        raise InputError(
            "parallel=dask needs the optional extra 'dask': pip install '/path/to/the/clone[dask]'"
        )
