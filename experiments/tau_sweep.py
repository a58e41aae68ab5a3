"""Mode fit against the transition weight τ, at several noise levels."""

from switchid.report.study.figures import tau_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config
from switchid.studies.fit_rows import Results, statistics_by
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("noise_std", "tau")


def tasks(config: Config) -> list[Task]:
    records = [
        [realisation(config, run, noise_std=noise, snr_db=None) for run in run_numbers(config)]
        for noise in config.experiment.noise_stds
    ]
    taus = config.experiment.taus
    return [task.with_options(tau=tau) for runs in records for tau in taus for task in runs]


def findings(config: Config, results: Results) -> Findings:
    frame = results.frame
    points = statistics_by(frame, list(POINT), ["measured_snr_db", "mode_fit", "bfr"])
    ranked = points.dropna(subset="mode_fit").sort_values(
        "mode_fit", ascending=False, kind="stable"
    )
    best = ranked.drop_duplicates("noise_std").sort_values("noise_std")
    largest = frame[frame["tau"] == frame["tau"].max()]
    metrics = {
        "one_mode_share_at_largest_tau": float(largest["largest_mode_share"].median()),
        "mode_fit_lost_at_largest_tau": float(
            best["mode_fit"].median() - largest["mode_fit"].median()
        ),
    }
    frame = frame.assign(
        one_mode_share=largest["largest_mode_share"],
        mode_fit_lost=frame.groupby(["noise_std", "run"])["mode_fit"].transform("max")
        - largest["mode_fit"],
    )
    for row in best.to_dict("records"):
        at = f"at_{row['noise_std']:g}"
        metrics |= {f"best_tau_{at}": row["tau"], f"snr_db_{at}": row["measured_snr_db"]}
    return Findings(
        title="Mode fit against τ",
        results=frame,
        metrics=metrics,
        tables=[Table("best_tau", "The best tau at each noise level, with its medians.", best)],
        plots=[
            Plot(
                "tau_sweep",
                f"Mode fit against τ: the median and quartiles of {config.experiment.runs} "
                "realisations. Dashed lines mark the best τ at each noise level.",
                tau_figure(frame, dict(zip(best["noise_std"], best["tau"], strict=True))),
            )
        ],
    )
