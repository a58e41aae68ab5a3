"""Both methods and any other on the same records, beside a fit that is given the true modes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from switchid.core.errors import InputError
from switchid.report.study.figures import comparison_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config, Experiment, method_with_defaults
from switchid.studies.fit_rows import Results, statistics_by
from switchid.studies.tasks import Task, realisation, run_numbers, with_validation

from .tuning import ranked_settings

POINT = ("method", "snr_db")
TUNED = "paper_tuned"
_LABELS = {
    "paper": "Algorithm 1",
    "refined": "Refined",
    "known_modes": "Known modes",
    TUNED: "Algorithm 1, tuned",
}


@dataclass(frozen=True, kw_only=True)
class Keys(Experiment):
    tuning_taus: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        taus = self.tuning_taus
        if len(set(taus)) < len(taus) or min(taus, default=1) <= 0:
            raise InputError("experiment.tuning_taus must list different values above 0")


def tasks(config: Config) -> list[Task]:
    """The configured method keeps its settings, and the others take their defaults."""
    starts = config.method.starts
    methods = {
        "paper": method_with_defaults("paper", starts),
        "refined": method_with_defaults("refined", starts),
        config.method.title: config.method,
        "known_modes": method_with_defaults("known_modes", starts),
    }
    listed = []
    for snr_db in config.experiment.snrs_db:
        for run in run_numbers(config):
            noise = {"snr_db": snr_db, "noise_std": None}
            task = realisation(config, run, **noise)
            listed += [
                replace(task, method=method, labels=task.labels | {"method": name})
                for name, method in methods.items()
            ]
            if taus := getattr(config.experiment, "tuning_taus", ()):
                checked = replace(with_validation(config, task, **noise), method=methods["paper"])
                listed += [_by_trapezoids(checked, tau) for tau in taus]
    return listed


def _by_trapezoids(task: Task, tau: float) -> Task:
    labels = task.labels | {"method": f"trapezoid_{tau!r}", "tau": tau}
    return replace(task.with_options(rule="trapezoid", tau=tau), labels=labels)


def _at_the_chosen_taus(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[float, float]]:
    """The rows less those of the τ that lost, and the τ that won at each noise level."""
    if "tau" not in frame:
        return frame, {}
    chosen = {
        float(rows["snr_db"].iloc[0]): float(ranked_settings(rows, ["tau"])["tau"].iloc[0])
        for _, rows in frame.dropna(subset="tau").groupby("snr_db", sort=False)
    }
    won = frame["tau"] == frame["snr_db"].map(chosen)
    return frame.assign(method=frame["method"].mask(won, TUNED))[won | frame["tau"].isna()], chosen


def _ratio_intervals(frame: pd.DataFrame) -> dict[tuple[float, str], tuple[float, float]]:
    """95 % intervals for the ratio of the median errors, by resampling whole realisations."""
    intervals, rng = {}, np.random.default_rng(0)
    for snr_db in frame["snr_db"].unique():
        rows = frame[frame["snr_db"] == snr_db]
        errors = rows.pivot(index="run", columns="method", values="coefficient_error").fillna(
            np.inf
        )
        medians = np.median(
            errors.to_numpy()[rng.integers(len(errors), size=(2000, len(errors)))], axis=1
        )
        by_method = pd.DataFrame(medians, columns=errors.columns)
        for method in errors.columns.drop("known_modes"):
            ratio = by_method[method] / by_method["known_modes"]
            low, high = ratio.quantile([0.025, 0.975], interpolation="nearest")
            intervals[float(snr_db), str(method)] = low, high
    return intervals


def findings(config: Config, results: Results) -> Findings:
    columns = ["mode_fit", "mode_fit_min", "bfr", "coefficient_error"]
    frame, taus = _at_the_chosen_taus(results.frame)
    points = statistics_by(frame, ["snr_db", "method"], columns)
    limit = points[points["method"] == "known_modes"].set_index("snr_db")["coefficient_error"]
    points["error_ratio"] = points["coefficient_error"] / points["snr_db"].map(limit)
    metrics = {
        f"{row['method']}.{name}_at_{row['snr_db']:g}db": row[name]
        for row in points.to_dict("records")
        for name in ("mode_fit", "mode_fit_min", "coefficient_error", "error_ratio")
    }
    metrics |= {f"{TUNED}.tau_at_{snr_db:g}db": tau for snr_db, tau in taus.items()}
    for (snr_db, method), (low, high) in _ratio_intervals(frame).items():
        key = f"{method}.error_ratio_at_{snr_db:g}db"
        metrics |= {f"{key}.low": low, f"{key}.high": high}
    runs, summary, name = config.experiment.runs, [], config.method.title
    labels = _LABELS | {name: _LABELS.get(name, name)}
    if taus:
        listed = ", ".join(f"{tau:g} at {snr_db:g} dB" for snr_db, tau in taus.items())
        summary.append(
            f"{TUNED} is Algorithm 1 at its best: by the trapezoid rule, and with the tau that "
            f"best predicts validation records, chosen without the true modes. That is {listed}."
        )
    return Findings(
        title="The two methods compared" if labels == _LABELS else f"{name} beside the two methods",
        results=results.frame,
        metrics=metrics,
        summary=summary,
        tables=[
            Table(
                "comparison",
                f"Medians of {runs} realisations, in percent, and the lowest mode fit. error_ratio "
                "is the median coefficient error over that of the known-modes fit.",
                points,
            )
        ],
        plots=[
            Plot(
                "comparison",
                f"Median and quartiles of {runs} realisations, on {config.data.integrator} data. "
                "Only the tuned Algorithm 1 has settings for each noise level. The known-modes fit "
                "is given the true modes, and marks what a blind method can hope for.",
                comparison_figure(frame, labels),
            )
        ],
    )
