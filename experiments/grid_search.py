"""Choose α and τ as a user could: on separate validation records, without the true modes."""

from itertools import product

from switchid.report.study.figures import grid_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config
from switchid.studies.fit_rows import Results, statistics_by
from switchid.studies.tasks import Task, realisation, run_numbers, with_validation

from .tuning import SCORE, ranked_settings

POINT = ("alpha", "tau")


def tasks(config: Config) -> list[Task]:
    pairs = [with_validation(config, realisation(config, run)) for run in run_numbers(config)]
    grid = product(config.experiment.alphas, config.experiment.taus)
    return [task.with_options(alpha=alpha, tau=tau) for alpha, tau in grid for task in pairs]


def findings(config: Config, results: Results) -> Findings:
    columns = [SCORE, "validation_bfr", "mode_fit", "coefficient_error"]
    points = statistics_by(results.frame, list(POINT), columns)
    ranked = ranked_settings(results.frame, list(POINT)).merge(points)
    best, own = ranked.iloc[0], config.method.options
    alpha, tau = float(best["alpha"]), float(best["tau"])
    metrics = {f"best_{name}": float(best[name]) for name in (*POINT, *columns[:3])}
    summary = [
        f"The search picks alpha = {alpha:g} and tau = {tau:g}. The median mode fit there is "
        f"{best['mode_fit']:.1f} %, and the highest on the grid is "
        f"{points['mode_fit'].max():.1f} %."
    ]
    configured = ranked[(ranked["alpha"] == own.get("alpha")) & (ranked["tau"] == own.get("tau"))]
    for shortfall in configured["shortfall"]:
        metrics["gain_over_configured"] = gain = float(shortfall - best["shortfall"])
        summary.append(
            f"It gains {gain:.2f} points of BFR over alpha = {own['alpha']:g} and tau = "
            f"{own['tau']:g}. The paper names no criterion, so ours cannot refute its choice."
        )
    caption = (
        "The best points, with their medians. The score is the BFR of the causal one-step "
        "prediction of a validation record. shortfall is its mean distance from the best score "
        "on the same realisation, and the least wins."
    )
    return Findings(
        title="Grid search over α and τ",
        results=results.frame,
        metrics=metrics,
        summary=summary,
        tables=[Table("best_points", caption, ranked[:5])],
        plots=[
            Plot(
                "grid_search",
                f"Medians of {config.experiment.runs} realisations. The validation score (left) "
                "picks the framed point. The mode fit (right) needs the true modes: it has no say.",
                grid_figure(results.frame, [SCORE, "mode_fit"], (alpha, tau)),
            )
        ],
    )
