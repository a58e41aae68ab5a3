"""A model as plain JSON that loads back exactly.

``docs/model-format.md`` describes it. Adding a key keeps the version; changing one raises it.
"""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from switchid.core.arrays import copy_as_floats
from switchid.core.between_samples import plain_hold
from switchid.core.checking import validated
from switchid.core.errors import InputError
from switchid.core.guard import Guard, is_threshold
from switchid.core.limits import MAX_CHANNELS, MAX_ORDER, MAX_REGIONS
from switchid.core.model import Model, array_shapes
from switchid.core.nonlinear import Nonlinear
from switchid.core.parameter import Parameter
from switchid.core.record import Channel
from switchid.core.start import follows_states
from switchid.core.time_units import time_factor
from switchid.files.ours.seal import sealed
from switchid.files.writing import write_file

FORMAT = "switchid-model"
# A file gets the lowest version whose readers understand all of it.
VERSION = 6
MAX_MODEL_BYTES = 20_000_000
_ROUNDING = 1e-3

_ARRAYS = tuple(array_shapes(1, 1, 1, 1))
_OPTIONAL_ARRAYS = ("data_range", "mode_shares", "longest_holds", "delay")
_PARAMETER_NUMBERS = ("value", "error", "low", "high")
_SINCE_VERSION_6 = re.compile(r"\b(where|atan2?|asin|acos|sinh|cosh|log10)\(")
_NUMBER_LIST = re.compile(r"\[\n\s*([-+.\deE,\s]+?)\n\s*\]")


def save_model(
    model: Model, path: str | os.PathLike[str], *, reading: Mapping[str, Any] | None = None
) -> None:
    """Write a model as plain JSON, whole or not at all.

    Args:
        model: The ``Model``.
        path: The file. It may replace a model that switchid wrote and nobody has edited.
        reading: The options that its data were read with, for ``switchid apply`` to reuse.

    Example:
        >>> switchid.save_model(fit.model, "model.json")
    """
    document = model_document(model) | {"reading": dict(reading or {})}
    try:
        model_from_document(document)
    except InputError as error:
        raise InputError(
            f"this model could not be loaded again, so it is not saved: {error}"
        ) from None
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    # A matrix row goes on one line. No string can match, as its line ends are escaped.
    text = _NUMBER_LIST.sub(lambda row: f"[{' '.join(row[1].split())}]", text)
    rest = f'",{text[1:]}\n'.encode(errors="backslashreplace")
    write_file(path, sealed("model", b'{\n  "seal": "', rest), "model")


def model_document(model: Model) -> dict[str, Any]:
    """The model as JSON values. What it lacks has no key."""
    guards = [*map(_guard_entry, model.guards)]
    return {
        "format": FORMAT,
        "version": _lowest_version(model),
        "inputs": [asdict(channel) for channel in model.inputs],
        "outputs": [asdict(channel) for channel in model.outputs],
        "integrator": model.integrator,
        **({"time_unit": model.time_unit} if model.time_unit else {}),
        **({"hold": plain_hold(model.hold)} if model.hold != "zero" else {}),
        **({"switching": model.switching} if model.switching != "samples" else {}),
        **{name: array.tolist() for name, array in stored_arrays(model).items()},
        **({"expected_error": asdict(model.expected_error)} if model.expected_error else {}),
        **({"mode_names": list(model.mode_names)} if model.mode_names else {}),
        **({"guards": guards} if guards else {}),
        **({"states": [asdict(state) for state in model.states]} if model.states else {}),
        **({"given_start": list(model.given_start)} if model.given_start else {}),
        **({"start_formulas": list(model.start_formulas)} if model.start_formulas else {}),
        **({"start_mode": model.start_mode} if model.start_mode is not None else {}),
        **({"per_record": list(model.per_record)} if model.per_record else {}),
        **({"time_state": model.time_state} if model.time_state is not None else {}),
        **({"nonlinear": _nonlinear_entry(model.nonlinear)} if model.nonlinear else {}),
        **({"parameters": [*map(_entry_of, model.parameters)]} if model.parameters else {}),
    }


def _lowest_version(model: Model) -> int:
    marked = any(any(g.inclusive) or g.switch is not None or g.border for g in model.guards)
    starts = bool(model.start_formulas) or model.start_mode is not None
    between = isinstance(model.hold, tuple) or model.switching == "anytime"
    needs = {
        2: bool(model.guards),
        3: model.delay.any(),
        4: model.hold != "zero" or not all(map(is_threshold, model.guards)),
        5: marked or starts or between or time_factor(model.time_unit, "s") != 1,
        6: bool(model.nonlinear or model.added_states)
        or follows_states(model)
        or _has_new_functions(model),
    }
    return max((version for version, needed in needs.items() if needed), default=1)


def _has_new_functions(model: Model) -> bool:
    """Whether a start's formula calls one that readers of version 5 do not know."""
    return any(map(_SINCE_VERSION_6.search, model.start_formulas))


