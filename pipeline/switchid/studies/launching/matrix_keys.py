"""Keep ``system.A.0.1.0=-2`` and its like working for the systems that are written as structures.

Hydra can override only a key that exists. So where a command line names such a key, the shipped
systems are read through a source that gives each as its matrices.
"""

import re
from collections.abc import Sequence
from typing import Any

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

SCHEME = "matrices"
_KEY = re.compile(
    r"(system|experiment\.plants\.\w+)\.(A|B|C|D|state_offset|output_offset|guards)\b"
)


def names_a_matrix(overrides: Sequence[str]) -> bool:
    return any(map(_KEY.search, overrides))


class MatrixSource(ConfigSource):
    @staticmethod
    def scheme() -> str:
        return SCHEME

    def load_config(self, config_path: str) -> ConfigResult:
        config = OmegaConf.create(_as_matrices(config_path))
        return ConfigResult(self.provider, self.full_path(), config, {"package": None})

    def is_config(self, config_path: str) -> bool:
        return config_path.startswith("system/") and bool(_as_matrices(config_path))

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return False

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return []


def _as_matrices(config_path: str) -> dict[str, Any]:
    """Empty for a system that is not written as a structure, or that matrices cannot say."""
    from switchid.files.structure_file import examples, read_structure
    from switchid.studies.config.written_system import matrix_form

    file = examples().get(config_path.removeprefix("system/").removesuffix(".yaml"))
    if file is None or not (form := matrix_form(structure := read_structure(file))):
        return {}
    return {"name": structure.document["name"], "dt": float(structure.document["dt"])} | form
