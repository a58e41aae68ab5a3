"""``switchid compare`` on real studies, and on made-up folders whose right ranking is known."""

import shutil
import subprocess
import tarfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from switchid import cli
from switchid.report.study.curves import COLUMN
from switchid.studies.comparing.arrangement import arranged
from switchid.studies.comparing.findings import comparison
from switchid.studies.comparing.ranking import ranking
from switchid.studies.comparing.sources import fits_of
from tests.own_code import FIT, write_estimators, write_log
from tests.running import FEW_FITS, SMALL, run_here, runs_of

NASTY = r"=a_b & 100% \input{x} $τ$ <b>"


def write_job(folder, method, errors, seed=0, options=None, first=0, **data):
    """NaN stands for a failed fit. A record depends on the seed, the run and the data's keys."""
    errors, folder = np.asarray(errors, float), Path(folder)
    folder.mkdir(parents=True)
    config = {"seed": seed, "system": {"name": "plant"}, "data": {"snr_db": 30, **data}}
    config |= {"method": {"name": method, **(options or {})}, "experiment": {"name": "study"}}
    (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    runs = first + np.arange(len(errors))
    rows = pd.DataFrame({"run": runs, "method": method})
    rows["status"] = np.where(np.isnan(errors), "failed", "finished")
    rows["mode_fit"], rows["coefficient_error"] = 100 - errors / 10, errors
    rows["data_sha256"] = [f"{seed}-{run}-{config['data']}" for run in runs]
    rows.to_csv(folder / "results.csv", index=False)
    rows.assign(search_seconds=len(method) + errors).to_csv(folder / "timings.csv", index=False)


def compared(*arguments):
    assert cli.main(["compare", *arguments, "--out", "out"]) == 0
    table = pd.read_csv("out/comparison.csv")
    return table[table["score"] == "coefficient_error"].set_index(
        table.columns[table.columns.get_loc("score") - 1]
    )


@pytest.mark.usefixtures("blank_figures")
class TestMadeUpFolders:
    def test_seeds_pool_and_fits_pair_by_their_record(self, workspace):
        rng = np.random.default_rng(0)
        hardness = rng.lognormal(2, 1, 20)
        errors = {"a": hardness, "b": hardness * rng.uniform(1, 1.05, 20)}
        errors["c"] = hardness * rng.uniform(0.96, 1.06, 20)
        for (name, own), seed in product(errors.items(), (0, 1)):
            write_job(f"{name}/{seed}", name, own[10 * seed :][:10], seed)
        table = compared("b", "c", "a")
        assert table["median"].to_dict() == pytest.approx(
            {k: np.median(v) for k, v in errors.items()}
        )
        assert (table["fits"] == 20).all()
        best = table["median"].idxmin()
        plain = {n: stats.wilcoxon(errors[n], errors[best])[1] for n in errors if n != best}
        worst = min(plain, key=plain.get)
        assert table.loc[worst, "p_value"] == pytest.approx(3 * plain[worst])
        assert table.loc["b", "p_value"] < 0.05
        assert table["best"].tolist() == [name == best for name in table.index]
        assert len(pd.read_csv("out/fits.csv")) == 60

    def test_failed_fits_count_against_a_method(self, workspace):
        write_job("fragile", "fragile", [1, 1, 1, np.nan, np.nan, np.nan, np.nan])
        write_job("steady", "steady", [5] * 7)
        table = compared("fragile", "steady")
        assert table.loc["fragile", ["median", "failed", "best"]].tolist() == [np.inf, 4, False]
        assert "4 failed" in Path("out/comparison.tex").read_text(encoding="utf-8")

    def test_records_that_do_not_pair_are_named(self, workspace, capsys):
        write_job("a", "a", np.arange(1, 9))
        write_job("b", "b", np.arange(4, 12), first=2)
        assert compared("a", "b").loc["b", "pairs"] == 6
        lonely = pd.read_csv("out/unpaired.csv")
        assert lonely[["run", "not_fitted_by"]].values.tolist() == [
            [0, "b"],
            [1, "b"],
            [8, "a"],
            [9, "a"],
        ]
        assert "(seed=0 run=8) has no fit by a" in capsys.readouterr().out

    def test_methods_under_different_conditions_do_not_meet(self, workspace):
        write_job("a", "a", [1] * 6, snr_db=40)
        write_job("b", "b", [9] * 6, snr_db=20)
        table = compared("a", "b")
        assert table[["data.snr_db", "best", "pairs"]].values.tolist() == [
            [20, True, 0],
            [40, True, 0],
        ]
        assert compared("a", "b", "--pool", "snr_db")["best"].tolist() == [True, False]
        assert "?" in Path("out/comparison_coefficient_error.csv").read_text(encoding="utf-8")

    def test_a_fit_given_twice_counts_once_and_other_results_stand_apart(self, workspace):
        write_job("old", "a", [3, 4, 5])
        write_job("new", "a", [1, 2, 3.5])
        shutil.copytree("old", "copy")
        assert compared("old", "copy", "old")["fits"].to_dict() == {"a": 3}
        assert compared("old", "new")["median"].to_dict() == {"a in old": 4, "a in new": 2}
        assert compared("old", "new", "--by", "source")["median"].to_dict() == {"old": 4, "new": 2}

    def test_a_methods_own_settings_compete(self, workspace):
        for number, tau in enumerate([1e-6, 1e-5]):
            write_job(f"swept/{number}", "a", [number + 1] * 3, options={"tau": tau})
        write_job("other", "b", [5] * 3)
        assert list(compared("swept").index) == ["tau=1e-06", "tau=1e-05"]
        assert list(compared("swept", "other").index) == ["a tau=1e-06", "a tau=1e-05", "b"]

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            (["nowhere"], "nowhere is neither a folder nor the id of an MLflow run"),
            (["0" * 32], "there is no run"),
            (["empty"], "empty holds no scored fits"),
            (["a", "--by", "snr"], "no key 'snr': the nearest are"),
            (["a", "--score", "mode_fits"], "no score 'mode_fits': the nearest are mode_fit"),
            (["broken"], "broken has a damaged config.yaml"),
            (["saved"], "its header or its separator is not as switchid wrote it"),
            (["a", "--out", "a/config.yaml"], "is not a folder"),
            (["a", "--out", "mine"], "report.html, which was not written by switchid"),
        ],
    )
    def test_bad_input_is_named(self, workspace, capsys, arguments, message):
        write_job("a", "a", [1, 2])
        write_job("broken", "a", [1, 2])
        Path("broken/config.yaml").write_text("[")
        write_job("saved", "a", [1, 2])
        pd.read_csv("a/results.csv").to_csv("saved/results.csv", sep=";")
        for name in ("empty", "mine"):
            Path(name).mkdir()
        Path("mine/report.html").write_text("mine")
        assert cli.main(["compare", *arguments]) == 2
        assert message in capsys.readouterr().err


