"""From plain values to a job's checked settings. A bad value gets one line that names its key."""

import os
import re
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from switchid.core.checking import refuse_unknown
from switchid.core.errors import InputError, needs_extra
from switchid.core.limits import MAX_MODES, MAX_ORDER
from switchid.files.options import ReadOptions
from switchid.methods.registry import METHODS, option_names, with_likelihood
from switchid.studies.config.measured import (
    FIT,
    READING_KEYS,
    Files,
    FitConfig,
    FitKeys,
    flags_as_keys,
)
from switchid.studies.config.sections import Experiment, Method, Parallel, Settings
from switchid.studies.config.simulated import Config, Data, RandomSystems, System
from switchid.studies.config.written import with_columns, with_structure, written_sizes
from switchid.studies.outside import OutsideCode
from switchid.studies.schema import as_mapping, between, build, converted

SHARED_KEYS = tuple(each.name for each in fields(Experiment))
_JOB_KEYS = [each.name for each in fields(Settings) if each.name != "resolved"]
_HELD_OUT = 0.25


def checked_config(resolved: dict[str, Any], folders: Sequence[str] = ()) -> Config | FitConfig:
    """Outside code is looked for in the working directory, and then in ``folders``."""
    folders = tuple(dict.fromkeys([str(Path.cwd()), *folders]))
    parallel = build(Parallel, "parallel", resolved.get("parallel"))
    if parallel.name == "dask" and find_spec("distributed") is None:
        raise InputError(needs_extra("parallel=dask", "dask"))
    if as_mapping("experiment", resolved.get("experiment")).get("name") == FIT:
        with flags_as_keys():
            return _fit_config(resolved, parallel, folders)
    return _study_config(resolved, parallel, folders)


def checked_method(values: dict[str, Any], folders: tuple[str, ...]) -> Method:
    options = dict(values)
    common = {
        key: options.pop(key) for key in ("name", "label", "starts", "modes") if key in options
    }
    code = _outside_code("method", options, folders)
    if code and common.get("name", "custom") == "custom":
        common["name"] = re.split("[.:]", code.target)[-1] or "custom"
    method = build(Method, "method", common, options=options, code=code)
    if code and method.name in METHODS:
        raise InputError(f"method._target_ goes with method=custom, not with method={method.name}")
    if not code and method.name not in METHODS:
        raise InputError(
            f"method.name must be one of {', '.join(METHODS)}, not {method.name!r}; name a class "
            "of your own with method._target_"
        )
    if not code:
        _refuse_options("method.", method.name, options)
    return method


def _method_of(
    values: dict[str, Any], resolved: dict[str, Any], folders: tuple[str, ...]
) -> Method:
    if "structure" in values and "_target_" not in values:
        raise InputError("method.structure is not a setting; write structure=FILE")
    return with_structure(checked_method(values, folders), resolved.get("structure"))


def method_with_defaults(name: str, starts: int) -> Method:
    return Method(name=name, starts=starts, options=asdict(METHODS[name]()))


def is_experiment(name: str) -> bool:
    return name.isidentifier() and find_spec(f"switchid.experiments.{name}") is not None


def _study_config(resolved: dict[str, Any], parallel: Parallel, folders: tuple[str, ...]) -> Config:
    experiment = as_mapping("experiment", resolved.get("experiment"))
    parts = as_mapping("experiment.parts", experiment.pop("parts", {}))
    if "file" in as_mapping("data", resolved.get("data")):
        raise InputError(f"data.file needs experiment={FIT}")
    system = as_mapping("system", resolved.get("system"))
    kind: Any = RandomSystems if "orders" in system else System
    refuse_unknown("", resolved, [*_JOB_KEYS, "system", "data"])
    if code := _outside_code("experiment", experiment, folders):
        # Its own keys are checked when it is imported, so that a bad one fails only its own job.
        experiment = {key: experiment[key] for key in SHARED_KEYS if key in experiment}
    plant, data = converted("system", system, kind), build(Data, "data", resolved.get("data"))
    data.check_for(plant)
    if not data.allows_euler(plant):
        # What is recorded is what runs.
        data = replace(data, integrator="exact")
        resolved = resolved | {"data": resolved["data"] | {"integrator": "exact"}}
    config = build(
        Config,
        "",
        resolved,
        experiment=build(_keys_of(experiment), "experiment", experiment),
        system=plant,
        data=data,
        method=_method_of(as_mapping("method", resolved.get("method")), resolved, folders),
        parallel=parallel,
        parts=tuple(_study_config(part, parallel, folders) for part in parts.values()),
        study_code=code,
        resolved=resolved,
    )
    if "parts" not in resolved["experiment"]:
        _refuse_mismatch(config)
    return config


