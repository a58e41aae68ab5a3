"""Finished fits, one file each, named by a digest of everything that they depend on."""

import hashlib
import io
import json
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from switchid.core.errors import SwitchidError
from switchid.studies.execution.outcome import Outcome, Work
from switchid.tracking.provenance import package_versions, source_digests

CACHE_FORMAT = 1
FOLDER = Path(".switchid/cache")
RESUME = "Run the same command again to go on from the cached fits"

_NUMERICAL_SOURCE = (
    *("core/", "compiled/", "dynamics/", "fitting/", "methods/", "baselines/", "assessment/"),
    *("export/model_json.py", "studies/execution/outcome.py", "studies/tasks.py"),
    *(
        "studies/simulated/evaluate.py",
        "studies/simulated/telling.py",
        "studies/measured/candidate.py",
    ),
)
_NUMERICAL_PACKAGES = ("python", "numpy", "scipy", "numba", "llvmlite", "statsmodels")


@cache
def code_fingerprint() -> str:
    """A digest of the code that a fit runs. Figures, studies and commands are not part of it."""
    source = {
        path: digest
        for path, digest in source_digests().items()
        if path.startswith(_NUMERICAL_SOURCE)
    }
    return _digest([source, [package_versions()[name] for name in _NUMERICAL_PACKAGES]])


def key_of(task: Work) -> str:
    return _digest([CACHE_FORMAT, code_fingerprint(), task.settings])


def load(task: Work) -> Outcome | None:
    """The task's outcome, unless its entry is absent or damaged."""
    path = _path(task)
    try:
        # Reading a member checks its CRC.
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as entry:
            arrays = dict(entry)
        header = json.loads(arrays.pop("header").tobytes())
        if (header["format_version"], header["key"]) != (CACHE_FORMAT, path.stem):
            return None
        return Outcome(header["scores"], header["notes"], {n: arrays[n] for n in header["arrays"]})
    except Exception:
        # A damaged zip file raises almost any kind of error, and each means the same here.
        return None


def save(task: Work, outcome: Outcome) -> None:
    """Keep a finished fit, whole or not at all. A failure is never kept."""
    if outcome.error is not None:
        return
    path = _path(task)
    header = {
        "format_version": CACHE_FORMAT,
        "key": path.stem,
        "scores": outcome.scores,
        "notes": outcome.notes,
        "arrays": list(outcome.arrays),
    }
    content, text = io.BytesIO(), json.dumps(header, default=lambda number: number.item())
    np.savez(content, header=np.frombuffer(text.encode(), np.uint8), **outcome.arrays)
    draft = path.with_suffix(f".{os.urandom(4).hex()}.tmp")
    try:
        FOLDER.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.getvalue())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise SwitchidError(
            f"cannot write to the cache in {FOLDER.resolve()}: {error.strerror}. The fits already "
            "there are kept: make room and run the command again, or pass cache=false"
        ) from None


def _path(task: Work) -> Path:
    return FOLDER / f"{key_of(task)}.npz"


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
