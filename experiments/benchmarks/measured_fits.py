"""The example structures, fitted to public records from wrong guesses."""

from pathlib import Path
from typing import Any

from switchid.assessment.identify import fit_records
from switchid.core.record import Record
from switchid.core.results import Fit
from switchid.files.measurements import read_record
from switchid.files.structure_file import read_structure
from switchid.fitting.progress import quiet
from switchid.studies.simulated.guesses import misguessed

from .records import thermostat


def written_fit(record: Record | list[Record], written: Any, seed: int, **guesses: float) -> Fit:
    """Fit an example structure. ``guesses`` bring it to the record's scale, then are made wrong."""
    document = dict(read_structure(written).document)
    document["parameters"] = {
        name: entry | {"guess": guesses[name]} if name in guesses else entry
        for name, entry in document["parameters"].items()
    }
    with quiet():
        return fit_records(record, structure=misguessed(read_structure(document), seed), seed=seed)


def marble_fit(drop: str, folder: Path, seed: int) -> Fit:
    record = read_record(folder / f"marble_{drop}_drop.csv", dt=1, outputs="height_px")
    free = {k: v for k, v in read_structure("ball").document.items() if k != "start"}
    free["parameters"] = {k: v for k, v in free["parameters"].items() if k != "drop"}
    return written_fit(record, free, seed, g=0.3, e=0.65, floor=-600)


def thermostat_fit(folder: Path, seed: int) -> Fit:
    guesses = {"tau": 1000, "lag": 100, "low": 36, "high": 38}
    return written_fit(thermostat(folder)[0], "thermostat", seed, **guesses)
