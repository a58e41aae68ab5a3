"""Have Hydra read the structures in a ``system`` folder as ``load_model`` reads them.

Hydra's own YAML makes booleans of ``on`` and ``off``, and cuts ``{y: max(x, 0)}`` at its comma.
"""

from importlib.resources import files
from pathlib import Path

from hydra._internal.core_plugins import file_config_source, importlib_resources_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

from switchid.core.errors import InputError
from switchid.files.structure_text import holds_a_structure, structure_text, structure_values


# Hydra registers its sources again in each worker, and keeps ours only if the names are the same.
class FileConfigSource(file_config_source.FileConfigSource):
    def load_config(self, config_path: str) -> ConfigResult:
        return _structure(self, Path(self.path), config_path) or super().load_config(config_path)


class ImportlibResourcesConfigSource(
    importlib_resources_config_source.ImportlibResourcesConfigSource
):
    def load_config(self, config_path: str) -> ConfigResult:
        if own := _users_source(config_path):
            return own.load_config(config_path)
        folder = Path(str(files(self.path)))
        return _structure(self, folder, config_path) or super().load_config(config_path)


def read_structures_as_written() -> None:
    """Put these sources in the place of Hydra's, so that every config folder is covered."""
    Plugins.instance()
    for source in (FileConfigSource, ImportlibResourcesConfigSource):
        SourcesRegistry.instance().types[source.scheme()] = source


def _users_source(config_path: str) -> ConfigSource | None:
    """Hydra prefers the package's file. Then each option that we add would hide one of a user's."""
    sources = GlobalHydra.instance().config_loader().get_sources() if "/" in config_path else []
    return next(
        (s for s in sources if s.provider == "command-line" and s.is_config(config_path)), None
    )


def _structure(source: ConfigSource, folder: Path, config_path: str) -> ConfigResult | None:
    """The config of a structure's file, or None for any other."""
    file = folder / source._normalize_file_name(config_path)
    if not (config_path.startswith("system/") and file.is_file() and holds_a_structure(file)):
        return None
    try:
        values = structure_values(text := structure_text(file))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    header = source._get_header_dict(text)
    return ConfigResult(source.provider, source.full_path(), OmegaConf.create(values), header)
