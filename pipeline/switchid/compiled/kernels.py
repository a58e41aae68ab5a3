"""The decorators that compile a function, and the cache of their machine code."""

import getpass
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.extending import overload

from switchid.compiled.digest import kernel_digest
from switchid.compiled.linking import HelperCompiler, RoutineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums vectorise while NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
_OF_HELPERS = _OPTIONS | {"pipeline_class": HelperCompiler}
_QUIET_SECONDS = 120
_HELPERS: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. ``function.__wrapped__`` stays the plain code."""
    if numba.config.DISABLE_JIT:
        return function
    name = function.__qualname__

    @cache
    def cached() -> Any:
        """Made at the first call, when the helpers further down its file exist."""
        function.__qualname__ = f"{name}_{kernel_digest(cast(FunctionType, function), _HELPERS)}"
        return _cached_dispatcher(function)

    def compiled_for(arguments: tuple[Any, ...]) -> Any:
        # Whoever waits at the lock finds the other's result in the cache. Several users may
        # share one writable installation.
        lock = FileLock(Path(cached().stats.cache_path, "compile.lock"), mode=0o666)
        with lock, event.install_listener("numba:compile", _Announcer()):
            return cached().compile(tuple(map(numba.typeof, arguments)))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not cached().overloads:
            compiled_for(arguments)
        return cached()(*arguments)

    def direct(arguments: tuple[Any, ...]) -> Any:
        known = cached().overloads.get(tuple(map(numba.typeof, arguments)))
        return known.entry_point if known else compiled_for(arguments)

    vars(call)["direct"] = direct
    return cast(Function, call)


def entry_point(function: Function, *arguments: Any) -> Function:
    """A kernel for arguments of just these types, which it then takes without checking them.

    Finding the types of many arrays takes far longer than one sample's arithmetic does.
    """
    direct = vars(function).get("direct")
    return cast(Function, direct(arguments)) if direct else function


def helper(function: Function) -> Function:
    """Compile a function into the kernels that call it. Called from Python, it is plain code."""
    return _inlined(function)


def inner(function: Function) -> Function:
    """A ``helper`` for inner loops. It makes no array and returns none, so it counts no references.

    Counting them would cost a filter as much time as its arithmetic does. The option that stops it
    is numba's own; where it is gone, the code is only slower.
    """
    return _inlined(function, **_uncounted())


def routine(function: Function) -> Function:
    """An ``inner`` that is large or seldom called. A kernel has it once, not in each caller.

    It would inherit a caller's ``forceinline``, and LLVM would copy one that takes many arrays to
    save passing them. Compiling then takes several times as long.
    """
    _HELPERS.append(function)
    options = _uncounted() | _OPTIONS | {"pipeline_class": RoutineCompiler, "forceinline": False}
    overload(function, options, strict=False)(lambda *_types: function)
    return function


def _uncounted() -> dict[str, Any]:
    return {"_nrt": False} if hasattr(numba.core.cpu.CPUTargetOptions, "_nrt") else {}


def _inlined(function: Function, **options: Any) -> Function:
    """A call with a constant argument gets a copy of its own, compiled for that constant."""
    _HELPERS.append(function)
    options |= {"forceinline": True, **_OF_HELPERS}
    overload(function, options, strict=False, prefer_literal=True)(lambda *_types: function)
    return function


def _cached_dispatcher(function: Any) -> Any:
    compiler = numba.njit(cache=True, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    try:
        return compiler(function)
    except RuntimeError:
        # Neither the installation nor the user's cache folder can be written.
        numba.config.CACHE_DIR = str(_private_temporary_folder())
        return compiler(function)


@cache
def _private_temporary_folder() -> Path:
    """The cache holds code, so a folder that another user could fill is never used."""
    fresh = Path(tempfile.mkdtemp(prefix="switchid-"))
    try:
        lasting = fresh.with_name(f"switchid-kernels-{getpass.getuser()}")
        lasting.mkdir(mode=0o700, exist_ok=True)
    except (OSError, KeyError):
        return fresh
    ours, found = fresh.stat(), lasting.lstat()
    if (found.st_uid, found.st_mode) != (ours.st_uid, ours.st_mode):
        return fresh
    fresh.rmdir()
    return lasting


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _event: Any) -> None:
        # One marker, in this file's cache folder, tells every process that the user has been told.
        marker = Path(_cached_dispatcher(kernel).stats.cache_path, "compile.announced")
        with FileLock(marker.with_suffix(".announcing"), mode=0o666):
            if not marker.exists() or time.time() - marker.stat().st_mtime > _QUIET_SECONDS:
                print(
                    "switchid: compiling numerical kernels (once; a minute or two)", file=sys.stderr
                )
            with suppress(PermissionError):
                marker.touch()

    def on_end(self, _event: Any) -> None:
        pass
