"""``switchid ui``: MLflow's UI on loopback, and a link that opens on the runs."""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from http.client import HTTPConnection, HTTPException

import psutil

from switchid.core.errors import InputError, SwitchidError
from switchid.tracking.moves import ARTIFACTS
from switchid.tracking.processes import signals_as_interrupts
from switchid.tracking.runs import close_abandoned_runs
from switchid.tracking.secrets import redacted
from switchid.tracking.store import Store, open_store
from switchid.tracking.views import (
    comparison_link,
    is_empty,
    ranking_link,
    studies_link,
    sweep_link,
)

HOST = "127.0.0.1"
_USUAL_PORT = 5000


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="switchid ui", description="Serve the MLflow UI on this computer, until Ctrl-C."
    )
    parser.add_argument("--port", type=int, help=f"default: {_USUAL_PORT}, or else any free one")
    port = _free_port(parser.parse_args(arguments).port)
    store = open_store(may_create=False)
    close_abandoned_runs(store)
    if store.is_server:
        print(f"The runs are on a tracking server.\n{_links(store, store.uri)}")
        return 0

    # With its defaults, MLflow starts 16 processes. The address may hold a password, so it goes
    # through the environment and not through the list of processes.
    command = ["mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    if store.file:
        command += ["--artifacts-destination", store.file.with_name(ARTIFACTS).as_uri()]
    settings = {
        "MLFLOW_BACKEND_STORE_URI": store.uri,
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    with signals_as_interrupts(), tempfile.TemporaryFile("w+", errors="replace") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", *command], env=os.environ | settings, stdout=log, stderr=log
        )
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.2)
            if server.poll() is None:
                print(_links(store, f"http://{HOST}:{port}"), "Ctrl-C stops the server.", sep="\n")
                sys.stdout.flush()
            server.wait()
        except KeyboardInterrupt:
            return 0
        finally:
            _stop(server)
        log.seek(0)
        last = log.read().strip().rpartition("\n")[2]
        raise SwitchidError(redacted(f"the MLflow server stopped: {last}"))


def _links(store: Store, server: str) -> str:
    everything, ranking = studies_link(store, server), ranking_link(store, server)
    links = {
        "Open": ranking or everything,
        "Compare the last sweep's jobs:": comparison_link(store, server),
        "All runs:": ranking and everything,
        "MLflow drops a link's columns on Back or reload. The last sweep's ranking lasts at": (
            sweep_link(store, server)
        ),
    }
    lines = [f"{words} {link}" for words, link in links.items() if link]
    # Only a click sets that, and no link or tag.
    lines.append("If a run opens under GenAI, click 'Model training' once. The browser keeps that.")
    return "\n".join(lines + ["This store holds no runs yet."] * is_empty(store))


def _free_port(wanted: int | None) -> int:
    with socket.socket() as probe:
        if os.name == "posix":
            # As the server does, so that a port which was only just given up counts as free.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, _USUAL_PORT if wanted is None else wanted))
        except (OSError, OverflowError) as error:
            if wanted is not None:
                raise InputError(f"cannot serve on --port {wanted}: {error}") from None
            probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def _answers(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=2)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _stop(server: "subprocess.Popen[bytes]") -> None:
    """MLflow's command starts the real server as a child, and does not pass signals on to it."""
    family = []
    if server.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = psutil.Process(server.pid).children(recursive=True)
    for process in family:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    server.kill()
    server.wait()
