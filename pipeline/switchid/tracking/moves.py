"""MLflow keeps artifacts by absolute path. After a store has moved, point ours at their new place.

Only experiments that switchid made are touched, and only on evidence of a move.
"""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

ARTIFACTS = "mlartifacts"
DEFAULT_EXPERIMENT = "switchid"
# An experiment that we make has this tag. Those of the first release are known by their runs.
MADE_BY_US = "switchid.experiment"
_MODEL_PLACES = (
    ("logged_models", "artifact_location"),
    ("model_versions", "storage_location"),
    ("model_versions", "source"),
)


def follow_move(file: Path) -> None:
    here = file.with_name(ARTIFACTS)
    with closing(sqlite3.connect(file, timeout=30)) as database, database:
        rows = database.execute("SELECT experiment_id, name, artifact_location FROM experiments")
        for experiment, name, old in rows.fetchall():
            beside_a_store = (old or "").startswith("file:") and old.endswith(f"/{ARTIFACTS}")
            if beside_a_store and old != here.as_uri():
                _follow(database, experiment, name, old, file)


def _follow(database: sqlite3.Connection, experiment: int, name: str, old: str, file: Path) -> None:
    here, there = file.with_name(ARTIFACTS), Path(url2pathname(urlsplit(old).path))
    query = "SELECT key FROM experiment_tags WHERE experiment_id = ?"
    tags = {key for (key,) in database.execute(query, (experiment,))}
    runs = database.execute(
        "SELECT run_uuid, EXISTS (SELECT 1 FROM tags WHERE tags.run_uuid = runs.run_uuid AND "
        "key = 'switchid.format') FROM runs WHERE experiment_id = ?",
        (experiment,),
    ).fetchall()
    own_runs = [bool(own) for _, own in runs]
    released = any(own_runs) and (name == DEFAULT_EXPERIMENT or all(own_runs))
    if not (MADE_BY_US in tags or (released and "mlflow.experimentKind" in tags)):
        return
    came_along = [run for run, _ in runs if (here / run).is_dir()]
    if not (came_along or MADE_BY_US in tags or not there.exists()):
        return
    database.execute(
        "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
        (here.as_uri(), experiment),
    )
    # If only the database was moved, its old runs' artifacts are still where they were.
    database.executemany(
        "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?) WHERE run_uuid = ?",
        [(old, here.as_uri(), run) for run in came_along],
    )
    query = "SELECT model_id, artifact_location FROM logged_models WHERE experiment_id = ?"
    for model, before in database.execute(query, (experiment,)).fetchall():
        if (here / "models" / model).is_dir():
            after = before.replace(old, here.as_uri())
            # The registry keeps its own copy of where each version lies.
            for table, column in _MODEL_PLACES:
                change = f"UPDATE {table} SET {column} = ? WHERE {column} = ?"
                database.execute(change, (after, before))
