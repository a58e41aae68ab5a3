"""Compile the recursions with numba: once per installation, announced, and by one process.

numba's cache watches only the file that defines a kernel. Here a kernel's name also holds a digest
of the files whose helpers it imports by name, so an edit there leaves no stale machine code.
"""

import getpass
import hashlib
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
import numpy as np
from filelock import FileLock
from llvmlite.ir import IRBuilder
from numba.core import event
from numba.extending import intrinsic, overload

from switchid.arrays import Floats
from switchid.limits import MAX_ORDER

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums vectorise while NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
_QUIET_SECONDS = 120
_STACK_SHAPE = (MAX_ORDER, MAX_ORDER + 1)
_HELPERS: list[Any] = []


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. ``function.__wrapped__`` stays the plain code."""
    if numba.config.DISABLE_JIT:
        return function
    sources = sorted(_source_files(function, {__file__}))
    digest = hashlib.sha256(b"".join(Path(source).read_bytes() for source in sources))
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"
    dispatcher = _cached_dispatcher(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if not dispatcher.overloads:
            # Whoever waits at the lock finds the other's result in the cache. Several users may
            # share one writable installation.
            lock = FileLock(Path(dispatcher.stats.cache_path, "compile.lock"), mode=0o666)
            with lock, event.install_listener("numba:compile", _Announcer()):
                dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return dispatcher(*arguments)

    return cast(Function, call)


def helper(function: Function) -> Function:
    """Compile a function into the kernels that call it. Called from Python, it is plain code."""
    return _inlined(function)


def inner(function: Function) -> Function:
    """A ``helper`` for inner loops. It makes no array and returns none, so it counts no references.

    Counting them would cost a filter as much time as its arithmetic does. The option that stops it
    is numba's own; where it is gone, the code is only slower.
    """
    known = hasattr(numba.core.cpu.CPUTargetOptions, "_nrt")
    return _inlined(function, **({"_nrt": False} if known else {}))


def _inlined(function: Function, **options: Any) -> Function:
    """A call with a constant argument gets a copy of its own, compiled for that constant."""
    _HELPERS.append(function)
    options |= {"forceinline": True, **_OPTIONS}
    overload(function, options, strict=False, prefer_literal=True)(lambda *_types: function)
    return function


def stack_matrix() -> Floats:
    """Unset room for a matrix of the largest order and one more column. Never return it.

    In compiled code it lies on the stack, where the compiler can turn entries into registers.
    """
    return np.zeros(_STACK_SHAPE)


def _stack_room(_typing: Any) -> Any:
    def code(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(context.get_data_type(numba.float64), stack_matrix().size)

    return numba.types.CPointer(numba.float64)(), code


@overload(stack_matrix, inline="always")  # type: ignore[untyped-decorator]
def _compiled_stack_matrix() -> Any:
    """This is the one place that emits LLVM code. Without the hook, the heap serves."""
    if not hasattr(IRBuilder, "goto_entry_block"):
        return lambda: np.zeros(_STACK_SHAPE)
    room = intrinsic(_stack_room)
    return lambda: numba.carray(room(), _STACK_SHAPE)


def _source_files(function: Any, found: set[str]) -> set[str]:
    if (file := function.__globals__["__file__"]) not in found:
        found.add(file)
        for value in function.__globals__.values():
            if isinstance(value, FunctionType) and value in _HELPERS:
                _source_files(value, found)
    return found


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
        marker = Path(_cached_dispatcher(stack_matrix).stats.cache_path, "compile.announced")
        with FileLock(marker.with_suffix(".announcing"), mode=0o666):
            if not marker.exists() or time.time() - marker.stat().st_mtime > _QUIET_SECONDS:
                print("switchid: compiling numerical kernels (once; up to 60 s)", file=sys.stderr)
            with suppress(PermissionError):
                marker.touch()

    def on_end(self, _event: Any) -> None:
        pass
