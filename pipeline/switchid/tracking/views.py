"""Links into MLflow's UI: the studies with their main columns, and a sweep's jobs."""

import json
import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from switchid.tracking.store import Store, store_errors

# Only a whole command or job names the version. Their many nested runs do not.
_COMMANDS = "tags.`switchid.version` != ''"
_ROWS = "holdout.rows"
_SWEEPS = "tags.switchid.kind = 'sweep'"
_RUN_NAME = "attributes.`Run Name`"
_HELD_OUT = tuple(
    f"holdout.{way}_{score}" for way in ("simulation", "prediction") for score in ("bfr", "rmse")
)
_METRICS = ("mode_fit", "bfr", "coefficient_error", "test_bfr", "prediction_bfr")
_PARAMS = (
    "method",
    "system.name",
    "method.tau",
    "data.snr_db",
    "seed",
    "modes",
    "order",
)
# The tag of a sweep that names the score which its jobs are ranked by.
RANKED_BY = "switchid.ranked_by"
# In pixels: a letter of a run's name, and the least and the most width of their column.
_LETTER, _NAME_WIDTHS = 8, (320, 900)
# A longer address is of no use in a terminal, and a wider table of none on a screen.
_MOST_COMPARED = 50


def studies_link(store: Store, server: str) -> str:
    """Link to the commands' runs. After a fit to a user's data, it opens on the held-out scores."""
    newest = _newest(store, _COMMANDS, _MOST_COMPARED)
    if newest and _ROWS in newest[0].data.metrics:
        view = _held_out_columns(newest)
    else:
        view = _columns(newest, (*_METRICS, _HELD_OUT[0]), _PARAMS, ("method.name", "verdict"))
    return _shared_view(store, server, "switchid", view | {"searchFilter": _COMMANDS})


def ranking_link(store: Store, server: str) -> str | None:
    """The candidates with the best first, if the last command was a sweep of a user's data."""
    for newest in _newest(store, _COMMANDS, 1):
        jobs = f"tags.mlflow.parentRunId = '{newest.data.tags.get('mlflow.parentRunId')}'"
        if found := _newest(store, f"{jobs} AND metrics.`{_ROWS}` > 0", _MOST_COMPARED):
            score = _newest(store, _SWEEPS, 1)[0].data.tags.get(RANKED_BY, _HELD_OUT[0])
            view = _held_out_columns(found) | {"searchFilter": jobs}
            view |= {"orderByKey": f"metrics.`{score}`", "orderByAsc": "_rmse" in score}
            return _shared_view(store, server, "switchid-ranking", view)
    return None


def sweep_link(store: Store, server: str) -> str | None:
    """The newest sweep's own page, whose description is its ranking."""
    return next((store.run_link(server, s.info.run_id) for s in _newest(store, _SWEEPS, 1)), None)


def is_empty(store: Store) -> bool:
    return not _newest(store, "", 1)


def comparison_link(store: Store, server: str) -> str | None:
    """Link to the comparison of the newest sweep, if there is one."""
    for sweep in _newest(store, _SWEEPS, 1):
        children = f"tags.mlflow.parentRunId = '{sweep.info.run_id}'"
        if jobs := [job.info.run_id for job in _newest(store, children, _MOST_COMPARED)]:
            runs, experiments = (
                quote(json.dumps(ids, separators=(",", ":")))
                for ids in (jobs[::-1], [store.experiment_id])
            )
            query = f"runs={runs}&experiments={experiments}&workflowType=machine_learning"
            return f"{server.rstrip('/')}/#/compare-runs?{query}"
    return None


def _held_out_columns(fits: Sequence[Any]) -> dict[str, Any]:
    by_output = [key for key in fits[0].data.metrics if re.match(r"holdout\.\w+_rmse\.", key)]
    return _columns(
        fits, (*_HELD_OUT, *sorted(by_output)), ("method", "modes", "order"), ["verdict"]
    )


def _columns(
    runs: Sequence[Any], metrics: Sequence[str], params: Sequence[str], leading: Sequence[str]
) -> dict[str, Any]:
    """The parameters in ``leading`` stand before the metrics, and the other ``params`` after."""
    selected = [*_keys("params", leading), *_keys("metrics", metrics), *_keys("params", params)]
    names = (*leading, *metrics, *params)
    widths = {key: _LETTER * len(name) + 50 for key, name in zip(selected, names, strict=True)}
    # The default width would cut the names alike. Widths hold only for columns with an order.
    least, most = _NAME_WIDTHS
    needed = max((_LETTER * len(run.info.run_name) + 100 for run in runs), default=0)
    return {
        "selectedColumns": selected,
        "columnOrder": [_RUN_NAME, *selected],
        "columnWidths": widths | {_RUN_NAME: min(max(needed, least), most)},
    }


def _keys(kind: str, names: Sequence[str]) -> list[str]:
    return [f"{kind}.`{name}`" for name in names]


def _shared_view(store: Store, server: str, name: str, view: dict[str, Any]) -> str:
    """The columns are no part of an address, so they are kept in a tag of the experiment."""
    with store_errors(store.uri):
        key = f"mlflow.sharedViewState.{name}"
        store.client.set_experiment_tag(store.experiment_id, key, json.dumps(view))
    return f"{store.runs_link(server)}&viewStateShareKey={name}"


def _newest(store: Store, condition: str, count: int) -> list[Any]:
    with store_errors(store.uri):
        return list(store.client.search_runs([store.experiment_id], condition, max_results=count))
