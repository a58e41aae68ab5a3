"""Take a study's tasks through the cache and the workers, and log each point as it finishes."""

import sys
import tempfile
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from multiprocessing import parent_process
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from switchid.files.models import save_model
from switchid.studies import cache
from switchid.studies.config import Config
from switchid.studies.fit_rows import Results, statistics
from switchid.studies.tasks import Outcome, Task
from switchid.studies.workers import Workers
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
    cached = {
        index: found
        for index, task in enumerate(tasks)
        if config.cache and (found := cache.load(task))
    }
    left = [index for index in range(len(tasks)) if index not in cached]
    outcomes: dict[int, Outcome] = {}

    with _background() as later, _progress() as progress:
        bar = progress.add_task(config.experiment.name, total=len(tasks))

        def finish(index: int, outcome: Outcome) -> None:
            outcomes[index] = outcome
            progress.advance(bar)
            waiting[name := names[index]] -= 1
            if point and run.store and not waiting[name]:
                group = Results(
                    *zip(*[(tasks[i], outcomes[i]) for i in members[name]], strict=True)
                )
                later.submit(_log_point, run, name, config, point, group)

        for index, outcome in cached.items():
            finish(index, outcome)
        with closing(workers.outcomes([tasks[index] for index in left])) as arriving:
            for position, outcome in arriving:
                if config.cache:
                    cache.save(tasks[left[position]], outcome)
                finish(left[position], outcome)
                later.raise_failure()
    return Results(tasks, [outcomes[index] for index in range(len(tasks))]), len(cached)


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


def _progress() -> Progress:
    # Several jobs of a sweep would draw over each other.
    quiet = not sys.stderr.isatty() or parent_process() is not None
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    return Progress(*columns, console=Console(stderr=True), disable=quiet, transient=True)
