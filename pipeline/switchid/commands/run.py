"""``switchid run``: one study, or a sweep of them. Heavy imports wait until the config is good."""

import argparse
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from switchid.errors import InputError

if TYPE_CHECKING:
    from switchid.studies.compose import Job


def main(arguments: list[str]) -> int:
    chosen = _parser().parse_intermixed_args(arguments)
    if chosen.config_dir is not None and not chosen.config_dir.is_dir():
        raise InputError(f"--config-dir {chosen.config_dir} is not a folder")
    import yaml

    from switchid.studies.compose import compose_jobs, key_of

    launcher_keys = ("hydra/launcher", "hydra.launcher")
    launcher = [item for item in chosen.overrides if key_of(item).startswith(launcher_keys)]
    jobs = compose_jobs(chosen.overrides, chosen.multirun, chosen.config_dir)
    if chosen.cfg:
        resolved = [job.config.resolved for job in jobs]
        print(yaml.safe_dump_all(resolved, sort_keys=False, default_flow_style=None), end="")
        return 0
    if any(job.config.dry_run for job in jobs):
        _list_work(jobs)
        return 0

    from switchid.report.study.console import print_summary
    from switchid.studies.job import run_job
    from switchid.studies.sweep import run_sweep

    done = run_sweep(jobs, launcher) if chosen.multirun else run_job(jobs[0].config, jobs[0].name)
    print_summary(done.findings, done.folder, done.where, done.cached)
    return 1 if done.findings.metrics.get("failed_jobs") else 0


def _list_work(jobs: "list[Job]") -> None:
    from switchid.studies.job import work_list

    cached = []
    for job in jobs:
        if len(jobs) > 1:
            print(job.name)
        for name, found in work_list(job.config):
            print(f"{'cached' if found else 'to do':8}{name}")
            cached.append(found)
    print(f"{len(cached)} fits: {sum(cached)} cached, {len(cached) - sum(cached)} to do")


def _parser() -> argparse.ArgumentParser:
    folder = Path(str(files("switchid.conf") / "experiment"))
    parser = argparse.ArgumentParser(
        prog="switchid run",
        description="Run a study on simulated data, and log it to MLflow.",
        epilog=f"experiments: {', '.join(sorted(path.stem for path in folder.glob('*.yaml')))}",
    )
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="Hydra overrides, such as experiment=monte_carlo method=refined data.snr_db=20",
    )
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="run a job for each value in KEY=A,B,C"
    )
    parser.add_argument(
        "--config-dir",
        type=Path,
        metavar="DIR",
        help="also read configs, such as DIR/system/*.yaml",
    )
    parser.add_argument("--cfg", choices=["job"], help="print the resolved config, and stop")
    return parser
