"""The one Hydra callback of ours."""

from typing import Any

from hydra.core.utils import JobReturn, JobStatus
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig

from switchid.studies.launching.session import is_tuning


class GoOnAfterFailure(Callback):
    """The basic sweeper would stop after a batch with a failed job, and skip ``on_multirun_end``.

    This is the first callback, so it hears of a job's end last: the others see the failure.
    """

    def on_job_end(self, config: DictConfig, job_return: JobReturn, **_: Any) -> None:
        if config.hydra.mode == RunMode.MULTIRUN and not is_tuning(config):
            job_return.status = JobStatus.COMPLETED
