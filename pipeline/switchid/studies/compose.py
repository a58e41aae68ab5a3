"""The door: every job of a command line, found by Hydra and checked before any work."""

import copy
import logging
import math
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, env_override
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, flag_override

from switchid.errors import InputError
from switchid.studies.hydra_session import as_typed, composed, hydra_session, literal
from switchid.studies.overlaps import Job, current_job

MAX_JOBS = 1000
# Optuna's points depend on the results, so only a sample of them can be checked beforehand.
_TRIALS_CHECKED = 8


@dataclass(frozen=True, eq=False)
class Plan:
    """``root`` is the config of the whole command, with Hydra's own node."""

    config_name: str
    overrides: list[str]
    root: DictConfig
    jobs: list[Job]

    @property
    def is_sweep(self) -> bool:
        return bool(self.root.hydra.mode == RunMode.MULTIRUN)


def compose_jobs(overrides: Sequence[str], sweep: bool, config_dir: Path | None) -> list[Job]:
    with hydra_session(config_dir):
        return planned("config", list(overrides), sweep).jobs


def planned(config_name: str, overrides: list[str], sweep: bool) -> Plan:
    """Call it in a session. As in Hydra, ``hydra.mode`` can ask for a sweep too."""
    hydra: Any = GlobalHydra.instance().hydra
    if not sweep and hydra.get_mode(config_name, overrides) != RunMode.MULTIRUN:
        root = composed(config_name, overrides)
        return Plan(config_name, overrides, root, [_checked(root, ["run.dir"])])
    root = composed(config_name, overrides, RunMode.MULTIRUN)
    swept = _swept_keys(root)
    jobs = _rehearsed(root)
    varied = [key for key in jobs[0].typed if len({job.typed.get(key) for job in jobs}) > 1]
    keys = tuple(dict.fromkeys([*swept, *varied]))
    return Plan(config_name, overrides, root, [replace(job, swept=keys) for job in jobs])


def is_tuning(root: DictConfig) -> bool:
    return str(root.hydra.sweeper._target_).endswith(".OptunaSweeper")


def sweeper_for(root: DictConfig, task: Any, callbacks: Callbacks) -> tuple[Any, Any]:
    """The sweeper, and the object whose ``launcher`` it calls."""
    context = HydraContext(GlobalHydra.instance().config_loader(), callbacks)
    sweeper: Any = Plugins.instance().instantiate_sweeper(
        config=root, hydra_context=context, task_function=task
    )
    return sweeper, sweeper.sweeper if is_tuning(root) else sweeper


def _checked(settings: DictConfig, folder_keys: list[str]) -> Job:
    """The job as it will be under Hydra, which also makes its folder."""
    if settings.hydra.job.chdir:
        raise InputError(
            "hydra.job.chdir=true is not supported: each job would get a store and a cache of its "
            "own. The results go to Hydra's folder without it"
        )
    HydraConfig.instance().set_config(settings)
    # Hydra fills this in only when the job starts, but a setting may refer to it.
    folder = Path(*(str(OmegaConf.select(settings.hydra, key)) for key in folder_keys))
    with flag_override(settings.hydra, "readonly", False):
        settings.hydra.runtime.output_dir = literal(folder.absolute())
    HydraConfig.instance().set_config(settings)
    with env_override(settings.hydra.job.env_set):
        return current_job(settings)


def _swept_keys(root: DictConfig) -> list[str]:
    """It also refuses a sweep that could not be listed, or not be steered."""
    sweeper = root.hydra.sweeper
    if not is_tuning(root) and not str(sweeper._target_).endswith(".BasicSweeper"):
        raise InputError(f"hydra/sweeper must be basic or optuna, not {sweeper._target_}")
    listed = [f"{key}={value}" for key, value in (sweeper.params or {}).items()]
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    counts: dict[str, float] = {}
    for override in parser.parse_overrides([*listed, *as_typed(root.hydra.overrides.task)]):
        key, count = override.key_or_group, math.inf if override.is_sweep_override() else 1
        if override.is_discrete_sweep():
            count = len(list(islice(override.sweep_string_iterator(), MAX_JOBS + 1)))
        elif override.is_sweep_override() and not is_tuning(root):
            raise InputError(
                f"{key} must be swept over a list or a range, or with hydra/sweeper=optuna"
            )
        counts[key] = count
    if not 0 < (sweeper.n_trials if is_tuning(root) else math.prod(counts.values())) <= MAX_JOBS:
        raise InputError(f"a sweep must have 1 to {MAX_JOBS:,} jobs")
    if is_tuning(root) and root.get("objective") is None:
        raise InputError("hydra/sweeper=optuna needs a metric to tune: name it with objective=NAME")
    if is_tuning(root) and OmegaConf.is_list(sweeper.direction):
        raise InputError(
            "hydra.sweeper.direction must be minimize or maximize: there is one objective"
        )
    return [key for key, count in counts.items() if count > 1]


class _Rehearsal:
    """Stands in for the launcher, and checks each job in place of running it."""

    class Enough(Exception):
        pass

    def __init__(self, root: DictConfig) -> None:
        self.root, self.jobs = root, list[Job]()

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> list[Any]:
        loader = GlobalHydra.instance().config_loader()
        for number, overrides in enumerate(job_overrides, initial_job_idx):
            settings = loader.load_sweep_config(self.root, list(overrides))
            settings.hydra.job.id = settings.hydra.job.num = number
            self.jobs.append(_checked(settings, ["sweep.dir", "sweep.subdir"]))
            if is_tuning(self.root) and len(self.jobs) == _TRIALS_CHECKED:
                raise self.Enough
        return [JobReturn(status=JobStatus.COMPLETED, _return_value=0.0) for _ in job_overrides]


def _rehearsed(root: DictConfig) -> list[Job]:
    """The real sweeper's jobs. It writes to a scratch folder, and to no study of Optuna's."""
    root = copy.deepcopy(root)
    with tempfile.TemporaryDirectory() as scratch:
        root.hydra.sweep.dir = literal(Path(scratch))
        if is_tuning(root):
            root.hydra.sweeper.storage = None
        sweeper, caller = sweeper_for(root, print, Callbacks())
        caller.launcher = rehearsal = _Rehearsal(root)
        # Optuna would announce a study that is never run.
        logging.disable(logging.INFO)
        try:
            with suppress(rehearsal.Enough):
                sweeper.sweep(as_typed(root.hydra.overrides.task))
        except (ValueError, NotImplementedError) as error:
            if isinstance(error, InputError) or not is_tuning(root):
                raise
            raise InputError(f"Optuna cannot search this: {' '.join(str(error).split())}") from None
        finally:
            logging.disable(logging.NOTSET)
    return rehearsal.jobs
