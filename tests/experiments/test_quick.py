"""Every stage in one run, read back from the output folder and from a real store."""

import base64
import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from switchid import load_model, mode_fit
from tests.running import run_here, runs_of

FIGURES = {
    "single": ["cost", "bode", "modes"],
    "tau_sweep": ["tau_sweep"],
    "monte_carlo": ["monte_carlo"],
    "grid_search": ["grid_search"],
    "comparison": ["comparison"],
}


def test_quick_leaves_its_runs_files_claims_and_page(store, capsys):
    run_here("experiment=quick", "seed=3", "output_dir=out")
    printed = capsys.readouterr()
    (study,), parts = runs_of(store, "study"), {r.info.run_name: r for r in runs_of(store, "part")}
    nested = runs_of(store, "realisation") + runs_of(store, "point")
    assert {run.info.status for run in (study, *parts.values(), *nested)} == {"FINISHED"}
    assert (study.info.run_name, study.data.params["seed"]) == ("quick seed=3", "3")
    assert study.info.run_id in printed.out
    assert "━" not in printed.err

    def artifact(run, name):
        return Path(store.client.download_artifacts(run.info.run_id, name))

    def children(run):
        return [r for r in nested if r.data.tags["mlflow.parentRunId"] == run.info.run_id]

    # Each study has its rows, figures and nested runs, and the page holds every figure.
    page = artifact(study, "report.html").read_text()
    images = [
        base64.b64decode(data) for data in re.findall(r'src="data:image/png;base64,(.*?)"', page)
    ]
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert [len(children(parts[name])) for name in FIGURES] == [0, 2, 2, 2, 5]
    for name, figures in FIGURES.items():
        rows = pd.read_csv(artifact(parts[name], "results.csv"))
        assert parts[name].data.metrics["mode_fit"] == pytest.approx(rows["mode_fit"].median())
        assert rows[["mode_fit", "bfr", "coefficient_error"]].notna().all(axis=None)
        for figure in figures:
            assert artifact(parts[name], f"{figure}.png").read_bytes() in images
            assert Path("out", name, f"{figure}.pdf").read_bytes().startswith(b"%PDF")

    # A realisation's run agrees with its row, and its model and data can be used again.
    row = pd.read_csv("out/monte_carlo/results.csv").iloc[1]
    (run,) = [r for r in children(parts["monte_carlo"]) if r.info.run_name == "run=1"]
    assert (run.data.params["method.tau"], run.data.metrics["mode_fit"]) == (
        "3e-07",
        row["mode_fit"],
    )
    assert len(store.client.get_metric_history(run.info.run_id, "J")) > 10
    denominators = load_model(artifact(run, "model.json")).transfer_function()[1]
    assert denominators[1, 2] == pytest.approx(row["G2_a0"])
    with np.load(artifact(parts["monte_carlo"], "data.npz")) as data:
        y, clean, modes = (
            data[f"{row['data_sha256'][:12]}/{n}"] for n in ("y", "y_clean", "modes")
        )
    assert 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(y - clean)) == pytest.approx(
        30, abs=1
    )
    assert mode_fit(modes, 0 * modes) < row["mode_fit"]

    # A large tau collapses to one mode, and the refined estimator beats Algorithm 1.
    metrics = json.loads(Path("out/metrics.json").read_text())
    assert metrics["tau_sweep.one_mode_share_at_largest_tau"] > 99
    errors = [
        metrics[f"comparison.{m}.coefficient_error_at_30db"] for m in ("known_modes", "paper")
    ]
    assert errors[0] < errors[1]
    assert metrics["comparison.known_modes.mode_fit_min_at_30db"] == 100

    # The tuned Algorithm 1 has the tau that predicts best, which here is not the huge one.
    rows = pd.read_csv("out/comparison/results.csv").query("tau == 1e-6")
    assert metrics["comparison.paper_tuned.tau_at_30db"] == 1e-6
    assert metrics["comparison.paper_tuned.mode_fit_at_30db"] == rows["mode_fit"].median()

    # Two realisations measure every claim, and decide none of our thresholds.
    claims = pd.read_csv(artifact(study, "claims.csv")).set_index("claim")
    assert set(claims["runs"]) == {2}
    assert set(claims.query("kind == 'our threshold'")["verdict"]) == {"undecided"}
    assert artifact(study, "published_numbers.png").read_bytes() == images[0]
    assert page.index("as good as the paper") < page.index("<img") < page.index("<table")
    assert claims.loc["Mode fit (%)", "ours"] == metrics["single.mode_fit"]
    assert artifact(study, "claims.tex").read_text().count(r"\\") == len(claims) + 1
    assert all(claim in page for claim in claims.index)

    record = json.loads(artifact(study, "record.json").read_text())
    assert record["config"] == yaml.safe_load(artifact(study, "config.yaml").read_text())
    assert (
        record["results"]["results.csv"]
        == hashlib.sha256(Path("out/results.csv").read_bytes()).hexdigest()
    )
    assert all(digest in page for digest in record["data"].values())
