"""Open the MLflow store: ``mlflow.db`` in the working directory, or ``MLFLOW_TRACKING_URI``."""

import logging
import os
import re
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from filelock import FileLock

from switchid.core.errors import InputError, SwitchidError
from switchid.tracking.moves import ARTIFACTS, DEFAULT_EXPERIMENT, MADE_BY_US, follow_move
from switchid.tracking.secrets import credentials, without_password_of

_DEFAULT = "sqlite:///mlflow.db"
_PROXIED = "mlflow-artifacts:/"
# A second thread would take the first one's settings for the program's.
_ONE_READER = threading.RLock()

# MLflow would otherwise phone home, and wait four minutes for a server that is not there.
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    # The first retry does not wait. Three ride out an outage of about six seconds.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "10",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


class TrackingError(SwitchidError):
    """The store cannot be read or written."""


@dataclass(frozen=True)
class Store:
    """An open store. ``file`` is its SQLite database, if it is one."""

    uri: str
    client: Any
    experiment_id: str
    file: Path | None

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    def runs_link(self, server: str) -> str:
        # Without the workflow type, the UI opens in a view that shows no runs.
        path = f"#/experiments/{self.experiment_id}/runs?workflowType=machine_learning"
        return f"{server.rstrip('/')}/{path}"

    def run_link(self, server: str, run_id: str) -> str:
        return self.runs_link(server).replace("/runs?", f"/runs/{run_id}?")

    def artifacts(self, uri: str) -> Any:
        """The repository at a run's artifact address.

        An experiment made in the UI has addresses that only a server resolves. ``switchid ui``
        serves those from the folder beside the database, so that is where they are written.
        """
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        if self.file and uri.startswith(_PROXIED) and not uri.startswith(f"{_PROXIED}/"):
            uri = (self.file.with_name(ARTIFACTS) / uri.removeprefix(_PROXIED)).as_uri()
        return get_artifact_repository(uri, tracking_uri=self.uri)


@contextmanager
def store_errors(uri: str) -> Iterator[None]:
    """Turn a failure of the store into one line that names it and hides its password."""
    from mlflow.exceptions import MlflowException
    from sqlalchemy.exc import SQLAlchemyError

    try:
        yield
    except SwitchidError:
        raise
    except (
        MlflowException,
        SQLAlchemyError,
        sqlite3.Error,
        OSError,
        ImportError,
        ValueError,
    ) as error:
        text = str(error).strip() or type(error).__name__
        if found := re.search(r"\[Errno -?\d+\] [^'\")]*|(Read|Connection) .*?timed out", text):
            text = found[0]
        message = f"cannot use the MLflow store at {uri}: {text.splitlines()[0]}"
        raise TrackingError(without_password_of(uri, message)[:500]) from None


def open_store(*, may_create: bool = True) -> Store:
    """Connect, creating the experiment if need be, and the store if it may."""
    _set_environment()
    # MLflow sets its level when it is imported, and logs each error that it raises.
    import_module("mlflow")
    logging.getLogger("mlflow").setLevel(logging.CRITICAL)
    logging.getLogger("alembic").setLevel(logging.ERROR)
    return _connected(os.environ.get("MLFLOW_TRACKING_URI") or _DEFAULT, True, may_create)


@contextmanager
def existing_store() -> Iterator[Store]:
    """Connect to read a model. A program may have chosen the store through MLflow itself.

    MLflow takes its settings from the environment alone, so the program's are put back at the end.
    """
    with _ONE_READER:
        before = _mlflow_variables()
        try:
            _set_environment()
            mlflow: Any = import_module("mlflow")
            chosen = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else _DEFAULT
            yield _connected(chosen, writing=False, may_create=False)
        finally:
            for name in _mlflow_variables().keys() - before.keys():
                del os.environ[name]
            os.environ.update(before)


def _mlflow_variables() -> dict[str, str]:
    return {name: text for name, text in os.environ.items() if "MLFLOW_" in name}


def _set_environment() -> None:
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)


