"""Choose α and τ as a user could: on a separate validation record, without the true modes."""

from dataclasses import replace
from itertools import product

from switchid.report.study.figures import grid_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config
from switchid.studies.fit_rows import Results, statistics_by
from switchid.studies.generate import derived_seed, generate
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("alpha", "tau")
SCORE = "validation_bfr"


def tasks(config: Config) -> list[Task]:
    pairs = []
    for run in run_numbers(config):
        task, seed = realisation(config, run), derived_seed(config.seed, f"validation/{run}")
        fresh = generate(config.system, config.data, seed, like=task.dataset)
        pairs.append(replace(task, validation=fresh))
    grid = product(config.experiment.alphas, config.experiment.taus)
    return [task.with_options(alpha=alpha, tau=tau) for alpha, tau in grid for task in pairs]


def findings(config: Config, results: Results) -> Findings:
    columns = [SCORE, "validation_prediction_bfr", "mode_fit", "coefficient_error"]
    points = statistics_by(results.frame, list(POINT), columns)
    ranked = points.sort_values(["failed", SCORE], ascending=[True, False], kind="stable")
    best = ranked.iloc[0]
    alpha, tau = float(best["alpha"]), float(best["tau"])
    metrics = {"best_alpha": alpha, "best_tau": tau, f"best_{SCORE}": float(best[SCORE])}
    own = config.method.options
    for score in points[(points["alpha"] == own["alpha"]) & (points["tau"] == own["tau"])][SCORE]:
        metrics["gain_over_configured"] = float(best[SCORE] - score)
    return Findings(
        title="Grid search over α and τ",
        results=results.frame,
        metrics=metrics,
        summary=[
            f"The best point is alpha = {alpha:g}, tau = {tau:g}. The score is the BFR of the free "
            "run on the validation record, along modes decoded from that record. It is optimistic, "
            "so the causal one-step prediction's BFR stands beside it."
        ],
        tables=[
            Table("best_points", "The best points of the grid, with their medians.", ranked[:5])
        ],
        plots=[
            Plot(
                "grid_search",
                f"Medians of {config.experiment.runs} realisations. The validation score (left) "
                "picks the framed point. The mode fit (right) needs the true modes: it has no say.",
                grid_figure(results.frame, [SCORE, "mode_fit"], (alpha, tau)),
            )
        ],
    )
