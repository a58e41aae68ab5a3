"""Identify continuous-time linear switched state-space models from sampled data.

Names load on first use, so that ``import switchid`` and ``switchid --help`` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from switchid.errors import IdentificationError as IdentificationError
    from switchid.errors import IdentificationWarning as IdentificationWarning
    from switchid.errors import InputError as InputError
    from switchid.errors import ReadingWarning as ReadingWarning
    from switchid.errors import SwitchidError as SwitchidError
    from switchid.estimation.api import identify as identify
    from switchid.estimation.api import identify_records as identify_records
    from switchid.estimation.selection import Selection as Selection
    from switchid.estimation.selection import select_structure as select_structure
    from switchid.files.measurements import read_record as read_record
    from switchid.files.models import export_mat as export_mat
    from switchid.files.models import load_model as load_model
    from switchid.files.models import save_model as save_model
    from switchid.metrics import bfr as bfr
    from switchid.metrics import mode_fit as mode_fit
    from switchid.model import Model as Model
    from switchid.record import Channel as Channel
    from switchid.record import Record as Record
    from switchid.results import Estimate as Estimate
    from switchid.results import Fit as Fit

_HOMES = {
    "Channel": "record",
    "Estimate": "results",
    "Fit": "results",
    "IdentificationError": "errors",
    "IdentificationWarning": "errors",
    "InputError": "errors",
    "Model": "model",
    "ReadingWarning": "errors",
    "Record": "record",
    "Selection": "estimation.selection",
    "SwitchidError": "errors",
    "bfr": "metrics",
    "export_mat": "files.models",
    "identify": "estimation.api",
    "identify_records": "estimation.api",
    "load_model": "files.models",
    "mode_fit": "metrics",
    "read_record": "files.measurements",
    "save_model": "files.models",
    "select_structure": "estimation.selection",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("switchid")
    if name not in _HOMES:
        raise AttributeError(f"module 'switchid' has no attribute {name!r}")
    return getattr(import_module(f"switchid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
