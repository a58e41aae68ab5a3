"""Fit a study's tasks, and log each point of its grid as a nested run as soon as it is done."""

import tempfile
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from switchid.export.model_json import save_model
from switchid.studies.config import Config
from switchid.studies.execution.dispatch import answered
from switchid.studies.execution.workers import Workers
from switchid.studies.fit_rows import Results, statistics
from switchid.studies.tasks import Outcome, Task
from switchid.tracking.runs import Run

_CURVE_POINTS = 30


def fit_all(
    config: Config, tasks: Sequence[Task], point: Sequence[str], workers: Workers, run: Run
) -> tuple[Results, int]:
    """The results, and how many came from the cache.

    The tasks that agree on the labels in ``point`` share a nested run.
    """
    names = [label_text({key: task.labels[key] for key in point}) for task in tasks]
    members, waiting = defaultdict(list), Counter(names)
    for index, name in enumerate(names):
        members[name].append(index)
    outcomes, hits = dict[int, Outcome](), 0
    with _background() as later, closing(answered(config, tasks, workers)) as arriving:
        for index, outcome, cached in arriving:
            outcomes[index], hits = outcome, hits + cached
            waiting[name := names[index]] -= 1
            if point and run.store and not waiting[name]:
                group = Results(
                    [tasks[i] for i in members[name]], [outcomes[i] for i in members[name]]
                )
                later.submit(_log_point, run, name, config, point, group)
            later.raise_failure()
    return Results(tasks, [outcomes[index] for index in range(len(tasks))]), hits


def label_text(labels: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in labels.items())


def _log_point(run: Run, name: str, config: Config, point: Sequence[str], group: Results) -> None:
    task, outcome = group.tasks[0], group.outcomes[0]
    labels = {key: task.labels[key] for key in point}
    data = config.resolved["data"] | {k: v for k, v in labels.items() if hasattr(config.data, k)}
    if "snr_db" in labels or "noise_std" in labels:
        data |= {key: labels.get(key) for key in ("snr_db", "noise_std")}
    method = {"name": task.method.name, "starts": task.method.starts, **task.method.options}
    alone = len(group.tasks) == 1
    with run.child("realisation" if alone else "point", name) as child:
        shared = {"seed": config.seed, "data": data, "method": method}
        own = {"starts_seed": task.seed, "data_sha256": task.dataset.digest} if alone else {}
        seconds = sum(each.notes.get("seconds", 0) for each in group.outcomes)
        scores = outcome.scores if alone else statistics(group.frame)
        with child.batch():
            child.params(labels | shared | own)
            child.metrics(scores | {"fit_seconds": seconds})
            child.curves(outcome.cost_history if alone else {}, _CURVE_POINTS)
        if all(each.error is not None for each in group.outcomes):
            child.fail(str(outcome.error))
        elif alone:
            with tempfile.TemporaryDirectory() as folder:
                save_model(outcome.model, path := Path(folder, "model.json"))
                child.artifact(path)


class _Background:
    """Logs on a thread, so that a slow or dead store never keeps a finished fit from the cache."""

    def __init__(self) -> None:
        self.thread = ThreadPoolExecutor(1)
        self.pending: deque[Future[None]] = deque()

    def submit(self, *call: Any) -> None:
        self.pending.append(self.thread.submit(*call))

    def raise_failure(self, *, wait: bool = False) -> None:
        while self.pending and (wait or self.pending[0].done()):
            self.pending.popleft().result()


@contextmanager
def _background() -> Iterator[_Background]:
    background = _Background()
    try:
        yield background
        background.raise_failure(wait=True)
    finally:
        background.thread.shutdown(cancel_futures=True)
