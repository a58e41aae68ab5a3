"""``switchid run``: one study, or a sweep of them. Heavy imports wait until the config is good."""

import argparse
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from switchid.core.errors import InputError

if TYPE_CHECKING:
    from switchid.studies.launching.compose import Plan
    from switchid.studies.launching.overlaps import Job


def main(arguments: list[str]) -> int:
    chosen = _parser().parse_intermixed_args(arguments)
    if chosen.config_path is not None:
        raise InputError("--config-path would replace the studies' configs; use --config-dir")
    if chosen.config_dir is not None and not chosen.config_dir.is_dir():
        raise InputError(f"--config-dir {chosen.config_dir} is not a folder")
    if (chosen.resolve or chosen.package) and not chosen.cfg:
        raise InputError("--resolve and --package go with --cfg")
    flags = [f"--config-name={chosen.config_name}"]
    if chosen.config_dir:
        flags.append(f"--config-dir={chosen.config_dir}")
    if chosen.info or chosen.cfg in ("hydra", "all") or chosen.package:
        from switchid.studies.launching.session import hydra_main

        asked = {"info": chosen.info, "cfg": chosen.cfg, "package": chosen.package}
        flags += [f"--{name}={value}" for name, value in asked.items() if value]
        if chosen.resolve:
            flags.append("--resolve")
        hydra_main(print, [*flags, *chosen.overrides])
        return 0
    from switchid.studies.launching.compose import planned

    plan = planned(chosen.config_name, chosen.overrides, chosen.multirun, chosen.config_dir)
    if chosen.cfg:
        import yaml

        resolved = [job.config.resolved for job in plan.jobs]
        print(yaml.safe_dump_all(resolved, sort_keys=False, default_flow_style=None), end="")
        return 0
    if any(job.config.dry_run for job in plan.jobs):
        _list_work(plan.jobs)
        return 0
    from switchid.tracking.provenance import COMMAND

    token = COMMAND.set(("switchid", "run", *arguments))
    try:
        return _carry_out(plan, [*flags, *chosen.overrides])
    finally:
        COMMAND.reset(token)


def _carry_out(plan: "Plan", arguments: list[str]) -> int:
    from switchid.report.study.console import print_summary
    from switchid.studies.launching.launch import run_single, run_sweep

    done = (run_sweep if plan.is_sweep else run_single)(plan, arguments)
    print_summary(done.findings, done.folder, done.whereabouts, done.cached)
    return 1 if done.findings.metrics.get("failed_jobs") else 0


def _list_work(jobs: "list[Job]") -> None:
    from switchid.studies.execution import cache
    from switchid.studies.job import work_of

    cached = []
    for job in jobs:
        if len(jobs) > 1:
            print(job.name)
        for name, task in work_of(job.config):
            cached.append(job.config.cache and cache.load(task) is not None)
            print(f"{'cached' if cached[-1] else 'to do':8}{name}")
    print(f"{len(cached)} fits: {sum(cached)} cached, {len(cached) - sum(cached)} to do")


def _parser() -> argparse.ArgumentParser:
    folder = Path(str(files("switchid.conf") / "experiment"))
    parser = argparse.ArgumentParser(
        prog="switchid run",
        description="Run a study on simulated data or on your own files, and log it to MLflow.",
        epilog=f"experiments: {', '.join(sorted(path.stem for path in folder.glob('*.yaml')))}",
    )
    add, either = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    example = "such as experiment=monte_carlo method=refined data.snr_db=20"
    add("overrides", nargs="*", metavar="KEY=VALUE", help=f"Hydra overrides, {example}")
    either("-r", "--run", action="store_true", help="run one job (the default)")
    either("-m", "--multirun", action="store_true", help="run a job for each value in KEY=A,B,C")
    add(
        "-cd",
        "--config-dir",
        type=Path,
        metavar="DIR",
        help="also read DIR/system/*.yaml and so on",
    )
    add("-cn", "--config-name", default="config", metavar="NAME", help="start from DIR/NAME.yaml")
    add("-cp", "--config-path", help=argparse.SUPPRESS)
    add("-c", "--cfg", choices=["job", "hydra", "all"], help="print the config, and stop")
    add("--resolve", action="store_true", help="with --cfg: resolve Hydra's interpolations too")
    add("-p", "--package", metavar="KEY", help="with --cfg: print only this part")
    topics = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
    add("-i", "--info", nargs="?", const="all", choices=topics, help="print what Hydra knows")
    return parser
