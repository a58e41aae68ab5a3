"""The door: Hydra turns a command line into plain values, and goes no further."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_module
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from switchid.errors import InputError
from switchid.studies.config import SWEPT_BY, Config, checked_config

MAX_JOBS = 1000

_NOISE = {"noise_std": "snr_db", "snr_db": "noise_std"}
# These change how a job runs, and never its results.
_OPERATIONAL = ("output_dir", "n_jobs", "cache", "tracking", "dry_run", "parallel", "hydra")


@dataclass(frozen=True)
class Job:
    """``varied`` holds the values, as typed, that set this job apart within its sweep."""

    name: str
    config: Config
    varied: dict[str, str]


@contextmanager
def hydra_session() -> Iterator[Any]:
    """Hydra on the package's configs, with its errors as one line each."""
    with initialize_config_module("switchid.conf", version_base="1.3"):
        try:
            yield GlobalHydra.instance().hydra
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise InputError(_one_line(error)) from None


def compose_jobs(overrides: Sequence[str], sweep: bool, config_dir: Path | None) -> list[Job]:
    """Every job of a command line, each one checked before any runs."""
    with hydra_session() as hydra:
        search = [] if config_dir is None else [f"hydra.searchpath=[{quoted(config_dir)}]"]
        combinations = _expanded(overrides, hydra) if sweep else [list(overrides)]
        configs = [checked_config(_resolved([*search, *each])) for each in combinations]
    typed = [{key_of(item): item.partition("=")[2] for item in each} for each in combinations]
    swept = [key for key in typed[0] if len({values[key] for values in typed}) > 1]
    jobs = []
    for config, values in zip(configs, typed, strict=True):
        varied = {key: values[key] for key in swept}
        shown = varied or {k: v for k, v in values.items() if not k.startswith(_OPERATIONAL)}
        words = [f"{key}={value}" for key, value in shown.items() if key != "experiment"]
        jobs.append(Job(" ".join([config.experiment.name, *words]), config, varied))
    return jobs


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def quoted(folder: Path) -> str:
    """A path as the value of an override, whatever characters it holds."""
    return QuotedString(str(folder.resolve()).replace("${", r"\${"), Quote.single).with_quotes()


def _expanded(overrides: Sequence[str], hydra: Any) -> list[list[str]]:
    parsed = OverridesParser.create(hydra.config_loader).parse_overrides(list(overrides))
    count = 1
    for override in parsed:
        if override.key_or_group.startswith(("hydra/sweeper", "hydra.sweeper")):
            raise InputError(f"{override.key_or_group}: only Hydra's basic sweeper is supported")
        if override.is_sweep_override():
            if not override.is_discrete_sweep():
                raise InputError(f"{override.key_or_group} must be swept over a list or a range")
            values = zip(range(MAX_JOBS + 1), override.sweep_string_iterator(), strict=False)
            count *= sum(1 for _ in values)
    if not 0 < count <= MAX_JOBS:
        raise InputError(f"a sweep must have 1 to {MAX_JOBS:,} jobs")
    return BasicSweeper.split_arguments(parsed, None)[0]


def _resolved(overrides: list[str], *, is_part: bool = False) -> dict[str, Any]:
    try:
        composed = compose("config", overrides)
    except ValueError as error:
        raise InputError(f"cannot apply {' '.join(overrides)}: {_one_line(error)}") from None
    values: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    given = {key_of(override): override.partition("=")[2] for override in overrides}
    experiment, data = values.get("experiment"), values.get("data")
    if not (isinstance(experiment, dict) and isinstance(data, dict)):
        return dict(values)
    for key, other in _NOISE.items():
        if f"data.{key}" in given and f"data.{other}" not in given and data.get(key) is not None:
            data[other] = None
    if is_part:
        return dict(values)
    for key in ("hydra.run.dir", "hydra.sweep.dir"):
        if key in given and values.get("output_dir") is None:
            values["output_dir"] = given[key].strip("'\"")
    _narrow_sweeps(values, given)
    if isinstance(experiment.get("parts"), dict):
        # A mistake in a shared key is reported before the time that the parts take to compose.
        checked_config({**values, "experiment": {**experiment, "parts": {}}})
        shared = [item for item in overrides if not key_of(item).startswith("experiment")]
        for name, own in experiment["parts"].items():
            if not isinstance(own, list):
                raise InputError(f"experiment.parts.{name} must be a list of overrides")
            part = _resolved([f"experiment={name}", *map(str, own), *shared], is_part=True)
            if experiment.get("runs") and "runs" in part["experiment"]:
                part["experiment"]["runs"] = experiment["runs"]
            experiment["parts"][name] = part
    return dict(values)


def _narrow_sweeps(values: dict[str, Any], given: dict[str, str]) -> None:
    """A value typed for a key that the study sweeps becomes the sweep's only value."""
    experiment = values["experiment"]
    for key, swept in SWEPT_BY.items():
        section, name = key.split(".")
        if key not in given or (value := values[section].get(name)) is None:
            continue
        if swept in experiment and f"experiment.{swept}" not in given:
            experiment[swept] = [value]
        elif name in _NOISE and (rival := SWEPT_BY[f"data.{_NOISE[name]}"]) in experiment:
            raise InputError(f"{key} has no effect here: the noise is set by experiment.{rival}")


def _one_line(error: Exception) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"{group} must be one of {', '.join(error.options)}, not {name!r}"
    if found := re.match(r"Could not override '(.*?)'", text):
        return f"{found[1]} is not a setting here; add '--cfg job' to list those that are"
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return f"{found[1]} has several values; add -m to sweep over them"
    if override := getattr(error, "override", None):
        return f"cannot read the override {override!r}; write key=value, or key='\"any text\"'"
    return " ".join(text.split("Config search path")[0].split())
