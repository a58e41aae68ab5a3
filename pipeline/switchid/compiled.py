"""Compile the recursions with numba: once per installation, announced, and by one process.

numba's cache watches only the file that defines a kernel. Here it also watches the files of the
compiled functions that the file imports by name, so an edit there leaves no stale machine code.
"""

import getpass
import hashlib
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted, lower_builtin, type_callable

from switchid.arrays import Floats
from switchid.limits import MAX_ORDER

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums vectorise while NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_QUIET_SECONDS = 120
_STACK_SHAPE = (MAX_ORDER, MAX_ORDER + 1)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. ``function.py_func`` stays the plain code."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = _cached_dispatcher(function)
    sources = sorted(_source_files(function, {__file__}))
    stamp = hashlib.sha256(b"".join(Path(source).read_bytes() for source in sources)).digest()
    dispatcher._cache._cache_file._source_stamp = stamp
    compile_or_load, compile_afresh = dispatcher.compile, dispatcher._compiler.compile
    folder = Path(dispatcher.stats.cache_path)

    def one_process_at_a_time(signature: Any) -> Any:
        # Whoever waited here finds the other's result in the cache.
        with global_compiler_lock, _lock(folder):
            return compile_or_load(signature)

    def announced(*arguments: Any) -> Any:
        _announce()
        return compile_afresh(*arguments)

    dispatcher.compile = one_process_at_a_time
    dispatcher._compiler.compile = announced
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a function into the kernels that call it. Called from Python, it is plain code."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    # With no wrapper, a call from Python that reached the machine code would crash.
    dispatcher._insert = lambda *_arguments: None
    dispatcher._compile_for_args = lambda *_arguments, **_keywords: function
    return cast(Function, dispatcher)


def stack_matrix() -> Floats:
    """Unset room for a matrix of the largest order and one more column. Never return it.

    In compiled code it lies on the stack, where the compiler can turn entries into registers.
    """
    return np.zeros(_STACK_SHAPE)


def _stack_matrix_code(context: Any, builder: Any, signature: Any, _arguments: Any) -> Any:
    from numba.np.arrayobj import populate_array

    (rows, columns), entry = _STACK_SHAPE, context.get_data_type(numba.float64)
    array = context.make_array(signature.return_type)(context, builder)
    room = cgutils.alloca_once(builder, entry, size=rows * columns)
    shape, strides = (
        [context.get_constant(numba.intp, value) for value in pair]
        for pair in ((rows, columns), (8 * columns, 8))
    )
    return populate_array(array, room, shape, strides, itemsize=8, meminfo=None)._getvalue()


type_callable(stack_matrix)(lambda _context: lambda: numba.float64[:, ::1])
lower_builtin(stack_matrix)(_stack_matrix_code)


def _source_files(function: Any, found: set[str]) -> set[str]:
    if (file := function.__globals__["__file__"]) not in found:
        found.add(file)
        for value in function.__globals__.values():
            if is_jitted(value):
                _source_files(value.py_func, found)
    return found


def _cached_dispatcher(function: Function) -> Any:
    try:
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)
    except RuntimeError:
        # Neither the installation nor the user's cache folder can be written.
        numba.config.CACHE_DIR = str(_private_temporary_folder())
        return numba.njit(function, cache=True, nogil=True, **_OPTIONS)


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


@cache
def _lock(folder: Path) -> FileLock:
    # Several users may share one writable installation.
    return FileLock(folder / "compile.lock", mode=0o666)


def _announce() -> None:
    # One marker, in this file's cache folder, tells every process that the user has been told.
    marker = Path(_cached_dispatcher(_announce).stats.cache_path, "compile.announced")
    with FileLock(marker.with_suffix(".announcing"), mode=0o666):
        if not marker.exists() or time.time() - marker.stat().st_mtime > _QUIET_SECONDS:
            print("switchid: compiling numerical kernels (once; up to 30 s)", file=sys.stderr)
        with suppress(PermissionError):
            marker.touch()
