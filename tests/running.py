"""Run studies as a user does, in this process or in one of their own, and read them back."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

import psutil

from switchid import cli

# Generous, since it only ends a test that would otherwise hang.
PATIENCE = 300
SMALL = ["data.samples=120", "method.starts=1", "method.max_iterations=20"]
FEW_FITS = ["experiment=monte_carlo", "experiment.runs=3", *SMALL]
# Far longer than any test waits for it. Each run's record is made before the first fit.
ENDLESS = ["experiment=monte_carlo", "experiment.runs=300", "method.starts=2"]


def run_here(*overrides):
    assert cli.main(["run", "n_jobs=1", *overrides]) == 0


def run_study_from(name, defaults, source, monkeypatch, *overrides):
    """Run a new study, given as the text of its two files, into the folder ``out``."""
    Path("experiment").mkdir(exist_ok=True)
    Path(f"experiment/{name}.yaml").write_text(defaults)
    Path(f"{name}.py").write_text(source)
    package = import_module("switchid.experiments")
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(Path.cwd())])
    monkeypatch.delitem(sys.modules, f"switchid.experiments.{name}", raising=False)
    run_here("--config-dir", ".", f"experiment={name}", *overrides, "output_dir=out")


@contextmanager
def started(*arguments, module="switchid", **options):
    """A process in a group of its own, as under a shell. Nothing of it outlives the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    command = [sys.executable, "-m", module, *arguments]
    with subprocess.Popen(command, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def ended(process):
    """The exit code, and what was printed to standard output and standard error."""
    out, err = process.communicate(timeout=PATIENCE)
    return process.returncode, out, err


def wait_for(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert process is None or process.poll() is None, ended(process)
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return found


def cached_fits(folder="."):
    return sorted(Path(folder, ".switchid/cache").glob("*.npz"))


def runs_of(store, kind):
    """Oldest first."""
    wanted = f"tags.switchid.kind = '{kind}'"
    return list(store.client.search_runs([store.experiment_id], wanted, order_by=["start_time"]))


def workers_of(pid):
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if "LokyProcess" in " ".join(child.cmdline()):
                found.append(child)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