def _connected(uri: str, writing: bool, may_create: bool) -> Store:
    from mlflow import MlflowClient

    if not uri.startswith("sqlite:///"):
        uri = _credentials_moved_to_environment(uri)
        with store_errors(uri):
            _probe_database(uri)
            client = MlflowClient(uri)
            return Store(uri, client, _experiment(client, None) if writing else "", None)

    path, mark, query = uri.removeprefix("sqlite:///").partition("?")
    file = Path(unquote(path)).resolve()
    uri = _sqlite_uri(file) + mark + query
    if not may_create and not file.is_file():
        raise InputError(
            f"there is no MLflow store at {file}: go to the folder of the runs, or set "
            "MLFLOW_TRACKING_URI"
        )
    with store_errors(str(file)):
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{file}.lock"):
            if not file.exists() or file.stat().st_size == 0:
                _create(file)
            follow_move(file)
            client = MlflowClient(uri)
            experiment = _experiment(client, file.with_name(ARTIFACTS)) if writing else ""
            return Store(uri, client, experiment, file)


def _sqlite_uri(file: Path) -> str:
    return "sqlite:///" + file.as_posix().replace("%", "%25").replace("?", "%3F")


def _credentials_moved_to_environment(uri: str) -> str:
    """MLflow quotes a server's address in its messages, so the password must not stay in it."""
    if not (found := credentials(uri)):
        return uri
    if not (found["scheme"] or "").endswith("://"):
        raise TrackingError(
            "MLFLOW_TRACKING_URI must begin with a scheme, such as https:// or postgresql://"
        )
    if found["scheme"].lower() not in ("http://", "https://"):
        return uri
    os.environ["MLFLOW_TRACKING_USERNAME"] = unquote(found["user"])
    os.environ["MLFLOW_TRACKING_PASSWORD"] = unquote(found["password"])
    return found["scheme"].lower() + found["rest"]


def _probe_database(uri: str) -> None:
    """Try the database once, since MLflow would retry it for minutes."""
    if uri.startswith(("postgresql", "mysql", "mssql")):
        from sqlalchemy import NullPool, create_engine

        create_engine(uri, poolclass=NullPool).connect().close()


def _create(file: Path) -> None:
    """A store that is interrupted while it is built never opens, so build it aside."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    for leftover in file.parent.iterdir():
        if leftover.name.startswith(f"{file.name}.new"):
            leftover.unlink()
    # MLflow remembers an engine per address, so each attempt needs an address of its own.
    draft = file.with_name(f"{file.name}.new-{os.urandom(4).hex()}")
    build: Any = SqlAlchemyStore
    build(_sqlite_uri(draft), file.with_name(ARTIFACTS).as_uri()).engine.dispose()
    draft.replace(file)


def _experiment(client: Any, artifacts: Path | None) -> str:
    from mlflow.exceptions import MlflowException

    name, number = (os.environ.get(f"MLFLOW_EXPERIMENT_{key}") for key in ("NAME", "ID"))
    found = client.get_experiment(number) if number else None
    if found and name and found.name != name:
        raise TrackingError(
            f"MLFLOW_EXPERIMENT_ID={number} is the experiment {found.name!r}, but "
            f"MLFLOW_EXPERIMENT_NAME is {name!r}; unset one"
        )
    name = found.name if found else name or DEFAULT_EXPERIMENT
    found = found or client.get_experiment_by_name(name)
    if found is None:
        tags = {"mlflow.experimentKind": "custom_model_development"}
        if artifacts:
            tags |= {MADE_BY_US: "1"}
        try:
            return str(client.create_experiment(name, artifacts and artifacts.as_uri(), tags))
        except MlflowException:
            # Another client of the same server may have been quicker.
            if (found := client.get_experiment_by_name(name)) is None:
                raise
    if found.lifecycle_stage != "active":
        raise TrackingError(
            f"the MLflow experiment {name!r} was deleted: restore it with 'mlflow experiments "
            f"restore -x {found.experiment_id}', or name another in MLFLOW_EXPERIMENT_NAME"
        )
    return str(found.experiment_id)
