"""The settings of a simulated source: a system, and how its records are generated."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from switchid.core.between_samples import Switching
from switchid.core.checking import refuse_unknown
from switchid.core.errors import InputError
from switchid.core.limits import MAX_CHANNELS, MAX_MODES, MAX_ORDER, MAX_SAMPLES
from switchid.studies.config.sections import Settings
from switchid.studies.outside import OutsideCode
from switchid.studies.schema import (
    as_mapping,
    between,
    build,
    converted,
    fraction,
    not_negative,
    positive,
)

MATRIX_KEYS = ("A", "B", "C", "D", "state_offset", "output_offset", "guards")
# Smooth inputs and process noise are simulated in so many parts of each step.
SUBSTEPS = 16
Matrices = tuple[tuple[tuple[float, ...], ...], ...]


@dataclass(frozen=True, kw_only=True)
class SystemGuard:
    """A ``Guard``. ``both_ways`` adds the guard back across the same plane.

    ``also`` has the weights of any further conditions.
    """

    source: int
    target: int
    weights: tuple[float, ...]
    both_ways: bool = False
    also: tuple[tuple[float, ...], ...] = ()
    reset: tuple[tuple[float, ...], ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Level:
    mean: float = 0.0
    std: float = not_negative(1.0)


@dataclass(frozen=True, kw_only=True)
class System:
    """A plant to simulate: a matrix per mode, a ``written`` structure, or ARX's ``a`` and ``b``.

    ``dt`` is the sampling step in seconds. With guards it switches by itself. ``levels`` moves
    and scales some inputs by their names, and scatters the first values of some states.
    """

    name: str = "custom"
    dt: float = positive()
    A: Matrices = ()
    B: Matrices = ()
    C: Matrices = ()
    D: Matrices | None = None
    state_offset: tuple[tuple[float, ...], ...] | None = None
    output_offset: tuple[tuple[float, ...], ...] | None = None
    guards: tuple[SystemGuard, ...] = ()
    a: tuple[tuple[float, ...], ...] = ()
    b: tuple[tuple[float, ...], ...] = ()
    written: Any = None
    levels: dict[str, Level] | None = None

    @classmethod
    def from_values(cls, key: str, values: Any) -> "System":
        values = as_mapping(key, values)
        if not values.keys() & {"states", "file", "flow", "levels", "written"}:
            return build(cls, key, values)
        own, structure = _written_system(key, values)
        return build(cls, key, own, written=structure)

    @property
    def switches_by_itself(self) -> bool:
        if self.written is None:
            return bool(self.guards)
        from switchid.core.structure.expansion import guessed_model

        return bool(guessed_model(self.written).guards)

    @property
    def is_sampled(self) -> bool:
        return bool(self.a or self.b)

    @property
    def acts_between_samples(self) -> bool:
        if self.written is None:
            return self.switches_by_itself
        from switchid.core.structure.lifting import lifted

        is_curved = lifted(self.written).is_nonlinear
        return self.switches_by_itself or self.written.hold != "zero" or is_curved

    def _check_coefficients(self) -> None:
        if given := [name for name in MATRIX_KEYS if getattr(self, name)]:
            raise InputError(f"a system with a and b has no system.{given[0]}")
        lags = {len(row) for row in self.a + self.b}
        if len(self.a) != len(self.b) or len(lags) > 1 or not 0 < max(lags) <= MAX_ORDER:
            raise InputError(
                f"system.a and system.b must each have a row for every mode, all of one length "
                f"from 1 to {MAX_ORDER}"
            )
        if len(self.a) > MAX_MODES:
            raise InputError(f"system is too large: the limit is {MAX_MODES} modes")

    def __post_init__(self) -> None:
        if self.written is not None:
            return
        if self.is_sampled:
            self._check_coefficients()
            return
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
            if (len(ends) < 2 and not guard.reset) or not ends <= set(range(K)):
                raise InputError(
                    f"{key} must join two different modes, from 0 to {K - 1}, or have a reset"
                )
            if guard.reset is not None and list(map(len, guard.reset)) != [n + m + 1] * n:
                raise InputError(f"{key}.reset must list {n} rows of {n + m + 1}")
            if guard.both_ways and (guard.also or guard.reset):
                raise InputError(f"{key}.both_ways needs one condition, and no reset")
            if any(
                len(row) != n + m + 1 or not any(row[:-1]) for row in (guard.weights, *guard.also)
            ):
                raise InputError(
                    f"{key}.weights must list {n + m + 1} numbers, for the states, the inputs and "
                    "a constant, and not be zero for all but the constant"
                )


@dataclass(frozen=True, kw_only=True)
class RandomSystems:
    """The sizes that a random system may have."""

    name: str = "random"
    dt: float = positive(0.01)
    modes: tuple[int, ...] = between(1, MAX_MODES, (2, 3, 4))
    orders: tuple[int, ...] = between(1, MAX_ORDER, (2, 3, 4, 5))
    inputs: tuple[int, ...] = between(1, MAX_CHANNELS, (1, 2))
    outputs: tuple[int, ...] = between(1, MAX_CHANNELS, (1, 2))


@dataclass(frozen=True, kw_only=True)
class Data:
    """How a record is generated. A config without a ``stream`` has its study's name for one."""

    samples: int = between(10, MAX_SAMPLES)
    integrator: Literal["euler", "exact"]
    switch_probability: float = between(0, 1)
    switching: Switching = "samples"
    least_stay: float = not_negative(0.0)
    input: Literal["gaussian", "prbs", "multisine", "smooth"] = "gaussian"
    hold: int = between(1, MAX_SAMPLES, 1)
    noise_std: float | None = not_negative(None)
    snr_db: float | None = between(-100, 300, None)
    process_noise: float = not_negative(0.0)
    jitter: float = fraction(0.0)
    missing: float = fraction(0.0)
    fresh_record: bool = False
    stream: str | None = None

    def __post_init__(self) -> None:
        if (self.noise_std is None) == (self.snr_db is None):
            raise InputError("exactly one of data.noise_std and data.snr_db must be set")
        if self.samples < 4 * self.hold:
            raise InputError(
                f"data.hold must be at most a quarter of data.samples, not {self.hold}"
            )
        if self.has_substeps and self.samples > MAX_SAMPLES // SUBSTEPS:
            raise InputError(
                f"data.samples must be at most {MAX_SAMPLES // SUBSTEPS:,} "
                f"with a smooth input or process noise"
            )

    @property
    def has_substeps(self) -> bool:
        return self.input == "smooth" or self.process_noise > 0

    def allows_euler(self, system: "System | RandomSystems") -> bool:
        """Euler's rule steps from sample to sample, so it can show nothing between them."""
        if self.has_substeps or self.switching == "anytime":
            return False
        if isinstance(system, RandomSystems):
            return True
        return not (system.acts_between_samples or system.is_sampled)

    def check_for(self, system: "System | RandomSystems") -> None:
        """Refuse what this system cannot do."""
        if isinstance(system, RandomSystems):
            return
        if self.least_stay and system.switches_by_itself:
            raise InputError(
                f"data.least_stay needs a system without guards, and {system.name!r} has some"
            )
        if system.is_sampled and (self.has_substeps or self.jitter or self.switching == "anytime"):
            raise InputError(
                f"system {system.name!r} lives in sampled time, so it has no data.jitter, "
                "data.process_noise, data.input=smooth or data.switching=anytime"
            )


