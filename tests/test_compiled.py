"""The kernel cache, tried on a small package of its own in real processes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import switchid

PART = """
from switchid.compiled import helper

@helper
def factor():
    return {factor}
"""
MAIN = """
from numba.core import event
from part import factor
from switchid.compiled import kernel

@kernel
def scaled(x):
    return factor() * x

with event.install_recorder("numba:compile") as compilations:
    print(scaled(7), min(len(compilations.buffer), 1))
"""
COMPILED, LOADED = "14 1", "14 0"


@pytest.fixture
def package(tmp_path):
    for name in ("package", "temporary"):
        (tmp_path / name).mkdir()
    (tmp_path / "package/part.py").write_text(PART.format(factor=2))
    (tmp_path / "package/main.py").write_text(MAIN)
    return tmp_path / "package"


def run(package, copies=1, **settings):
    """What the processes print, and how often the user is told of compiling."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
    home, temporary = (str(package.with_name(name)) for name in ("home", "temporary"))
    environment |= {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": temporary, **settings}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-B", "-c", "import main"]
    started = [
        subprocess.Popen(command, cwd=package, env=environment, **pipes) for _ in range(copies)
    ]
    printed, told = zip(*(process.communicate() for process in started), strict=True)
    assert [process.returncode for process in started] == [0] * copies, told
    return sorted(text.strip() for text in printed), "".join(told).count("compiling")


def test_workers_compile_once_between_them_and_again_only_after_an_edit_to_a_helper(package):
    cache = package.with_name("cache")
    assert run(package, copies=2, NUMBA_CACHE_DIR=str(cache)) == ([LOADED, COMPILED], 1)
    next(cache.rglob("compile.announced")).unlink()
    assert run(package, NUMBA_CACHE_DIR=str(cache)) == ([LOADED], 0)
    (package / "part.py").write_text(PART.format(factor=3))
    assert run(package, NUMBA_CACHE_DIR=str(cache)) == (["21 1"], 1)


CONSTANTS = """
import numpy as np
FACTOR, OTHER, TABLE, UNUSED = {}, {}, np.array([{}]), {}
"""
USING_CONSTANTS = """
import part
from numba.core import event
from part import FACTOR, TABLE
from switchid.compiled import helper, kernel

@kernel
def scaled(x):
    return FACTOR * later() * x

@helper
def later():
    return part.OTHER * TABLE[0]

with event.install_recorder("numba:compile") as compilations:
    print(scaled(7), min(len(compilations.buffer), 1))
"""


def test_an_edit_to_an_imported_constant_compiles_again_if_the_kernel_uses_it(package):
    (package / "main.py").write_text(USING_CONSTANTS)
    expected = {
        (2, 1, 1, 0): "14 1",
        (2, 1, 1, 9): "14 0",
        (3, 1, 1, 9): "21 1",
        (3, 2, 1, 9): "42 1",
        (3, 2, 5, 9): "210 1",
    }
    for constants, printed in expected.items():
        (package / "part.py").write_text(CONSTANTS.format(*constants))
        assert run(package)[0] == [printed]


def make_unwritable(*folders):
    # Permissions do not stop root, but a file in a folder's place stops everyone.
    for folder in folders:
        folder.touch()


def test_a_read_only_installation_uses_the_users_cache(package):
    make_unwritable(package / "__pycache__")
    assert run(package)[0] == [COMPILED]
    assert list(package.with_name("home").rglob("*.nbi"))


def test_with_no_home_either_the_cache_is_a_temporary_folder_while_that_is_private(package):
    make_unwritable(package / "__pycache__", package.with_name("home"))
    assert [run(package)[0] for _ in range(2)] == [[COMPILED], [LOADED]]
    (folder,) = package.with_name("temporary").iterdir()
    folder.chmod(0o777)
    assert run(package)[0] == [COMPILED]


STACK = """
from switchid import compiled

if {absent}:
    compiled.stack.IRBuilder = object

@compiled.kernel
def trace(n):
    first, second = compiled.stack_matrix(), compiled.stack_matrix()
    for i in range(n):
        first[i, i], second[i, i] = i, 100
    return sum([first[i, i] for i in range(n)])

print(trace(20))
"""


@pytest.mark.parametrize("absent", [False, True])
def test_stack_matrices_are_apart_with_the_hook_and_without(package, absent):
    (package / "main.py").write_text(STACK.format(absent=absent))
    assert run(package)[0] == ["190.0"]


NESTED = """
import numpy as np
from numba.core import event
from switchid.compiled import helper, kernel, routine

@routine
def checked(x):
    if x < 0:
        raise ValueError("below zero")
    return x

@helper
def doubled(x):
    return np.full(2, checked(x)).sum()

@kernel
def outer(x):
    return doubled(x)

with event.install_recorder("numba:compile") as compilations:
    value = outer(7)
try:
    outer(-1)
except ValueError as error:
    ends = [each.data["dispatcher"] for _, each in compilations.buffer if each.is_end]
    own = {d.__name__: d.overloads for d in ends if d.__name__ in ("checked", "doubled", "outer")}
    results = {name: next(iter(found.values())) for name, found in own.items()}
    addresses = {
        name: each.library.get_pointer_to_function(each.fndesc.llvm_func_name)
        for name, each in results.items()
    }
    print(value, error, len(addresses), [name for name in addresses if addresses[name]])
"""


def test_a_helper_gets_no_machine_code_and_still_allocates_and_raises(package):
    (package / "main.py").write_text(NESTED)
    assert run(package)[0] == ["14 below zero 3 ['checked', 'outer']"]
    assert run(package)[0] == ["14 below zero 0 []"]


def test_the_warm_up_calls_every_kernel():
    sources = (each.read_text("utf-8") for each in Path(switchid.__file__).parent.rglob("*.py"))
    kernels = {name for text in sources for name in re.findall(r"@kernel\ndef (\w+)", text)}
    command = [sys.executable, "-c", "from switchid.experiments.warm_up import main; main(1)"]
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    log = subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout
    assert set(re.findall(r"data (?:loaded|saved).*\.(\w+)_[0-9a-f]{12}-", log)) == kernels
    assert len(kernels) > 10
