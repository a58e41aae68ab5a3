"""A job's settings, typed and checked. Importing this loads no numerical library."""

from switchid.studies.config.checked import checked_config, method_with_defaults
from switchid.studies.config.measured import FitConfig
from switchid.studies.config.sections import Experiment, Method, Settings
from switchid.studies.config.simulated import Config, Data, RandomSystems, System

__all__ = [
    "Config",
    "Data",
    "Experiment",
    "FitConfig",
    "Method",
    "RandomSystems",
    "Settings",
    "System",
    "checked_config",
    "method_with_defaults",
]