def test_methods_that_are_alike_are_seldom_told_apart():
    """The best is picked from the data, which an uncorrected test would mistake for a finding."""
    rng, found = np.random.default_rng(0), []
    rows = pd.DataFrame(
        product("abcd", (20, 30), range(15)), columns=["method", "data.snr_db", "run"]
    )
    rows = rows.assign(status="finished", record=rows["run"], source="", folder="")
    arrangement = arranged([rows])
    for _ in range(300):
        hardness = rng.normal(size=15)[rows["run"]]
        arrangement.fits["coefficient_error"] = np.exp(hardness + rng.normal(size=len(rows)))
        found.append(ranking(arrangement, "coefficient_error")["p_value"].min())
    assert np.mean(np.array(found) < 0.05) < 0.06
    assert np.mean(np.array(found) < 0.5) > 0.1


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Eight methods, one of them with a hostile name, over four swept keys."""
    home, rng = tmp_path_factory.mktemp("crowded"), np.random.default_rng(0)
    names = [
        NASTY,
        "refined",
        "markov_regression",
        "jump_model",
        "k_linreg",
        "sparse",
        "algebraic",
        "paper",
    ]
    keys = {
        "snr_db": (20, 40),
        "samples": (100, 400, 1600),
        "jitter": (0, 0.5),
        "input": ("gaussian", "prbs"),
    }
    for number, (name, *values) in enumerate(product(names, *keys.values())):
        errors = rng.lognormal(names.index(name) / 2, 0.5, 5) * 300 / values[0] / values[1] ** 0.5
        write_job(
            home / "sweep" / str(number), name, errors, **dict(zip(keys, values, strict=True))
        )
    return home


def test_figures_are_legible_in_a_column(crowded):
    findings = comparison(arranged(fits_of(str(crowded / "sweep"), crowded)))
    assert [plot.name for plot in findings.plots][1:] == [
        "curves_coefficient_error",
        "time",
        "profile",
    ]
    for plot in findings.plots:
        figure = plot.figure
        figure.draw_without_rendering()
        assert figure.get_figwidth() == COLUMN
        assert min(axes.bbox.width for axes in figure.axes) > figure.dpi
        assert len(figure.legends[0].texts) == 8
        for texts in [figure.legends[0].texts, *(axes.get_xticklabels() for axes in figure.axes)]:
            boxes = [text.get_window_extent() for text in texts]
            assert all(box.count_overlaps(boxes) <= 1 for box in boxes)
            assert min(text.get_fontsize() for text in texts) >= 7
        assert figure.bbox.fully_contains(*figure.legends[0].get_window_extent().p0)
    assert len(findings.plots[0].figure.axes) == 4


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex on PATH")
@pytest.mark.usefixtures("blank_figures")
def test_the_tables_compile_and_fit_a_page_and_a_users_text_stays_text(crowded, workspace):
    compared(str(crowded / "sweep"))
    run_here(*SMALL, "output_dir=single", "tracking=false")
    tables = ["out/comparison.tex", *map(str, Path("single").glob("*.tex"))]
    assert "single/table_1.tex" in tables
    body = "".join(f"\\input{{{name}}}\n\n" for name in tables if "starts" not in name)
    page = r"\documentclass{article}\textwidth=25cm\parindent=0pt\begin{document}"
    Path("paper.tex").write_text(f"{page}\n{body}\\end{{document}}\n")
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    text = Path("out/comparison_coefficient_error.tex").read_text(encoding="utf-8")
    assert text.count(r"\textbf") == 24
    assert "SNR {[}dB]" in text
    assert r"\frac{-12 s + 120}{s^{2} + 4 s + 120}" in Path("single/table_1.tex").read_text()
    assert "$τ$ &lt;b&gt;" in Path("out/report.html").read_text(encoding="utf-8")
    assert "\n=a_b" not in Path("out/fits.csv").read_text(encoding="utf-8")


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_its_folder_and_its_run_give_one_comparison(store):
    write_estimators()
    Path("method").mkdir()
    Path("method/fails.yaml").write_text("name: fails\n_target_: own.Raises\nstarts: 1\n")
    study = [each for each in FEW_FITS if "iterations" not in each]
    arguments = ["-m", "-cd", ".", *study, "method=paper,jump_model,fails", "seed=0,1"]
    assert cli.main(["run", "n_jobs=1", *arguments, "output_dir=sweep"]) == 1
    table = compared("sweep")
    assert table["fits"].to_dict() == {"paper": 6, "jump_model": 6, "fails": 6}
    assert table.loc["fails", "failed"] == 6
    assert Path("out/comparison.csv").read_bytes() == Path("sweep/comparison.csv").read_bytes()
    assert 'href="2/report.html"' in Path("sweep/report.html").read_text(encoding="utf-8")
    shutil.rmtree("sweep")
    pd.testing.assert_frame_equal(compared(runs_of(store, "sweep")[0].info.run_id), table)


@pytest.mark.usefixtures("blank_figures")
def test_candidates_for_a_file_compare_by_their_held_out_scores(workspace):
    write_estimators()
    write_log()
    own = ["method=custom", "method._target_=own.Lag", "+method.shrink=0.5,1", "tracking=false"]
    run_here("-m", *FIT, *own, "output_dir=sweep")
    assert cli.main(["compare", "sweep", "--out", "out"]) == 0
    table = pd.read_csv("out/comparison.csv").query("score == 'holdout.simulation_bfr'")
    assert table[["entrant", "best", "pairs"]].values.tolist() == [
        ["shrink=0.5", False, 1],
        ["shrink=1", True, 0],
    ]


@pytest.mark.usefixtures("blank_figures")
def test_the_folders_of_a_released_version_compare(workspace):
    with tarfile.open(Path(__file__).parents[1] / "released/d34777f/folders.tar.xz") as archive:
        archive.extractall("old", filter="data")
    assert cli.main(["compare", "old/quick", "--out", "out"]) == 0
    assert pd.read_csv("out/fits.csv")["folder"].str.match("old/quick/.").all()
    assert len(compared("old"))
    assert Path("out/comparison_holdout.simulation_bfr.tex").exists()
    fits = pd.read_csv("out/fits.csv")
    assert set(fits["mode_fit"].dropna()) <= {
        value
        for path in Path("old").rglob("results.csv")
        for value in pd.read_csv(path).get("mode_fit", ())
    }
