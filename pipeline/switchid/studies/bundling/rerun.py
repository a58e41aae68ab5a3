"""Run the jobs of a folder or a bundle again, from its own code, and compare the results."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from switchid.files.output_folder import METRICS, new_folder
from switchid.studies.bundling.contents import (
    CODE,
    STUDY,
    Contents,
    place_of,
    settings_of,
    unchanged_file,
)
from switchid.studies.config import checked_config
from switchid.studies.config.simulated import MATRIX_KEYS
from switchid.studies.job import run_job
from switchid.studies.job_folder import is_repeatable, job_folders
from switchid.studies.origin import read_origin
from switchid.tracking.differences import changed_causes, changed_cells, changed_metrics, unsealed


class Replayed(NamedTuple):
    """What differs, what else has changed, and how many metrics and files were compared."""

    differences: list[str]
    causes: list[str]
    metrics: int
    files: int


def settings_to_replay(values: Any, folder: Path) -> dict[str, Any]:
    # The cluster of the time may be gone, and has no effect on the results.
    changes = {"cache": False, "output_dir": str(folder.resolve()), "parallel": {"name": "local"}}
    return dict(_without_restated_matrices(values) | changes)


def replays(found: Contents) -> Iterator[tuple[str, Replayed, Path]]:
    """Yield each job's name, how it compares, and its new folder."""
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        (home / CODE).mkdir()
        for name, content in found.members.items():
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (home / name).write_bytes(content)
        paths = {
            name: str(
                own
                if (own := home / place_of(name, digest)).exists()
                else unchanged_file(name, digest)
            )
            for name, digest in found.files.items()
        }
        out = new_folder("replay")
        for job in found.jobs:
            folder = out / Path(job).relative_to(STUDY)
            values = settings_to_replay(_with_paths(settings_of(home / job), paths), folder)
            # Code is looked for in the working directory first, and only the kept code may be
            # found.
            with contextlib.chdir(home / CODE):
                config = checked_config(values | {"tracking": False})
                run_job(config, f"replay of {config.experiment.name}")
            yield job, _compared(home / job, folder), folder


def _with_paths(value: Any, paths: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {
            key: own if key == "name" else _with_paths(own, paths) for key, own in value.items()
        }
    if isinstance(value, list):
        return [_with_paths(own, paths) for own in value]
    return paths.get(os.path.expanduser(value), value) if isinstance(value, str) else value  # noqa: PTH111


def _compared(old: Path, new: Path) -> Replayed:
    """What a later release adds to the results is no difference."""
    before, after = (json.loads((each / METRICS).read_bytes()) for each in (old, new))
    before = {k: v for k, v in before.items() if isinstance(v, int | float) and "seconds" not in k}
    differences = changed_metrics(
        {"metrics": before}, {"metrics": {k: after.get(k) for k in before}}
    )
    names = [
        path.relative_to(old)
        for place in job_folders(old)
        for path in sorted(place.iterdir())
        if is_repeatable(path.name)
    ]
    for name in names:
        if not (new / name).is_file():
            differences.append(f"file {name}: is not written any more")
        elif name.suffix != ".csv":
            differences += [f"file {name}: differs"] * (
                unsealed(old / name) != unsealed(new / name)
            )
        elif change := changed_cells(old / name, new / name):
            differences.append(f"file {name}: {change}")
    then, now = map(read_origin, (old, new))
    # The files were checked by their digests, and now lie elsewhere.
    causes = changed_causes(then | {"data": {}}, now | {"data": {}}) if then and now else []
    return Replayed(differences, causes, len(before), len(names))


def _without_restated_matrices(values: Any) -> Any:
    """A stored config may list all the matrices of a system beside the flow that they came from."""
    if not isinstance(values, dict):
        return values
    is_restated = values.keys() >= set(MATRIX_KEYS) and values.keys() & {"flow", "file"}
    kept = (key for key in values if not (is_restated and key in MATRIX_KEYS))
    return {key: _without_restated_matrices(values[key]) for key in kept}
