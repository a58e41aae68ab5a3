"""The one way to write to MLflow::

    with tracked_run("fit", name, arguments=arguments) as run:
        run.data_file(path)
        run.params({"modes": 2})
        run.metrics({"bfr": fit.bfr})
        run.curves(fit.cost_history)
        run.artifact(out / "model.json", compared=True)
    print(run.where)

The run ends FINISHED, FAILED on an exception, or KILLED on Ctrl-C or SIGTERM. It holds
``record.json``: the command, its provenance, and the digests of its data and results.

Passing ``arguments`` makes a run replayable. ``switchid replay`` then calls
``switchid.commands.<kind>.main`` with them and a new ``--out``, and compares the metrics and the
artifacts marked ``compared``. Metrics whose names end in ``seconds`` are not compared.
"""

import json
import math
import re
import shlex
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any

from switchid.core.errors import InputError
from switchid.tracking import processes
from switchid.tracking.provenance import command_line, file_digest, provenance, uncommitted_diff
from switchid.tracking.secrets import redacted
from switchid.tracking.store import Store, TrackingError, open_store, store_errors

# The version of record.json and of the ``switchid.*`` tags.
RECORD_FORMAT = 1
RECORD = "record.json"
# What data served for, in MLflow's own words.
TRAINING, VALIDATION, EVALUATION = "training", "validation", "eval"


@dataclass
class Replay:
    """A replay. While it is set in ``REPLAY``, new runs go to its store and name their original."""

    store: Store
    original: str
    runs: list["Run"] = field(default_factory=list)


REPLAY: ContextVar[Replay | None] = ContextVar("replay", default=None)


def safe_key(name: str) -> str:
    """A name that MLflow accepts. A changed name gains a digest, so that two never merge."""
    key = re.sub(r"[^\w\-. /]|\.(?=\.)|^[./]|[./]$|(?<=/)[./]", "_", name)[:200]
    digest = sha256(name.encode(errors="replace")).hexdigest()[:6]
    return key if key == name and key else f"{key}-{digest}"


