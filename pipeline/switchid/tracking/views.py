"""Links into MLflow's UI: the studies with their main columns, and a sweep's jobs side by side."""

import json
from urllib.parse import quote

from switchid.tracking.store import Store, store_errors

_VIEW = "switchid"
_METRICS = ("mode_fit", "bfr", "coefficient_error", "test_bfr", "prediction_bfr")
_PARAMS = (
    "method.name",
    "method",
    "system.name",
    "method.tau",
    "data.snr_db",
    "seed",
    "modes",
    "order",
)
# A longer address is of no use in a terminal, and a wider table of none on a screen.
_MOST_COMPARED = 50


def studies_link(store: Store, server: str) -> str:
    """The columns are no part of an address, so they are kept as a shared view."""
    view = {
        # Only a whole command or job names the version. Their many nested runs do not.
        "searchFilter": "tags.`switchid.version` != ''",
        "selectedColumns": [f"metrics.`{key}`" for key in _METRICS]
        + [f"params.`{key}`" for key in _PARAMS],
    }
    with store_errors(store.uri):
        key = f"mlflow.sharedViewState.{_VIEW}"
        store.client.set_experiment_tag(store.experiment_id, key, json.dumps(view))
    return f"{store.runs_link(server)}&viewStateShareKey={_VIEW}"


def comparison_link(store: Store, server: str) -> str | None:
    """For the newest sweep, if there is one."""
    for sweep in _newest(store, "tags.switchid.kind = 'sweep'", 1):
        if jobs := _newest(store, f"tags.mlflow.parentRunId = '{sweep}'", _MOST_COMPARED):
            runs, experiments = (
                quote(json.dumps(ids, separators=(",", ":")))
                for ids in (jobs[::-1], [store.experiment_id])
            )
            query = f"runs={runs}&experiments={experiments}&workflowType=machine_learning"
            return f"{server.rstrip('/')}/#/compare-runs?{query}"
    return None


def _newest(store: Store, condition: str, count: int) -> list[str]:
    with store_errors(store.uri):
        runs = store.client.search_runs([store.experiment_id], condition, max_results=count)
    return [run.info.run_id for run in runs]
