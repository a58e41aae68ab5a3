"""From a config that Hydra composed to a checked job. Keys that overlap are settled here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from switchid.core.errors import InputError
from switchid.studies.config import Config, FitConfig, checked_config
from switchid.studies.config.sections import SWEPT_BY
from switchid.studies.launching.session import as_typed, by_key, composed, key_of

_NOISE = {"noise_std": "snr_db", "snr_db": "noise_std"}
# These change how a job runs, and never its results.
_OPERATIONAL = ("output_dir", "n_jobs", "cache", "tracking", "dry_run", "parallel", "objective")


@dataclass(frozen=True)
class Job:
    """One job. ``typed`` holds its overrides, and ``swept`` the keys that vary within its sweep.

    ``store_settings`` are the ``MLFLOW_*`` variables that ``hydra.job.env_set`` gives it.
    ``subdir`` is its folder in a sweep's, ``hydras_files`` are what Hydra writes into that folder,
    and ``config_files`` are the user's own that it was composed from.
    """

    config: Config | FitConfig
    typed: dict[str, str]
    store_settings: dict[str, str]
    swept: tuple[str, ...] = ()
    subdir: str = ""
    hydras_files: tuple[str, ...] = ()
    config_files: tuple[str, ...] = ()

    @property
    def varied(self) -> dict[str, str]:
        return {key: self.typed.get(key, "") for key in self.swept}

    @property
    def name(self) -> str:
        shown = self.varied or {
            k: v for k, v in self.typed.items() if not k.startswith(_OPERATIONAL)
        }
        words = [f"{key}={value}" for key, value in shown.items() if key != "experiment"]
        return " ".join([self.config.experiment.name, *words])


def current_job(settings: DictConfig, swept: tuple[str, ...] = ()) -> Job:
    """The job that ``HydraConfig`` describes."""
    hydra: Any = HydraConfig.get()
    overrides = as_typed(hydra.overrides.task)
    values = _resolved(settings, overrides)
    experiment = values.get("experiment")
    if isinstance(experiment, dict) and isinstance(values.get("data"), dict):
        _narrow_sweeps(values, by_key(overrides))
        if isinstance(experiment.get("parts"), dict):
            # A mistake in a shared key is reported before the time that the parts take to compose.
            checked_config({**values, "experiment": {**experiment, "parts": {}}})
            shared = [item for item in overrides if not key_of(item).startswith("experiment")]
            shared += [
                each for each in as_typed(hydra.overrides.hydra) if "searchpath" in key_of(each)
            ]
            _compose_parts(experiment, hydra.job.config_name, shared)
    # A user's own code may lie beside their configs.
    folders = [
        each.path for each in hydra.runtime.config_sources if each.provider == "command-line"
    ]
    variables = {k: str(v) for k, v in hydra.job.env_set.items() if k.startswith("MLFLOW_")}
    return Job(
        checked_config(values, folders),
        by_key(overrides),
        variables,
        swept,
        subdir=str(hydra.sweep.subdir) if hydra.mode == RunMode.MULTIRUN else "",
        hydras_files=tuple(_hydras_files(hydra)),
        config_files=tuple(_config_files(hydra)),
    )


def _hydras_files(hydra: Any) -> Iterator[str]:
    """Yield Hydra's copies of the config, those of its pickling callback, and its logs."""
    if hydra.output_subdir is not None:
        names = [
            "config.yaml",
            "hydra.yaml",
            "overrides.yaml",
            "config.pickle",
            "job_return.pickle",
        ]
        yield from (Path(hydra.output_subdir, name).as_posix() for name in names)
    for handler in (hydra.job_logging.get("handlers") or {}).values():
        if (log := Path(handler.get("filename", ""))).is_relative_to(hydra.runtime.output_dir):
            yield log.relative_to(hydra.runtime.output_dir).as_posix()


def _config_files(hydra: Any) -> Iterator[str]:
    names = [f"{group.partition('@')[0]}/{name}" for group, name in hydra.runtime.choices.items()]
    # The package's own config.yaml comes before any other.
    names += {hydra.job.config_name.removesuffix(".yaml")} - {"config"}
    for source in hydra.runtime.config_sources:
        if source.schema == "file":
            paths = (Path(source.path, f"{name}.yaml") for name in names)
            yield from (str(path) for path in paths if path.is_file())


def _resolved(settings: DictConfig, overrides: Sequence[str]) -> dict[str, Any]:
    """Plain values. One way to give the noise, when typed, clears the other."""
    own = OmegaConf.masked_copy(settings, [str(key) for key in settings if key != "hydra"])
    values: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
    given, data = by_key(overrides), values.get("data")
    if isinstance(values.get("experiment"), dict):
        # The method's file has taken its values from these.
        values["experiment"].pop("method_defaults", None)
    for key, other in _NOISE.items():
        alone = f"data.{key}" in given and f"data.{other}" not in given
        if alone and isinstance(data, dict) and data.get(key) is not None:
            data[other] = None
    return dict(values)


def _compose_parts(experiment: dict[str, Any], config_name: str, shared: list[str]) -> None:
    for name, own in experiment["parts"].items():
        if not isinstance(own, list):
            raise InputError(f"experiment.parts.{name} must be a list of overrides")
        overrides = [f"experiment={name}", *map(str, own), *shared]
        part = _resolved(composed(config_name, overrides), overrides)
        if experiment.get("runs") and "runs" in part["experiment"]:
            part["experiment"]["runs"] = experiment["runs"]
        experiment["parts"][name] = part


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
