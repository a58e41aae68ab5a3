import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from switchid.core.errors import SwitchidError
from switchid.studies.execution.workers import _perform_checked
from tests.running import (
    ENDLESS,
    FEW_FITS,
    cached_fits,
    ended,
    free_port,
    run_here,
    started,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("blank_figures")
distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def test_a_cluster_gives_the_local_results_although_a_worker_is_killed(workspace, tmp_path_factory):
    study = ["experiment=monte_carlo", "experiment.runs=10", "method.starts=4"]
    port, elsewhere = free_port(), tmp_path_factory.mktemp("workers")
    address = f"tcp://127.0.0.1:{port}"
    on_dask = ["parallel=dask", f"parallel.address={address}", "tracking=false"]
    with ExitStack() as stack:

        def start(role, *arguments):
            module = f"distributed.cli.dask_{role}"
            process = started(*arguments, *LOOPBACK, module=module, cwd=elsewhere, **QUIET)
            return stack.enter_context(process)

        scheduler = start("scheduler", "--port", str(port))
        worker = ("worker", address, "--nthreads", "1", "--no-nanny")
        doomed = start(*worker)
        wait_for(lambda: psutil.Process(doomed.pid).net_connections()[2:], doomed)
        with started("run", *study, *on_dask, "output_dir=dask") as process:
            wait_for(cached_fits, process)
            doomed.kill()
            assert "a Dask worker was lost" in next(
                line for line in process.stderr if "lost" in line
            )
            # With no worker left nothing is computed, not even by the study's own process.
            assert len(cached_fits()) < 10
            start(*worker)
            assert ended(process)[0] == 0

        with started("run", *ENDLESS, *on_dask) as process:
            wait_for(lambda: len(cached_fits()) > 10, process)
            scheduler.kill()
            code, _, err = ended(process)
    assert code == 1
    assert "Traceback" not in err
    assert err.splitlines()[-1].startswith("switchid: error: the Dask cluster failed")
    assert not list(elsewhere.iterdir())
    run_here(*study, "cache=false", "tracking=false", "output_dir=local")
    assert Path("dask/results.csv").read_bytes() == Path("local/results.csv").read_bytes()


DIES_IN_A_READ = """
import os

def dask_setup(scheduler):
    scheduler.handlers["gather"] = lambda *_, **__: os._exit(1)
"""


def test_a_scheduler_that_dies_in_the_middle_of_a_read_gets_one_line(workspace):
    Path("dies.py").write_text(DIES_IN_A_READ)
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    scheduler = ("--port", str(port), "--preload", "dies.py", *LOOPBACK)
    worker = (address, "--nthreads", "1", "--no-nanny", *LOOPBACK)
    on_dask = ["parallel=dask", f"parallel.address={address}", "tracking=false"]
    with (
        started(*scheduler, module="distributed.cli.dask_scheduler", **QUIET) as server,
        started(*worker, module="distributed.cli.dask_worker", **QUIET),
    ):
        wait_for(lambda: psutil.Process(server.pid).net_connections()[2:], server)
        with started("run", *FEW_FITS, *on_dask) as process:
            code, _, err = ended(process)
    assert code == 1
    assert "Traceback" not in err
    assert err.splitlines()[-1].startswith("switchid: error: the Dask cluster failed")


def test_without_an_address_a_local_cluster_serves_on_loopback(workspace):
    study, hosts = [*FEW_FITS, "tracking=false", "cache=false"], set()

    def note_listeners():
        sockets = psutil.Process(process.pid).net_connections() if process.poll() is None else []
        hosts.update(each.laddr.ip for each in sockets if each.status == "LISTEN")
        return process.poll() is not None

    with started("run", *study, "parallel=dask", "n_jobs=1", "output_dir=dask") as process:
        wait_for(note_listeners)
        code, _, err = ended(process)
    assert code == 0, err
    assert hosts == {"127.0.0.1"}
    run_here(*study, "output_dir=local")
    assert Path("dask/results.csv").read_bytes() == Path("local/results.csv").read_bytes()


def test_a_worker_with_other_code_refuses_the_task():
    with pytest.raises(SwitchidError, match="a worker runs other code"):
        _perform_checked(0, None, "the fingerprint of other code")
