"""A command line acts as it does in a plain Hydra application, or is refused by name."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

from switchid import cli
from switchid.report.study.findings import Findings
from switchid.studies.launching import launch
from switchid.studies.published import Finished, config_text
from tests.running import SMALL, ended, run_here, runs_of, started

PLAIN = Path(__file__).with_name("plain_application.py")
GLOBAL = "# @package _global_\n"
SYSTEM = "dt: 0.1\nA: [[[-1]], [[-4]]]\nB: [[[1]], [[2]]]\nC: [[[1]], [[1]]]\n"
USERS_CONFIGS = {
    "system/mine": SYSTEM,
    "experiment/swept": f"""{GLOBAL}experiment: {{name: single}}
hydra:
  mode: MULTIRUN
  sweep: {{dir: from_yaml, subdir: "s${{seed}}"}}
  sweeper: {{params: {{seed: "range(3,5)"}}}}""",
    "hydra/launcher/own": "defaults: [joblib]\nn_jobs: 1",
    "mine": "defaults: [config, _self_]\nseed: 9\nhydra: {run: {dir: named}}",
}
COMMANDS = [
    "experiment=swept method.tau=1e-7,1e-5",
    "-m experiment=swept seed=7",
    "-m 'system=glob([min*,paper])' hydra.sweep.dir=out",
    "'hydra.run.dir=out/${now:%Y}/${seed}' seed=4 hydra.output_subdir=.hydra",
    "-m hydra/launcher=own 'seed=sort(3,1,2)' hydra.sweep.dir=out hydra.sweeper.max_batch_size=2",
    "-m 'seed=${hydra:job.num}' data.hold=1,2 hydra.sweep.dir=out "
    "'hydra.sweep.subdir=${hydra.job.override_dirname}' 'hydra.job.config.override_dirname."
    "exclude_keys=[seed]'",
    "-cn mine +hydra.job.env_set.INPUT=prbs 'data.input=${oc.env:INPUT}'",
    "hydra.mode=MULTIRUN seed=1,2 seed=5,6 hydra.sweep.dir=out hydra.run.dir=unused",
]


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("configs")
    for name, text in USERS_CONFIGS.items():
        (path := folder / f"{name}.yaml").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return ["--config-dir", str(folder)]


def arguments_of(command, configs):
    separator = "hydra.job.config.override_dirname.kv_sep=_"
    return [*configs, *shlex.split(command), "tracking=false", separator]


@pytest.fixture(scope="module")
def plain_folders(configs, tmp_path_factory):
    """Where plain Hydra has run each command, all in one process of its own."""
    folders = {command: tmp_path_factory.mktemp("plain") for command in COMMANDS}
    runs = {str(folder): arguments_of(command, configs) for command, folder in folders.items()}
    subprocess.run([sys.executable, PLAIN, json.dumps(runs)], check=True)
    return folders


def jobs_in(folder):
    found = sorted(folder.rglob("config.yaml"))
    return {path.relative_to(folder): yaml.safe_load(path.read_text()) for path in found}


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.usefixtures("blank_figures")
def test_the_jobs_and_their_folders_are_plain_hydras(
    command, configs, plain_folders, tmp_path, monkeypatch
):
    def note_the_job(config, name, folder, parent="", **_):
        with folder.staged() as draft:
            (draft / "config.yaml").write_text(config_text(config))
        findings = Findings(title=name, results=pd.DataFrame(), metrics={"fits": 0, "failed": 0})
        return Finished(findings, {}, folder.path, "", 0)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(launch, "run_job", note_the_job)
    assert cli.main(["run", *arguments_of(command, configs)]) == 0
    assert jobs_in(tmp_path) == jobs_in(plain_folders[command]) != {}


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("hydra.job.chdir=true", "hydra.job.chdir=true is not supported"),
        ("-cp elsewhere", "use --config-dir"),
        ("-m seed=interval(0,1)", "seed must be swept over a list or a range"),
        ("-m seed=0,-1", "seed must be 0 or more"),
        ("-m +hydra.sweeper.params.seed=1", "cannot apply +hydra.sweeper.params.seed=1"),
        ("-m hydra.sweeper._target_=my.Sweeper", "must be basic or optuna, not my.Sweeper"),
        ("-m +hydra.job.env_set.MLFLOW_EXPERIMENT_NAME=a,b", "Sweeping over Hydra's configuration"),
        ("-m seed=0,1 +hydra.job.env_set.MLFLOW_EXPERIMENT_NAME=a${seed}", "cannot be swept"),
        ("-m hydra.launcher.n_job=2", "Could not override 'hydra.launcher.n_job'"),
        ("-m hydra/sweeper=optuna seed=1,2", "objective=NAME"),
        ("-m hydra/sweeper=optuna objective=bfr method.tau=interval(-2,-1)", "method.tau must"),
        ("-m hydra/sweeper=optuna objective=bfr hydra.sweeper.direction=[a,b]", "one objective"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(command, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["run", *command.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert not list(tmp_path.iterdir())


def test_hydras_own_settings_can_be_printed(configs, capsys):
    assert cli.main(["run", *configs, "-cn", "mine", "--cfg", "hydra", "-p", "hydra.run"]) == 0
    assert yaml.safe_load(capsys.readouterr().out) == {"dir": "named"}
    assert cli.main(["run", *configs, "--info", "searchpath"]) == 0
    assert configs[1] in capsys.readouterr().out


TUNING = [
    *("-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=4", "hydra.sweeper.sampler.seed=0"),
    *("experiment=grid_search", "experiment.runs=1", *SMALL, "output_dir=out"),
    *("method.tau=tag(log,interval(1e-7,1e-2))", "method.alpha=tag(log,interval(1e-3,1))"),
]


def test_optuna_tunes_against_the_metric_that_is_named(store, capsys):
    run_here(
        *TUNING,
        f"objective={(score := 'validation_prediction_bfr')}",
        "hydra.sweeper.direction=maximize",
    )
    trials = pd.read_csv("out/summary.csv")
    best = trials.loc[trials[score].idxmax()]
    assert trials[score].nunique() > 1
    assert yaml.safe_load(Path("out/optimization_results.yaml").read_text()) == {
        "name": "optuna",
        "best_params": pytest.approx({key: best[key] for key in ("method.tau", "method.alpha")}),
        "best_value": pytest.approx(best[score]),
    }
    fits = pd.read_csv(f"out/{best['job']}/results.csv")
    assert fits[["tau", score]].to_numpy().tolist() == [
        pytest.approx([best["method.tau"], best[score]])
    ]
    assert f"Job {best['job']} has the highest {score}" in capsys.readouterr().out
    (parent,) = runs_of(store, "sweep")
    assert parent.data.metrics["best_objective"] == pytest.approx(best[score])
    assert len(runs_of(store, "study")) == 4


@pytest.mark.usefixtures("blank_figures")
def test_an_unknown_objective_ends_the_sweep_with_the_nearest_names(workspace, capsys):
    few = ["hydra.sweeper.n_jobs=1", "n_jobs=1", "tracking=false"]
    assert cli.main(["run", *TUNING, *few, "objective=valid_bfr"]) == 2
    assert re.search("objective=valid_bfr is not a metric.*validation_bfr", capsys.readouterr().err)
    assert not Path("out/1").exists()


@pytest.mark.usefixtures("blank_figures")
def test_the_submitit_launcher_gives_the_plain_results(store):
    launcher = ["hydra/launcher=submitit_local", "hydra.launcher.timeout_min=10"]
    with started("run", "-m", *SMALL, *launcher, "output_dir=out", "seed=0,1") as process:
        code, _, err = ended(process)
    assert code == 0, err
    (parent,), jobs = runs_of(store, "sweep"), runs_of(store, "study")
    assert {run.info.status for run in (parent, *jobs)} == {"FINISHED"}
    assert [job.data.tags["mlflow.parentRunId"] for job in jobs] == [parent.info.run_id] * 2
    run_here(*SMALL, "seed=1", "cache=false", "tracking=false", "output_dir=plain")
    assert Path("out/1/results.csv").read_bytes() == Path("plain/results.csv").read_bytes()


@pytest.mark.usefixtures("blank_figures")
def test_optuna_keeps_a_search_in_its_storage_or_says_why_it_cannot(workspace, capsys):
    optuna = pytest.importorskip("optuna")
    search = [*TUNING, "objective=bfr", "hydra.sweeper.n_trials=1", "tracking=false"]
    for _ in range(2):
        run_here(*search, "hydra.sweeper.storage=sqlite:///optuna.db", "hydra.sweeper.study_name=a")
    assert len(optuna.load_study("a", "sqlite:///optuna.db").trials) == 2
    capsys.readouterr()
    assert cli.main(["run", *search, "hydra.sweeper.storage=sqlite:///absent/optuna.db"]) == 2
    assert "Optuna cannot use hydra.sweeper.storage" in capsys.readouterr().err


@pytest.mark.parametrize(("more", "jobs"), [([], 3), (["hydra.sweeper.max_failure_rate=0"], 1)])
def test_failed_trials_stop_a_search_only_if_that_is_asked_for(more, jobs, workspace):
    search = ["-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=1"]
    failing = [
        "objective=bfr",
        "data.missing=choice(0.98,0.99)",
        "tracking=false",
        "output_dir=out",
    ]
    assert cli.main(["run", *search, *SMALL, *failing, *more]) == 1
    assert pd.read_csv("out/summary.csv")["status"].tolist() == ["failed"] * jobs


CALLBACK = """
from hydra.experimental.callback import Callback

