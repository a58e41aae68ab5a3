"""Find a run by its id, and fetch the files of its jobs."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from switchid.core.errors import InputError
from switchid.tracking.secrets import redacted
from switchid.tracking.store import Store, open_store, store_errors


def whole_run(store: Store, run_id: str) -> Any:
    """The run itself, or the study that it is nested in."""
    from mlflow.exceptions import MlflowException

    with store_errors(store.uri):
        try:
            run = store.client.get_run(run_id)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            raise InputError(f"there is no run {run_id} in {redacted(store.uri)}") from None
        if "switchid.format" not in run.data.tags:
            raise InputError(f"run {run_id} was not made by switchid")
        # Only a run with provenance of its own names the version.
        while "switchid.version" not in run.data.tags:
            run = store.client.get_run(run.data.tags["mlflow.parentRunId"])
    return run


def children_of(store: Store, run: Any, condition: str = "") -> list[Any]:
    with store_errors(store.uri):
        # An earlier release could put the jobs in another experiment than their sweep.
        everywhere = [each.experiment_id for each in store.client.search_experiments()]
        wanted = f"tags.mlflow.parentRunId = '{run.info.run_id}'{condition}"
        return list(store.client.search_runs(everywhere, wanted, order_by=["start_time"]))


def fetch_jobs(run_id: str, names: Collection[str], folder: Path) -> None:
    """Copy the named files of a run into a folder, and those of its jobs and parts below it."""
    store = open_store(may_create=False)

    def fetch(run: Any, place: Path) -> None:
        place.mkdir(parents=True, exist_ok=True)
        with store_errors(store.uri):
            artifacts = store.artifacts(run.info.artifact_uri)
            for name in {each.path for each in artifacts.list_artifacts()} & {*names}:
                artifacts.download_artifacts(name, str(place))
        is_sweep = run.data.tags["switchid.kind"] == "sweep"
        parts = "" if is_sweep else " AND tags.switchid.kind = 'part'"
        for number, child in enumerate(children_of(store, run, parts)):
            fetch(child, place / str(number))

    run = whole_run(store, run_id)
    if run.info.run_id != run_id:
        print(f"Run {run_id} is part of run {run.info.run_id}, which is taken whole.")
    fetch(run, folder)
