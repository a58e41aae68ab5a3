"""Read a structure from its YAML file, from a shipped example's name, or from plain values.

Every scalar stays text. YAML's own guesses would make booleans of ``on`` and ``off``, and no tag
can build an object.
"""

import os
import re
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from switchid.core.errors import InputError
from switchid.core.structure.entries import structure_from
from switchid.core.structure.expansion import guessed_model
from switchid.core.structure.physics import Structure

_MOST_BYTES, _MOST_ENTRIES = 200_000, 50_000


def read_structure(given: Any) -> Structure:
    """Checked in full, so that a fault in it is found before any data are read."""
    if isinstance(given, Structure):
        return given
    if not isinstance(given, str | os.PathLike | Mapping):
        raise InputError(f"structure must be a file's path or a dict, not {type(given).__name__}")
    try:
        structure = structure_from(given if isinstance(given, Mapping) else _loaded(located(given)))
        guessed_model(structure)
    except InputError as error:
        raise InputError(
            f"{'structure' if isinstance(given, Mapping) else given}: {error}"
        ) from None
    return structure


def examples() -> dict[str, Path]:
    folder = Path(str(files("switchid.conf") / "system"))
    return {p.stem: p for p in sorted(folder.glob("*.yaml")) if b"\nstates:" in p.read_bytes()}


def located(given: str | os.PathLike[str]) -> Path:
    """A user's file comes before an example of the same name."""
    path = Path(os.path.expanduser(given))  # noqa: PTH111
    return path if os.path.isfile(path) else examples().get(str(given), path)  # noqa: PTH113


def _loaded(path: Path) -> Any:
    try:
        with path.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(
            f"cannot read it: {reason}. The examples are {', '.join(examples())}"
        ) from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"not a structure: it is over {_MOST_BYTES:,} bytes")
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
    except UnicodeDecodeError:
        # An editor on Windows may have saved a degree sign in its own code page.
        text = content.decode("cp1252", errors="replace")
    # A structure that was copied from a manual may come with its code fence.
    text = re.sub(r"(?m)^```\w*", "", text)
    try:
        root = yaml.compose(text.replace("\xa0", " "), yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise InputError("not a structure: it must have keys such as states, outputs and flow")
        return _plain(root, iter(range(_MOST_ENTRIES)))
    except yaml.MarkedYAMLError as error:
        marks = [mark.line + 1 for mark in (error.context_mark, error.problem_mark) if mark]
        raise InputError(
            f"the YAML breaks at line {' to '.join(map(str, dict.fromkeys(marks)))} "
            f"({error.problem}). Indent with spaces, and put an expression in quotes if it begins "
            "with * or [, or has square brackets within {…}"
        ) from None
    except yaml.YAMLError:
        raise InputError("not a structure: it is not text") from None
    except (RecursionError, StopIteration):
        raise InputError("not a structure: it is nested too deeply, or refers to itself") from None


def _plain(node: yaml.Node, budget: Any) -> Any:
    """``budget`` runs out where aliases would make a small file huge."""
    next(budget)
    if isinstance(node, yaml.ScalarNode):
        return None if node.style is None and node.value in ("", "~", "null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(each, budget) for each in node.value]
    entries: dict[str, Any] = {}
    key = ""
    for key_node, value_node in node.value:
        line, value = key_node.start_mark.line + 1, _plain(value_node, budget)
        if not isinstance(key_node, yaml.ScalarNode):
            raise InputError(f"line {line}: a key must be a name")
        last = entries.get(key)
        if value is None and isinstance(last, str) and last.count("(") > last.count(")"):
            # Within braces, YAML has cut an expression such as max(x, 0) at its comma.
            entries[key] = f"{last}, {key_node.value}"
        elif (key := key_node.value) in entries:
            raise InputError(f"line {line}: {key!r} appears twice. Keep one of them")
        else:
            entries[key] = value
    return entries
