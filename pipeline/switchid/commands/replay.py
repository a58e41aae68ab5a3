"""``switchid replay``: compute a past run again from its record, and compare the results."""

import argparse
import contextlib
import hashlib
import io
import json
import re
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from switchid.core.errors import InputError, SwitchidError
from switchid.files.output_folder import new_folder
from switchid.tracking.fetching import children_of, whole_run
from switchid.tracking.runs import RECORD, RECORD_FORMAT, REPLAY, Replay, Run
from switchid.tracking.secrets import redacted
from switchid.tracking.store import Store, open_store, store_errors

_REPLAYABLE_COMMANDS = ("fit", "apply", "simulate")


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="switchid replay",
        description="Compute a past run again, without the cache. Exits 1 if a result differs.",
    )
    parser.add_argument(
        "run_id", metavar="RUN_ID", help="as the run printed it, or the UI shows it"
    )
    run_id = parser.parse_args(arguments).run_id
    if not re.fullmatch("[0-9a-f]{32}", run_id):
        raise InputError(f"RUN_ID must be 32 hexadecimal digits, not {run_id!r}")
    store = open_store()
    with tempfile.TemporaryDirectory() as scratch:
        same = [_replay(store, run, Path(scratch)) for run in _recorded_runs(store, run_id)]
    return 0 if all(same) else 1


def _recorded_runs(store: Store, run_id: str) -> list[Any]:
    """The run itself; or the study that a nested run is part of; or the jobs of a sweep."""
    run = whole_run(store, run_id)
    if run.info.run_id != run_id:
        print(f"Run {run_id} is part of run {run.info.run_id}, which is replayed whole.")
    if run.info.status != "FINISHED":
        raise InputError(
            f"run {run.info.run_id} is {run.info.status}: only a finished run can be replayed"
        )
    if run.data.tags["switchid.kind"] != "sweep":
        return [run]
    found = children_of(store, run)
    if not found:
        raise InputError(f"the jobs of sweep {run_id} have been deleted")
    if (deleted := int(run.data.metrics.get("jobs", 0)) - len(found)) > 0:
        print(f"{deleted} job(s) of this sweep have been deleted, and are not replayed.")
    return list(found)


def _replay(store: Store, run: Any, scratch: Path) -> bool:
    from switchid.tracking.differences import (
        changed_causes,
        changed_cells,
        changed_metrics,
        differing,
    )

    def fetched(run_id: str, name: str) -> Path:
        (folder := scratch / run_id).mkdir(exist_ok=True)
        with store_errors(store.uri):
            artifacts = store.artifacts(store.client.get_run(run_id).info.artifact_uri)
            return Path(artifacts.download_artifacts(name, str(folder)))

    run_id = run.info.run_id
    old = _read_record(fetched(run_id, RECORD), run_id)
    print(f"Replaying {run.info.run_name} ({run_id})", flush=True)
    again, folder = _recomputed(store, run_id, old)
    new = json.loads(redacted(json.dumps(again.record)))

    differences = changed_metrics(old, new)
    for name in differing(old["results"], new["results"]):
        both = name in old["results"] and name in new["results"]
        if both and name.endswith(".csv"):
            files = [fetched(each, name) for each in (run_id, again.id)]
            differences.append(f"file {name}: {changed_cells(*files)}")
        elif not both or _unsealed_digest(fetched(again.id, name)) != old["results"][name]:
            differences.append(f"file {name}: differs")
    causes = changed_causes(old, new)
    if differences:
        print("Different:", *differences, sep="\n  ")
        unexplained = ["nothing that is recorded: code, packages, data and hardware are the same"]
        print("What changed:", *(causes or unexplained), sep="\n  ")
    else:
        print(f"Identical: {len(new['metrics'])} metric(s) and {len(new['results'])} file(s).")
        if causes:
            print("Changed, with no effect on the results:", *causes, sep="\n  ")
    again.tag("switchid.replay", "different" if differences else "identical")
    print(f"Files: {folder}\n{again.where}")
    return not differences


def _unsealed_digest(model: Path) -> str:
    """The digest that a run has recorded for this model, if its release wrote no seals."""
    return hashlib.sha256(re.sub(rb'\n  "seal": .*', b"", model.read_bytes(), count=1)).hexdigest()


def _read_record(path: Path, run_id: str) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        version = record["format_version"]
    except (ValueError, KeyError, TypeError):
        raise SwitchidError(f"the {RECORD} of run {run_id} is damaged") from None
    if version != RECORD_FORMAT:
        raise InputError(
            f"run {run_id} has record format {version}, and this switchid reads {RECORD_FORMAT}"
        )
    is_command = record["kind"] in _REPLAYABLE_COMMANDS and record["arguments"] is not None
    if not is_command and record["config"] is None:
        raise InputError(f"run {run_id} is a {record['kind']} run, which cannot be replayed")
    return record


def _recomputed(store: Store, run_id: str, record: dict[str, Any]) -> tuple[Run, Path]:
    from switchid.studies.config import checked_config
    from switchid.studies.job import run_job

    home = _folder_with_the_data(record)
    folder = new_folder("replay")
    replay = Replay(store, run_id)
    token = REPLAY.set(replay)
    try:
        if record["config"] is not None:
            # The cluster of the time may be gone, and has no effect on the results.
            place = str(folder.resolve())
            changes = {"cache": False, "output_dir": place, "parallel": {"name": "local"}}
            with contextlib.chdir(home):
                values = _without_restated_matrices(record["config"]) | changes
                config = checked_config(values, record.get("code_folders", ()))
                run_job(config, f"replay of {config.experiment.name}")
        else:
            # The last --out wins, and whatever follows "--" is a file.
            arguments = [*record["arguments"], "--"]
            end = arguments.index("--")
            arguments = [*arguments[:end], "--out", str(folder.resolve()), *arguments[end:-1]]
            with contextlib.chdir(home), contextlib.redirect_stdout(io.StringIO()):
                import_module(f"switchid.commands.{record['kind']}").main(arguments)
    finally:
        REPLAY.reset(token)
    return replay.runs[0], folder


def _without_restated_matrices(values: Any) -> Any:
    """A stored config may list all the matrices of a system beside the flow that they came from."""
    from switchid.studies.config.simulated import MATRIX_KEYS

    if not isinstance(values, dict):
        return values
    restated = (
        MATRIX_KEYS
        if values.keys() >= set(MATRIX_KEYS) and values.keys() & {"flow", "file"}
        else ()
    )
    return {k: _without_restated_matrices(v) for k, v in values.items() if k not in restated}


def _folder_with_the_data(record: dict[str, Any]) -> Path:
    """Here, as after the folder was moved; or else where the command first ran."""
    for folder in (Path.cwd(), Path(record["working_directory"])):
        missing = [name for name in record["files"] if not (folder / name).is_file()]
        if not missing:
            return folder
    raise InputError(f"the run read {record['files'][missing[0]]}, which is no longer there")