class Notes(Callback):
    def on_job_end(self, config, job_return, **_):
        print("heard", job_return.status.name)

    def on_multirun_end(self, config, **_):
        print("heard END")
"""


@pytest.mark.usefixtures("blank_figures")
def test_callbacks_see_a_failed_job_and_can_pickle_any(workspace, monkeypatch, capsys):
    Path("listening.py").write_text(CALLBACK)
    monkeypatch.syspath_prepend(workspace)
    callbacks = [
        "+hydra.callbacks.notes._target_=listening.Notes",
        "+hydra.callbacks.keep._target_=hydra.experimental.callbacks.PickleJobInfoCallback",
        "hydra.output_subdir=.hydra",
    ]
    sweep = ["run", "-m", "data.missing=0.99,0", *SMALL, "tracking=false", "output_dir=out"]
    assert cli.main([*sweep, *callbacks]) == 1
    assert re.findall(r"heard (\w+)", capsys.readouterr().out) == ["FAILED", "COMPLETED", "END"]
    assert len(list(Path("out").glob("*/.hydra/job_return.pickle"))) == 2


@pytest.mark.usefixtures("blank_figures")
def test_an_experiment_named_in_env_set_takes_the_whole_sweep(store, capsys):
    run_here("-m", "seed=0,1", *SMALL, "+hydra.job.env_set.MLFLOW_EXPERIMENT_NAME=mine")
    mine = store.client.get_experiment_by_name("mine").experiment_id
    runs = store.client.search_runs([mine], order_by=["start_time"])
    assert [run.data.tags["switchid.kind"] for run in runs] == ["sweep", "study", "study"]
    assert cli.main(["replay", runs[0].info.run_id]) == 0
    assert capsys.readouterr().out.count("Identical") == 2
