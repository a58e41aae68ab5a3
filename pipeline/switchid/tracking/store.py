"""Open the MLflow store: ``mlflow.db`` in the working directory, or ``MLFLOW_TRACKING_URI``."""

import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from filelock import FileLock

from switchid.errors import SwitchidError

ARTIFACTS = "mlartifacts"

# MLflow would otherwise phone home, and wait four minutes for a server that is not there.
ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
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


def redacted(text: str) -> str:
    """``text`` without the password of any address in it."""
    text = re.sub(r"(://[^\s:/]*:)[^\s/]*@", r"\1***@", text)
    return re.sub(r"(?i)([?&](?:password|passwd|pwd)=)[^\s&\"'\\]+", r"\1***", text)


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
        # A password with a bare slash spoils the address, so that no pattern would find it.
        if password := re.match(r"[\w+]+://[^:/]*:(.+)@", uri):
            for piece in filter(None, [password[1], *password[1].split("/")]):
                message = re.sub(rf"(?<=[:/]){re.escape(piece)}", "***", message)
        raise TrackingError(redacted(message)[:500]) from None


def open_store() -> Store:
    """Connect, creating the store and the experiment if need be."""
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    # MLflow also logs each error that it raises, with a traceback.
    logging.getLogger("mlflow").setLevel(logging.CRITICAL)
    logging.getLogger("alembic").setLevel(logging.ERROR)
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db"
    if not uri.startswith("sqlite:///"):
        uri = _credentials_moved_to_environment(uri)
        with store_errors(uri):
            _probe_database(uri)
            client = MlflowClient(uri)
            return Store(uri, client, _experiment(client, None), None)

    path, mark, query = uri.removeprefix("sqlite:///").partition("?")
    file = Path(unquote(path)).resolve()
    uri = _sqlite_uri(file) + mark + query
    with store_errors(str(file)):
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{file}.lock"):
            if not file.exists() or file.stat().st_size == 0:
                _create(file)
            _follow_move(file)
            client = MlflowClient(uri)
            return Store(uri, client, _experiment(client, file.with_name(ARTIFACTS)), file)


def _sqlite_uri(file: Path) -> str:
    return "sqlite:///" + file.as_posix().replace("%", "%25").replace("?", "%3F")


def _credentials_moved_to_environment(uri: str) -> str:
    """MLflow quotes a server's address in its messages, so the password must not stay in it."""
    parts = urlsplit(uri)
    if parts.scheme not in ("http", "https") or parts.password is None:
        return uri
    os.environ["MLFLOW_TRACKING_USERNAME"] = unquote(parts.username or "")
    os.environ["MLFLOW_TRACKING_PASSWORD"] = unquote(parts.password)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()


def _probe_database(uri: str) -> None:
    """One attempt, since MLflow retries a database for minutes."""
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


def _follow_move(file: Path) -> None:
    """MLflow keeps artifacts by absolute path: point them at the folder beside the database."""
    here = file.with_name(ARTIFACTS)
    with closing(sqlite3.connect(file, timeout=30)) as database, database:
        rows = database.execute("SELECT experiment_id, artifact_location FROM experiments")
        for experiment, old in rows.fetchall():
            if not re.fullmatch(f"file:.*/{ARTIFACTS}", old or "") or old == here.as_uri():
                continue
            database.execute(
                "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                (here.as_uri(), experiment),
            )
            # If only the database was moved, its old runs' artifacts are still where they were.
            if here.is_dir():
                database.execute(
                    "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?) "
                    "WHERE experiment_id = ?",
                    (old, here.as_uri(), experiment),
                )


def _experiment(client: Any, artifacts: Path | None) -> str:
    from mlflow.exceptions import MlflowException

    name = os.environ.get("MLFLOW_EXPERIMENT_NAME") or "switchid"
    found = client.get_experiment_by_name(name)
    if found is None:
        tags = {"mlflow.experimentKind": "custom_model_development"}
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