def _fit_config(
    resolved: dict[str, Any], parallel: Parallel, folders: tuple[str, ...]
) -> FitConfig:
    refuse_unknown("", resolved, [*_JOB_KEYS, "data", "modes", "order"])
    keys = as_mapping("experiment", resolved["experiment"])
    refuse_unknown("experiment.", keys, ["name", "horizon", "holdout", "budget"])
    values = as_mapping("method", resolved.get("method"))
    initial = converted("method.initial", values.pop("initial", None), str | None)
    method = _method_of(values, resolved, folders)
    if method.kind.takes_structure:
        modes, order = written_sizes(method)
    else:
        modes = _sizes("modes", method.modes or resolved.get("modes"), MAX_MODES)
        order = _sizes("order", resolved.get("order"), MAX_ORDER)
    return build(
        FitConfig,
        "",
        resolved,
        experiment=build(FitKeys, "experiment", keys),
        data=_files(with_columns(method, as_mapping("data", resolved.get("data")))),
        modes=modes,
        order=order,
        initial=initial,
        method=method,
        parallel=parallel,
        resolved=resolved,
    )


def _files(values: dict[str, Any]) -> Files:
    refuse_unknown("data.", values, ["file", "validate", "split", *READING_KEYS])
    files, validate = (
        tuple(map(os.path.expanduser, _listed(f"data.{key}", values.get(key), str)))
        for key in ("file", "validate")
    )
    sides = {key: _listed(f"data.{key}", values.get(key), str) for key in ("inputs", "outputs")}
    if not files or not sides["outputs"]:
        raise InputError(f"experiment={FIT} needs data.file=FILE and data.outputs=COLUMN")
    split = converted("data.split", values.get("split"), float | None)
    if split is None and not validate:
        split = _HELD_OUT
    reading = ReadOptions.from_mapping(values | sides)
    return Files(files=files, reading=reading, validate=validate, split=split or None)


def _listed(key: str, value: Any, kind: Any, limits: Any = None) -> tuple[Any, ...]:
    """Check one value or a list of them."""
    if isinstance(value, list):
        return tuple(converted(key, value, tuple[kind, ...], limits))
    return () if value is None else (converted(key, value, kind, limits),)


def _sizes(key: str, value: Any, highest: int) -> tuple[int, ...]:
    """Check the sizes to try. There are none where they are left to the data."""
    if value == []:
        raise InputError(f"{key} is an empty list; null leaves it to the data")
    return tuple(sorted(_listed(key, value, int, between(1, highest).metadata["range"])))


def _outside_code(
    section: str, values: dict[str, Any], folders: tuple[str, ...]
) -> OutsideCode | None:
    if "_target_" not in values:
        return None
    key = f"{section}._target_"
    if (target := values.pop("_target_")) is None:
        raise InputError(f"{section}=custom needs {key}=MODULE.CLASS")
    return OutsideCode(key, converted(key, target, str), folders)


def _keys_of(experiment: dict[str, Any]) -> type[Experiment]:
    """A study loads the numerical libraries, so it is asked only about keys that are not shared."""
    name = str(experiment.get("name"))
    if set(experiment) <= set(SHARED_KEYS) or not is_experiment(name):
        return Experiment
    return getattr(import_module(f"switchid.experiments.{name}"), "Keys", Experiment)


def _refuse_options(prefix: str, method: str, options: dict[str, Any]) -> None:
    refuse_unknown(prefix, options, option_names(method))
    try:
        METHODS[method](**options)
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


def _refuse_mismatch(config: Config) -> None:
    experiment, method, name = config.experiment, config.method, config.experiment.name
    if not (re.fullmatch(r"\w[\w.-]*", name) if config.study_code else is_experiment(name)):
        raise InputError(f"experiment.name must name a study, not {name!r}")
    if "runs" in config.resolved["experiment"] and experiment.runs is None:
        raise InputError("experiment.runs must be a whole number, not None")
    for key, options in ({} if method.code else experiment.varied_options()).items():
        able = [each for each in METHODS if set(options) <= set(option_names(each))]
        if able and method.name not in able:
            lacking = next(each for each in options if each not in option_names(method.name))
            raise InputError(
                f"method={method.name} has no {lacking} to tune: {name} needs method={able[0]}"
            )
        _refuse_options(f"{key}.", method.name, options)
    if experiment.orders and not method.kind.has_likelihood:
        raise InputError(
            f"method={method.name} has no likelihood to rank: {name} needs "
            f"method={with_likelihood()}"
        )
