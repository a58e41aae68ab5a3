"""What a result depended on: the code, the packages and the hardware. Never the environment."""

import hashlib
import json
import os
import platform
import re
import subprocess
import sys
from contextvars import ContextVar
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import psutil

import switchid
from switchid.tracking.secrets import redacted

_PACKAGE = Path(switchid.__file__).resolve().parent
# In a checkout, conf and experiments lie beside pipeline.
_CHECKOUT = _PACKAGE.parents[1] if _PACKAGE.parent.name == "pipeline" else None

_PACKAGED = (".py", ".pyi", ".yaml", ".jinja", ".js", ".typed")
_ONLY_IN_A_CLONE = ("experiments/benchmarks/", "experiments/pages/")
# The command that a job belongs to, for a process whose own arguments are a launcher's.
COMMAND: ContextVar[tuple[str, ...]] = ContextVar("command", default=())


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def provenance() -> dict[str, Any]:
    """Everything but the diff, as plain values."""
    commit = _git("rev-parse", "HEAD").strip() or _installed_commit()
    return {
        "version": switchid.__version__,
        "commit": commit,
        "uncommitted_changes": bool(uncommitted_diff()),
        "source": source_digests(),
        "packages": package_versions(),
        "hardware": hardware(),
    }


def command_line() -> list[str]:
    """What started this process, without the folder that the program lies in."""
    if typed := COMMAND.get():
        return list(typed)
    program = Path(sys.argv[0]).resolve()
    if program.name != "__main__.py":
        return [program.name, *sys.argv[1:]]
    return ["switchid" if program.parent == _PACKAGE else program.parent.name, *sys.argv[1:]]


def package_files() -> dict[str, Path]:
    """The files of a wheel, by their paths in the installed package."""
    roots = {"": _PACKAGE}
    if _CHECKOUT:
        roots |= {f"{name}/": _CHECKOUT / name for name in ("conf", "experiments")}
    found = {
        prefix + path.relative_to(root).as_posix(): path
        for prefix, root in roots.items()
        for path in sorted(root.rglob("*"))
        if path.suffix in _PACKAGED and path.is_file()
    }
    return {name: path for name, path in found.items() if not name.startswith(_ONLY_IN_A_CLONE)}


@cache
def source_digests() -> dict[str, str]:
    """A short digest of each source file, by its path in the installed package."""
    files = package_files().items()
    return {name: file_digest(path)[:16] for name, path in files if path.suffix in (".py", ".yaml")}


@cache
def package_versions() -> dict[str, str]:
    """Python, the package's own dependencies, and the compiler behind numba."""
    lines = [line for line in metadata.requires("switchid") or () if 'extra == "dev"' not in line]
    required = [re.split(r"[^\w.-]", line)[0] for line in lines]
    versions = {"python": platform.python_version()}
    for name in sorted({*required, "llvmlite"}):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


@cache
def hardware() -> dict[str, Any]:
    from threadpoolctl import threadpool_info

    # A BLAS is listed only once it is loaded.
    import_module("scipy.linalg")
    libraries = {
        " ".join(
            str(pool[key]) for key in ("internal_api", "version", "architecture") if key in pool
        )
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    return {
        "cpu": _cpu_name(),
        "cores": os.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": ", ".join(sorted(libraries)) or "unknown",
    }


@cache
def uncommitted_diff() -> str:
    """The checkout against its commit, with new source files. Empty for an installed package."""
    options = ("--no-color", "--no-ext-diff")
    folders = ("pipeline", "experiments", "conf")
    new = _git("ls-files", "-z", "--others", "--exclude-standard", "--", *folders).split("\0")
    added = [
        _git("diff", *options, "--no-index", "--", os.devnull, name)
        for name in new
        if name.endswith((".py", ".yaml", ".jinja"))
    ]
    return redacted("".join([_git("diff", *options, "HEAD"), *added]))


def _git(*arguments: str) -> str:
    # Only the product's own repository counts, never one that happens to lie around it.
    if _CHECKOUT is None or not (_CHECKOUT / ".git").exists():
        return ""
    return git(_CHECKOUT, *arguments)


def git(folder: Path, *arguments: str) -> str:
    """What git prints, or nothing if there is no git."""
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    try:
        done = subprocess.run(command, capture_output=True, timeout=60, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return done.stdout.decode(errors="replace")


def _installed_from() -> dict[str, Any]:
    """A checkout's own egg-info, which says nothing of this, may be found first."""
    noted = (each.read_text("direct_url.json") for each in metadata.distributions(name="switchid"))
    return dict(json.loads(next(filter(None, noted), "{}")))


def _installed_commit() -> str | None:
    """pip notes the commit of a package that it installs from a git address."""
    commit: str | None = _installed_from().get("vcs_info", {}).get("commit_id")
    return commit


def _cpu_name() -> str:
    listing = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return found[1] if found else platform.processor() or platform.machine()
