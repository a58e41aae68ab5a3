"""A user's own estimator or study, named by ``_target_``."""

import json
from pathlib import Path

import pandas as pd
import pytest

from switchid import cli
from tests.own_code import FIT, write_estimators, write_log
from tests.running import SMALL, run_here, runs_of

pytestmark = pytest.mark.usefixtures("blank_figures")
OWN = ["method=custom", "method._target_=own.Lag", "data.samples=120"]
STUDY = """
from switchid.report.study.findings import Findings
from switchid.studies.tasks import realisation

class Lengths:
    POINT = ("samples",)

    def __init__(self, lengths, runs):
        self.lengths, self.runs = lengths, runs

    def tasks(self, config):
        return [realisation(config, r, samples=n) for n in self.lengths for r in range(self.runs)]

    def findings(self, config, results):
        return Findings(title="Lengths", results=results.frame)

class Unfinished(Lengths):
    def findings(self, config, results):
        return results.frame["no such column"]
"""


@pytest.fixture(autouse=True)
def own_code(workspace):
    write_estimators()


def test_workers_run_it_and_the_cache_notices_an_edit_to_a_module_that_it_imports(capsys):
    study = ["experiment=monte_carlo", "experiment.runs=3", *OWN, "tracking=false", "n_jobs=2"]
    scores = []
    for gain, cached in (("1.0", 0), ("1.0", 3), ("-10.0", 0)):
        write_estimators(gain=gain)
        run_here(*study, "output_dir=out")
        assert f"3 fit(s), {cached} from the cache" in capsys.readouterr().out
        scores.append(pd.read_csv("out/results.csv")["bfr"].tolist())
    # The same workers served all three, and must not have kept the old module.
    run_here(*study, "output_dir=out", "n_jobs=1", "cache=false")
    assert scores[0] == scores[1] != scores[2] == pd.read_csv("out/results.csv")["bfr"].tolist()


@pytest.mark.parametrize(
    "study",
    [
        "single",
        "comparison experiment.runs=1 data.snr_db=30 experiment.tuning_taus=[] method.starts=1",
        "structure experiment.runs=1 experiment.modes=[1] experiment.orders=[1,2]",
        "robustness experiment.runs=1 system.outputs=[1]",
        "plants experiment.runs=1",
        "spoilt experiment.runs=1 system.outputs=[1] experiment.faults=[frozen] data.samples=400",
        "options experiment.runs=1 ~experiment.variants +experiment.variants={half:{shrink:0.5}}",
    ],
    ids=lambda study: study.split()[0],
)
def test_it_runs_in_every_kind_of_study(study):
    run_here(*OWN, *f"experiment={study}".split(), "tracking=false", "output_dir=out")
    rows = pd.read_csv("out/results.csv")
    assert set(rows["status"]) == {"finished"}
    others = {"paper", "refined", "known_modes"} if "comparison" in study else set()
    assert set(rows["method"]) == {"Lag", *others}
    assert ("Lag beside" in Path("out/report.html").read_text("utf-8")) == bool(others)


@pytest.mark.parametrize("source", [["data.samples=120"], FIT], ids=["simulated", "files"])
def test_a_bad_one_fails_its_own_job_with_the_cause_and_the_sweep_goes_on(source, store, capfd):
    write_log()
    Path("broken.py").write_text("x = (\n")
    causes = {
        "own.Lack": "has no attribute 'Lack'",
        "absent.Lag": "No module named 'absent'",
        "broken.Lag": "SyntaxError",
        "os.getcwd": "is not an estimator",
        "own.Raises": "Raises.fit raised KeyError: 'gain' (own.py, line 22)",
        "own.Exits": "SystemExit: gave up",
        "own.Wide": "it has 2 outputs, and the data have 1",
        "own.Invalid": "process_noise must be a covariance",
        "own.Lag": "",
    }
    sweep = ["-m", "method=custom", f"method._target_={','.join(causes)}", "output_dir=out"]
    more = ["modes=2"] if source is FIT else []
    assert (
        cli.main(["run", "n_jobs=1", *source, *more, *sweep, "hydra.sweeper.max_batch_size=2"]) == 1
    )
    assert "Traceback" not in "".join(capfd.readouterr())
    errors = pd.read_csv("out/results.csv")["error"].fillna("")
    assert [cause in error for cause, error in zip(causes.values(), errors, strict=True)] == [
        True
    ] * 9
    jobs = runs_of(store, "fit") + runs_of(store, "study")
    assert [job.info.status for job in jobs] == ["FAILED"] * 8 + ["FINISHED"]


def test_a_replay_finds_the_code_beside_the_configs_and_names_an_edit(store, capsys):
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/half.yaml").write_text("_target_: beside.Lag\nshrink: 0.5")
    write_estimators("conf", "beside")
    run_here("--config-dir", "conf", "method=half", "data.samples=120")
    (run,) = runs_of(store, "study")
    assert (run.data.params["method.name"], run.data.params["method.shrink"]) == ("Lag", "0.5")
    assert cli.main(["replay", run.info.run_id]) == 0
    write_estimators("conf", "beside", gain="-10.0")
    assert cli.main(["replay", run.info.run_id]) == 1
    assert "code: beside_parts" in capsys.readouterr().out


def test_the_fit_command_takes_one_too():
    write_log()
    flags = "log.csv --inputs pump --outputs level --modes 1 --order 1 --no-tracking --out out"
    assert cli.main(["fit", *flags.split(), "--method", "own.Lag", "--set", "shrink=0.5"]) == 0
    assert json.loads(Path("out/metrics.json").read_bytes())["method"] == "Lag"
    assert json.loads(Path("out/model.json").read_bytes())["B"] == [
        [[pytest.approx(0.48, abs=0.02)]]
    ]


def test_a_study_may_be_a_class_and_a_bad_one_fails_its_own_job(store):
    Path("lengths.py").write_text(STUDY)
    targets = "lengths.Absent,lengths.Unfinished,own.Lag,lengths.Lengths"
    keys = [f"experiment._target_={targets}", "+experiment.lengths=[90,150]", "experiment.runs=1"]
    assert (
        cli.main(["run", "-m", "experiment=custom", *keys, *SMALL, "n_jobs=1", "output_dir=out"])
        == 1
    )
    absent, unfinished, estimator, _ = pd.read_csv("out/results.csv")["error"]
    assert "has no attribute 'Absent'" in absent
    assert "Unfinished.findings raised KeyError: 'no such column' (lengths.py, line" in unfinished
    assert "is not a study" in estimator
    assert pd.read_csv("out/3/results.csv")["samples"].tolist() == [90, 150]