def _nonlinear_entry(own: Nonlinear) -> dict[str, Any]:
    limits = [
        [each if np.isfinite(each) else str(each) for each in row] for row in own.limits.tolist()
    ]
    arrays = {name: getattr(own, name).tolist() for name in ("dynamics", "outputs", "point")}
    return {"terms": list(own.terms), **arrays, "limits": limits}


def _guard_entry(guard: Guard) -> dict[str, Any]:
    entry = {
        "source": guard.source,
        "target": guard.target,
        "weights": guard.weights.tolist(),
        "spread": guard.spread,
        "reset": None if guard.reset is None else guard.reset.tolist(),
        "inclusive": list(guard.inclusive) if any(guard.inclusive) else None,
        "switch": guard.switch,
        "border": guard.border or None,
        "sentence": guard.sentence,
    }
    return {key: value for key, value in entry.items() if value is not None}


def _entry_of(parameter: Parameter) -> dict[str, Any]:
    """Strict JSON has no NaN, so that is null, and an infinity is text."""
    numbers = {key: float(getattr(parameter, key)) for key in _PARAMETER_NUMBERS}
    return asdict(parameter) | {
        key: None if np.isnan(value) else value if np.isfinite(value) else str(value)
        for key, value in numbers.items()
    }


def stored_arrays(model: Model) -> dict[str, Any]:
    arrays = {name: getattr(model, name) for name in _ARRAYS + _OPTIONAL_ARRAYS}
    arrays["delay"] = model.delay if model.delay.any() else None
    return {name: array for name, array in arrays.items() if array is not None}


def read_model(path: str | os.PathLike[str], name: str = "") -> tuple[Model, dict[str, Any]]:
    """The model, and the options that its data were read with. An error gives its ``name``."""
    try:
        document = _document(Path(path))
        reading = document.get("reading", {})
        if not isinstance(reading, dict):
            raise InputError("'reading' must be an object")
        return model_from_document(document), reading
    except InputError as error:
        raise InputError(f"{name or path}: {error}") from None


def _document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the model: {error.strerror}") from None
    if len(content) > MAX_MODEL_BYTES:
        raise InputError(f"not a switchid model: it is over {MAX_MODEL_BYTES:,} bytes")
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"not a switchid model, or a damaged one: the JSON breaks at line {error.lineno}, "
            f"column {error.colno} ({error.msg})"
        ) from None
    except (ValueError, RecursionError):
        raise InputError("not a switchid model: it is not JSON in UTF-8 or UTF-16") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'not a switchid model: it lacks "format": "{FORMAT}"')
    version: Any = document.get("version")
    if type(version) not in (int, float) or not version >= 1:
        raise InputError(f"'version' must be a whole number from 1, not {version!r}")
    if version > VERSION:
        raise InputError(
            f"the model has format version {version}, and this release reads up to {VERSION}: "
            "upgrade switchid"
        )
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise InputError(f"the key {key!r} appears twice")
        members[key] = value
    return members


def model_from_document(document: dict[str, Any]) -> Model:
    from switchid.export.model_schema import ModelDocument

    keys = validated("", document, ModelDocument)
    entries = {"guards": Guard, "parameters": Parameter}
    for key, kind in (entries | dict.fromkeys(("inputs", "outputs", "states"), Channel)).items():
        keys[key] = tuple(kind(**entry) for entry in keys.get(key, ()))
    if "nonlinear" in keys:
        keys["nonlinear"] = Nonlinear(**keys["nonlinear"])
    _check_shapes(keys, len(keys["inputs"]), len(keys["outputs"]))
    model = Model(**keys)
    for what, size, limit in (
        ("modes", model.n_modes, MAX_REGIONS),
        ("states", model.order, MAX_ORDER),
        ("channels", max(len(model.inputs), len(model.outputs)), MAX_CHANNELS),
    ):
        if size > limit:
            raise InputError(f"the model has {size} {what}; the limit is {limit}")
    for name in ("noise_std", "noise_scale"):
        if (getattr(model, name) < 0).any():
            raise InputError(f"{name} holds a negative value")
    if (model.transition_rates[~np.eye(model.n_modes, dtype=bool)] < 0).any():
        raise InputError("transition_rates holds a negative rate between two modes")
    rates = np.asarray(keys["transition_rates"])
    # The margins allow for a file that was typed, or written with few digits.
    if (np.abs(rates.sum(axis=1)) > _ROUNDING * np.abs(rates).sum(axis=1)).any():
        raise InputError("each row of transition_rates must sum to zero")
    for name in ("process_noise", "state_covariance"):
        matrix = getattr(model, name)
        margin = _ROUNDING * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > margin or np.linalg.eigvalsh(matrix)[0] < -margin:
            raise InputError(f"{name} must be a covariance: symmetric, with no negative variance")
    return model


def _check_shapes(arrays: dict[str, Any], m: int, p: int) -> None:
    """A and the named channels give the sizes, so that the key at fault is named."""
    A = copy_as_floats("A", arrays["A"])
    if A.ndim == 3:
        for name, shape in array_shapes(len(A), A.shape[1], m, p).items():
            if (found := copy_as_floats(name, arrays[name]).shape) != shape:
                raise InputError(f"{name} must have shape {shape}, not {found}")
