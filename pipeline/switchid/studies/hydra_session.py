"""Hydra on the package's configs and the user's, with its errors as one line each."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra import initialize_config_module
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from switchid.errors import InputError

_EXTRAS = {"hydra/sweeper/optuna": "optuna", "hydra/launcher/submitit": "submitit"}


@contextmanager
def hydra_session(config_dir: Path | None = None) -> Iterator[Any]:
    with initialize_config_module("switchid.conf", job_name="switchid", version_base="1.3"):
        hydra: Any = GlobalHydra.instance().hydra
        if config_dir is not None:
            # Where Hydra's own --config-dir puts it.
            search, anchor = hydra.config_loader.get_search_path(), SearchPathQuery("schema")
            search.prepend("command-line", f"file://{config_dir.resolve()}", anchor)
            hydra.config_loader = ConfigLoaderImpl(search)
        outer, log = HydraConfig.instance().cfg, logging.getLogger()
        level, handlers = log.level, list(log.handlers)
        try:
            yield hydra
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise InputError(_one_line(error)) from None
        finally:
            # Hydra leaves these changed. After --info, every library would log at DEBUG.
            HydraConfig.instance().cfg, log.handlers = outer, handlers
            log.setLevel(level)


def composed(name: str, overrides: list[str], mode: RunMode = RunMode.RUN) -> DictConfig:
    """With Hydra's own node. It needs a session, which a launcher passes on to its jobs."""
    try:
        loader = GlobalHydra.instance().config_loader()
        return loader.load_configuration(name, [*overrides, f"hydra.mode={mode.name}"], mode)
    except (ValueError, AssertionError, AttributeError) as error:
        # OmegaConf raises the last two for a key added under one that is null.
        raise InputError(f"cannot apply {' '.join(overrides)}: {_one_line(error)}") from None


def as_typed(overrides: ListConfig) -> list[str]:
    """One of Hydra's lists of overrides, with its interpolations left alone."""
    listed: Any = OmegaConf.to_container(overrides, resolve=False)
    return list(listed)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def by_key(overrides: Sequence[str]) -> dict[str, str]:
    return {key_of(override): override.partition("=")[2] for override in overrides}


def literal(folder: Path) -> str:
    """A path in which OmegaConf finds no interpolation."""
    return str(folder).replace("${", r"\${")


def quoted(folder: Path) -> str:
    """A path as the value of an override, whatever characters it holds."""
    return QuotedString(literal(folder), Quote.single).with_quotes()


def _one_line(error: Exception) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        extra = _EXTRAS.get(str(error.missing_cfg_file).partition("_")[0])
        if extra and not any(option.startswith(extra) for option in error.options):
            install = f"pip install '/path/to/the/clone[{extra}]'"
            return f"{group}={name} needs the optional extra '{extra}': {install}"
        return f"{group} must be one of {', '.join(error.options)}, not {name!r}"
    if found := re.match(r"Could not override '(.*?)'", text):
        shown = "hydra" if found[1].startswith("hydra") else "job"
        return f"{found[1]} is not a setting here; add '--cfg {shown}' to list those that are"
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return f"{found[1]} has several values; add -m to sweep over them"
    if override := getattr(error, "override", None):
        return f"cannot read the override {override!r}; write key=value, or key='\"any text\"'"
    return " ".join(text.split("Config search path")[0].split())
