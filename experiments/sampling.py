"""One plant that switches at any moment, sampled ever faster and ever less evenly."""

from dataclasses import dataclass, replace

from switchid.core.errors import InputError
from switchid.report.study.figures import sampling_figure
from switchid.report.study.findings import Findings, Plot, Table
from switchid.studies.config import Config
from switchid.studies.config.rivals import WithRivals, rivals_of
from switchid.studies.fit_rows import Results, statistics_by
from switchid.studies.schema import between, fraction
from switchid.studies.tasks import Task, realisation, run_numbers

POINT = ("method", "samples_per_stay", "jitter", "against")
LIMIT = "known_modes"


@dataclass(frozen=True, kw_only=True)
class Keys(WithRivals):
    stays: int = between(5, 10_000)
    samples_per_stay: tuple[int, ...] = between(2, 10_000)
    jitters: tuple[float, ...] = fraction()


def tasks(config: Config) -> list[Task]:
    """A run has the same switches at every point, and the same input at every even step."""
    keys, chance = config.experiment, config.data.switch_probability
    assert isinstance(keys, Keys)
    if not chance:
        raise InputError("data.switch_probability sets the mean stay, so it must be above 0")
    points = [("step", count, config.data.jitter) for count in keys.samples_per_stay]
    points += [("jitter", max(round(1 / chance), 2), jitter) for jitter in keys.jitters]
    listed, methods = [], rivals_of(config)
    for against, count, jitter in points:
        data = replace(
            config.data,
            samples=keys.stays * count,
            switch_probability=1 / count,
            hold=max(round(count / min(keys.samples_per_stay)), 1),
            jitter=jitter,
        )
        system = replace(config.system, dt=config.system.dt / (chance * count))
        point = {"against": against, "samples_per_stay": count, "jitter": jitter}
        for run in run_numbers(config):
            task = realisation(replace(config, system=system, data=data), run)
            listed += [
                replace(task, method=method, labels=point | task.labels | {"method": name})
                for name, method in methods.items()
            ]
    return listed


def findings(config: Config, results: Results) -> Findings:
    frame, runs = results.frame, config.experiment.runs
    points = statistics_by(frame, list(POINT), ["coefficient_error", "mode_fit"])
    tables = []
    for against, key in (("step", "samples_per_stay"), ("jitter", "jitter")):
        own = points[points["against"] == against]
        table = own.pivot(index=key, columns="method", values="coefficient_error")
        caption = f"The median coefficient error of {runs} realisations in percent, by {key}."
        tables.append(Table(f"by_{against}", caption, table[own["method"].unique()].reset_index()))
    by_step = points[points["against"] == "step"].to_dict("records")
    return Findings(
        title="The error against the sampling",
        results=frame,
        metrics={
            f"{row['method']}.coefficient_error_at_{row['samples_per_stay']}": row[
                "coefficient_error"
            ]
            for row in by_step
        },
        tables=tables,
        leading_tables=2,
        plots=[
            Plot(
                "sampling",
                f"Median and quartiles of {runs} realisations. The black line is the limit: the "
                "fit that is told when each switch came.",
                sampling_figure(frame, LIMIT),
            )
        ],
    )
