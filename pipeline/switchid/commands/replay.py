"""``switchid replay``: compute a run, a folder or a bundle again, and compare the results."""

import argparse
import contextlib
import io
import json
import re
import tempfile
from hashlib import sha256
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
        description="Compute a past study again, without the cache. Exits 1 if a result differs.",
        epilog="A folder or a bundle runs its author's code, with all of your rights.",
    )
    parser.add_argument(
        "source", metavar="SOURCE", help="the id of a run, a study's folder, or a bundle"
    )
    source = parser.parse_args(arguments).source
    if Path(source).exists():
        return 0 if _replay_kept(Path(source)) else 1
    if not re.fullmatch("[0-9a-f]{32}", source):
        raise InputError(
            f"{source!r} is no folder or file, and a run's id must be 32 hexadecimal digits"
        )
    store = open_store(may_create=False)
    with tempfile.TemporaryDirectory() as scratch:
        same = [_replay(store, run, Path(scratch)) for run in _recorded_runs(store, source)]
    return 0 if all(same) else 1


def _replay_kept(path: Path) -> bool:
    from switchid.studies.bundling.archive import is_bundle, unpacked
    from switchid.studies.bundling.contents import CODE, contents_of
    from switchid.studies.bundling.rerun import replays

    found = unpacked(path) if is_bundle(path) else contents_of(path, with_data=True)
    code = [name.removeprefix(f"{CODE}/") for name in found.members if name.startswith(f"{CODE}/")]
    listed = f": {', '.join(code)}" if code else ", and whatever its settings name"
    print(
        *found.notices[:1],
        f"Replaying {path}. This runs its author's code{listed}.",
        sep="\n",
        flush=True,
    )
    same = []
    for job, replayed, folder in replays(found):
        print(f"{job}:\n" * (len(found.jobs) > 1), end="")
        _print_verdict(*replayed)
        print(f"Files: {folder}", flush=True)
        same.append(not replayed.differences)
    return all(same)


def _print_verdict(differences: list[str], causes: list[str], metrics: int, files: int) -> None:
    if differences:
        print("Different:", *differences, sep="\n  ")
        unexplained = ["nothing that is recorded: code, packages, data and hardware are the same"]
        print("What changed:", *(causes or unexplained), sep="\n  ")
    else:
        print(f"Identical: {metrics} metric(s) and {files} file(s).")
        if causes:
            print("Changed, with no effect on the results:", *causes, sep="\n  ")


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
        unsealed,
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
            differences += [
                f"file {name}: {change}" for change in [changed_cells(*files)] if change
            ]
        elif (
            not both
            or sha256(unsealed(fetched(again.id, name))).hexdigest() != old["results"][name]
        ):
            differences.append(f"file {name}: differs")
    _print_verdict(differences, changed_causes(old, new), len(new["metrics"]), len(new["results"]))
    again.tag("switchid.replay", "different" if differences else "identical")
    print(f"Files: {folder}\n{again.where}")
    return not differences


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
    from switchid.studies.bundling.rerun import settings_to_replay
    from switchid.studies.config import checked_config
    from switchid.studies.job import run_job

    home = _folder_with_the_data(record)
    folder = new_folder("replay")
    replay = Replay(store, run_id)
    token = REPLAY.set(replay)
    try:
        if record["config"] is not None:
            values = settings_to_replay(record["config"], folder)
            with contextlib.chdir(home):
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


def _folder_with_the_data(record: dict[str, Any]) -> Path:
    """Here, as after the folder was moved; or else where the command first ran."""
    for folder in (Path.cwd(), Path(record["working_directory"])):
        missing = [name for name in record["files"] if not (folder / name).is_file()]
        if not missing:
            return folder
    raise InputError(f"the run read {record['files'][missing[0]]}, which is no longer there")