class Run:
    """An open run. With no store, it accepts everything and writes nothing."""

    def __init__(self, store: Store | None, kind: str, name: str, tags: Mapping[str, str]) -> None:
        self.store, self.id, self.status = store, "", "FINISHED"
        self.record: dict[str, Any] = {"data": {}, "files": {}, "metrics": {}, "results": {}}
        # Once a model is logged, the metrics that follow are its own too.
        self.model_id: str | None = None
        self._batch: dict[str, list[Any]] | None = None
        if store:
            own = {
                "switchid.format": str(RECORD_FORMAT),
                "switchid.kind": kind,
                "switchid.host": processes.host_identity(),
                "switchid.process": processes.own_identity(),
            }
            own |= _standard_tags() | dict(tags)
            with store_errors(store.uri):
                made = store.client.create_run(
                    store.experiment_id, tags=own, run_name=_text(name)[:250]
                )
                self.id, self._artifacts = made.info.run_id, store.artifacts(made.info.artifact_uri)

    @property
    def where(self) -> str:
        """One line that tells the user how to find the run."""
        if self.store is None:
            return "Not tracked"
        view = self.store.runs_link(self.store.uri) if self.store.is_server else "'switchid ui'"
        return f"MLflow run {self.id} (see {view})"

    def params(self, values: Mapping[str, Any]) -> None:
        """Nested mappings get dotted names."""
        if self.store:
            from mlflow.entities import Param

            pairs = flattened(values).items()
            self._log("params", [Param(safe_key(key), _text(value)) for key, value in pairs])

    def metrics(self, values: Mapping[str, float | None]) -> None:
        """Log the metrics that are not None."""
        numbers = {key: float(value) for key, value in values.items() if value is not None}
        numbers = {
            k: v
            for k, v in numbers.items()
            if self.record["metrics"].get(k) != repr(v) or self.model_id
        }
        # As text, NaN and infinity survive JSON and compare equal to themselves.
        self.record["metrics"] |= {
            key: repr(value) for key, value in numbers.items() if not key.endswith("seconds")
        }
        self._points([(key, value, 0) for key, value in numbers.items()])

    def lead_with(self, values: Mapping[str, float | None], *names: str | None) -> None:
        """Log the first of these metrics ahead of any other: MLflow's comparison opens on it."""
        found = (name for name in names if name and values.get(name) is not None)
        self.metrics({name: values[name] for name in islice(found, 1)})

    def curves(self, histories: Mapping[str, Any], points: int = 200) -> None:
        """Series against the iteration. A long one is thinned, least of all at its start."""
        kept = []
        for key, values in histories.items():
            steps: Sequence[int] = range(len(values))
            if len(values) > points:
                steps = sorted(
                    {round(len(values) ** (i / (points - 1))) - 1 for i in range(points)}
                )
            kept += [(key, float(values[step]), step) for step in steps]
        self._points(kept)

    def tag(self, key: str, value: str) -> None:
        self._call("set_tag", safe_key(key), _text(value))

    def data(self, name: str, digest: str, role: str = TRAINING) -> None:
        """Note the SHA-256 of data that the run used."""
        self.record["data"][name] = digest
        self.dataset(name, digest, role)

    def dataset(self, name: str, digest: str, role: str) -> None:
        """Show data among the run's inputs, with what they served for."""
        if self.store:
            from mlflow.entities import Dataset, DatasetInput, InputTag

            source = json.dumps({"uri": _text(name)})
            dataset = Dataset(_text(name)[-400:], digest[:32], "local", source)
            inputs = [DatasetInput(dataset, [InputTag("mlflow.data.context", role)])]
            # MLflow looks for the data set and then inserts it, so two runs can collide, once.
            try:
                self._call("log_inputs", inputs)
            except TrackingError:
                self._call("log_inputs", inputs)

    def data_file(self, path: str | Path, role: str | None = TRAINING, digest: str = "") -> None:
        """Log a file as ``data``, under its path as the user typed it.

        A model's file has no role.
        """
        self.record["files"][str(path)] = str(Path(path).resolve())
        self.record["data"][str(path)] = digest = digest or file_digest(Path(path))
        if role:
            self.dataset(str(path), digest, role)

    def outside_code(self, folders: Sequence[str], sources: Mapping[str, str]) -> None:
        """Note where a user's own code was looked for, and each module's digest."""
        self.record["code_folders"] = list(folders)
        self.record["source"] = {**self.record.get("source", {}), **sources}

    def artifact(self, path: Path, folder: str | None = None, *, compared: bool = False) -> None:
        """Keep a copy of a file. A ``compared`` one must hold no time, date or output path."""
        if compared:
            self.record["results"][f"{folder}/{path.name}" if folder else path.name] = file_digest(
                path
            )
        if self.store:
            with store_errors(self.store.uri):
                self._artifacts.log_artifact(str(path), folder)

    def text(self, name: str, text: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_text(text, encoding="utf-8", errors="replace")
            self.artifact(Path(folder, name))

    def fail(self, reason: str) -> None:
        """End as FAILED, although no exception is raised."""
        self.status = "FAILED"
        self.tag("switchid.error", reason)

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Send the parameters, metrics and curves given inside as one request."""
        batch: dict[str, list[Any]] = {"params": [], "metrics": []}
        self._batch = batch
        try:
            yield
        finally:
            self._batch = None
        self._call("log_batch", synchronous=True, **batch)

    @contextmanager
    def child(self, kind: str, name: str) -> Iterator["Run"]:
        """A nested run. Its provenance is its parent's."""
        with _closing(Run(self.store, kind, name, {"mlflow.parentRunId": self.id})) as run:
            yield run

    def _points(self, points: list[tuple[str, float, int]]) -> None:
        if self.store:
            from mlflow.entities import Metric

            now = int(time.time() * 1000)
            # The store would turn infinity into a finite number.
            finite = [(k, v if math.isfinite(v) else math.nan, step) for k, v, step in points]
            self._log(
                "metrics",
                [Metric(safe_key(k), v, now, step, self.model_id) for k, v, step in finite],
            )

    def _log(self, kind: str, entries: list[Any]) -> None:
        if self._batch is None:
            self._call("log_batch", synchronous=True, **{kind: entries})
        else:
            self._batch[kind] += entries

    def _call(self, method: str, *arguments: Any, **options: Any) -> None:
        if self.store:
            with store_errors(self.store.uri):
                getattr(self.store.client, method)(self.id, *arguments, **options)


@contextmanager
def tracked_run(
    kind: str,
    name: str,
    *,
    arguments: Sequence[str] | None = None,
    config: Mapping[str, Any] | None = None,
    parent: str | None = None,
    enabled: bool = True,
) -> Iterator[Run]:
    """A run with provenance. A command is replayed from ``arguments``, a study from ``config``."""
    with processes.signals_as_interrupts():
        if not enabled:
            yield Run(None, kind, name, {})
            return
        replay = REPLAY.get()
        store = replay.store if replay else open_store()
        close_abandoned_runs(store)
        origin = provenance()
        typed = command_line() if arguments is None else ["switchid", kind, *arguments]
        command = redacted(shlex.join(typed))
        tags = {
            "mlflow.source.name": _text(command),
            "mlflow.source.git.commit": origin["commit"],
            "mlflow.parentRunId": parent,
            "switchid.version": origin["version"],
            "switchid.replay_of": replay and replay.original,
        }
        with _closing(Run(store, kind, name, {k: v for k, v in tags.items() if v})) as run:
            run.record |= {
                "format_version": RECORD_FORMAT,
                "kind": kind,
                "command_line": command,
                "arguments": None if arguments is None else list(arguments),
                "config": config,
                "working_directory": str(Path.cwd()),
                **origin,
            }
            if replay:
                replay.runs.append(run)
            # Written now as well, so that a run that is killed can still be traced.
            run.text(RECORD, redacted(json.dumps(run.record, indent=1)))
            if diff := uncommitted_diff():
                run.text("uncommitted.diff", diff)
            yield run
            run.text(RECORD, redacted(json.dumps(run.record, indent=1)))


def close_abandoned_runs(store: Store) -> None:
    """Mark KILLED every run of this host that is RUNNING although its process has ended."""
    host = processes.host_identity()
    with store_errors(store.uri):
        for run in store.client.search_runs([store.experiment_id], "status = 'RUNNING'"):
            tags, run_id = run.data.tags, run.info.run_id
            if tags.get("switchid.host") != host or processes.is_alive(tags["switchid.process"]):
                continue
            # It may have finished properly since the search.
            if store.client.get_run(run_id).info.status == "RUNNING":
                store.client.set_tag(run_id, "switchid.error", "its process ended without warning")
                store.client.set_terminated(run_id, "KILLED")


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}{key}"
        flat |= flattened(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


@contextmanager
def _closing(run: Run) -> Iterator[Run]:
    try:
        yield run
    except BaseException as error:
        # The first failure is the one to report. The next start closes what stays open here.
        with suppress(TrackingError):
            failed = isinstance(error, Exception)
            run._call("set_terminated", "FAILED" if failed else "KILLED")
            if failed:
                run.tag("switchid.error", f"{type(error).__name__}: {error}")
        raise
    run._call("set_terminated", run.status)


def _standard_tags() -> dict[str, str]:
    """What ``mlflow.start_run`` would add, less the source, which ``tracked_run`` knows better."""
    from mlflow.tracking.context.default_context import DefaultRunContext
    from mlflow.tracking.context.system_environment_context import SystemEnvironmentContext

    tags: dict[str, str] = {}
    for kind in (DefaultRunContext, SystemEnvironmentContext):
        context: Any = kind()
        try:
            if context.in_context():
                tags |= context.tags()
        except (ValueError, TypeError):
            raise InputError("MLFLOW_RUN_CONTEXT must be a JSON object of tags") from None
    return {key: str(value) for key, value in tags.items() if key != "mlflow.source.name"}


def _text(value: Any) -> str:
    """Cut text to MLflow's length, and drop what a database or a UTF-8 encoder refuses."""
    return redacted(str(value)).encode(errors="replace").decode().replace("\0", " ")[:5000]