@dataclass(frozen=True, kw_only=True)
class Config(Settings):
    """A study on simulated data: one of ours, or else the one in ``study_code``."""

    system: System | RandomSystems
    data: Data
    parts: tuple["Config", ...]
    study_code: OutsideCode | None = None

    @property
    def outside_code(self) -> list[OutsideCode]:
        return [*super().outside_code, *filter(None, [self.study_code])]

    def pinned(self) -> "Config":
        parts = tuple(part.pinned() for part in self.parts)
        code = self.study_code and self.study_code.pinned()
        return replace(self, method=self.method.pinned(), parts=parts, study_code=code)


def _written_system(key: str, values: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """The keys that only a simulation needs, and the structure. This loads NumPy."""
    from switchid.core.structure.entries import KEYS
    from switchid.files.structure_file import read_structure

    if matrices := [name for name in MATRIX_KEYS if name in values]:
        raise InputError(
            f"{key} is written as a structure, so it has no {matrices[0]}. Remove the matrices, "
            f"and change {key}.flow or {key}.parameters"
        )
    refuse_unknown(f"{key}.", values, ["file", *KEYS])
    if (file := converted(f"{key}.file", values.pop("file", None), str | None)) is not None:
        given = {name: value for name, value in values.items() if value is not None}
        values = {"name": Path(file).stem, **read_structure(file).document, **given}
    try:
        structure = read_structure(values)
    except InputError as error:
        raise InputError(f"{key}{str(error).removeprefix('structure')}") from None
    own: dict[str, Any] = {
        name: values[name] for name in ("name", "dt", "levels") if name in values
    }
    signals = [each.name for each in structure.inputs + structure.states]
    refuse_unknown(f"{key}.levels.", as_mapping(f"{key}.levels", own.get("levels") or {}), signals)
    return own, structure
