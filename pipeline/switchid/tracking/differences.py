"""What differs between two runs' records, in words."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

_NAMED_AT_MOST = 8


def differing(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [key for key in {**old, **new} if old.get(key) != new.get(key)]


def changed_metrics(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    lines = [f"metric {change}" for change in _changes(old["metrics"], new["metrics"])]
    if len(lines) > _NAMED_AT_MOST:
        return [*lines[:_NAMED_AT_MOST], f"and {len(lines) - _NAMED_AT_MOST} more metrics"]
    return lines


def changed_cells(old: Path, new: Path) -> str:
    """Say where two CSV files differ, if they do. A column that is new is no difference."""
    first, second = (pd.read_csv(path, dtype=str, keep_default_na=False) for path in (old, new))
    if len(first) != len(second) or not set(first) <= set(second):
        return f"rows and columns were {first.shape}, and are now {second.shape}"
    unequal = first != second[list(first)]
    columns = [str(name) for name in first if unequal[name].any()]
    return f"{unequal.any(axis=1).sum()} of {len(first)} rows, in {_listed(columns)}" * bool(
        columns
    )


def unsealed(model: Path) -> bytes:
    """A model's file as a release that wrote no seals would have it."""
    return re.sub(rb'\n  "seal": .*', b"", model.read_bytes(), count=1)


def changed_causes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """What the two runs did not share: the code, the packages, the data or the hardware."""
    commits = [{key: record[key] for key in ("version", "commit")} for record in (old, new)]
    causes = {
        "code": [*_changes(*commits), *differing(old["source"], new["source"])],
        "packages": _changes(old["packages"], new["packages"]),
        "data": differing(old["data"], new["data"]),
        "hardware": _changes(old["hardware"], new["hardware"]),
    }
    return [f"{name}: {_listed(changes)}" for name, changes in causes.items() if changes]


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [
        f"{key} was {old.get(key, 'absent')}, now {new.get(key, 'absent')}"
        for key in differing(old, new)
    ]


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMED_AT_MOST
    return "; ".join(names[:_NAMED_AT_MOST]) + (f"; and {more} more" if more > 0 else "")
