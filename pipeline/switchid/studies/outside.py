"""Import a user's own estimator or study by its ``_target_``, and notice when it is edited.

Importing this loads no numerical library.
"""

import ast
import hashlib
import importlib
import pkgutil
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from switchid.core.errors import InputError, SwitchidError, user_code

# What this process has imported for its users: the folders, and each module's file and content.
_FOLDERS: list[str] = []
_IMPORTED: dict[str, tuple[Path, bytes]] = {}


@dataclass(frozen=True)
class OutsideCode:
    """A user's code: the ``target`` under the config's ``key``, which is sought in ``folders`` too.

    ``sources`` has a digest of its module, and of each of the user's own that this imports.
    """

    key: str
    target: str
    folders: tuple[str, ...]
    sources: dict[str, str] = field(default_factory=dict)

    def pinned(self) -> "OutsideCode":
        """Pin the sources as they are now. No process will then run any others."""
        return replace(self, sources=self._loaded()[1])

    def imported(self) -> Any:
        found, sources = self._loaded()
        if self.sources and sources != self.sources:
            raise SwitchidError(
                f"the source of {self.target} was edited during the job, or a worker has other "
                "source than this process"
            )
        return found

    def files(self) -> list[Path]:
        """Find the code's source files, without running any."""
        _look_in(self.folders)
        return list(_own_modules(self.target.partition(":")[0]).values())

    def modules(self) -> dict[str, tuple[Path, bytes]]:
        """Each pinned module's file, and its content as imported, by its path in its package."""
        if not self.sources.keys() <= _IMPORTED.keys():
            self.imported()
        found = {}
        for name in self.sources:
            file = _IMPORTED[name][0]
            depth = name.count(".") + 1 + (file.stem == "__init__")
            found["/".join(file.parts[-depth:])] = _IMPORTED[name]
        return found

    def _loaded(self) -> tuple[Any, dict[str, str]]:
        _look_in(self.folders)
        with user_code(f"{self.key}={self.target} cannot be imported: it", InputError):
            found = pkgutil.resolve_name(self.target)
        module = self.target.partition(":")[0]
        while module not in sys.modules:
            module = module.rpartition(".")[0]
        sources = {}
        for name, file in _own_modules(module).items():
            content = _IMPORTED.setdefault(name, (file, _content(file)))[1]
            sources[name] = hashlib.sha256(content).hexdigest()[:16]
        return found, dict(sorted(sources.items()))


def _look_in(folders: tuple[str, ...]) -> None:
    """A worker outlives its jobs, so it forgets modules that were edited, or lay elsewhere."""
    wanted = [each for each in folders if each in _FOLDERS or each not in sys.path]
    if wanted != _FOLDERS or any(_content(file) != old for file, old in _IMPORTED.values()):
        for name in _IMPORTED:
            sys.modules.pop(name, None)
        _IMPORTED.clear()
    # Last, so that a file in the working directory hides no library.
    sys.path[:] = [*(each for each in sys.path if each not in _FOLDERS), *wanted]
    _FOLDERS[:] = wanted
    importlib.invalidate_caches()


def _own_modules(first: str) -> dict[str, Path]:
    """Find a module's own package, and any that it imports which are not installed libraries."""
    package, found, waiting = first.partition(".")[0], dict[str, Path](), [first]
    while waiting:
        for spec in _specs(waiting.pop(), package):
            if spec.name not in found and spec.has_location and spec.origin:
                found[spec.name] = Path(spec.origin)
                waiting += imports_of(found[spec.name], spec.parent or "")
    return found


def _specs(name: str, own_package: str) -> Iterator[ModuleSpec]:
    """The module and the packages above it, found without running any."""
    top, *parts = name.split(".")
    spec = None
    with suppress(ImportError, ValueError):
        spec = None if top == "switchid" else find_spec(top)
    if spec is None or (top != own_package and _is_library(spec)):
        return
    yield spec
    for part in parts:
        inside = list(spec.submodule_search_locations or ())
        if not inside or not (spec := PathFinder.find_spec(f"{spec.name}.{part}", inside)):
            return
        yield spec


def _is_library(spec: ModuleSpec) -> bool:
    place = Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))
    installed = {"site-packages", "dist-packages"} & set(place.parts)
    return bool(installed) or place.is_relative_to(sysconfig.get_path("stdlib"))


def imports_of(file: Path, package: str) -> Iterator[str]:
    """The names that a file imports, inside functions too, since those run only later."""
    with suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def _content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:
        return b""
